"""The rules of docs/internals/promises.md on which channels run, and on the alarm."""

from collections.abc import Iterator
from itertools import pairwise

from rota_host.hil.judge.channel import Channel
from rota_host.hil.judge.duties import Duties
from rota_host.hil.judge.service import ALARM_MS, Service
from rota_host.hil.judge.times import ALWAYS, JUST_MS, Times, any_of, when
from rota_host.hil.judge.verdict import Measure, Verdict


class LoadPromises:
    def __init__(self, service: Service, duties: Duties, verdict: Verdict) -> None:
        self._service, self._shelf, self._verdict = service, service.shelf, verdict
        self._limit, self._forbid = duties.limit, duties.forbid
        self._channels, self._cover = service.shelf.channels, service.shelf.cover
        self._limits, self._timing = service.shelf.limits, service.shelf.timing
        self._covered = when(lambda up: not self._cover.gaps(up), [c.good & c.sound for c in self._channels])

    def check(self) -> None:
        for channel in self._channels:
            self._everything_on(channel)
            self._make_before_break(channel)
            self._failover(channel)
            self._starts(channel)
        self._measure_failovers()
        self._spares_off()
        self._settling()
        if self._shelf.wires.alarm is not None:
            self._alarm(self._shelf.wires.alarm)

    def _everything_on(self, c: Channel) -> None:
        shelf, lag_ms = self._shelf, self._limits.lag_ms
        self._limit("reset", c.number, c.off & shelf.stopped, lag_ms, "it on, since undriven means on")
        idle = c.off - c.may_be_cycled
        usable = idle if shelf.retries else idle & c.sound
        short = "it on, since the load is short of channels"
        self._limit("last resort", c.number, usable & shelf.short, lag_ms, short)
        not_to_cycle = c.line.up - shelf.may_restart_all if shelf.retries else ALWAYS
        self._forbid("last resort", c, c.off, shelf.short.after(lag_ms) & not_to_cycle, short)
        away = "it on, since input-ok is down"
        self._limit("failover", c.number, idle & c.sound & shelf.input_away, lag_ms, away)
        self._forbid("retry", c, c.off, shelf.input_away.after(lag_ms), away)
        disputed = "it on, since bus-ok and the power-good lines disagree"
        self._limit("bus-ok", c.number, usable & shelf.disagreement, lag_ms, disputed)
        self._forbid("bus-ok", c, c.off, shelf.disagreement.after(lag_ms), disputed)

    def _make_before_break(self, c: Channel) -> None:
        cover, overlap_ms, rule = self._cover, self._timing.overlap_ms, "make before break"
        least_ms = overlap_ms - self._limits.lead_ms - self._limits.drift_ms(overlap_ms)
        for t_ms in c.releases.start_times():
            others = [each for each in self._channels if t_ms in each.may_be_good and t_ms not in each.out]
            carrying, since_ms, newest = 0, 0.0, 0
            for good_ms, number in sorted(
                (each.may_be_good.around(t_ms).first, each.number) for each in others
            ):
                if cover.helps(c.number, carrying):
                    carrying, since_ms, newest = carrying | 1 << number - 1, good_ms, number
            in_service = t_ms - JUST_MS in c.sound
            is_wanted = cover.helps(c.number, carrying) or cover.all_on
            if len(others) < cover.needed or (in_service and is_wanted):
                expected = "it to stay on, for the load, as a hot spare or to cover a feed"
                self._verdict.broken(rule, t_ms, c.number, expected, "it switched off")
            elif in_service and since_ms > self._shelf.first_ms:  # or else the trace began after it
                self._verdict.add(Measure("overlap", t_ms - since_ms, ">=", least_ms))
                if t_ms - since_ms < least_ms:
                    expected = f"an overlap of {overlap_ms} ms with channel {newest}"
                    self._verdict.broken(rule, t_ms, c.number, expected, f"{t_ms - since_ms:.1f} ms")

    def _failover(self, c: Channel) -> None:
        counted = [(k.may_be_good | k.may_be_starting | k.may_be_cycled) - k.out for k in self._channels]
        wanted = ALWAYS if self._cover.all_on else self._shelf.helps(c, counted)
        owed = (wanted & c.off & c.sound) - c.may_be_cycled
        # A line counts as dark only once the time to react is over.
        lost = any_of(each.dark.starts() & each.losses.closed() for each in self._channels)
        for times, within_ms in (owed.touching(lost), 0), (owed, self._limits.lag_ms):
            self._limit("failover", c.number, times, within_ms, "it or another cold spare on")

    def _measure_failovers(self) -> None:
        limits, switch_ons = self._limits, any_of(c.on.starts() for c in self._channels)
        for fall_ms in any_of(c.line.falls & c.good.closed() for c in self._channels).start_times():
            due_ms = fall_ms + self._timing.debounce_ms
            late_ms = switch_ons.next_start(due_ms - limits.lead_ms) - due_ms
            if late_ms <= limits.lag_ms:  # a later one has broken a promise, or is no failover
                self._verdict.add(Measure("failover latency", max(0, late_ms), "<=", limits.failover_ms))

    def _starts(self, c: Channel) -> None:
        shelf, service, lag_ms = self._shelf, self._service, self._limits.lag_ms
        has_time = (c.starting & c.sound).closed() - c.high.closed() - shelf.may_be_short.extended(lag_ms)
        self._forbid("start timeout", c, c.off, has_time, "it to have its time to start, and to bounce")
        if not self._cover.all_on:
            excused = c.may_be_starting | service.unsettled | service.shocks.extended(service.chance_ms)
            idle = (c.on & c.dark & self._covered) - excused
            self._limit("start timeout", c.number, idle, shelf.seen_ms, "it off, if it does not come good")
        untested = (c.replaced - c.replaced.touching(c.on)).ends().until(c.on) - c.may_be_cycled
        self._limit("test start", c.number, untested, lag_ms, "it on, to prove itself")

    def _spares_off(self) -> None:
        channels, service = self._channels, self._service

        def is_surplus(running: int, sound: int, may_serve: int) -> bool:
            return running.bit_count() > max(size.running for size in self._cover.sizes(sound, may_serve))

        surplus = when(is_surplus, [c.good & c.sound for c in channels], service.sound, service.may_serve)
        awaited = any_of((c.on - c.good | c.may_be_cycled) - c.out for c in channels)
        owed = surplus - awaited - service.unsettled - service.shocks - service.changes
        within_ms = self._limits.at_most(self._timing.overlap_ms) + self._timing.debounce_ms
        self._limit("overlap", 0, owed, within_ms, "a channel off at the end of the overlap")

    def _settling(self) -> None:
        shelf, recovery, limits = self._shelf, self._shelf.recovery, self._limits
        settle_ms = limits.at_least(min(recovery.settle_ms, recovery.longest_wait_ms)) - shelf.seen_ms
        trouble = self._service.shocks.extended(self._service.window_ms)
        sure = (shelf.short | shelf.input_away).lasting(limits.lag_ms)
        disturbances = trouble.touching(sure) - trouble.touching(shelf.booting)
        for (earlier_ms, _), (first_ms, last_ms) in pairwise(disturbances):
            soon = last_ms - earlier_ms < limits.at_least(recovery.longest_wait_ms)
            if soon and not shelf.resetting.parts(earlier_ms, last_ms + settle_ms):
                _, calm_ms = sure.parts(first_ms, last_ms)[-1]
                for c in self._channels:
                    settling = Times([(calm_ms, calm_ms + settle_ms)])
                    self._forbid(
                        "settling", c, c.releases, settling, "it to stay on, as trouble has repeated"
                    )

    def _alarm(self, alarm: Times) -> None:
        for number, cause, why in self._causes_for_alarm():
            self._limit("alarm", number, cause - alarm, ALARM_MS, f"the alarm raised {why}")
        unwell = any_of(~c.sound | c.line.oscillating.extended(c.line.calm_ms) for c in self._channels)
        well = self._covered - unwell - self._service.unsettled - self._service.shocks
        expected = "no alarm, since all is well (`status` names those that pins cannot show)"
        self._limit("alarm", 0, well & alarm, ALARM_MS, expected)

    def _causes_for_alarm(self) -> Iterator[tuple[int, Times, str]]:
        shelf, cover, good = self._shelf, self._cover, [c.may_be_good for c in self._channels]
        yield 0, shelf.stopped, "while the controller is not running"
        for c in self._channels:
            yield c.number, c.out | c.line.oscillating.after(c.line.calm_ms), "for it"
        yield 0, shelf.input_away, "while input-ok is down"
        yield 0, when(lambda up: up.bit_count() <= cover.needed, good), "with no hot spare"
        vital = when(lambda up: any((up & ~feed).bit_count() < cover.needed for feed in cover.feeds), good)
        yield 0, vital, "while the load would not survive the loss of a feed"
        disagreed = shelf.disagreement.after(self._limits.at_most(self._timing.start_timeout_ms))
        yield 0, disagreed, "while bus-ok and the power-good lines disagree"
