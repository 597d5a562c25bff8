"""A trace as the timing rules see it: runs of rotations, each under one plan and one run of the clock."""

import bisect
import math
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from rota_host.hil.judge.spans import Span, latest

CATCH_UP_MS = 150  # a rotation that was held up may also have to wait for a new plan
Cause = Literal["mid_mission", "power_up", "reset", "change"]  # a change is one of the healthy channels


class Rotation(NamedTuple):
    t_ms: float
    incoming: int
    cancelled: bool = False  # so it is due again


@dataclass
class Segment:
    cause: Cause
    start: Span  # the controller started, or made the change, somewhere in here
    healthy: int
    stopped_ms: float = 0.0  # for a reset: when the controller stopped,
    saved_ms: float = 0.0  # the earliest that its last save can have been,
    rollbacks: tuple[int, ...] = ()  # and how many rotations it may have forgotten
    rotations: list[Rotation] = field(default_factory=list)
    end_ms: float = math.inf
    next_incoming: int = 0


class Timeline:
    """Collects the segments. A trace is in mid-mission until something says otherwise."""

    def __init__(self, first_ms: float, healthy: int) -> None:
        self.first_ms = first_ms
        self.segments = [Segment("mid_mission", Span(first_ms, first_ms), healthy)]
        self._busy = [Span(first_ms, first_ms)]  # the switchovers and outages, which hold a rotation up
        self.waiting = self._stopped = False

    @property
    def current(self) -> Segment:
        return self.segments[-1]

    def begin(self, cause: Cause, start: Span, healthy: int) -> Segment:
        if cause == "power_up":
            self.segments.clear()
        self.segments.append(Segment(cause, start, healthy))
        return self.current

    def change(self, dated: Span, healthy: int, next_incoming: int) -> None:
        dated = latest(dated, self.current.start)
        self.close(dated.first_ms, next_incoming)
        self.begin("change", dated, healthy)

    def close(self, t_ms: float, next_incoming: int) -> None:
        self.current.end_ms, self.current.next_incoming = t_ms, next_incoming

    def stop(self, t_ms: float, next_incoming: int) -> None:
        """Nothing after this can be timed."""
        if not self._stopped:
            self.set_busy(False, t_ms, t_ms)
            self.close(t_ms, next_incoming)
            self._stopped = True

    def set_busy(self, busy: bool, now_ms: float, over_by_ms: float) -> None:
        if self._stopped or not (busy or self.waiting):
            return
        if not self.waiting and now_ms > self._busy[-1].last_ms + CATCH_UP_MS:
            self._busy.append(Span(now_ms, now_ms))
        last = self._busy[-1]
        self._busy[-1] = Span(last.first_ms, max(last.last_ms, now_ms if busy else over_by_ms))
        self.waiting = busy

    def busy_around(self, t_ms: float) -> Span:
        """The last switchover or outage that began before this time."""
        return self._busy[max(0, bisect.bisect_left(self._busy, (t_ms,)) - 1)]

    def rotated(self, t_ms: float, incoming: int) -> None:
        last = self._busy[-1]
        self._busy[-1] = Span(last.first_ms, t_ms if self.waiting else min(last.last_ms, t_ms))
        self._busy.append(Span(t_ms, t_ms))
        self.current.rotations.append(Rotation(t_ms, incoming))

    def set_cancelled(self, cancelled: bool) -> None:
        """The last rotation, unless a new plan has come since."""
        if rotations := self.current.rotations:
            rotations[-1] = rotations[-1]._replace(cancelled=cancelled)

    def rotations_since(self, t_ms: float) -> int:
        """Those completed under the present plan."""
        count = 0
        for segment in reversed(self.segments):
            count += sum(
                self.busy_around(rotation.t_ms + 1e-3).last_ms >= t_ms and not rotation.cancelled
                for rotation in segment.rotations
            )
            if segment.cause != "reset" or segment.stopped_ms < t_ms:
                break
        return count
