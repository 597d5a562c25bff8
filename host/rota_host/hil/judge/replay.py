"""Plays a trace in order of time through `inference`, `switch_rules` and `duties`."""

import heapq
import math
from collections.abc import Iterator, Sequence
from typing import Literal, NamedTuple

from rota_host.converter import Converter
from rota_host.hil.judge import restarts
from rota_host.hil.judge.channel import IN_SERVICE, SUSPECT
from rota_host.hil.judge.debounce import LineChange, Wires, channels_of
from rota_host.hil.judge.duties import Duty, duties
from rota_host.hil.judge.inference import Inference
from rota_host.hil.judge.shelf import Shelf
from rota_host.hil.judge.spans import YES, Span
from rota_host.hil.judge.switch_rules import SwitchRules
from rota_host.hil.judge.verdict import Limits, Verdict, Violation, seconds
from rota_host.hil.trace import Trace


class Mark(NamedTuple):
    """Something done to the controller that its pins cannot show."""

    t_ms: float
    kind: Literal["reset", "replace"]
    duration_ms: float = 0  # how long its supply was off, or how long the command took
    channel: int = 0


class _Switches(NamedTuple):
    sample: int
    on: int
    off: int


_Event = tuple[float, float, Mark | _Switches | LineChange | bool]  # a bool is the alarm line


