"""Figures with their 95% intervals, and the verdict that they support."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from typing import Literal

Compliance = Literal["met", "missed", "not_shown"]

Z_95 = 1.959963984540054
# A sample tends to understate the variance of a long tail; see docs/internals/reliability-models.md.
_WIDENING = 1.15


@dataclass(frozen=True)
class Estimate:
    """A figure and its 95% interval, which has no width when the figure is exact."""

    value: float
    low: float
    high: float


def exactly(value: float) -> Estimate:
    return Estimate(value, value, value)


def share(count: int, total: int) -> Estimate:
    """Wilson's interval, which keeps a width when the count is none or all.

    The upper limit has a continuity correction, without which one lost mission would prove too much.
    """
    low = _wilson_limit(count, total, -Z_95) if count else 0.0
    high = _wilson_limit(count + 0.5, total, Z_95) if count < total else 1.0
    return Estimate(count / total, low, high)


def _wilson_limit(count: float, total: int, z: float) -> float:
    return (count + z**2 / 2 + z * math.sqrt(count * (total - count) / total + z**2 / 4)) / (total + z**2)


def paired_difference(wins: int, losses: int, total: int) -> Estimate:
    """Of two shares, from the trials in which only one succeeded (Bonett and Price's interval)."""
    win, loss = (wins + 1) / (total + 2), (losses + 1) / (total + 2)
    reach = Z_95 * math.sqrt((win + loss - (win - loss) ** 2) / (total + 2))
    return Estimate((wins - losses) / total, max(-1.0, win - loss - reach), min(1.0, win - loss + reach))


def positive_mean(total: float, total_of_squares: float, count: int) -> Estimate:
    mean = total / count
    reach = Z_95 * math.sqrt(max(0.0, total_of_squares / count - mean**2) / max(1, count - 1))
    return Estimate(mean, max(0.0, mean - reach), mean + reach)


def weighted_mean(total: float, total_of_squares: float, largest: float, count: int) -> Estimate:
    """For scores with a long upper tail, where the normal interval falls short.

    This is Fay and Feuer's gamma interval, whose upper limit allows for one more score as large as any seen.
    """
    variance = _WIDENING**2 * max(0.0, total_of_squares - total**2 / count)
    low = _gamma_quantile(total, variance, -Z_95)
    high = _gamma_quantile(total + largest, variance + largest**2, Z_95)
    return Estimate(total / count, low / count, high / count)


def _gamma_quantile(mean: float, variance: float, z: float) -> float:
    """By Wilson and Hilferty's cube."""
    spread = math.sqrt(variance) / (3 * mean) if mean else 0
    return mean * max(0.0, 1 - spread**2 + z * spread) ** 3


def difference(one: Estimate, other: Estimate) -> Estimate:
    """Of two figures whose errors are independent; too wide if they tend to err together."""
    value = one.value - other.value
    below = math.hypot(one.value - one.low, other.high - other.value)
    above = math.hypot(one.high - one.value, other.value - other.low)
    return Estimate(value, value - below, value + above)


def mapped(estimate: Estimate, function: Callable[[float], float]) -> Estimate:
    """Through a function that only rises, or only falls."""
    low, high = sorted((function(estimate.low), function(estimate.high)))
    return Estimate(function(estimate.value), low, high)


def compliance(risk: Estimate, required: Fraction) -> Compliance:
    if risk.high <= 1 - required:
        return "met"
    return "missed" if risk.low > 1 - required else "not_shown"
