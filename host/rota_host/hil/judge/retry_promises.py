"""The rules of docs/internals/promises.md on failed and dark channels: which are tried, how and when."""

import math
from itertools import pairwise

from rota_host.converter import HOUR_MS, Recovery
from rota_host.hil.judge.channel import Channel
from rota_host.hil.judge.duties import Duties
from rota_host.hil.judge.service import Service, longest_wait_ms
from rota_host.hil.judge.times import any_of, when
from rota_host.hil.judge.verdict import Measure, Verdict, seconds

_TRIES_BEFORE_GROWTH = 4
_SWITCHES_A_DAY = 100


class RetryPromises:
    def __init__(self, service: Service, duties: Duties, verdict: Verdict) -> None:
        self._service, self._shelf, self._verdict = service, service.shelf, verdict
        self._limit, self._forbid = duties.limit, duties.forbid
        shelf = service.shelf
        self._channels, self._limits, self._recovery = shelf.channels, shelf.limits, shelf.recovery
        # A switch-off in a shortage can only be meant to clear a latch.
        self._cycles = {c: c.off.starts() & shelf.short.after(shelf.limits.lag_ms) for c in shelf.channels}
        self._no_tries = shelf.input_may_be_new | shelf.may_disagree | shelf.booting

    def check(self) -> None:
        shelf = self._shelf
        for c in self._channels:
            if not shelf.retries:
                expected = 'it to stay off, since retry is "never"'
                self._forbid("failed channel", c, c.on, c.out - shelf.resetting, expected)
                continue
            if not shelf.cover.all_on:
                self._lone_failure(c)
            self._second_chances(c)
            self._waits_grow(c)
            for t_ms in self._cycles[c].start_times():
                self._off_time(c, t_ms)
                self._in_turn(c, t_ms)
            self._time_to_start(c)
        if shelf.retries:
            self._tries_in_a_shortage()

    def _time_to_start(self, c: Channel) -> None:
        """The restart of a dead bus takes every dark channel, however lately it came on."""
        shelf, began = self._shelf, c.on.starts()
        starting = began.until(~c.dark) & began.extended(self._limits.at_least(shelf.timing.start_timeout_ms))
        too_soon = (self._cycles[c] & starting) - shelf.may_restart_all
        self._forbid("start timeout", c, c.off, too_soon, "it to have its time to start")

    def _tries_in_a_shortage(self) -> None:
        shelf, verdict, expected = self._shelf, self._verdict, "an enable cycled, as the load is short"
        moves = any_of(times.edges() for c in self._channels for times in (c.on, c.high))
        stalled = (shelf.short & any_of(c.dark for c in self._channels)) - moves - self._no_tries
        self._limit("retry", 0, stalled, self._longest_wait_ms, expected)
        # In mid-mission that allows the longest wait of all, but a load that is left down must not pass.
        since_ms = stalled.around(shelf.end_ms).first
        due_ms = since_ms + self._wait_at_age_ms(since_ms - self._service.trouble_shown_ms)
        if due_ms < shelf.end_ms:
            verdict.unanswered = (
                f"retry: the load is short, and nothing is tried from {seconds(since_ms)} to the end; a try "
                f"was due by {seconds(due_ms)}, unless trouble came before the capture: record for longer"
            )
        if shelf.bus_is_unseen and shelf.short.parts(shelf.first_ms, shelf.end_ms):
            verdict.note("tries while the load is short are not checked: the capture lacks bus-ok")
            if shelf.end_ms in shelf.short:
                verdict.open_duties.append(f"retry: {expected}, unless bus-ok is up")

    def _lone_failure(self, c: Channel) -> None:
        shelf, service = self._shelf, self._service
        spared = when(lambda sound: not shelf.cover.gaps(sound & ~(1 << c.number - 1)), service.sound)
        lost = c.dark.starts() & c.lone_loss.closed()
        lost -= service.unsettled | c.may_be_starting.extended(shelf.seen_ms)
        news = (any_of(each.incidents | each.replaced for each in self._channels) | service.shocks).starts()
        unneeded = lost.until(news | ~c.dark | ~spared)
        self._limit("failover", c.number, unneeded & lost.until(c.off), 0, "it off, since it has failed")
        if self._recovery.retry != "always":
            self._forbid("failed channel", c, c.on, unneeded, "it off: it failed alone, and is not needed")

    def _second_chances(self, c: Channel) -> None:
        shelf, service = self._shelf, self._service
        on_probation = (c.failed & c.good) - service.good_by_a_reset(c)
        expected = f"it on for its probation of {self._recovery.probation_ms} ms"
        self._forbid("probation", c, c.releases, on_probation.closed(), expected)

        missed = c.failed & shelf.helps(c, service.may_serve)
        if shelf.cover.feeds:
            idle = (missed & c.off) - c.may_be_cycled - shelf.booting
            self._limit(
                "feeds", c.number, idle, service.window_ms, "it on, to be in use when its feed is back"
            )
        wanted = (c.failed if self._recovery.retry == "always" else missed) - service.bus_may_need_all
        waiting = (c.dark & (wanted | shelf.short)) - c.on.edges() - self._no_tries

        def longest_ms(t_ms: float) -> float:
            """In a shortage it may have to let the others go first, twice."""
            in_shortage = shelf.may_be_short.parts(t_ms, waiting.around(t_ms).last)
            return self._longest_wait_ms(t_ms, 2 * len(self._channels) if in_shortage else 1)

        self._limit("retry", c.number, waiting, longest_ms, "another try")

    def _longest_wait_ms(self, t_ms: float, turns: int = 1) -> float:
        return self._wait_at_age_ms(t_ms - self._service.trouble_since_ms, turns)

    def _wait_at_age_ms(self, trouble_ms: float, turns: int = 1) -> float:
        turn_ms = self._service.longest_off_ms + self._shelf.timing.start_timeout_ms
        return self._limits.at_most(longest_wait_ms(self._shelf.converter, trouble_ms) + turns * turn_ms)

    def _waits_grow(self, c: Channel) -> None:
        """In a stretch in which nothing happens that could start them afresh."""
        shelf, recovery, timing = self._shelf, self._recovery, self._shelf.timing
        news = any_of(each.losses | each.good.starts() & shelf.upsets for each in self._channels)
        news |= (
            shelf.upsets.edges() | shelf.booting | shelf.input_may_be_away | shelf.may_disagree | c.replaced
        )
        growth_ms = min(2 * recovery.first_wait_ms, recovery.longest_wait_ms)
        grown_ms = timing.outage_window_ms + timing.start_timeout_ms + growth_ms
        hurried = (
            recovery.first_wait_ms < Recovery.first_wait_ms
            or recovery.longest_wait_ms < Recovery.longest_wait_ms
        )
        for first_ms, last_ms in c.dark - news:
            tries = [t_ms for t_ms, _ in c.on.parts(first_ms, last_ms) if t_ms > first_ms]
            for before_ms, t_ms in pairwise(tries[_TRIES_BEFORE_GROWTH:]):
                off_ms = c.on.around(before_ms).last
                if (wait_ms := max(off_ms - before_ms, t_ms - off_ms)) < self._limits.at_least(grown_ms):
                    expected = f"a wait of at least {seconds(grown_ms)}, after so many fruitless tries"
                    self._verdict.broken("waits grow", t_ms, c.number, expected, seconds(wait_ms))
            for before_ms, t_ms in zip(tries, tries[_SWITCHES_A_DAY // 2 :], strict=False):
                if t_ms - before_ms < 24 * HOUR_MS and not hurried:
                    expected = f"at most {_SWITCHES_A_DAY} fruitless switches in a day"
                    self._verdict.broken("waits grow", t_ms, c.number, expected, "more")

    def _off_time(self, c: Channel, off_ms: float) -> None:
        on_ms, least_ms = c.off.around(off_ms).last, self._limits.at_least(self._recovery.off_time_ms)
        if on_ms < math.inf and on_ms not in self._shelf.resetting:
            self._verdict.add(Measure("off time", on_ms - off_ms, ">=", least_ms))
            if on_ms - off_ms < least_ms:
                expected = f"it off for {self._recovery.off_time_ms} ms, to clear a latch"
                self._verdict.broken("off time", on_ms, c.number, expected, f"{on_ms - off_ms:.1f} ms")

    def _in_turn(self, c: Channel, t_ms: float) -> None:
        """Until its line has moved in this shortage, a channel may be delivering behind a loose cable."""
        shelf = self._shelf
        if self._recovery.restart_together or shelf.bus_may_be_down.parts(t_ms - self._limits.lag_ms, t_ms):
            return
        began_ms = shelf.may_be_short.around(t_ms).first - shelf.seen_ms
        unheard = [each for each in self._channels if each.high.next_start(began_ms) > t_ms]
        most = max(1, len(self._channels) - len(unheard))
        off_since = {each: each.off.around(t_ms).first for each in unheard if t_ms in each.off}
        cycled = sum(
            since_ms > began_ms and since_ms in self._cycles[each] for each, since_ms in off_since.items()
        )
        if cycled > most:
            expected = f"at most {most} off at once, since dark channels may be delivering"
            self._verdict.broken("in turn", t_ms, c.number, expected, f"{cycled} cycled together")