class Replay:
    """Raises Violation at the first broken rule, since what follows would only repeat it."""

    def __init__(
        self, converter: Converter, limits: Limits, verdict: Verdict, trace: Trace, start: int
    ) -> None:
        self._trace, self._start = trace, start
        self._wires = Wires(trace, start, converter.timing.debounce_ms, limits)
        self.shelf = Shelf(converter, limits, verdict, trace[start])
        self._inference = Inference(self.shelf, self._wires)
        self._rules = SwitchRules(self.shelf, self._inference, self._wires)
        self._alarm: bool | None = None
        self._boot: Span | None = None  # that is still to come
        self._seen_by_ms = self.shelf.now_ms  # the controller has taken in all that has happened
        self._duties: dict[tuple[str, int, str], tuple[Duty, float, float]] = {}  # since, and seen by when

    def power_up(self, powered: Span) -> None:
        shelf = self.shelf
        shelf.in_charge = False
        self._boot = restarts.find_boot(shelf, self._trace, self._wires, self._start + 1, powered)
        shelf.timeline.begin("power_up", self._boot, len(shelf.channels))

    def run(self, marks: Sequence[Mark]) -> None:
        shelf = self.shelf
        if shelf.in_charge:
            self._inference.supply.review(shelf.limits.edge(shelf.now_ms))
        self._review(shelf.limits.edge(shelf.now_ms))
        try:
            for t_ms, _, event in self._events(marks):
                if t_ms > self._trace.end_ms:
                    break
                self._advance(t_ms, self._is_acting(event))
                self._review(self._apply(event))
            self._advance(self._trace.end_ms)
        finally:
            shelf.timeline.stop(shelf.now_ms, shelf.next_incoming())

    def _events(self, marks: Sequence[Mark]) -> Iterator[_Event]:
        streams: list[list[_Event] | Iterator[_Event]] = [
            [(mark.t_ms, self._sample_after(mark) - 0.5, mark) for mark in sorted(marks)],
            ((change.t_ms, change.place, change) for change in self._wires.changes()),
            self._switches(),
            (
                (max(t_ms, self._trace[self._start].t_ms), math.inf, raised)
                for t_ms, raised in self._trace.alarm
            ),
        ]
        return heapq.merge(*streams, key=lambda event: event[:2])

    def _sample_after(self, mark: Mark) -> int:
        """A virtual clock may give one time to a switch, to the reset after it, and to the next switch."""
        trace, all_on = self._trace, (1 << self._trace.channels) - 1
        first = trace.index_at(mark.t_ms) + 1
        for index in range(first, len(trace)):
            if trace[index].t_ms > mark.t_ms:
                break
            if trace[index].enables == all_on != trace[index - 1].enables:
                return index
        return first

    def _switches(self) -> Iterator[_Event]:
        old = self._trace[self._start].enables
        for index in range(self._start + 1, len(self._trace)):
            t_ms, new, *_ = self._trace[index]
            if new != old:
                yield t_ms, index, _Switches(index, new & ~old, old & ~new)
            old = new

    def _is_acting(self, event: Mark | _Switches | LineChange | bool) -> bool:
        """Whether a channel goes off in the event's sample."""
        if isinstance(event, Mark | bool):
            return False
        return bool(self._trace[event.sample - 1].enables & ~self._trace[event.sample].enables)

    def _apply(self, event: Mark | _Switches | LineChange | bool) -> Span:
        """Returns when the controller has taken it in."""
        shelf = self.shelf
        if isinstance(event, LineChange):
            self._inference.line_changed(event)
            return event.seen
        if isinstance(event, _Switches):
            for number in channels_of(event.on):
                self._rules.switched_on(shelf.channels[number - 1])
                shelf.channels[number - 1].on_since_sample = event.sample
            for number in channels_of(event.off):
                self._rules.switched_off(shelf.channels[number - 1])
            shelf.verdict.switches_judged += (event.on | event.off).bit_count()
        elif isinstance(event, bool):
            self._alarm = event
        elif event.kind == "replace":
            done = Span(event.t_ms, event.t_ms + event.duration_ms)
            restarts.replace(shelf, shelf.channels[event.channel - 1], done)
            return shelf.limits.after(done, 0)
        else:
            index, powered_ms = self._sample_after(event), event.t_ms + event.duration_ms
            powered = Span(powered_ms, powered_ms + shelf.limits.boot_ms)
            self._boot = restarts.find_boot(shelf, self._trace, self._wires, index, powered)
            restarts.stop(shelf, self._trace, index, self._boot, power_on=event.duration_ms > 0)
        return shelf.limits.edge(shelf.now_ms)

    def _advance(self, t_ms: float, acting: bool = False) -> None:
        """`acting`: what comes at this time is the controller's doing, so it has started by then."""
        shelf = self.shelf
        boot = self._boot
        if boot is not None and (boot.first_ms < t_ms or (boot.first_ms == t_ms and acting)):
            self._boot = None
            self._move_on_to(boot.first_ms)
            restarts.start(shelf, self._wires, boot)
            self._inference.supply.review(boot)
            self._review(shelf.limits.after(boot, 0))
        while shelf.in_charge:
            timeout = min(self._inference.timeouts(), key=lambda timeout: timeout[0], default=None)
            if timeout is None or timeout[0].first_ms > t_ms:
                break
            seen, act = timeout
            self._move_on_to(seen.first_ms)
            seen = Span(seen.first_ms, max(seen.last_ms, shelf.limits.edge(shelf.now_ms).last_ms))
            act(seen)
            self._review(seen)
        self._move_on_to(t_ms)

    def _move_on_to(self, t_ms: float) -> None:
        for duty, since_ms, seen_by_ms in sorted(self._duties.values(), key=_deadline_ms):
            deadline_ms = _deadline_ms((duty, since_ms, seen_by_ms))
            if deadline_ms < t_ms:
                self.shelf.now_ms = deadline_ms
                seen = f"no change by {seconds(deadline_ms)}"
                raise Violation(duty.rule, max(since_ms, duty.by_ms), duty.channel, duty.expected, seen)
        self.shelf.now_ms = max(self.shelf.now_ms, t_ms)

    def _review(self, seen: Span) -> None:
        shelf, before = self.shelf, self._duties
        self._seen_by_ms = max(self._seen_by_ms, seen.last_ms)
        self._duties = {}
        for duty in duties(shelf, self._alarm):
            _, since_ms, seen_by_ms = before.get(duty[:3], (duty, shelf.now_ms, self._seen_by_ms))
            self._duties[duty[:3]] = duty, since_ms, seen_by_ms
        settled_ms = max(seen.last_ms, shelf.settling.end.last_ms)
        shelf.timeline.set_busy(self._is_busy(), shelf.now_ms, settled_ms)

    def _is_busy(self) -> bool:
        """Whether a rotation has to wait."""
        shelf, wanted = self.shelf, self.shelf.wanted() or ()
        if shelf.rotating or not shelf.in_charge or shelf.short.holds or shelf.input_away.holds:
            return True
        timeline = shelf.timeline  # a take-over also waits for a try that begins during it
        taking_over = timeline.waiting and timeline.busy_around(math.inf).first_ms <= shelf.boot.last_ms
        for channel in shelf.channels:
            if channel.standing is IN_SERVICE:
                if channel.good != YES if channel in wanted else channel.on or channel.left_over:
                    return True
                if channel.cycled or channel.to_be_tested:
                    return True
            else:
                awaited = channel.switched == shelf.boot or (taking_over and not channel.good)
                if channel.standing is SUSPECT or (channel.on and awaited):
                    return True
        return False


def _deadline_ms(entry: tuple[Duty, float, float]) -> float:
    duty, _, seen_by_ms = entry
    return max(duty.by_ms, seen_by_ms + duty.grace_ms)
