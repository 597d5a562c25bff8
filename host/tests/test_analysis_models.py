"""The models against the vectors, the papers' examples, closed forms, the planner and RePyability."""

import json
import math
from dataclasses import replace
from fractions import Fraction
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rota_host.analysis import Contacts, Sampling, assess, compare, estimates
from rota_host.analysis.bounds import session_rate
from rota_host.analysis.load_sharing import load_factor
from rota_host.analysis.montecarlo.draws import draw
from rota_host.analysis.montecarlo.missions import simulate
from rota_host.analysis.montecarlo.schedules import PatentSchedule
from rota_host.config.converter_file import parse_converter
from rota_host.converter import HOUR_MS, Converter, LoadSharing, Risks
from rota_host.plan.constant_rate import exact_reliability
from rota_host.plan.summary import plan_mission
from rota_host.support.errors import InputError

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

CASES = json.loads((Path(__file__).parent / "vectors/reliability.json").read_text())["cases"]
EXAMPLE, WEAR_OUT = (parse_converter(CASES[index]["file"]) for index in (0, 4))
FEW, MANY = Sampling(100), Sampling(200_000)
HARSH = replace(
    EXAMPLE,
    cold_spares=3,
    failure_rate=Fraction("1e-4"),
    standby_failure_rate=Fraction("6e-5"),
    switch_reliability=Fraction("0.8"),
)
STRESS = {"a": 44.1, "n_t": -2138, "t_m": 448, "l": 17.7, "delta_t": 150, "t_ambient": 40, "t_jmax": 150}
STRESS |= {"t_dec": 25, "k_es": 0.7}


def assert_near(estimate, expected, its_error=0.0):
    """Within four standard errors."""
    assert abs(estimate.value - expected) <= 4 * math.hypot((estimate.high - estimate.low) / 3.92, its_error)


@pytest.mark.parametrize("case", CASES[1:])
def test_simulated_vectors(case):
    result = assess(parse_converter(case["file"]), Sampling(1_000_000), exact=False)
    assert (result.method, result.weighted_missions) == ("simulation", 0)
    assert_near(result.reliability, case["reliability"], case["standard_error"])


def test_the_exact_vector_misses_a_requirement_that_its_bound_meets():
    result = assess(EXAMPLE, FEW)
    assert (result.method, result.verdict) == ("exact", "missed")
    assert (
        result.reliability.low == result.reliability.high == pytest.approx(CASES[0]["reliability"], abs=1e-13)
    )
    assert result.lower_bound == pytest.approx(CASES[0]["lower_bound"], abs=1e-13)
    assert result.upper_bound == pytest.approx(CASES[0]["upper_bound"], abs=1e-13)
    assert (round(result.lower_bound, 3), round(result.upper_bound, 3)) == (0.989, 0.994)


@pytest.mark.parametrize(
    ("changes", "method"),
    [
        ({"policy": "patent", "switch_reliability": 1}, "exact"),
        ({"policy": "all_on"}, "exact"),
        ({"policy": "patent", "cold_spares": 0}, "exact"),
        ({"policy": "fixed", "period_ms": HARSH.duration_ms + 1}, "exact"),
        ({"policy": "fixed", "period_ms": HARSH.duration_ms}, "exact"),
        ({"policy": "fixed", "period_ms": HOUR_MS, "cold_spares": 9}, "simulation"),
        ({"policy": "patent"}, "simulation"),  # no budget at first, but a later plan can have one
        ({"weibull_shape": 1.01}, "simulation"),
    ],
)
def test_exact_only_where_it_is(changes, method):
    assert assess(replace(HARSH, **changes), FEW).method == method


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"switch_short_share": Fraction("0.4")},
        {"switch_short_share": Fraction(1), "load_sharing": LoadSharing("linear")},
        {"policy": "all_on", "load_sharing": LoadSharing("stress", stress=tuple(STRESS.items()))},
        {"policy": "fixed", "period_ms": 700 * HOUR_MS, "switch_reliability": Fraction(1)},
        {"policy": "fixed", "period_ms": 700 * HOUR_MS, "switch_short_share": Fraction("0.1")},
        {"risks": Risks(Fraction("0.2"), Fraction("3e-5")), "switch_short_share": Fraction("0.4")},
        {"policy": "patent", "required_reliability": Fraction("0.1"), "switch_reliability": Fraction(1)},
    ],
)
def test_the_chain_and_the_simulator_agree(changes):
    converter = replace(HARSH, **changes)
    exact, simulated = assess(converter, FEW), assess(converter, MANY, exact=False)
    assert (exact.method, simulated.method) == ("exact", "simulation")
    for step in (30, 60, 100):
        assert_near(simulated.curve[step].reliability, exact.curve[step].reliability.value)
    assert_near(simulated.mean_life_h, exact.mean_life_h.value)
    assert dict(simulated.causes) == pytest.approx(dict(exact.causes), abs=0.005)


