"""Follows each channel's standing through the changes of the lines and the timeouts. It fails nothing.

It is the table under "Failure" in docs/controller.md, read from the outside. Where two things come so close
together that the controller may have seen them in either order, the channel becomes UNSURE.
"""

import math
from collections.abc import Callable, Iterator
from functools import partial

from rota_host.hil.judge.channel import FAILED, IN_SERVICE, STUCK, SUSPECT, UNSURE, Channel
from rota_host.hil.judge.debounce import INPUT_OK, LineChange, Wires
from rota_host.hil.judge.shelf import Shelf
from rota_host.hil.judge.spans import LONG_AGO, MAYBE, NO, YES, Known, Span, either, latest
from rota_host.hil.judge.supply import Supply

Timeout = tuple[Span, Callable[[Span], None]]
_RACE = "changed just as a timeout ran out"


class Inference:
    def __init__(self, shelf: Shelf, wires: Wires) -> None:
        self._shelf, self._wires, self._after = shelf, wires, shelf.limits.after
        self._timing, self._recovery = shelf.converter.timing, shelf.converter.recovery
        self.supply = Supply(shelf, wires)
        self._held_until = LONG_AGO  # no timeout is acted on while a fall is being debounced
        self.failover_due_ms: float | None = None

    def line_changed(self, change: LineChange) -> None:
        shelf, seen = self._shelf, latest(change.seen, self._shelf.boot)
        if change.line == INPUT_OK:
            if change.up is not None:
                self.supply.input_changed(change.up, seen)
            return
        channel = shelf.channels[change.line - 1]
        if change.flicker:
            self.supply.note_flicker(channel, seen)
            return
        if channel.good and channel.falling and not change.falling:
            self._held_until = seen
        if channel.good and change.falling:  # a verdict that is due just now may wait for this debounce
            for other in shelf.having(FAILED):
                if change.edge_ms <= other.race_until_ms:
                    debounced = self._after(seen, self._timing.debounce_ms)
                    other.race_until_ms = max(other.race_until_ms, debounced.last_ms)
        if channel.left_over and not channel.on and channel.falling and change.up is None:
            channel.believable = NO  # it has risen again, so it was not just slow to fall
        was_up, channel.falling = channel.up, change.falling
        if change.up is not None:
            channel.up, channel.noisy = change.up, change.noisy
        if not shelf.in_charge:
            return
        if change.edge_ms <= channel.race_until_ms and (change.falling or change.up):
            shelf.lose_track_of(channel, _RACE)
        if change.up is None:
            return
        if change.up == NO:
            channel.believable = min(channel.believable, MAYBE) if change.noisy else YES
            channel.left_over = False
        if not channel.on:
            self._changed_while_off(channel, was_up, seen)
        elif change.up == NO:
            self._went_low(channel, change, was_up, seen)
        else:
            self._went_high(channel, change, seen)
        self.supply.review(seen)

    def timeouts(self) -> Iterator[Timeout]:
        """Those that no enable shows. The others are read from their edges, in `switch_rules`."""
        shelf, after = self._shelf, self._after
        held = any(channel.falling and channel.good for channel in shelf.channels)
        for channel in shelf.channels:
            standing = channel.standing
            if channel.on and channel.left_over:
                yield channel.timeout, partial(self._outlasted_a_start, channel)
            elif held or channel.falling:
                continue
            elif channel.good == YES:
                if standing is FAILED and shelf.retries and self._is_worth_trying(channel):
                    due = after(channel.came_good, self._recovery.probation_ms)
                    yield latest(due, self._held_until), partial(self._rejoin, channel)
                elif standing is UNSURE and shelf.retries and channel.came_good.first_ms > shelf.boot.last_ms:
                    due_ms = latest(after(channel.came_good, self._recovery.probation_ms), self._held_until)[
                        1
                    ]
                    yield Span(due_ms, due_ms), partial(shelf.join_queue, channel)
            elif channel.up == YES and not channel.good:
                if standing is IN_SERVICE or (standing is FAILED and channel.on):
                    yield latest(channel.timeout, self._held_until), partial(self._stuck, channel)
            elif standing is IN_SERVICE and channel.on and not channel.up and self._would_stay_on(channel):
                yield channel.timeout, partial(self._timed_out_unseen, channel)
        if not held and (verdict := self.verdict_due()):
            yield verdict, self.condemn_suspects

    def fail(self, channel: Channel, seen: Span) -> None:
        """A channel in service becomes a suspect."""
        shelf = self._shelf
        self.supply.doubt_verdicts(FAILED)
        others = shelf.having(SUSPECT)
        channel.standing, channel.failed, channel.timeout = SUSPECT, seen, seen
        channel.in_doubt = MAYBE if shelf.having(UNSURE) or not channel.proven else NO
        if channel.first_rise is None and channel.switched.last_ms <= shelf.boot.last_ms:
            channel.in_doubt = YES if shelf.boot != LONG_AGO else MAYBE
        channel.first_rise = None
        for suspect in [*others, channel] if others else []:
            suspect.in_doubt = YES if shelf.queue is not None else max(suspect.in_doubt, MAYBE)

    def condemn(self, channel: Channel, seen: Span) -> None:
        self._shelf.leave_queue(channel, FAILED, channel.failed)
        channel.race_until_ms = seen.last_ms
        if self._shelf.having(UNSURE):  # which of them the verdict waits for is not known
            channel.race_until_ms = math.inf

    def condemn_suspects(self, seen: Span) -> None:
        for channel in sorted(self._shelf.having(SUSPECT), key=lambda suspect: suspect.failed):
            self.condemn(channel, seen)

    def _changed_while_off(self, channel: Channel, was_up: Known, seen: Span) -> None:
        shelf = self._shelf
        if channel.up == MAYBE:
            channel.believable = min(channel.believable, MAYBE)
            if was_up and channel.standing in (IN_SERVICE, STUCK):
                shelf.lose_track_of(channel, "had a line that may have fallen")
        elif channel.up == YES:
            channel.believable = NO if was_up == NO else MAYBE
            if channel.standing is IN_SERVICE:
                channel.timeout = self._after(seen, self._timing.stop_timeout_ms)
            if channel.standing is IN_SERVICE and channel.cycled:
                shelf.lose_track_of(channel, "had its line rise while it was being cycled")
            elif channel.standing is STUCK:
                shelf.lose_track_of(channel, "had its line fall and rise while it was stuck on")
        elif channel.standing is STUCK and shelf.retries:
            if seen.last_ms < channel.decays_until.first_ms and not channel.noisy:
                self._rejoin(channel, seen)
                channel.slow = YES
            elif seen.first_ms <= channel.decays_until.last_ms or channel.noisy:
                shelf.lose_track_of(channel, "came unstuck when it may or may not have needed a test")

    def _went_high(self, channel: Channel, change: LineChange, seen: Span) -> None:
        shelf = self._shelf
        if change.sample < channel.on_since_sample or channel.left_over:
            channel.believable, channel.left_over = min(channel.believable, MAYBE), False
        if channel.believable == NO and channel.up == MAYBE:
            channel.believable = MAYBE
        was_good, channel.good = channel.good, min(channel.up, channel.believable)
        if not was_good:
            channel.overlap_from_ms = max(change.edge_ms, shelf.boot.first_ms)
        channel.came_good = either(channel.came_good, seen) if was_good else seen
        if channel.good == YES:
            self._came_good(channel, channel.came_good)
            return
        chatters = channel.standing is IN_SERVICE and channel.believable == YES and not change.noisy
        if chatters and not was_good and seen.last_ms < channel.timeout.first_ms:
            channel.first_rise = channel.first_rise or seen
        if not chatters or self._bounces(channel, seen) != YES:
            shelf.lose_track_of(channel, "had a line that the controller may have taken for up or for down")
            self.supply.note_a_trip(channel)
            if was_good:
                self.supply.note_loss(channel, seen, surely=False)

    def _came_good(self, channel: Channel, seen: Span) -> None:
        channel.good, channel.proven, channel.first_rise = YES, True, channel.first_rise or seen
        if channel.standing is SUSPECT:
            if self._shelf.queue is None and seen.last_ms >= channel.timeout.first_ms:
                self._shelf.lose_track_of(channel, _RACE)
            else:
                channel.standing, channel.in_doubt = IN_SERVICE, NO
        elif channel.standing is FAILED:
            booting = seen.first_ms <= self._after(self._shelf.boot, self._timing.start_timeout_ms).last_ms
            if not booting:
                channel.in_doubt = YES
            elif channel.in_doubt != YES and self._shelf.short.ended.last_ms > self._shelf.boot.first_ms:
                channel.in_doubt = MAYBE

    def _bounces(self, channel: Channel, seen: Span) -> Known:
        if channel.first_rise is None or not self._recovery.bounce_ms:
            return NO
        end = channel.first_rise.shifted(self._recovery.bounce_ms)
        return YES if seen.last_ms < end.first_ms else MAYBE if seen.first_ms < end.last_ms else NO

    def _went_low(self, channel: Channel, change: LineChange, was_up: Known, seen: Span) -> None:
        shelf, timing = self._shelf, self._timing
        if channel.standing is STUCK:
            channel.standing, channel.in_doubt = FAILED, YES
            channel.timeout = self._after(seen, timing.start_timeout_ms)
            if change.noisy:
                shelf.lose_track_of(channel, "was stuck on, and then noisy")
        if not channel.good:
            if was_up:  # a line that proved nothing starts the wait again too
                before = channel.next_try
                shelf.start_wait(channel, seen)
                if was_up == MAYBE or channel.standing is UNSURE:
                    channel.next_try = either(before, channel.next_try)
            return
        off_ms = self._wires.goes_off(channel.number, change.edge_ms, seen.last_ms)
        if off_ms is not None and self._may_be_released(channel):
            if off_ms == change.edge_ms and self._wires.in_one_sample(channel.number, change):
                return  # the line has followed the enable
            shelf.lose_track_of(channel, "lost power-good just as it was due to go off")
        bounces, surely = self._bounces(channel, seen), channel.good == YES
        channel.good, channel.lost = NO, seen
        self.supply.note_a_trip(channel)
        if change.edge_ms <= shelf.boot.last_ms or bounces == MAYBE:
            shelf.lose_track_of(channel, "lost power-good as the controller started, or as its bounce ended")
        if bounces == YES:
            shelf.start_wait(channel, seen)
            timeout = self._after(seen, self._recovery.bounce_ms)
            channel.timeout = timeout if surely else either(channel.timeout, timeout)
            return
        away = shelf.input_away.at(seen.first_ms)
        if shelf.input_away.holds == YES and shelf.input_away.began.first_ms <= seen.first_ms:
            away = YES  # if the loss is seen first, it is pardoned
        if away == MAYBE or (away == YES and not self._wires.stays_low(INPUT_OK, seen.last_ms)):
            shelf.lose_track_of(channel, "lost power-good just as input-ok changed")
        in_service = channel.standing is IN_SERVICE
        if in_service and not away:
            dated = Span(seen.first_ms, seen.last_ms if off_ms is None else off_ms)
            self.fail(channel, dated)
            shelf.cancel_rotation(seen)
            if not change.noisy:
                self.failover_due_ms = change.edge_ms + timing.debounce_ms
        channel.first_rise, channel.timeout = None, seen
        self.supply.note_loss(channel, seen, surely and channel.standing is not UNSURE)
        if away:
            channel.proven = False
            channel.timeout = either(seen, self._after(seen, timing.start_timeout_ms))

    def _may_be_released(self, channel: Channel) -> bool:
        shelf = self._shelf
        others = [other for other in shelf.channels if other is not channel and other.good]
        ready_ms = shelf.now_ms + shelf.limits.early_ms + shelf.limits.failover_ms - self._timing.overlap_ms
        if sum(other.overlap_from_ms <= ready_ms for other in others) <= shelf.needed:
            return False
        wanted = shelf.wanted()
        return wanted is None or channel not in wanted[shelf.rotating :]

    def verdict_due(self) -> Span | None:
        shelf = self._shelf
        suspects = shelf.having(SUSPECT)
        if not suspects or shelf.short.holds or shelf.input_away.holds:
            return None
        wanted = shelf.wanted()
        awaited = [c for c in shelf.having(IN_SERVICE) if c.on] if wanted is None else wanted
        if any(channel.good != YES for channel in awaited):
            return None
        return latest(
            self._held_until,
            shelf.short.ended,
            shelf.input_away.ended,
            *(self._after(suspect.failed, self._timing.outage_window_ms) for suspect in suspects),
            *(suspect.timeout for suspect in suspects),
            *(channel.came_good for channel in awaited),
        )

    def _is_worth_trying(self, channel: Channel) -> bool:
        return bool(self._recovery.retry == "always" or channel.in_doubt or self._shelf.hot_spare() != YES)

    def _rejoin(self, channel: Channel, seen: Span) -> None:
        shelf = self._shelf
        by_need = channel.standing is FAILED and channel.in_doubt != YES and self._recovery.retry != "always"
        if by_need and (shelf.hot_spare() != NO or shelf.now_ms > seen.last_ms):
            shelf.lose_track_of(channel, "was good after a reset, and may have been on probation")
            return
        for other in shelf.having(IN_SERVICE):
            if other.race_until_ms >= seen.first_ms and other.race_until_ms != seen.last_ms:
                shelf.lose_the_queue("two channels rejoined at nearly the same time")
        shelf.join_queue(channel, seen)
        channel.race_until_ms = seen.last_ms

    def _stuck(self, channel: Channel, seen: Span) -> None:
        shelf = self._shelf
        decaying = channel.left_over and not channel.on and channel.slow != YES
        channel.decays_until = self._after(seen, self._recovery.probation_ms) if decaying else LONG_AGO
        if decaying and channel.slow:
            channel.decays_until = Span(-math.inf, channel.decays_until.last_ms)
        if channel.on and shelf.rotating and channel in (shelf.wanted() or ()):
            shelf.cancel_rotation(seen)
        if channel.standing is IN_SERVICE:
            shelf.leave_queue(channel, STUCK, seen)
        channel.standing, channel.believable, channel.left_over = STUCK, NO, False
        channel.race_until_ms = seen.last_ms

    def _outlasted_a_start(self, channel: Channel, seen: Span) -> None:
        channel.left_over, channel.came_good, channel.overlap_from_ms = False, seen, seen.first_ms
        self._came_good(channel, seen)
        if channel.falling or not self._wires.holds(channel.number, True, seen):
            channel.good = channel.believable = MAYBE
            self._shelf.lose_track_of(channel, _RACE)
        self.supply.review(seen)

    def _would_stay_on(self, channel: Channel) -> bool:
        """Whether its start may time out with no switch to show it."""
        shelf = self._shelf
        if shelf.short.holds or shelf.input_away.holds:
            return False
        tried_at_once = shelf.retries and not self._timing.outage_window_ms
        if tried_at_once and len(shelf.having(IN_SERVICE)) <= shelf.needed + 1:
            return True
        return channel.timeout.first_ms < shelf.settling.end.last_ms

    def _timed_out_unseen(self, channel: Channel, seen: Span) -> None:
        shelf = self._shelf
        exact = seen.last_ms - seen.first_ms <= 4 * (shelf.limits.failover_ms + shelf.limits.early_ms)
        if exact and shelf.settling.at(seen.first_ms) == shelf.settling.at(seen.last_ms) == YES:
            self.fail(channel, seen)
            channel.race_until_ms = seen.last_ms
        else:
            channel.failed = seen
            shelf.lose_track_of(channel, "may have timed out while it was kept on")
