"""Follows what the losses and input-ok mean for the converter as a whole: "Modes" in docs/controller.md."""

import math

from rota_host.hil.judge.channel import FAILED, IN_SERVICE, SUSPECT, UNSURE, Channel, Standing, wait_ms
from rota_host.hil.judge.debounce import Wires
from rota_host.hil.judge.shelf import Shelf
from rota_host.hil.judge.spans import LONG_AGO, MAYBE, NO, YES, Known, Span, either, latest

_FORGETTING_WAITS = 12


class Supply:
    def __init__(self, shelf: Shelf, wires: Wires) -> None:
        self._shelf, self._wires, self._after = shelf, wires, shelf.limits.after
        self._timing, self._recovery = shelf.converter.timing, shelf.converter.recovery
        self._short_since_ms = -math.inf

    def review(self, seen: Span) -> None:
        """Call it whenever a channel's trust or input-ok has changed."""
        shelf = self._shelf
        goods = [channel.good for channel in shelf.channels]
        surely, possibly = goods.count(YES), len(goods) - goods.count(NO)
        short = YES if possibly < shelf.needed else MAYBE if surely < shelf.needed else NO
        if not surely:
            dropped = sorted(self._dropped(seen).values(), reverse=True)
            if len(dropped) > 1:
                unseen = possibly or shelf.input_away.at(shelf.now_ms)
                self._outage_begins(seen, MAYBE if unseen else dropped[1])
        was_halted, surely_was = max(shelf.short.holds, shelf.input_away.holds), shelf.halted() == YES
        booting = seen.first_ms <= self._after(shelf.boot, self._timing.start_timeout_ms).last_ms
        if shelf.short.at(shelf.now_ms) == YES and short != YES and not booting:
            tried = any(channel.last_try_ms >= self._short_since_ms for channel in shelf.channels)
            shelf.load_back = LONG_AGO if tried else seen  # those tries may have been spent on an outage
        if short and not shelf.short.at(shelf.now_ms):
            self._short_since_ms, shelf.tripping = seen.first_ms, False
        shelf.short.set(short, seen)
        if not shelf.short.at(shelf.now_ms):
            for channel in shelf.channels:
                channel.may_be_early = False
        shelf.input_away.set(Known(YES - shelf.input_ok), seen)
        halted = max(short, shelf.input_away.holds)
        if halted:
            self.doubt_verdicts(FAILED, SUSPECT)
            if halted == MAYBE and shelf.rotating:
                shelf.lose_the_queue("a line dipped for about the debounce in a rotation")
            shelf.cancel_rotation(seen)
        if halted < was_halted:
            surely_was = surely_was and not (halted or booting)  # darkness is no shortage yet
            shelf.settling.calmed(seen, surely_was)
            timeout = self._after(seen, self._timing.start_timeout_ms)
            for channel in shelf.channels:
                if channel.good != YES:
                    channel.proven = False
                    if channel.on and not channel.up:
                        channel.timeout = timeout if surely_was else either(channel.timeout, timeout)
                        channel.first_rise = None if surely_was else channel.first_rise

    def input_changed(self, up: Known, seen: Span) -> None:
        shelf = self._shelf
        was_up, shelf.input_ok = shelf.input_ok, up
        if not shelf.in_charge:
            return
        if up < was_up:
            surely = up == NO and was_up == YES and shelf.now_ms > shelf.boot.last_ms
            shelf.settling.disturbed(seen, surely, shelf.halted())
            self._outage_begins(seen, YES if up == NO and not shelf.input_away.at(shelf.now_ms) else MAYBE)
        self.review(seen)

    def note_flicker(self, channel: Channel, seen: Span) -> None:
        """The wait starts again if the controller has seen it, and it is the first."""
        if channel.on:
            before = channel.next_try
            self._shelf.start_wait(channel, seen)
            channel.next_try = either(before, channel.next_try)

    def note_a_trip(self, channel: Channel) -> None:
        shelf = self._shelf
        if shelf.short.at(shelf.now_ms) and channel.came_good.last_ms >= self._short_since_ms:
            shelf.tripping = channel.may_be_early = True

    def note_loss(self, channel: Channel, seen: Span, surely: bool) -> None:
        """A loss may be a disturbance, may begin an outage, and may start the count of tries afresh."""
        shelf, timing = self._shelf, self._timing
        self.doubt_verdicts(FAILED, SUSPECT)
        others = [other for other in shelf.channels if other is not channel]
        dropped = self._dropped(seen)
        dropped.pop(channel, None)
        together = max(dropped.values(), default=NO)
        for other in others:
            if other.good and not self._wires.holds(other.number, True, seen):
                together = max(together, MAYBE)
            if other.lost.last_ms >= seen.first_ms:
                together = max(together, MAYBE)
        left = sorted((other.good for other in others), reverse=True)
        short = Known(YES - left[shelf.needed - 1])
        disturbance = min(max(together, short), YES if surely else MAYBE)
        self._recount_tries(channel, list(dropped), seen, short, surely)
        if not surely:
            channel.lost = seen
        unsettled = shelf.spares_on() or self._is_recent(shelf.settling.calm, seen)
        if disturbance:
            shelf.settling.disturbed(seen, disturbance == YES, shelf.halted())
            if disturbance == MAYBE and shelf.rotating:
                shelf.lose_the_queue("channels may have dropped together in a rotation")
            shelf.cancel_rotation(seen)
        if disturbance or unsettled:
            self._give_second_chance([*dropped, channel], seen, dropped if disturbance == YES else {})
        if not timing.outage_window_ms and shelf.input_away.at(shelf.now_ms):
            shelf.lose_track_of(channel, "lost power-good just as input-ok changed")

    def doubt_verdicts(self, *standings: Standing) -> None:
        """Trouble holds a verdict up, and this may have come just before one."""
        for channel in self._shelf.having(*standings):
            if self._shelf.now_ms <= channel.race_until_ms:
                channel.race_until_ms = math.inf
                channel.in_doubt = max(channel.in_doubt, MAYBE)
                self._shelf.lose_track_of(channel, "was due for its verdict when more trouble came")

    def _recount_tries(
        self, channel: Channel, dropped: list[Channel], seen: Span, short: Known, surely: bool
    ) -> None:
        """Wherever the count may start afresh, or the waits end, the lower bounds give way."""
        shelf, recovery = self._shelf, self._recovery
        falls_short = short and shelf.short.at(shelf.now_ms) != YES
        if falls_short:
            afresh = seen.last_ms >= shelf.load_back.first_ms + recovery.probation_ms
            for each in [*dropped, channel, *(other for other in shelf.channels if other.good)]:
                each.least_tries, each.may_be_early = 0 if afresh else each.least_tries, True
                each.next_try = Span(-math.inf, each.next_try.last_ms)
        forgetting_ms = _FORGETTING_WAITS * recovery.longest_wait_ms
        if seen.last_ms >= self._after(Span(channel.last_try_ms, 0), forgetting_ms).first_ms:
            channel.least_tries = 0
        if seen.last_ms >= self._after(shelf.last_loss, recovery.longest_wait_ms).first_ms:
            for each in shelf.having(FAILED):
                each.next_try = Span(-math.inf, each.next_try.last_ms)
        for each in dropped if falls_short else ():  # a new count has a new wait
            longest = self._after(seen, wait_ms(shelf.converter, each.most_tries))
            each.next_try = either(each.next_try, longest)
        if surely:
            shelf.last_loss = seen
        shelf.start_wait(channel, seen)

    def _outage_begins(self, seen: Span, surely: Known) -> None:
        for channel in self._shelf.having(SUSPECT):
            recent = self._is_recent(channel.failed, seen)
            if min(recent, surely) == YES:
                channel.standing, channel.in_doubt, channel.proven = IN_SERVICE, NO, False
                channel.to_be_tested = not channel.on
                if channel.up and not channel.on:
                    self._shelf.lose_track_of(channel, "was pardoned with its line up")
            elif recent:
                self._shelf.lose_track_of(channel, "failed about one outage_window before an outage")

    def _give_second_chance(self, dropped: list[Channel], seen: Span, surely: dict[Channel, Known]) -> None:
        shelf, timing = self._shelf, self._timing
        timeout = self._after(seen, timing.outage_window_ms + timing.start_timeout_ms)
        certain = YES in surely.values()
        for channel in dropped:
            channel.in_doubt = max(channel.in_doubt, MAYBE) if channel.standing is not IN_SERVICE else NO
            sure = certain and surely.get(channel, YES) == YES
            channel.timeout = timeout if sure else either(channel.timeout, timeout)
        for channel in shelf.having(IN_SERVICE):
            if channel.on and not channel.good:
                channel.timeout = timeout if certain and not channel.up else either(channel.timeout, timeout)

    def _dropped(self, seen: Span) -> dict[Channel, Known]:
        """The suspects of the last outage_window, and whoever else is lost just now."""
        found = {}
        for channel in self._shelf.channels:
            if channel.standing is SUSPECT:
                found[channel] = self._is_recent(channel.failed, seen)
            elif channel.standing is UNSURE:
                found[channel] = min(MAYBE, self._is_recent(latest(channel.failed, channel.lost), seen))
            elif channel.standing is FAILED and channel.lost.last_ms >= seen.first_ms:
                found[channel] = MAYBE
        return {channel: known for channel, known in found.items() if known}

    def _is_recent(self, then: Span, now: Span) -> Known:
        end = then.shifted(self._timing.outage_window_ms)
        return YES if now.last_ms <= end.first_ms else MAYBE if now.first_ms <= end.last_ms else NO