@pytest.mark.parametrize(("spares", "rate"), [(1, "1e-8"), (29, "2e-3"), (2, "1e-2")])
def test_the_chain_keeps_its_digits(spares, rate):
    converter = replace(EXAMPLE, cold_spares=spares, failure_rate=Fraction(rate))
    found, expected = assess(converter, FEW).reliability.value, exact_reliability(converter)
    assert found == pytest.approx(expected, rel=1e-11, abs=0)
    assert 1 - found == pytest.approx(1 - expected, rel=1e-11, abs=2e-16)


def test_all_on_with_linear_sharing_has_the_closed_form_mean_life():
    converter = replace(WEAR_OUT, weibull_shape=1, policy="all_on", load_sharing=LoadSharing("linear"))
    expected = (2 + 2) / (3 * 1.9e-5)
    assert assess(converter, FEW).mean_life_h.value == pytest.approx(expected)
    assert_near(assess(converter, MANY, exact=False).mean_life_h, expected)


def test_load_sharing_stretches_the_gaps_between_failures():
    rates = tuple((running, WEAR_OUT.failure_rate / stretch) for running, stretch in ((3, 1), (4, 2), (5, 7)))
    converter = replace(WEAR_OUT, policy="all_on", load_sharing=LoadSharing("table", table=rates))
    draws = draw(converter, 50, np.random.default_rng(1))
    gaps = np.diff(np.sort(draws.lives, axis=0)[:4], axis=0, prepend=0)
    assert simulate(converter, draws).life == pytest.approx(np.array([7, 7, 2, 1]) @ gaps)


def test_the_stress_formula():
    def mode_factor(k_es):
        kelvin = 273 + 40 + 175 - 150 + 150 * k_es * (150 - 25) / 150
        return 44.1 * math.exp(-2138 / kelvin + (kelvin / 448) ** 17.7)

    converter = replace(EXAMPLE, load_sharing=LoadSharing("stress", stress=tuple(STRESS.items())))
    assert load_factor(converter, 2) == 1
    assert load_factor(converter, 4) == pytest.approx(mode_factor(0.35) / mode_factor(0.7))


@pytest.mark.parametrize(("policy", "duty"), [("all_on", 1), ("fixed", 4 / 6)])
def test_wear_out_with_even_wear_is_binomial(policy, duty):
    """Under rotation, that is the chance of no channel lost."""
    converter = replace(WEAR_OUT, policy=policy, period_ms=HOUR_MS, switch_reliability=Fraction(1))
    alive = math.exp(-((session_rate(converter, duty) * 35040 * math.gamma(4 / 3)) ** 3))
    outcomes = simulate(converter, draw(converter, 100_000, np.random.default_rng(1)))
    losses = 4 if policy == "all_on" else 1
    expected = sum(math.comb(6, dead) * (1 - alive) ** dead * alive ** (6 - dead) for dead in range(losses))
    spared = np.count_nonzero(outcomes.lost_at[losses - 1] > converter.duration_ms)
    assert_near(estimates.share(spared, 100_000), expected)


def test_lukina_s_4380_switches():
    needed = 0.95 ** (1 / 4380)
    assert round(needed, 6) == 0.999988
    flawless_channels = replace(
        WEAR_OUT,
        failure_rate=Fraction("1e-15"),
        standby_failure_rate=Fraction(0),
        duration_ms=8760 * HOUR_MS,
        policy="fixed",
        period_ms=4 * HOUR_MS,
        switch_short_share=Fraction(1),
    )
    assert assess(replace(flawless_channels, switch_reliability=Fraction(1)), FEW).switches == 6 * 730
    assert_near(
        assess(replace(flawless_channels, switch_reliability=Fraction(needed)), MANY).reliability, 0.95
    )


def test_wear_spread_with_no_failure():
    converter = replace(WEAR_OUT, failure_rate=Fraction("1e-9"), standby_failure_rate=Fraction("1e-10"))
    converter = replace(converter, switch_reliability=Fraction(1), required_reliability=Fraction("0.5"))
    rows = compare(converter, FEW, period_ms=5000 * HOUR_MS).assessments
    assert [row.wear_spread_h for row in rows] == pytest.approx([0.9 * 35040, 0, 0.9 * 5040, 0], abs=1e-3)


