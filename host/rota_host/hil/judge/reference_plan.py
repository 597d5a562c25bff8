"""The judge's own reading of the patent. It shares no code and no arithmetic with the firmware's planner."""

import math
from collections.abc import Sequence
from decimal import Decimal, localcontext
from fractions import Fraction

from rota_host.converter import HOUR_MS, Converter

History = Sequence[tuple[float, int]]  # (mission time, healthy channels from then on), starting at time 0

_DIGITS = 60  # L is a floor, and p0 may be 1 - 1e-12


class ReferencePlan:
    """The rotations that follow the last entry of `history`. Numbers in brackets are the patent's."""

    def __init__(self, converter: Converter, history: History | None = None) -> None:
        self.converter = converter
        self.history = tuple(history or [(0.0, converter.channels)])
        self.start_ms, self.healthy = self.history[-1]
        self.span_ms = converter.duration_ms - self.start_ms
        self.cycles = 0  # L, under the patent's policy
        self.margin = 0.0  # ln(PB / R), which the switches may use up
        self.held_by_min_period = False
        self._hazard = 0.0
        self._may_rotate = self.span_ms > 0 and self.healthy > converter.main_channels + 1
        if self._may_rotate and converter.policy == "patent":
            with localcontext(prec=_DIGITS):
                self._choose_cycles()

    @property
    def rotations(self) -> int:
        if self._may_rotate and self.converter.policy == "fixed":
            assert self.converter.period_ms
            return int(self.span_ms // self.converter.period_ms)
        return self.cycles * self.healthy

    def time_ms(self, number: int) -> float:
        """Mission time of rotation 1..rotations. Rotation 0 is the start of the plan."""
        if self.converter.policy == "fixed":
            assert self.converter.period_ms
            return self.start_ms + number * self.converter.period_ms
        cycle, step = divmod(number, self.healthy)
        begin = self.share_of_span(cycle / self.cycles)
        length = self.share_of_span((cycle + 1) / self.cycles) - begin if step else 0.0
        return self.start_ms + self.span_ms * (begin + length * step / self.healthy)  # (12)

    def share_of_span(self, share_of_risk: float) -> float:
        """How much of the span it takes to run this share of the risk 1 - Pk (8, 11)."""
        if share_of_risk >= 1:
            return 1.0
        return -math.log1p(share_of_risk * math.expm1(-self._hazard)) / self._hazard

    def _choose_cycles(self) -> None:
        converter, healthy = self.converter, self.healthy
        rate = self._mean_rate()
        hazard = rate * Decimal(self.span_ms)
        survival = (-hazard).exp()  # (7)
        bound = sum(  # (6)
            math.comb(healthy, failed) * survival ** (healthy - failed) * (1 - survival) ** failed
            for failed in range(healthy - converter.main_channels + 1)
        )
        margin = (bound / _decimal(converter.required_reliability)).ln()
        self._hazard, self.margin = float(hazard), float(margin)
        if margin <= 0:
            return
        shortest_cycle_ms = healthy * converter.min_period_ms
        self.cycles = int((1 - survival) / (1 - (-rate * shortest_cycle_ms).exp()))
        self.held_by_min_period = True
        if converter.switch_reliability < 1:
            budget = margin / -_decimal(converter.switch_reliability).ln()  # (4, 5)
            affordable = int(budget / (2 * healthy)) + (0 if converter.strict_budget else 1)  # (9, 10)
            self.held_by_min_period = self.cycles < affordable
            self.cycles = min(self.cycles, affordable)

    def _mean_rate(self) -> Decimal:
        """Λ, for one ms (1-3)."""
        converter = self.converter
        ends = [t_ms for t_ms, _ in self.history[1:]] + [converter.duration_ms]
        exposure = Fraction(0)
        for (begin, healthy), end in zip(self.history, ends, strict=True):
            duty = Fraction(converter.main_channels + 1, max(healthy, converter.main_channels + 1))
            rate = duty * converter.failure_rate + (1 - duty) * converter.standby_failure_rate
            exposure += rate * (Fraction(end) - Fraction(begin))
        return _decimal(exposure / converter.duration_ms / HOUR_MS)


def _decimal(value: Fraction) -> Decimal:
    return Decimal(value.numerator) / value.denominator
