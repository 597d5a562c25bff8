"""Fixed-point exp and ln against mpmath."""

import mpmath
from hypothesis import example, given, settings
from hypothesis import strategies as st

from rota.core.fixed import BITS, LN2, ONE, exp_minus, ln

mp = mpmath.mp.clone()
mp.dps = 70
seeded = settings(derandomize=True, deadline=None, database=None, max_examples=300)


def any_size(most_bits):
    return st.builds(
        lambda digits, shift: (1 << most_bits - 1 | int.from_bytes(digits) % (1 << most_bits)) >> shift,
        st.binary(min_size=24, max_size=24),
        st.integers(0, most_bits - 1),
    )


def test_the_constant_is_ln_2():
    assert abs(LN2 - mp.ln2 * ONE) < 1


def test_the_fixed_points_are_exact():
    assert (exp_minus(0), ln(ONE)) == (ONE, 0)


@seeded
@given(any_size(BITS + 70))
@example(LN2 - 1)
@example(LN2)
@example(LN2 * (BITS + 1))
def test_exp_is_right_to_the_last_few_bits(x):
    assert 0 <= exp_minus(x) <= ONE
    assert abs(exp_minus(x) - mp.exp(-mp.mpf(x) / ONE) * ONE) < 32


@seeded
@given(any_size(BITS + 40) | any_size(BITS - 1).map(ONE.__sub__) | any_size(BITS - 1).map(ONE.__add__))
@example(ONE * 2 // 3 - 1)
@example(ONE * 2 // 3)
@example(ONE * 4 // 3 + 1)
def test_ln_is_right_to_the_last_few_bits(x):
    assert abs(ln(x) - mp.log(mp.mpf(x) / ONE) * ONE) < 256


def test_a_few_values_far_from_one():
    assert abs(exp_minus(5 * ONE) - mp.exp(-5) * ONE) < 32 and exp_minus(100 * ONE) == 0