def test_a_billion_rotations_are_not_stepped_through():
    converter = replace(WEAR_OUT, policy="fixed", period_ms=100, switch_reliability=Fraction(1))
    assert assess(converter, Sampling(1000)).switches > 2e9


@pytest.mark.parametrize("standby", ["0", "0.01", "0.6"])
def test_agrees_with_repyability(standby):
    import surpyval
    from repyability import StandbyModel

    # It is down once fewer than k = N + 1 are left, which is our last loss but one.
    converter = replace(WEAR_OUT, standby_failure_rate=WEAR_OUT.failure_rate * Fraction(standby))
    converter = replace(converter, switch_reliability=Fraction(1))
    unit = surpyval.Weibull.from_params([1 / 1.9e-5 / math.gamma(4 / 3), 3])
    theirs = StandbyModel([unit] * 6, k=4, dormancy_factor=float(standby)).random(40_000, seed=1)
    ours = simulate(converter, draw(converter, 40_000, np.random.default_rng(2))).lost_at[-2] / HOUR_MS
    distance = np.abs(np.searchsorted(np.sort(theirs), np.sort(ours)) - np.arange(40_000)).max() / 40_000
    assert distance < 2.2 * math.sqrt(2 / 40_000)  # Kolmogorov and Smirnov's test at 1e-4


def test_hot_standby_agrees_with_repyability_s_exact_answer():
    import surpyval
    from repyability import StandbyModel

    unit = surpyval.Weibull.from_params([1 / 1.9e-5 / math.gamma(4 / 3), 3])
    theirs = StandbyModel([unit] * 6, k=3, dormancy_factor=1)
    ours = assess(replace(WEAR_OUT, policy="all_on"), MANY)
    assert_near(ours.reliability, float(np.ravel(theirs.sf(35040))[0]))
    assert_near(ours.mean_life_h, theirs.mean())


def powers(low, high):
    return st.integers(10 * low, 10 * high).map(lambda tenths: Fraction(10 ** (tenths / 10)))


@settings(max_examples=150, derandomize=True, deadline=None)
@given(
    powers(-8, -3), powers(-9, -1), powers(-9, -1), st.integers(1, 8), st.floats(0.01, 0.99), st.booleans()
)
def test_the_array_planner_matches_the_firmware_s(rate, fault, risk, spares, failed_at, strict):
    converter = replace(EXAMPLE, policy="patent", cold_spares=spares + 1, strict_budget=strict)
    converter = replace(
        converter, failure_rate=rate, switch_reliability=1 - fault, required_reliability=1 - risk
    )
    start_ms, healthy = round(failed_at * converter.duration_ms), converter.channels - 1
    plan = plan_mission(converter, [start_ms])
    share = start_ms / converter.duration_ms
    mean = share * session_rate(converter, 3 / (healthy + 1)) + (1 - share) * session_rate(
        converter, 3 / healthy
    )
    schedule = PatentSchedule(converter, healthy, np.array([float(plan.remaining_ms)]), np.array([mean]))
    assert schedule.rotations[0] == plan.rotations
    for cycle in {0, plan.cycles // 2, plan.cycles - 1} if plan.cycles else ():
        start, period = schedule.cycle(np.array([float(cycle)]))
        assert start_ms + (start + period)[0] == pytest.approx(plan.rotation_ms(cycle * healthy + 1), abs=1)


CORNERS = {
    "main_channels": st.sampled_from([1, 2, 20]),
    "cold_spares": st.sampled_from([0, 1, 3, 11]),
    "failure_rate": powers(-15, 12),
    "standby_failure_rate": st.just(Fraction(0)) | powers(-15, 12),
    "switch_reliability": st.sampled_from(["1", "0." + "9" * 18, "0.999", "0.5", "1e-9"]).map(Fraction),
    "required_reliability": st.sampled_from(["1e-9", "0.9", "0.999999999999999"]).map(Fraction),
    "switch_short_share": st.sampled_from([0, 0.5, 1]).map(Fraction),
    "risks": st.sampled_from([Risks(), Risks(), Risks(Fraction("0.99"), Fraction(1), HOUR_MS)]),
    "weibull_shape": st.sampled_from([0.1, 1, 50]),
}


@pytest.mark.slow
@settings(max_examples=120, derandomize=True, deadline=None)
@given(
    st.builds(
        Converter,
        **CORNERS,
        duration_ms=st.sampled_from([1, 60_000, 876_000 * HOUR_MS]),
        min_period_ms=st.sampled_from([1, 60_000]),
    ),
    st.sampled_from([1, HOUR_MS]),
)
def test_the_corners_of_the_allowed_inputs_give_sane_figures(converter, period_ms):
    for result in compare(converter, FEW, period_ms=period_ms).assessments:
        values = [point.reliability.value for point in result.curve]
        assert all(0 <= later <= earlier * (1 + 1e-12) <= 1.1 for earlier, later in pairwise(values))
        assert 0 <= result.lower_bound <= result.upper_bound <= 1
        assert result.reliability.low < 1
        assert 0 <= result.mean_life_h.low <= result.mean_life_h.high < math.inf
        assert 0 <= result.switches < math.inf
        assert 0 <= (result.wear_spread_h or 0) < math.inf


@pytest.mark.parametrize("policy", ["none", "all_on", "fixed", "patent"])
@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"weibull_shape": 0.6, "duration_ms": 2000 * HOUR_MS, "switch_short_share": Fraction("0.02")},
        {
            "standby_failure_rate": Fraction("3e-5"),
            "load_sharing": LoadSharing("linear"),
            "weibull_shape": 1.2,
        },
    ],
)
def test_screening_leaves_out_no_mission_that_is_lost(policy, changes):
    converter = replace(WEAR_OUT, policy=policy, period_ms=700 * HOUR_MS, switch_reliability=Fraction("0.99"))
    converter = replace(converter, **changes)
    whole, screened = (
        simulate(converter, draw(converter, 20_000, np.random.default_rng(1), variants)).life
        for variants in ((), [converter])
    )
    lost = whole[whole <= converter.duration_ms]
    assert len(screened) < len(whole)
    assert len(lost) > 10
    assert screened[screened <= converter.duration_ms].tolist() == lost.tolist()


