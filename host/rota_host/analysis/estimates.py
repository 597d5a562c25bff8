"""Figures with their 95% intervals, and the verdict that they support."""

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import Literal

Compliance = Literal["met", "missed", "not_shown"]

Z_95 = 1.959963984540054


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


def compliance(reliability: Estimate, required: Fraction) -> Compliance:
    if reliability.low >= required:
        return "met"
    return "missed" if reliability.high < required else "not_shown"
