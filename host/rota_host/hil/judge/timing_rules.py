"""The rules of time: every rotation of the plan is made when it is due, and no other.

Pins do not show the mission's clock. So each segment has a few readings of where the mission stands, and
it passes if one of them explains all its rotations. That reading carries over to the next segment.
"""

import bisect
import copy
import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import pairwise

from rota_host.converter import Converter
from rota_host.hil.judge.reference_plan import ReferencePlan
from rota_host.hil.judge.segments import Rotation, Segment, Span
from rota_host.hil.judge.verdict import Limits, Measure, Verdict, Violation, seconds

_CATCH_UP_MS = 150  # a rotation that was held up may also have to wait for a new plan
_MOST_READINGS = 1000
_ROUNDING_MS = 1e-3


@dataclass
class _Reading:
    plan: ReferencePlan
    number: int  # of the next rotation
    origin: Span  # where mission time 0 lies in the trace
    anchor: Rotation | None = None  # fixes the origin, so its own error of zero is no measurement
    found: Verdict = field(default_factory=Verdict)

    def due_ms(self) -> float:
        plan, converter = self.plan, self.plan.converter
        if self.number > plan.rotations:
            renewed = converter.after_mission == "renew" and ReferencePlan(converter, [(0, plan.healthy)])
            if not renewed or not renewed.rotations:
                return math.inf
            self.plan, self.number = renewed, 1
            self.origin = _shifted(self.origin, converter.duration_ms)
        return self.origin.last_ms + self.plan.time_ms(self.number)

    def rank(self) -> tuple[float, float]:
        """Lowest for the reading that explains most, and most closely."""
        error = self.found.measures.get("rotation time error")
        return -min((v.t_ms for v in self.found.violations), default=math.inf), error.value if error else 0