@pytest.mark.parametrize("expected_losses", [0.1, 0.5, 3, 4, 20, 300])
def test_the_interval_rarely_errs_on_either_side(expected_losses):
    missions = 1000
    risk = expected_losses / missions
    too_good = too_bad = 0
    for lost in range(400):
        chance = math.comb(missions, lost) * risk**lost * (1 - risk) ** (missions - lost)
        found = estimates.share(missions - lost, missions)
        too_good += chance * (found.low > 1 - risk)
        too_bad += chance * (found.high < 1 - risk)
    assert too_good < 0.03
    assert too_good + too_bad < 0.055


@pytest.mark.parametrize("chances", [(0.001, 0), (0.004, 0.002), (0.2, 0.1)])
def test_the_interval_of_a_difference_covers_it(chances):
    trials = np.random.default_rng(1).multinomial(2000, [*chances, 1 - sum(chances)], 3000)
    found = [estimates.paired_difference(wins, losses, 2000) for wins, losses, _ in trials.tolist()]
    assert sum(gain.low <= chances[0] - chances[1] <= gain.high for gain in found) > 0.935 * 3000


def test_shared_draws_sharpen_the_differences():
    comparison = compare(parse_converter(CASES[1]["file"]), MANY)
    none, _, fixed, patent = comparison.assessments
    assert [row.converter.policy for row in comparison.assessments] == ["none", "all_on", "fixed", "patent"]
    assert (none.method, fixed.converter.period_ms) == ("exact", 24 * HOUR_MS)
    gain = comparison.gains[3][2]
    assert gain.value == pytest.approx((fixed.missions_lost - patent.missions_lost) / MANY.missions)
    assert gain.high - gain.low < (patent.reliability.high - patent.reliability.low) / 2
    assert_near(gain, CASES[1]["reliability"] - CASES[3]["reliability"], 1.2e-4)


def test_wu_s_contacts():
    contacts = Contacts.from_rates(0.484e-6, 0.44e-6, 8760 * HOUR_MS)
    assert [round(contacts.reliability(n), 6) for n in (1, 2, 3)] == [0.991922, 0.992303, 0.988503]
    assert contacts.best() == 2


@given(powers(-6, -1), powers(-9, -1))
@settings(derandomize=True, deadline=None)
def test_the_best_number_of_contacts_is_not_just_rounded_up(fails_open, fails_short):
    contacts = Contacts(8 * float(fails_open), float(fails_short))
    assert contacts.best() == min(range(1, 200), key=contacts.risk)


def test_contacts_at_the_edges():
    assert (Contacts(0, 0.1).best(), Contacts(0, 0).best(), Contacts(0.1, 0).best()) == (1, 1, None)
    for chances in (0.6, 0.4), (-0.1, 0), (math.nan, 0):
        with pytest.raises(InputError, match="less than 1 together"):
            Contacts(*chances)
