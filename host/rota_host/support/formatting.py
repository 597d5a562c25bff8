"""Figures and users' text as they are shown to people."""

import math
from fractions import Fraction

__all__ = ["exact_duration", "format_duration", "format_probability", "printable", "quoted"]

# Unit, its length in ms, decimals shown.
_TIME_UNITS = (("h", 3_600_000, 2), ("min", 60_000, 2), ("s", 1000, 3), ("ms", 1, 1))
_LONGEST_QUOTE = 60


def format_duration(ms: float) -> str:
    """Such as "173.84 h", in a spelling that a converter file accepts."""
    unit, length, decimals = next((row for row in _TIME_UNITS if abs(ms) >= row[1]), _TIME_UNITS[-1])
    return f"{_trimmed(f'{ms / length:.{decimals}f}')} {unit}"


def exact_duration(ms: int) -> str:
    """Likewise, and never rounded."""
    _, length, decimals = next((row for row in _TIME_UNITS if ms >= row[1]), _TIME_UNITS[-1])
    return f"{ms} ms" if ms * 10**decimals % length else format_duration(ms)


def format_probability(p: float | Fraction) -> str:
    """A reliability rounded down, to six decimals or to three digits after its leading nines."""
    exact = p if isinstance(p, Fraction) else Fraction(repr(float(p)))  # 0.99 is not 0.98999...
    exact = min(max(exact, Fraction(0)), Fraction(1))
    decimals = 6
    while decimals < 18 and 0 < (1 - exact) * 10**decimals <= 100:
        decimals += 1
    whole, rest = divmod(math.floor(exact * 10**decimals), 10**decimals)
    return _trimmed(f"{whole}.{rest:0{decimals}}")


def channel_list(channels: list[int]) -> str:
    return f"channel{'s' * (len(channels) > 1)} {', '.join(map(str, channels))}"


def printable(text: str) -> str:
    """One line with no control characters, so that it cannot move a terminal's cursor."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def quoted(text: str) -> str:
    """A user's text inside an error message."""
    ellipsis = "..." if len(text) > _LONGEST_QUOTE else ""
    return f'"{printable(text[:_LONGEST_QUOTE])}{ellipsis}"'


def _trimmed(decimal: str) -> str:
    return decimal.rstrip("0").rstrip(".")
