"""Fixed-point exp and ln on big integers, so that every interpreter gets the same bits.

The RP2040 build has 32-bit floats, in which 0.99999999 is 1.
"""

BITS = 112  # 1 - p0 may be 1e-12, and still keeps 20 digits
ONE = 1 << BITS
LN2 = 0xB17217F7D1CF79ABC9E3B39803F3


def exp_minus(x: int) -> int:
    """e ** -x, for x >= 0."""
    halvings, x = divmod(x, LN2)
    if halvings > BITS:
        return 0
    total = term = ONE
    n = 1
    while term:
        term = (term * x >> BITS) // n
        total = total - term if n & 1 else total + term
        n += 1
    return total >> halvings


def ln(x: int) -> int:
    """The natural logarithm, for x > 0."""
    doublings = 0
    low = ONE * 2 // 3
    while x < low:
        x <<= 1
        doublings -= 1
    while x > low << 1:
        x >>= 1
        doublings += 1
    # ln x = 2 artanh z, and |z| <= 1/5 here.
    z = (abs(x - ONE) << BITS) // (x + ONE)
    z_squared = z * z >> BITS
    total = 0
    n = 1
    while z:
        total += z // n
        z = z * z_squared >> BITS
        n += 2
    return doublings * LN2 + (2 * total if x > ONE else -2 * total)
