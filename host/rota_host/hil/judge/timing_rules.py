"""The rules of time: every rotation of the plan is made when it is due, and no other.

Pins do not show the mission's clock. So the judge keeps every reading of where the mission stands that
explains the rotations so far, and fails the trace when none is left.
"""

import bisect
import copy
import math
from collections.abc import Iterable, Iterator
from itertools import pairwise
from typing import NamedTuple

from rota_host.converter import Converter
from rota_host.hil.judge.reference_plan import ReferencePlan
from rota_host.hil.judge.segments import CATCH_UP_MS, Rotation, Segment, Timeline
from rota_host.hil.judge.spans import Span, latest
from rota_host.hil.judge.verdict import Limits, Measure, Verdict, Violation, seconds

_MOST_READINGS = 500
_SHORT_PLAN = 90  # rotations; every place in it is tried


class _Lost(Exception):
    """There are too many readings to try."""


class _Found(NamedTuple):
    """The measures of a reading, as a linked list, since readings share their past."""

    measure: Measure
    earlier: "_Found | None"


class _Reading(NamedTuple):
    plan: ReferencePlan
    number: int  # of the next rotation
    origin: Span  # where mission time 0 lies in the trace; one rotation that is on time fixes it
    last_ms: float = -math.inf  # of the last rotation under this plan: those overdue by then are left out
    due_again_ms: float = (
        -math.inf
    )  # a cancelled rotation, or one that a reset finds overdue, is due from here
    renewals: int = 0
    before: "_Reading | None" = None  # that rotation, which a reset may undo
    last_error_ms: float | None = None
    total_error_ms: float = 0
    found: _Found | None = None
    lost_from_ms: float | None = None  # after a reset: the origin, had no mission time been lost
    most_lost_ms: float = 0

    @property
    def due(self) -> Span:
        if self.number > self.plan.rotations:
            return Span(math.inf, math.inf)
        return self.origin.shifted(self.plan.time_ms(self.number))

    @property
    def name(self) -> str:
        return f"rotation {self.number} of {self.plan.rotations}"

    def noting(self, measure: Measure) -> "_Reading":
        return self._replace(found=_Found(measure, self.found))


