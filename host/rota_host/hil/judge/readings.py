"""Pins show neither the mission's clock nor the plan in force. A `Reading` is one guess at both."""

import bisect
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise, product
from typing import NamedTuple

from rota_host.converter import Converter
from rota_host.hil.judge.cover import Cover, Size
from rota_host.hil.judge.reference_plan import ReferencePlan
from rota_host.hil.judge.times import Span, hull
from rota_host.hil.judge.verdict import Measure

SHORT_PLAN = 90  # rotations; every place in it is tried
_HALVINGS = 24


@dataclass(frozen=True)
class Plans:
    """Every plan of one size and L whose start, in mission time, and mean duty lie within these bounds."""

    converter: Converter
    size: Size
    cycles: int
    start: Span
    duty: Span

    @classmethod
    def each_within(cls, converter: Converter, size: Size, start: Span, duty: Span) -> Iterator["Plans"]:
        corners = [ReferencePlan(converter, size, *corner) for corner in set(product(start, duty))]
        # One limit of L rises with the start and the other falls, so L may be highest in between.
        most = min(max(c.affordable_cycles for c in corners), max(c.fitting_cycles for c in corners))
        if start.last >= converter.duration_ms > start.first:
            most = max(c.fitting_cycles for c in corners)
        for cycles in range(min(corner.cycles for corner in corners), int(most) + 1):
            yield cls(converter, size, cycles, start, duty)

    @classmethod
    def fresh(cls, converter: Converter, size: Size) -> "Plans":
        return next(cls.each_within(converter, size, Span(0, 0), Span(size.duty, size.duty)))

    @cached_property
    def _corners(self) -> list[ReferencePlan]:
        corners = set(product(self.start, self.duty))
        return [ReferencePlan(self.converter, self.size, *corner, self.cycles) for corner in corners]

    @cached_property
    def rotations(self) -> tuple[int, int]:
        """The fewest and the most."""
        return min(c.rotations for c in self._corners), max(c.rotations for c in self._corners)

    def between(self, one: int, other: int) -> Span:
        """From one rotation to another. Rotation 0 is the start."""
        lengths = [corner.time_ms(other) - corner.time_ms(one) for corner in self._corners]
        return Span(min(lengths), max(lengths))

    def with_period(self, number: int, period: Span) -> "Plans":
        """Those in which this rotation has this period. A later start means shorter periods."""

        def start_at(is_late_enough: Callable[[Span], bool]) -> Span:
            first, last = self.start
            for _ in range(_HALVINGS):
                middle = (first + last) / 2
                lengths = replace(self, start=Span(middle, middle)).between(number - 1, number)
                first, last = (first, middle) if is_late_enough(lengths) else (middle, last)
            return Span(first, last)

        earliest, latest = (
            start_at(lambda p: p.first <= period.last),
            start_at(lambda p: p.last < period.first),
        )
        return replace(self, start=Span(earliest.first, max(earliest.last, latest.last)))


class Found(NamedTuple):
    """The measures of a reading, as a linked list, since readings share their past."""

    measure: Measure
    earlier: "Found | None"


class Reading(NamedTuple):
    plans: Plans
    began: Span  # when, in the trace
    origin: Span  # where mission time 0 lies in the trace
    source: object  # the same for the readings that differ only in how far they have come
    mission: int = 0
    done: int = 0
    last_on_time_ms: float | None = None  # of rotation `done`
    timed: int = 0  # rotations that came on time
    error_ms: float = 0  # of them all
    found: Found | None = None

    @property
    def misfit(self) -> tuple[int, float]:
        return -self.timed, self.error_ms

    @property
    def is_placed(self) -> bool:
        """Whether it says roughly where the mission stands."""
        return self.origin.width < self.plans.converter.duration_ms

    def due(self, number: int) -> Span:
        return self.began.plus(self.plans.between(0, number))

    def next_where(self, holds: Callable[[Span], bool]) -> int:
        """The first rotation to come of whose time this holds, or one more than the plan has."""
        numbers = range(self.done + 1, self.plans.rotations[1] + 1)
        if not numbers or holds(self.due(numbers[0])):
            return numbers.start
        return numbers.start + bisect.bisect_left(numbers, True, key=lambda number: holds(self.due(number)))

    def noting(self, measure: Measure) -> "Reading":
        return self._replace(found=Found(measure, self.found))

    def joined(self, other: "Reading") -> "Reading":
        """Bounds that take in both."""
        plans = replace(self.plans, start=hull([self.plans.start, other.plans.start]))
        began, origin = hull([self.began, other.began]), hull([self.origin, other.origin])
        last_ms = self.last_on_time_ms if self.last_on_time_ms == other.last_on_time_ms else None
        return self._replace(plans=plans, began=began, origin=origin, last_on_time_ms=last_ms)

    def narrowed(self, number: int, t_ms: float, limit_ms: float) -> "Reading":
        """With this rotation at this time. Under a plan that is known exactly, that sets the clock."""
        plans, began, origin = self.plans, self.began, self.origin
        for _ in range(3 if plans.start.width else 1):  # each of the bounds narrows the others
            offset = plans.between(0, number)
            slack_ms = limit_ms if offset.width > 1e-3 else 0
            began = began.narrowed(Span(t_ms, t_ms).minus(offset).widened(slack_ms))
            if plans.start.width:
                plans = replace(plans, start=plans.start.narrowed(began.minus(origin).widened(2 * limit_ms)))
        origin = origin.narrowed(began.minus(plans.start).widened(limit_ms if plans.start.width else 0))
        return self._replace(plans=plans, began=began, origin=origin)