class TimingRules:
    def __init__(self, converter: Converter, limits: Limits, verdict: Verdict) -> None:
        self._converter, self._limits, self._verdict = converter, limits, verdict
        self._reading: _Reading | None = None  # None while the mission's clock is unknown
        self._since_ms = 0.0  # the two crystals have drifted apart since then

    def check(self, segments: list[Segment]) -> None:
        for segment in segments:
            located = self._reading is not None or segment.cause == "power_up"
            if segment.cause != "change" or not located:
                self._since_ms = segment.start.first_ms
            readings = list(self._readings(segment))
            if not readings:
                self._reading = None
                self._note_unchecked(segment)
                continue
            for reading in readings:
                self._walk(reading, segment)
            best = min(readings, key=_Reading.rank)
            self._take(best, segment)
            if best.found.violations:
                return
            fitting = sum(not reading.found.violations for reading in readings)
            certain = located or (fitting == 1 and self._converter.policy == "patent")
            self._reading = best if certain else None

    def _take(self, best: _Reading, segment: Segment) -> None:
        for measure in best.found.measures.values():
            self._verdict.add(measure)
        self._verdict.violations += best.found.violations
        last, shown = self._reading, segment.rotations and not best.found.violations
        if segment.cause == "reset" and shown and last and best.plan is last.plan:  # not renewed
            away_ms = segment.start.last_ms - segment.stopped_ms
            lost_ms = max(0.0, best.origin.last_ms - last.origin.last_ms - away_ms)
            self._verdict.add(
                Measure("mission time lost", lost_ms, "<=", self._converter.timing.checkpoint_ms)
            )

    def _note_unchecked(self, segment: Segment) -> None:
        if (
            self._converter.policy in ("patent", "fixed")
            and segment.healthy > self._converter.main_channels + 1
        ):
            self._verdict.note(
                f"rotation times not checked from {seconds(segment.start.first_ms)}: "
                "the trace does not show where the mission stands"
            )

    def _readings(self, segment: Segment) -> Iterator[_Reading]:
        last = self._reading
        if segment.cause == "power_up":
            yield self._pinned(ReferencePlan(self._converter), 1, segment.start, segment)
        elif last is None:
            yield from self._from_nowhere(segment)
        elif segment.cause == "change":
            yield from self._after_change(last, segment)
        else:
            most_lost_ms = self._converter.timing.checkpoint_ms
            origin = Span(
                last.origin.first_ms + segment.start.first_ms - segment.stopped_ms,
                last.origin.last_ms + segment.start.last_ms - segment.stopped_ms + most_lost_ms,
            )
            for forgotten in segment.rollbacks:
                if forgotten < last.number:
                    yield self._pinned(last.plan, last.number - forgotten, origin, segment)

    def _pinned(self, plan: ReferencePlan, number: int, origin: Span, segment: Segment) -> _Reading:
        """The first rotation that nothing held up fixes the origin, within what is already known of it."""
        for planned, rotation in zip(range(number, plan.rotations + 1), segment.rotations, strict=False):
            if rotation.t_ms > rotation.busy.last_ms + _CATCH_UP_MS or planned - number == 2:
                origin_ms = min(max(rotation.t_ms - plan.time_ms(planned), origin.first_ms), origin.last_ms)
                return _Reading(plan, number, Span(origin_ms, origin_ms), rotation)
        return _Reading(plan, number, origin)

    def _after_change(self, last: _Reading, segment: Segment) -> Iterator[_Reading]:
        """The new plan depends on the mission time of the change, so every likely one is tried."""
        converter, origin, history = self._converter, last.origin, last.plan.history
        if converter.after_mission == "renew":
            missions = (segment.start.first_ms - origin.last_ms) // converter.duration_ms
            origin = _shifted(origin, missions * converter.duration_ms)
            if missions > 0:
                history = ((0, last.plan.healthy),)
        step_ms = self._limits.timing_ms / 2
        origins, moments = _grid(origin, step_ms), _grid(segment.start, step_ms)
        if len(origins) * len(moments) > _MOST_READINGS:
            return
        spread_ms = self._limit_ms(segment.start.last_ms)
        for origin_ms in origins:
            for moment_ms in moments:
                plans = [
                    ReferencePlan(converter, [*history, (max(t_ms, history[-1][0]), segment.healthy)])
                    for t_ms in (moment_ms - origin_ms + shift for shift in (0, -spread_ms, spread_ms))
                ]
                known = Span(origin_ms, origin_ms) if segment.rotations else origin
                for plan in {plan.rotations: plan for plan in reversed(plans)}.values():
                    if plan.cycles:  # only L is taken from the shifted time: it is a floor, and may tip
                        plan, cycles = copy.copy(plans[0]), plan.cycles
                        plan.cycles = cycles
                    yield _Reading(plan, 1, known)

    def _from_nowhere(self, segment: Segment) -> Iterator[_Reading]:
        """Place the rotations in the plan by their periods, which only grow during a mission."""
        converter, seen = self._converter, segment.rotations
        plan = ReferencePlan(converter, [(0, segment.healthy)])
        untouched = segment.cause == "mid_mission" and segment.healthy == converter.channels
        if converter.policy == "patent" and not untouched and segment.healthy > converter.main_channels + 1:
            return  # the plan depends on when the channels were lost
        ending = max(1, plan.rotations - len(seen) + 1)  # the mission ends with the last one seen
        if not plan.rotations:
            yield _Reading(plan, 1, segment.start)
        elif segment.cause == "change":
            for number in {1, ending}:
                yield _Reading(plan, number, _shifted(segment.start, -plan.time_ms(number - 1)))
        elif len(seen) > 1:
            steps, span_ms = min(len(seen), plan.rotations) - 1, seen[-1].t_ms - seen[0].t_ms
            nearest = bisect.bisect_left(
                range(ending + 1), span_ms, 1, key=lambda k: plan.time_ms(k + steps) - plan.time_ms(k)
            )
            numbers = {nearest - 1, nearest, nearest + 1, ending}
            if converter.after_mission == "renew" and len(seen) > 2:
                numbers |= {plan.rotations - _sharpest_turn(seen) + extra for extra in (0, 1)}
            for number in sorted(numbers):
                if 1 <= number <= plan.rotations:
                    yield self._pinned(plan, number, Span(-math.inf, seen[0].t_ms), segment)

    def _walk(self, reading: _Reading, segment: Segment) -> None:
        last_ms, last_error_ms = -math.inf, None
        try:
            for rotation in segment.rotations:
                error_ms = self._match(reading, rotation, last_ms)
                if error_ms is not None and last_error_ms is not None:
                    limit_ms = 2 * self._limits.timing_ms + self._limits.drift_ms(rotation.t_ms - last_ms)
                    reading.found.add(Measure("period error", abs(error_ms - last_error_ms), "<=", limit_ms))
                    if abs(error_ms - last_error_ms) > limit_ms:
                        period_ms = rotation.t_ms - last_ms
                        expected = f"a period of {seconds(period_ms - error_ms + last_error_ms)}"
                        raise Violation(
                            "period", rotation.t_ms, rotation.incoming, expected, seconds(period_ms)
                        )
                last_ms, last_error_ms = rotation.t_ms, error_ms
            self._require_none_missing(reading, segment, last_ms)
        except Violation as violation:
            reading.found.violations.append(violation)

    def _match(self, reading: _Reading, rotation: Rotation, last_ms: float) -> float | None:
        """How late the rotation is, or None if it was held up."""
        t_ms, limit_ms = rotation.t_ms, self._limit_ms(rotation.t_ms)
        due_ms = self._next_due_ms(reading, last_ms, t_ms)
        reading.number += 1
        if due_ms == math.inf:
            expected = "no rotation, for the plan has none left"
            raise Violation("rotation time", t_ms, rotation.incoming, expected, "it rotated in")
        error_ms = t_ms - due_ms
        if error_ms < 0:  # no rotation has fixed the origin yet
            error_ms = min(0.0, error_ms + reading.origin.last_ms - reading.origin.first_ms)
        if error_ms > 0 and _held(due_ms, t_ms, rotation.busy, limit_ms):
            return None
        if rotation is not reading.anchor or abs(error_ms) > _ROUNDING_MS:
            reading.found.add(Measure("rotation time error", abs(error_ms), "<=", limit_ms))
        if abs(error_ms) > limit_ms:
            seen = f"it {abs(error_ms):.1f} ms {'late' if error_ms > 0 else 'early'}"
            expected = f"{_name(reading, -1)} at {seconds(due_ms)} +/- {limit_ms:.1f} ms"
            raise Violation("rotation time", t_ms, rotation.incoming, expected, seen)
        return error_ms

    def _require_none_missing(self, reading: _Reading, segment: Segment, last_ms: float) -> None:
        probe, end_ms = replace(reading), segment.end_ms  # looking ahead may renew the mission
        due_ms, limit_ms = self._next_due_ms(probe, last_ms, math.inf), self._limit_ms(end_ms)
        if due_ms + limit_ms < end_ms and not _held(due_ms, end_ms, segment.busy, limit_ms):
            expected, seen = f"{_name(probe, 0)} to switch it on", f"none until {seconds(end_ms)}"
            raise Violation("rotation time", due_ms, segment.next_incoming, expected, seen)

    def _next_due_ms(self, reading: _Reading, last_ms: float, t_ms: float) -> float:
        """Rotations that were overdue at the last one are left out. A near miss may go either way."""
        if last_ms > -math.inf:
            limit_ms = self._limit_ms(last_ms)
            while reading.due_ms() < last_ms - limit_ms:
                reading.number += 1
            if reading.due_ms() < last_ms + limit_ms:
                reading.number += reading.due_ms() + _CATCH_UP_MS < t_ms
        return reading.due_ms()

    def _limit_ms(self, t_ms: float) -> float:
        return self._limits.timing_ms + self._limits.drift_ms(t_ms - self._since_ms)


def _held(due_ms: float, t_ms: float, busy: Span, limit_ms: float) -> bool:
    """Whether a switchover or an outage accounts for the wait from `due_ms` to `t_ms`."""
    return (
        busy.first_ms - limit_ms <= due_ms <= busy.last_ms + limit_ms and t_ms <= busy.last_ms + _CATCH_UP_MS
    )


def _name(reading: _Reading, offset: int) -> str:
    return f"rotation {reading.number + offset} of {reading.plan.rotations}"


def _shifted(span: Span, by_ms: float) -> Span:
    return Span(span.first_ms + by_ms, span.last_ms + by_ms)


def _grid(span: Span, step_ms: float) -> list[float]:
    steps = min(_MOST_READINGS, math.ceil((span.last_ms - span.first_ms) / step_ms))
    return [span.last_ms - (span.last_ms - span.first_ms) * step / max(1, steps) for step in range(steps + 1)]


def _sharpest_turn(rotations: list[Rotation]) -> int:
    """The index of the rotation at which the period changes most: a renewed mission starts about there."""
    periods = [after.t_ms - before.t_ms for before, after in pairwise(rotations)]
    return max(range(1, len(periods)), key=lambda index: abs(periods[index] - periods[index - 1]))
