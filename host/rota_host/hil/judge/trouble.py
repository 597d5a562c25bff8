"""Shortages, outages and the settling that follows them: the times at which the spares are on."""

import math

from rota_host.converter import Converter
from rota_host.hil.judge.spans import LONG_AGO, MAYBE, NO, YES, Known, Span
from rota_host.hil.judge.verdict import Limits

_GROWTH = 4


class Condition:
    """Something that holds for a while, and that the controller sees begin and end a little late."""

    def __init__(self) -> None:
        self.holds = NO
        self.began = self.ended = LONG_AGO  # of the last time that it surely held, and that it may have

    def set(self, holds: Known, seen: Span) -> None:
        if holds == YES and self.holds != YES:
            self.began = seen
        if holds == NO and self.holds != NO:
            self.ended = seen
        self.holds = holds

    def seen_over(self, now_ms: float) -> None:
        self.ended = Span(self.ended.first_ms, min(self.ended.last_ms, now_ms))

    def at(self, now_ms: float) -> Known:
        """Whether it holds in the controller's eyes."""
        if self.holds == YES and now_ms > self.began.last_ms:
            return YES
        return MAYBE if self.holds or now_ms <= self.ended.last_ms else NO


class Settling:
    """Keeps the shortest and the longest settling time that the disturbances so far allow."""

    def __init__(self, converter: Converter, limits: Limits, past_known: bool = True) -> None:
        self._recovery, self._limits = converter.recovery, limits
        self._window_ms = converter.timing.outage_window_ms
        self.least_ms = 0
        self.most_ms = 0 if past_known else converter.recovery.longest_wait_ms
        self.calm = LONG_AGO  # since the last disturbance that there may have been
        self.release_by_ms = -math.inf  # the spares go off one pin after another
        self.last_disturbance = self._surely_calm = self._counted = LONG_AGO
        self.end = LONG_AGO

    def disturbed(self, seen: Span, surely: bool, in_trouble: Known) -> None:
        """`in_trouble`: whether it found the load short or the input away already."""
        recovery, after = self._recovery, self._limits.after
        grown_ms = [
            min(max(recovery.settle_ms, _GROWTH * length_ms), recovery.longest_wait_ms)
            for length_ms in (self.least_ms, self.most_ms)
        ]
        surely_new = surely and seen.first_ms > self.calm.last_ms + self._window_ms
        if seen.last_ms > self._counted.first_ms + self._window_ms:
            if in_trouble != YES and seen.first_ms <= after(self.calm, recovery.longest_wait_ms).last_ms:
                self.most_ms = grown_ms[1]
            if seen.last_ms >= after(self._surely_calm, recovery.longest_wait_ms).first_ms:
                self.least_ms = 0
            elif surely_new and not in_trouble and seen.first_ms > self.end.last_ms:
                self.least_ms = grown_ms[0]
            if surely_new:
                self._counted = seen
        self.last_disturbance = seen
        self.calmed(seen, surely)

    def calmed(self, seen: Span, surely: bool) -> None:
        self.calm = seen
        if surely:
            self._surely_calm = seen
        first_ms = (
            self._limits.after(self._surely_calm, self.least_ms).first_ms if self.least_ms else -math.inf
        )
        last_ms = self._limits.after(seen, self.most_ms).last_ms if self.most_ms else -math.inf
        self.end, self.release_by_ms = Span(first_ms, last_ms), last_ms

    def seen_over(self, now_ms: float) -> None:
        """A spare has gone off, or a rotation has begun."""
        if now_ms > self.calm.last_ms:
            self.end = Span(min(self.end.first_ms, now_ms), min(self.end.last_ms, now_ms))
            self.release_by_ms = min(self.release_by_ms, now_ms + self._limits.failover_ms)

    def at(self, now_ms: float) -> Known:
        if self.calm.last_ms < now_ms < self.end.first_ms:
            return YES
        return MAYBE if now_ms < self.end.last_ms else NO