class TimingRules:
    def __init__(self, converter: Converter, limits: Limits, verdict: Verdict, timeline: Timeline) -> None:
        self._converter, self._limits, self._verdict, self._timeline = converter, limits, verdict, timeline
        self._since_ms = 0.0  # the two crystals have drifted apart since then
        self._fresh_plans: dict[int, ReferencePlan] = {}

    def check(self) -> None:
        readings: list[_Reading] = []  # none while the mission's clock is unknown
        try:
            for segment in self._timeline.segments:
                located = bool(readings) or segment.cause == "power_up"
                if segment.cause != "change" or not located:
                    self._since_ms = segment.start.first_ms
                before, readings = readings, self._begin(readings, segment)
                if not readings:
                    self._report(before)
                    self._note_unchecked(segment)
                    readings = []
                    continue
                for rotation in segment.rotations:
                    readings = self._explain(readings, rotation)
                readings = self._require_none_missing(readings, segment)
                if not located:
                    self._note_a_guess(readings, segment)
                    if len(readings) > 1 or self._converter.policy != "patent" or len(segment.rotations) < 2:
                        self._report(readings)
                        readings = []
        except Violation as violation:
            self._verdict.violations.append(violation)
        self._report(readings)

    def _begin(self, before: list[_Reading], segment: Segment) -> list[_Reading]:
        try:
            readings = _distinct(self._readings(before, segment))
        except _Lost:
            return []
        return readings if len(readings) <= _MOST_READINGS else []

    def _report(self, readings: list[_Reading]) -> None:
        found = min(readings, key=lambda reading: reading.total_error_ms).found if readings else None
        while found:
            self._verdict.add(copy.copy(found.measure))
            found = found.earlier

    def _note_unchecked(self, segment: Segment) -> None:
        if self._may_rotate(segment):
            self._verdict.note(
                f"rotation times not checked from {seconds(segment.start.first_ms)}: "
                "the trace does not show where the mission stands"
            )

    def _note_a_guess(self, readings: list[_Reading], segment: Segment) -> None:
        if len(segment.rotations) < 2:
            self._note_unchecked(segment)
        if readings[0].plan.rotations and all(reading.due.first_ms == math.inf for reading in readings):
            last_ms = segment.rotations[-1].t_ms if segment.rotations else segment.start.first_ms
            self._verdict.note(f"taken as the end of the mission: no rotation follows {seconds(last_ms)}")

    def _may_rotate(self, segment: Segment) -> bool:
        converter = self._converter
        return converter.policy in ("patent", "fixed") and segment.healthy > converter.main_channels + 1

    def _fresh_plan(self, healthy: int) -> ReferencePlan:
        if healthy not in self._fresh_plans:
            self._fresh_plans[healthy] = ReferencePlan(self._converter, [(0, healthy)])
        return self._fresh_plans[healthy]

    def _readings(self, before: list[_Reading], segment: Segment) -> Iterator[_Reading]:
        if segment.cause == "power_up":
            yield _Reading(self._fresh_plan(segment.healthy), 1, segment.start)
        elif not before:
            yield from self._from_nowhere(segment)
        elif segment.cause == "change":
            yield from self._after_change(before, segment)
        else:
            for last in before:
                yield from self._after_reset(last, segment)

    def _after_reset(self, last: _Reading, segment: Segment) -> Iterator[_Reading]:
        """The clock stood still, and went back to the last save."""
        away = segment.start.shifted(-segment.stopped_ms)
        most_lost_ms = segment.stopped_ms - segment.saved_ms
        origin = Span(
            last.origin.first_ms + away.first_ms,
            last.origin.last_ms + away.last_ms + most_lost_ms,
        )
        for forgotten in segment.rollbacks:
            saved = last
            for _ in range(forgotten):
                saved = saved.before or saved
            for then in [saved] if forgotten else self._candidates(last, segment.stopped_ms):
                shift_ms = (then.renewals - last.renewals) * self._converter.duration_ms
                yield then._replace(
                    origin=origin.shifted(shift_ms),
                    last_ms=-math.inf,
                    last_error_ms=None,
                    due_again_ms=segment.stopped_ms,
                    total_error_ms=last.total_error_ms,
                    found=last.found,
                    lost_from_ms=last.origin.last_ms + away.last_ms + shift_ms,
                    most_lost_ms=most_lost_ms,
                )

    def _after_change(self, before: list[_Reading], segment: Segment) -> Iterator[_Reading]:
        """The new plan depends on the mission time of the change, so every likely one is tried."""
        converter, step_ms = self._converter, self._limits.timing_ms / 2
        spread_ms = self._limit_ms(segment.start.last_ms)
        tried = set()
        for last in sorted(before, key=lambda reading: reading.total_error_ms):
            for history, origin in self._missions_at(last, segment):
                if not self._may_rotate(segment):  # the time then only bears on a later mean rate
                    moments = [segment.start.first_ms - origin.last_ms]
                else:
                    first_ms = segment.start.first_ms - origin.last_ms
                    steps = math.ceil((segment.start.last_ms - origin.first_ms - first_ms) / step_ms)
                    if steps > _MOST_READINGS:
                        raise _Lost
                    moments = [(first_ms // step_ms + step) * step_ms for step in range(steps + 2)]
                for moment_ms in {max(moment_ms, history[-1][0]) for moment_ms in moments}:
                    if (origin, moment_ms, len(history)) in tried:
                        continue
                    tried.add((origin, moment_ms, len(history)))
                    plans = [
                        ReferencePlan(converter, [*history, (max(t_ms, history[-1][0]), segment.healthy)])
                        for t_ms in (moment_ms, moment_ms - spread_ms, moment_ms + spread_ms)
                    ]
                    for plan in {plan.rotations: plan for plan in reversed(plans)}.values():
                        if plan.cycles:  # only L is taken from the shifted time: it is a floor, and may tip
                            plan, cycles = copy.copy(plans[0]), plan.cycles
                            plan.cycles = cycles
                        narrowed = origin
                        if self._may_rotate(segment):
                            fits = segment.start.shifted(-moment_ms)
                            narrowed = Span(
                                _within(fits.first_ms - step_ms, origin),
                                _within(fits.last_ms + step_ms, origin),
                            )
                        yield last._replace(
                            plan=plan,
                            number=1,
                            origin=narrowed,
                            last_ms=-math.inf,
                            last_error_ms=None,
                            before=None,
                        )

    def _missions_at(
        self, last: _Reading, segment: Segment
    ) -> Iterator[tuple[tuple[tuple[float, int], ...], Span]]:
        """The history and origin of the mission that a change is in. A switchover may delay a renewal."""
        duration_ms, start = self._converter.duration_ms, segment.start
        if self._converter.after_mission != "renew":
            yield last.plan.history, last.origin
            return
        busy = self._timeline.busy_around(start.first_ms)
        first_ms = busy.first_ms if busy.last_ms + CATCH_UP_MS >= start.first_ms else start.first_ms
        least = max(0, int((first_ms - self._limit_ms(first_ms) - last.origin.last_ms) // duration_ms))
        most = max(0, int((start.last_ms - last.origin.first_ms) // duration_ms))
        if most - least > 1:  # held up for a whole mission, so the next did not join end to end
            raise _Lost
        for missions in range(least, most + 1):
            history = ((0.0, last.plan.healthy),) if missions else last.plan.history
            yield history, last.origin.shifted(missions * duration_ms)

    def _from_nowhere(self, segment: Segment) -> Iterator[_Reading]:
        """A capture in mid-mission: the plans that may be in force, and the places in them that may fit."""
        converter, plan = self._converter, self._fresh_plan(segment.healthy)
        if not self._may_rotate(segment):
            yield _Reading(plan, 1, segment.start)
            return
        seen = [rotation.t_ms for rotation in segment.rotations if not rotation.cancelled]
        renews, fixed = converter.after_mission == "renew", converter.policy == "fixed"
        if segment.cause == "change" and fixed and not renews:
            for number in _places(plan, [segment.start.first_ms, *seen]) | {plan.rotations + 1}:
                yield _Reading(plan, number, segment.start.shifted(-plan.time_ms(number - 1)))
        elif segment.cause == "mid_mission" and (fixed or segment.healthy == converter.channels):
            for each in [plan, *(self._plans_out_of_phase(segment, seen) if fixed and renews else ())]:
                for number in _places(each, seen):
                    yield _Reading(each, number, self._origin_before(each, number, segment))

    def _plans_out_of_phase(self, segment: Segment, seen: list[float]) -> Iterator[ReferencePlan]:
        """After a failure, a fixed period may leave any part of itself over at the end of the mission."""
        converter, period_ms = self._converter, self._converter.period_ms or 0
        gaps = [after - before for before, after in pairwise(seen)]
        odd = [gap for gap in gaps if period_ms + self._limits.timing_ms < gap < 2 * period_ms]
        for gap_ms in (*odd[:3], 2 * period_ms - 1):
            start_ms = (converter.duration_ms - gap_ms) % period_ms
            yield ReferencePlan(converter, [(0, segment.healthy), (start_ms, segment.healthy)])

    def _origin_before(self, plan: ReferencePlan, number: int, segment: Segment) -> Span:
        """The trace began between rotation `number` and the one before it."""
        began_ms = segment.start.first_ms
        if not plan.rotations:
            return Span(began_ms - self._converter.duration_ms, began_ms)
        slack_ms = CATCH_UP_MS + self._limit_ms(segment.end_ms)
        last_ms = began_ms - plan.time_ms(number - 1) + slack_ms
        if number == 1 and self._converter.after_mission == "renew":
            last_ms += self._converter.duration_ms - plan.time_ms(plan.rotations)
        return Span(began_ms - plan.time_ms(min(number, plan.rotations)) - slack_ms, last_ms)

    def _candidates(self, reading: _Reading, t_ms: float, may_slip: bool = True) -> Iterator[_Reading]:
        """The reading with each rotation that may be the next one made, when none is made until `t_ms`."""
        converter, limit_ms = self._converter, self._limit_ms(t_ms)
        while True:
            due, end = reading.due, reading.origin.shifted(converter.duration_ms)
            renewed = converter.after_mission == "renew" and self._fresh_plan(reading.plan.healthy)
            if due.first_ms == math.inf and renewed and renewed.rotations:
                lost_ms = reading.lost_from_ms and reading.lost_from_ms + converter.duration_ms
                reading = reading._replace(
                    plan=renewed, number=1, origin=end, renewals=reading.renewals + 1, lost_from_ms=lost_ms
                )
                held_ms = self._timeline.busy_around(end.last_ms + limit_ms).last_ms + CATCH_UP_MS
                held_ms = t_ms if self._is_held(reading, t_ms) else min(t_ms, held_ms)
                if may_slip and end.first_ms + converter.duration_ms <= held_ms:
                    late = Span(end.first_ms + converter.duration_ms, held_ms)  # too late to join end to end
                    yield from self._candidates(reading._replace(origin=late), t_ms, may_slip=False)
                if reading.last_ms > reading.due.first_ms:  # overdue, but under a new plan
                    yield reading._replace(due_again_ms=max(reading.last_ms, reading.due_again_ms))
                continue
            if due.last_ms >= reading.last_ms - limit_ms:
                yield reading
            overdue = due.first_ms <= reading.last_ms + limit_ms
            outlived = (
                renewed
                and end.first_ms <= t_ms + limit_ms
                and self._is_held(reading, max(end.first_ms, reading.due_again_ms + 1))
            )
            if due.first_ms == math.inf or not (overdue or outlived):
                return
            reading = reading._replace(number=reading.number + 1)

    def _explain(self, readings: list[_Reading], rotation: Rotation) -> list[_Reading]:
        fitting: list[_Reading] = []
        misfits: list[tuple[float, Violation]] = []
        for reading in readings:
            for candidate in self._candidates(reading, rotation.t_ms):
                try:
                    matched = self._match(candidate, rotation)
                except Violation as violation:
                    misfits.append((abs(rotation.t_ms - candidate.due.last_ms), violation))
                    continue
                if rotation.cancelled:
                    fitting.append(matched._replace(due_again_ms=rotation.t_ms))
                else:
                    fitting.append(
                        matched._replace(number=matched.number + 1, last_ms=rotation.t_ms, before=matched)
                    )
        if not fitting:
            raise min(misfits, key=lambda misfit: misfit[0])[1]
        return _distinct(fitting)

    def _match(self, reading: _Reading, rotation: Rotation) -> _Reading:
        t_ms, due, limit_ms = rotation.t_ms, reading.due, self._limit_ms(rotation.t_ms)
        if due.first_ms == math.inf:
            expected = "no rotation, for the plan has none left"
            raise Violation("rotation time", t_ms, rotation.incoming, expected, "it rotated in")
        error_ms = t_ms - _within(t_ms, due)
        if t_ms > due.first_ms and self._is_held(reading, t_ms):
            origin = reading.origin
            last_ms = _within(t_ms + limit_ms - reading.plan.time_ms(reading.number), origin)
            return reading._replace(origin=Span(origin.first_ms, last_ms), last_error_ms=None)
        if abs(error_ms) > limit_ms:
            seen = f"it {abs(error_ms):.1f} ms {'late' if error_ms > 0 else 'early'}"
            expected = f"{reading.name} at {seconds(t_ms - error_ms)} +/- {limit_ms:.1f} ms"
            raise Violation("rotation time", t_ms, rotation.incoming, expected, seen)
        if error_ms or due.first_ms == due.last_ms:  # or else this one has only fixed the origin
            reading = reading.noting(Measure("rotation time error", abs(error_ms), "<=", limit_ms))
        if reading.last_error_ms is not None:
            period_ms, change_ms = t_ms - reading.last_ms, error_ms - reading.last_error_ms
            most_ms = 2 * self._limits.timing_ms + self._limits.drift_ms(period_ms)
            if abs(change_ms) > most_ms:
                expected = f"a period of {seconds(period_ms - change_ms)}"
                raise Violation("period", t_ms, rotation.incoming, expected, seconds(period_ms))
            reading = reading.noting(Measure("period error", abs(change_ms), "<=", most_ms))
        origin_ms = _within(t_ms - reading.plan.time_ms(reading.number), reading.origin)
        if reading.lost_from_ms is not None:
            lost_ms = max(0.0, origin_ms - reading.lost_from_ms)
            reading = reading.noting(Measure("mission time lost", lost_ms, "<=", reading.most_lost_ms))
        return reading._replace(
            origin=Span(origin_ms, origin_ms),
            last_error_ms=None if rotation.cancelled else error_ms,
            total_error_ms=reading.total_error_ms + abs(error_ms),
            lost_from_ms=None,
        )

    def _require_none_missing(self, readings: list[_Reading], segment: Segment) -> list[_Reading]:
        end_ms, limit_ms = segment.end_ms, self._limit_ms(segment.end_ms)
        fitting, missing = [], []
        for reading in readings:
            candidates = list(self._candidates(reading, end_ms))
            if any(c.due.last_ms + limit_ms >= end_ms or self._is_held(c, end_ms) for c in candidates):
                fitting.append(reading)
            else:
                missing.append(candidates[-1])
        if not fitting:
            last = max(missing, key=lambda reading: reading.due.last_ms)
            expected, seen = f"{last.name} to switch it on", f"none until {seconds(end_ms)}"
            raise Violation("rotation time", last.due.last_ms, segment.next_incoming, expected, seen)
        return fitting

    def _is_held(self, reading: _Reading, t_ms: float) -> bool:
        """Whether a switchover or an outage accounts for the next rotation's wait until this time."""
        due = latest(reading.due, Span(reading.due_again_ms, reading.due_again_ms))
        busy, limit_ms = self._timeline.busy_around(t_ms), self._limit_ms(t_ms)
        in_it = busy.first_ms - limit_ms <= due.last_ms and due.first_ms <= busy.last_ms + limit_ms
        return in_it and t_ms <= busy.last_ms + CATCH_UP_MS

    def _limit_ms(self, t_ms: float) -> float:
        return self._limits.timing_ms + self._limits.drift_ms(t_ms - self._since_ms)


def _distinct(readings: Iterable[_Reading]) -> list[_Reading]:
    """Of those that have the same future, the one that has fitted best."""
    best: dict[object, _Reading] = {}
    for reading in sorted(readings, key=lambda reading: reading.total_error_ms):
        plan = reading.plan
        best.setdefault(
            (plan.start_ms, len(plan.history), plan.rotations, reading.number, reading.origin), reading
        )
    return list(best.values())


def _within(t_ms: float, span: Span) -> float:
    return min(max(t_ms, span.first_ms), span.last_ms)


def _places(plan: ReferencePlan, seen: list[float]) -> set[int]:
    """The numbers that the first of these rotations may have in the plan. Periods only grow in a mission."""
    if plan.rotations <= _SHORT_PLAN:
        return set(range(1, plan.rotations + 2))
    numbers = {1, plan.rotations + 1 - len(seen)}  # the second ends the mission with the last one seen
    if len(seen) > 1:
        steps, span_ms = min(len(seen), plan.rotations) - 1, seen[-1] - seen[0]
        within = range(plan.rotations - steps + 1)
        numbers.add(
            bisect.bisect_left(within, span_ms, 1, key=lambda k: plan.time_ms(k + steps) - plan.time_ms(k))
        )
        last_ms = plan.time_ms(plan.rotations)  # an outage may have cost some of those in between
        numbers.add(bisect.bisect_left(range(plan.rotations), last_ms - span_ms, key=plan.time_ms))
    if len(seen) > 2:  # a renewed mission starts about where the period changes most
        periods = [after - before for before, after in pairwise(seen)]
        turn = max(range(1, len(periods)), key=lambda index: abs(periods[index] - periods[index - 1]))
        numbers.add(plan.rotations - turn)
    near = {number + step for number in numbers for step in (-1, 0, 1)}
    return {number for number in near if 1 <= number <= plan.rotations + 1}
