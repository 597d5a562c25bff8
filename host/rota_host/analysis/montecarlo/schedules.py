"""Rotation plans for many missions at once: rota.planner over again, in arrays of floats.

Times are milliseconds from the start of each mission's epoch. A cycle is one rotation for each healthy
channel, at a constant period. Counts are floats, because they can pass any integer type's range.
"""

import math
from fractions import Fraction

import numpy as np

from rota_host.analysis.arrays import Floats
from rota_host.analysis.bounds import ln_enough_survive, session_rate
from rota_host.analysis.montecarlo.rotation import Ring, Schedule
from rota_host.converter import HOUR_MS, Converter
from rota_host.support.errors import InputError


def schedule_for(converter: Converter, ring: Ring, remaining: Floats, exposure: Floats) -> Schedule:
    """`exposure` is the sum over past epochs in the patent's (1)."""
    if converter.policy == "fixed":
        return FixedSchedule(converter, ring.size, remaining)
    ahead = remaining * session_rate(converter, ring.running / ring.size)
    return PatentSchedule(converter, ring.size, remaining, (exposure + ahead) / float(converter.duration_ms))


class FixedSchedule:
    def __init__(self, converter: Converter, healthy: int, remaining: Floats) -> None:
        if not converter.period_ms:
            raise InputError('policy "fixed" needs a period')
        self._period = np.array(float(converter.period_ms))
        self._cycle = float(converter.period_ms * healthy)
        self.rotations: Floats = np.floor(remaining / self._period)

    def cycle_at(self, elapsed: Floats) -> Floats:
        return np.floor(elapsed / self._cycle)

    def cycle(self, completed: Floats) -> tuple[Floats, Floats]:
        return completed * self._cycle, self._period


class PatentSchedule:
    """Numbers in brackets are the patent's equations. `rate` is its mean failure rate (1), per hour."""

    def __init__(self, converter: Converter, healthy: int, remaining: Floats, rate: Floats) -> None:
        self._healthy = healthy
        self._remaining = remaining
        self._rate = rate / HOUR_MS
        risk = self._risk_within(remaining)  # 1 - Pk (7)
        shortest = healthy * float(converter.min_period_ms)
        cycles = np.floor(risk / self._risk_within(np.minimum(shortest, remaining))) * (shortest <= remaining)
        ln_upper_bound = ln_enough_survive(healthy, converter.main_channels, self._rate * remaining)  # (6)
        margin = ln_upper_bound - _ln(converter.required_reliability)
        if converter.switch_reliability < 1:
            max_switches = np.maximum(margin, 0) / -_ln(converter.switch_reliability)  # (4, 5)
            affordable = np.floor(max_switches / (2 * healthy)) + (not converter.strict_budget)  # (9, 10)
            cycles = np.minimum(cycles, affordable)
        self.rotations: Floats = cycles * (margin > 0) * healthy
        self._cycles = np.maximum(cycles, 1)
        self._risk_per_cycle = risk / self._cycles  # (8)

    def cycle_at(self, elapsed: Floats) -> Floats:
        cycles: Floats = np.floor(self._risk_within(elapsed) / self._risk_per_cycle)
        return np.where(cycles < self._cycles, cycles, self._cycles - 1)

    def cycle(self, completed: Floats) -> tuple[Floats, Floats]:
        start = self._cycle_end(completed)
        return start, (self._cycle_end(completed + 1) - start) / self._healthy  # (11, 12)

    def _risk_within(self, span: Floats) -> Floats:
        return -np.expm1(-self._rate * span)

    def _cycle_end(self, cycle: Floats) -> Floats:
        before_last = np.minimum(cycle, self._cycles - 1)
        end = -np.log1p(-before_last * self._risk_per_cycle) / self._rate
        return np.where(cycle < self._cycles, end, self._remaining)


def _ln(probability: Fraction) -> float:
    return math.log1p(probability - 1) if probability > 0.5 else math.log(probability)
