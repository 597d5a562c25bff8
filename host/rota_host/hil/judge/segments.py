"""A trace as the timing rules see it: runs of rotations, each under one plan and one run of the clock."""

import math
from dataclasses import dataclass, field
from typing import Literal, NamedTuple


class Span(NamedTuple):
    first_ms: float
    last_ms: float


NEVER = Span(-math.inf, -math.inf)
Cause = Literal["mid_mission", "power_up", "reset", "change"]  # a change is one of the healthy channels


class Rotation(NamedTuple):
    t_ms: float
    incoming: int
    busy: Span  # the last switchover or outage before it, which may have held it up


@dataclass
class Segment:
    cause: Cause
    start: Span  # the controller started, or made the change, somewhere in here
    healthy: int
    stopped_ms: float = 0.0  # for a reset: when the controller stopped,
    rollbacks: tuple[int, ...] = ()  # and how many rotations it may have forgotten
    rotations: list[Rotation] = field(default_factory=list)
    end_ms: float = math.inf
    busy: Span = NEVER  # the last switchover or outage before the end
    next_incoming: int = 0


class Timeline:
    """Collects the segments. A trace is in mid-mission until something says otherwise."""

    def __init__(self, first_ms: float, healthy: int) -> None:
        self.first_ms = first_ms
        self.segments = [Segment("mid_mission", Span(first_ms, first_ms), healthy)]
        self._busy = NEVER

    @property
    def current(self) -> Segment:
        return self.segments[-1]

    def begin(self, cause: Cause, start: Span, healthy: int) -> Segment:
        if cause == "power_up":
            self.segments.clear()
        self.segments.append(Segment(cause, start, healthy))
        return self.current

    def close(self, t_ms: float, next_incoming: int) -> None:
        self.current.end_ms, self.current.busy, self.current.next_incoming = t_ms, self._busy, next_incoming

    def set_busy(self, busy: bool, t_ms: float) -> None:
        if busy != (self._busy.last_ms == math.inf):
            self._busy = Span(t_ms, math.inf) if busy else Span(self._busy.first_ms, t_ms)

    def rotated(self, t_ms: float, incoming: int) -> None:
        self.set_busy(False, t_ms)
        self.current.rotations.append(Rotation(t_ms, incoming, self._busy))

    def rotations_since(self, t_ms: float) -> int:
        """Under the present plan."""
        count = 0
        for segment in reversed(self.segments):
            count += sum(rotation.t_ms >= t_ms for rotation in segment.rotations)
            if segment.cause != "reset" or segment.stopped_ms < t_ms:
                break
        return count