def after_change(
    before: Sequence[Reading], change: Span, sizes: set[Size], limit_ms: float
) -> Iterator[Reading]:
    """The new plans that may date from somewhere in `change`. `before` are readings of one mission."""
    best = min(before, key=lambda reading: reading.misfit)
    converter, origin = best.plans.converter, hull(reading.origin for reading in before)
    duration_ms = converter.duration_ms
    # The channels may have come and gone several times meanwhile.
    slop = (1 - Cover(converter).least / converter.channels) * change.width / duration_ms
    for missions in range(int(max(0, change.last - origin.first) // duration_ms) + 1):
        if missions and converter.after_mission != "renew":
            break
        this_origin = origin.shifted(missions * duration_ms)
        if missions > 1:  # a renewal that was held up for a whole mission starts the next when it can
            this_origin = hull([this_origin, Span(change.last, change.last)])
        start = Span(0, duration_ms).narrowed(change.minus(this_origin).widened(limit_ms))
        for size in sizes:
            means = [
                (plans.size.duty if missions else duty)
                + (size.duty - plans.size.duty) * (1 - t_ms / duration_ms)
                for plans in {reading.plans for reading in before}
                for duty, t_ms in product(plans.duty, start)
            ]
            duty = Span(0, 1).narrowed(Span(min(means), max(means)).widened(slop))
            for plans in Plans.each_within(converter, size, start, duty):
                yield best._replace(
                    plans=plans,
                    began=change,
                    origin=this_origin,
                    source=object(),
                    mission=best.mission + missions,
                    done=0,
                    last_on_time_ms=None,
                )


def in_mid_mission(
    converter: Converter, size: Size, t_ms: float, seen: list[float], slack_ms: float
) -> Iterator[Reading]:
    """For a trace that begins at `t_ms`, and has rotations at these times."""
    plans, duration_ms = Plans.fresh(converter, size), converter.duration_ms
    if converter.policy != "patent" or not plans.rotations[1]:
        period_ms = (converter.period_ms or 0) + slack_ms
        anywhere = replace(plans, start=Span(0, duration_ms))
        yield Reading(
            anywhere, Span(t_ms - period_ms, t_ms), Span(t_ms - duration_ms - period_ms, t_ms), object()
        )
        return
    plan = ReferencePlan(converter, size)
    for done in _places(plan, seen):
        origin = Span(t_ms - plan.time_ms(min(done + 1, plan.rotations)), t_ms - plan.time_ms(done))
        yield Reading(plans, origin.widened(slack_ms), origin.widened(slack_ms), object(), done=done)


def _places(plan: ReferencePlan, seen: list[float]) -> set[int]:
    """How many rotations may have come before these. Periods only grow in a mission."""
    if plan.rotations <= SHORT_PLAN:
        return set(range(plan.rotations + 1))
    places = {0, plan.rotations - len(seen)}  # the second ends the mission with the last one seen
    if len(seen) > 1:
        steps, span_ms = min(len(seen), plan.rotations) - 1, seen[-1] - seen[0]
        firsts = range(1, plan.rotations - steps + 1)
        places.add(
            bisect.bisect_left(firsts, span_ms, key=lambda k: plan.time_ms(k + steps) - plan.time_ms(k))
        )
    if len(seen) > 2:  # a renewed mission starts about where the period changes most
        periods = [after - before for before, after in pairwise(seen)]
        turn = max(range(1, len(periods)), key=lambda index: abs(periods[index] - periods[index - 1]))
        places.add(plan.rotations - turn - 1)
    return {place + step for place in places for step in (-1, 0, 1) if 0 <= place + step <= plan.rotations}
