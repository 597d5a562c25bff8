"""The rules of order: they fail a switch that nothing called for, and one that comes late or not at all."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from operator import itemgetter

from rota_host.converter import Converter
from rota_host.hil.judge.channel_model import ChannelModel
from rota_host.hil.judge.debounce import INPUT_OK, Debouncer, channels_of
from rota_host.hil.judge.segments import Span, Timeline
from rota_host.hil.judge.verdict import Limits, Measure, Verdict, Violation, seconds
from rota_host.hil.trace import Sample

BOOT_LIMIT_MS = 10_000  # from supply to first decision; a Pico needs under a second

# When to act, the controller's own time for it, and what to do.
_Timer = tuple[float, float, Callable[[], None]]


class OrderRules:
    """Follows a trace sample by sample, and raises Violation.

    An input that needs no reaction counts as seen as early as the limits allow. One that needs a reaction
    counts as seen when the pins react, or else when its time is up. So a race may go either way.
    """

    def __init__(
        self, converter: Converter, limits: Limits, verdict: Verdict, first: Sample, queue: list[int]
    ) -> None:
        self._converter, self._timing, self._limits = converter, converter.timing, limits
        self._verdict = verdict
        self._now_ms, self._enables, self._good, _ = first
        self._lines = Debouncer(
            first.t_ms, first.good, first.input_ok, self._least_ms(self._timing.debounce_ms)
        )
        self._model = model = ChannelModel(converter, queue, self._lines, self._on_change)
        self.timeline = Timeline(first.t_ms, len(queue))
        self._due: dict[int, float] = {}  # enables that have to change at once, and since when
        self._floating: set[int] = set()  # off, although a reset has let go of them
        self._powered_ms: float | None = None  # set until a controller that was powered then has acted
        self._unsettled_ms = first.t_ms  # the overlap runs from here at the latest
        self._spare_due_ms: float | None = None
        model.enabled = set(channels_of(first.enables))
        model.starting = {c: first.t_ms for c in queue if c in model.enabled and c not in self._lines.up}
        model.stopping = {c: first.t_ms for c in queue if c not in model.enabled and c in self._lines.up}
        self._review(first.t_ms)

    def observe(self, sample: Sample) -> None:
        t_ms = sample.t_ms
        self.advance(t_ms)
        changed, self._enables = sample.enables ^ self._enables, sample.enables
        # Power-good that goes in the same sample as a surplus enable is its effect, not its cause.
        effects = sum(1 << channel - 1 for channel in self._model.surplus()) & changed if changed else 0
        self._lines.observe(t_ms, sample.good | (self._good & effects), sample.input_ok)
        if changed:
            self.advance(t_ms)
            self._take_reactions(changed, bool(changed & sample.enables))
            for channel in channels_of(changed & sample.enables):
                self._judge_on(channel)
            for channel in channels_of(changed & ~sample.enables):
                self._judge_off(channel)
            self._verdict.switches_judged += changed.bit_count()
            self._lines.observe(t_ms, sample.good, sample.input_ok)
            self._review(t_ms)
        self._good = sample.good

    def advance(self, t_ms: float) -> None:
        while (timer := min(self._timers(), key=itemgetter(0), default=None)) and timer[0] <= t_ms:
            self._now_ms = max(self._now_ms, timer[0])
            timer[2]()
            self._review(timer[1])
        self._now_ms = t_ms

    def finish(self) -> None:
        self.timeline.close(self._now_ms, self._next_incoming())

    def power_up(self) -> None:
        self.timeline.begin(
            "power_up", Span(self._now_ms, self._now_ms + BOOT_LIMIT_MS), len(self._model.queue)
        )
        self._await_boot(self._now_ms)

    def reset(self, off_ms: float, running_after: set[int]) -> None:
        """It may forget the rotations of one checkpoint interval; `running_after` shows how many."""
        model, now_ms = self._model, self._now_ms
        self.finish()
        recent = self.timeline.rotations_since(now_ms - self._timing.checkpoint_ms) - model.rotating
        queue, running = model.queue, self._converter.main_channels + 1
        shifted = [queue[-back:] + queue[:-back] for back in range(len(queue))]
        back = next(
            (b for b, order in enumerate(shifted[: recent + 1]) if set(order[:running]) == running_after), 0
        )
        start = Span(now_ms + off_ms, now_ms + off_ms + BOOT_LIMIT_MS)
        segment = self.timeline.begin("reset", start, len(queue))
        segment.stopped_ms = now_ms
        segment.rollbacks = tuple(count + model.rotating for count in range(back, recent + 1, len(queue)))
        model.queue, model.rotating = shifted[back], False
        self._floating = set(range(1, self._converter.channels + 1)) - model.enabled
        self._await_boot(now_ms + off_ms)

    def replace(self, channel: int, done_by_ms: float) -> None:
        if channel in self._model.queue:
            raise ValueError(f"channel {channel} is in service, and cannot be replaced")
        self.finish()
        self._model.queue.append(channel)
        self.timeline.begin("change", Span(self._now_ms, done_by_ms), len(self._model.queue))
        self._review(done_by_ms)

    def _await_boot(self, powered_ms: float) -> None:
        model = self._model
        all_stay_on = len(model.wanted()) == self._converter.channels and not model.unready()
        self._powered_ms = None if all_stay_on else powered_ms  # then no edge will show the boot
        model.starting = dict.fromkeys(model.starting, powered_ms)
        self._review(self._now_ms)

    def _booted(self, waited_ms: float, could_start_ms: float) -> None:
        """The first edge shows when the controller started, unless it had to wait for the channels."""
        if self._powered_ms is not None:
            latest_ms = self._now_ms - waited_ms
            spread_ms = self._limits.failover_ms
            if latest_ms < could_start_ms + self._timing.debounce_ms + spread_ms:
                spread_ms += BOOT_LIMIT_MS
            self.timeline.current.start = Span(latest_ms - spread_ms, latest_ms)
            self._powered_ms, self._unsettled_ms = None, latest_ms

    def _on_change(self, t_ms: float) -> None:
        t_ms = max(t_ms, self.timeline.current.start.first_ms)
        self.timeline.close(t_ms, self._next_incoming())
        self.timeline.begin("change", Span(t_ms, t_ms), len(self._model.queue))

    def _next_incoming(self) -> int:
        queue = self._model.queue
        return queue[(self._converter.main_channels + 1) % len(queue)] if queue else 0

    def _review(self, cause_ms: float) -> None:
        model = self._model
        model.check_supply(cause_ms)
        due = (self._floating.union(model.wanted()) - model.enabled) | (
            (model.suspects.keys() & model.enabled) - model.retrying
        )
        self._due = {channel: self._due.get(channel, cause_ms) for channel in due}
        unready = model.short or bool(model.unready())
        if unready:
            self._unsettled_ms = math.inf
        elif self._unsettled_ms == math.inf:
            self._unsettled_ms = cause_ms
        busy = unready or model.rotating or bool(model.suspects or model.stopping or model.surplus())
        self.timeline.set_busy(busy, cause_ms)

    def _timers(self) -> Iterator[_Timer]:
        model, lines, timing = self._model, self._lines, self._timing
        for line, since in lines.rising.items():
            at = since + timing.debounce_ms
            yield since + self._least_ms(timing.debounce_ms), at, partial(self._rose, line, at)
        for line, since in lines.falling.items():
            at = since + timing.debounce_ms
            if not model.is_running(line):
                when = since + lines.least_pulse_ms
            else:
                when = at + self._limits.failover_ms if lines.is_high(line) else self._latest_ms(at, since)
            yield when, at, partial(self._fall_timed_out, line, at)
        for channel, since in self._due.items():
            yield self._latest_ms(since, since), since, partial(self._overdue, channel, since)
        if model.short:
            return
        for channel, since in model.starting.items():
            at = since + timing.start_timeout_ms
            if channel in lines.up:  # it was good before it was enabled, and has now outlasted a start
                when = since + self._least_ms(timing.start_timeout_ms)
                yield when, at, partial(model.came_good, channel, at)
            elif channel not in lines.rising:
                yield self._latest_ms(at, since), at, partial(model.did_not_start, channel, at)
        for channel, since in model.stopping.items():
            if channel not in lines.falling:
                at = since + timing.stop_timeout_ms
                yield since + self._least_ms(timing.stop_timeout_ms), at, partial(model.stuck_on, channel, at)
        if self._unsettled_ms < math.inf:
            if model.suspects and not model.suspects.keys() & model.enabled:
                at = max(model.confirm_at_ms, self._unsettled_ms, self._now_ms)
                yield at, at, model.confirm_failures
            if surplus := model.surplus():
                last_good_ms = max((lines.up[channel] for channel in model.delivering()), default=-math.inf)
                since = max(self._unsettled_ms, last_good_ms + timing.debounce_ms)
                at = since + timing.overlap_ms
                when = self._latest_ms(at, since) + timing.debounce_ms  # a glitch may put it off
                yield when, at, partial(self._left_on, min(surplus), at)

    def _least_ms(self, span_ms: float) -> float:
        return span_ms - self._limits.early_ms - self._limits.drift_ms(span_ms)

    def _latest_ms(self, due_ms: float, since_ms: float) -> float:
        """When a wait from `since_ms` to `due_ms` is overdue. An edge right on the limit is in time."""
        wait_ms = due_ms - since_ms
        if self._powered_ms is not None:
            since_ms = max(since_ms, self._powered_ms) + BOOT_LIMIT_MS
        return since_ms + wait_ms + self._limits.drift_ms(wait_ms) + self._limits.failover_ms + 1e-6

    def _rose(self, line: int, t_ms: float) -> None:
        self._lines.accept_rise(line)
        self._model.came_good(line, t_ms)

    def _fall_timed_out(self, line: int, t_ms: float) -> None:
        if self._lines.is_high(line):
            del self._lines.falling[line]  # too short to be sure that the controller saw it
        else:
            self._fell(line, t_ms)

    def _fell(self, line: int, t_ms: float) -> None:
        model, due_ms = self._model, self._lines.falling[line] + self._timing.debounce_ms
        self._lines.accept_fall(line, self._now_ms)
        model.stopping.pop(line, None)
        if model.is_running(line):
            model.lost_good(line, t_ms)
            self._reaction_due(due_ms)

    def _reaction_due(self, due_ms: float) -> None:
        if self._spare_due_ms is None and self._powered_ms is None:
            self._spare_due_ms = due_ms

    def _take_reactions(self, changed: int, switched_on: bool) -> None:
        """A failure is confirmed when its channel goes off or any other goes on."""
        model, lines, now_ms = self._model, self._lines, self._now_ms
        for line in lines.debounced_falls(now_ms):
            if line != INPUT_OK and (changed >> line - 1 & 1 or (switched_on and not lines.is_high(line))):
                self._fell(line, now_ms)
        timeout_ms, releasing = self._timing.start_timeout_ms, not model.unready()
        for channel, since in list(model.starting.items()):
            timed_out = (
                now_ms - since >= self._least_ms(timeout_ms) and channel not in lines.up and not model.short
            )
            acted = changed >> channel - 1 & 1 or (switched_on and not self._floating)
            if timed_out and acted and (channel in model.suspects or not releasing):
                self._reaction_due(since + timeout_ms)
                self._booted(timeout_ms, since)
                model.did_not_start(channel, now_ms)
        self._review(now_ms)
        if self._spare_due_ms is not None:
            if self._due:
                latency_ms = max(0.0, now_ms - self._spare_due_ms)
                self._verdict.add(Measure("failover latency", latency_ms, "<=", self._limits.failover_ms))
            self._spare_due_ms = None

    def _judge_on(self, channel: int) -> None:
        model, now_ms = self._model, self._now_ms
        if channel in self._floating:
            self._floating.remove(channel)
            model.switched_on(channel, max(now_ms, self._powered_ms or now_ms))
            if channel in self._lines.up:
                model.starting.pop(channel, None)
            return
        if channel in model.wanted():
            model.spares.add(channel)
        elif channel not in model.retrying:
            self._judge_rotation(channel)
        model.switched_on(channel, now_ms)

    def _judge_rotation(self, channel: int) -> None:
        model = self._model
        broken = partial(Violation, t_ms=self._now_ms, channel=channel, seen="it switched on")
        if channel not in model.queue or channel in model.suspects:
            raise broken("failed channel", expected="it to stay off, since it has failed or is stuck on")
        if channel != model.cold()[0]:
            raise broken("order", expected=f"channel {model.cold()[0]}, the head of the cold queue")
        if model.rotating or model.stopping or model.unready() or model.surplus():
            raise broken("one at a time", expected="it to wait for the last switchover (was this a reset?)")
        model.confirm_failures()
        self.timeline.rotated(self._now_ms, channel)
        self._verdict.rotations += 1
        model.rotating = True

    def _judge_off(self, channel: int) -> None:
        model, now_ms = self._model, self._now_ms
        broken = partial(Violation, "make before break", now_ms, channel)
        if channel in model.suspects or (channel not in model.queue and channel not in self._lines.up):
            self._booted(0, -math.inf)
        elif channel not in model.surplus():
            raise self._needed(channel)
        elif unready := model.unready():
            expected = f"it to stay on until channel {unready[0]} has been good for the overlap"
            raise broken(expected, "it switched off before that one was good")
        else:
            newest = max(model.wanted(), key=self._lines.up.__getitem__)
            overlap_ms, least_ms = now_ms - self._lines.up[newest], self._least_ms(self._timing.overlap_ms)
            if self._lines.up[newest] > self.timeline.first_ms:  # else the trace began after it
                self._verdict.add(Measure("overlap", overlap_ms, ">=", max(0.0, least_ms)))
                if overlap_ms < least_ms:
                    expected = f"an overlap of {self._timing.overlap_ms} ms with channel {newest}"
                    raise broken(expected, f"{overlap_ms:.1f} ms")
            self._booted(self._timing.overlap_ms, self._lines.up[newest])
        model.switched_off(channel, now_ms)

    def _needed(self, channel: int) -> Violation:
        model = self._model
        if self.timeline.current.cause == "reset" and not self.timeline.current.rotations:
            rule, expected = "memory", f"channels {_listed(model.wanted())} to stay on, as before the reset"
        elif model.rotating:
            rule, expected = "order", f"channel {model.queue[0]}, the head of the running queue, to go off"
        else:
            rule, expected = "make before break", "it to stay on, for the load or as the hot spare"
        return Violation(rule, self._now_ms, channel, expected, "it switched off")

    def _overdue(self, channel: int, since_ms: float) -> None:
        model = self._model
        if channel in model.enabled:
            expected = "it off, since it has failed"
        elif channel in self._floating:
            expected = "it on, since an undriven enable means on"
        else:
            expected = (
                "it on, since the load is short of channels" if model.short else "it on, as the next spare"
            )
        raise Violation("failover", since_ms, channel, expected, f"no change by {seconds(self._now_ms)}")

    def _left_on(self, channel: int, due_ms: float) -> None:
        seen = f"it still on at {seconds(self._now_ms)}"
        raise Violation("overlap", due_ms, channel, "it off at the end of the overlap", seen)


def _listed(channels: list[int]) -> str:
    return ", ".join(map(str, channels))
