"""The judge fails a switch that nothing called for. Each switch also tells it what the controller decided."""

import math

from rota_host.hil.judge.channel import FAILED, IN_SERVICE, STUCK, SUSPECT, UNSURE, Channel
from rota_host.hil.judge.debounce import Wires
from rota_host.hil.judge.inference import Inference
from rota_host.hil.judge.shelf import Shelf
from rota_host.hil.judge.spans import MAYBE, NO, YES, Span, either
from rota_host.hil.judge.verdict import Measure, Violation, seconds


class SwitchRules:
    def __init__(self, shelf: Shelf, inference: Inference, wires: Wires) -> None:
        self._shelf, self._inference, self._wires = shelf, inference, wires
        self._limits, self._converter = shelf.limits, shelf.converter
        self._timing, self._recovery = shelf.converter.timing, shelf.converter.recovery

    def switched_on(self, channel: Channel) -> None:
        shelf, decided = self._shelf, self._limits.decision(self._shelf.now_ms)
        if shelf.in_charge and shelf.now_ms > shelf.boot.first_ms:
            self._take_in_timeouts()
            self._judge_on(channel, decided)
        timeout = self._limits.after(decided, self._timing.start_timeout_ms)
        awaited = channel.standing is SUSPECT and channel.timeout.last_ms > shelf.now_ms
        channel.timeout = either(channel.timeout, timeout) if awaited else timeout
        channel.on, channel.switched, channel.first_rise = True, decided, None
        channel.cycled, channel.to_be_tested = NO, False
        if channel.left_over and (channel.slow or channel.believable != YES) and shelf.in_charge:
            channel.left_over = False
            channel.believable = min(channel.believable, NO if channel.slow == YES else MAYBE)
        if channel.up and channel.believable == MAYBE and shelf.in_charge:
            channel.good, channel.came_good, channel.overlap_from_ms = MAYBE, decided, decided.first_ms
            shelf.lose_track_of(channel, "came on with a line that may have been high while it was off")
        shelf.start_wait(channel, decided)

    def switched_off(self, channel: Channel) -> None:
        shelf, decided = self._shelf, self._limits.decision(self._shelf.now_ms)
        if not shelf.in_charge:
            raise self._broken("reset", channel, "it on while the controller is not running")
        if channel.good:
            self._take_in_timeouts()
        just_rose = channel.came_good.last_ms >= shelf.now_ms >= channel.timeout.first_ms
        if channel.good and just_rose and not self._wires.holds(channel.number, True, decided):
            channel.good = MAYBE  # it may have timed out first
        debounce = Span(shelf.now_ms - self._timing.debounce_ms, shelf.now_ms)
        at_boot = debounce.first_ms <= shelf.boot.last_ms and shelf.boot.first_ms <= shelf.now_ms
        if at_boot and not channel.up and not self._wires.holds(channel.number, False, debounce):
            channel.good = MAYBE  # a controller that starts takes the levels as they are
        if channel.good == YES:
            self._judge_release(channel)
        elif channel.standing is STUCK or (channel.up == YES and not channel.good):
            self._judge_stuck_off(channel)
        elif channel.good == NO:
            self._judge_dark_off(channel, decided)
        else:
            channel.cycled, channel.failed = MAYBE, decided
            shelf.lose_track_of(channel, "went off with its line in doubt")
        if channel.up:
            if channel.good == YES and channel.standing is IN_SERVICE:
                shelf.await_stop(channel, decided)
            else:
                channel.left_over = False
                channel.believable = min(channel.believable, MAYBE)
        channel.on, channel.good, channel.switched = False, NO, decided
        shelf.start_wait(channel, decided)
        self._inference.supply.review(decided)

    def _take_in_timeouts(self) -> None:
        """A spare goes on a moment before the channel that did not start goes off."""
        shelf = self._shelf
        now_ms, until_ms = shelf.now_ms, shelf.now_ms + self._limits.failover_ms
        for channel in shelf.having(IN_SERVICE):
            overdue = channel.on and not (channel.up or channel.good) and channel.timeout.first_ms <= now_ms
            if overdue and not shelf.halted() and self._wires.goes_off(channel.number, now_ms, until_ms):
                self._did_not_start(channel, self._limits.decision(now_ms))
        if (verdict := self._inference.verdict_due()) and verdict.first_ms <= now_ms:
            self._inference.condemn_suspects(verdict)

    def _did_not_start(self, channel: Channel, decided: Span) -> None:
        shelf = self._shelf
        if channel in (shelf.wanted() or ()):
            shelf.cancel_rotation(decided)
        first_ms = min(max(decided.first_ms, channel.timeout.first_ms), decided.last_ms)
        self._inference.fail(channel, Span(first_ms, decided.last_ms))
        if shelf.retries and not self._timing.outage_window_ms and shelf.now_ms >= channel.next_try.first_ms:
            channel.cycled = MAYBE  # with no window to wait out, this may be its first try already

    def _judge_on(self, channel: Channel, decided: Span) -> None:
        shelf, now_ms = self._shelf, self._shelf.now_ms
        if now_ms <= channel.race_until_ms < math.inf and channel.standing is STUCK:
            channel.believable = MAYBE
            shelf.lose_track_of(channel, "came on just as it was found stuck")
        if channel.cycled == YES:
            least_ms = self._limits.after(channel.switched, self._recovery.off_time_ms).first_ms
            off_ms, short_ms = now_ms - channel.switched.last_ms, least_ms - channel.switched.last_ms
            shelf.verdict.add(Measure("off time", off_ms, ">=", short_ms))
            if now_ms < least_ms:
                expected = f"it off for {self._recovery.off_time_ms} ms, to clear a latch"
                raise Violation("off time", now_ms, channel.number, expected, f"{off_ms:.1f} ms")
        self._count_try(channel)
        if channel.cycled or channel.standing is UNSURE:
            return
        if channel.standing is IN_SERVICE:
            self._judge_spare(channel)
        elif not shelf.retries:
            raise self._broken("failed channel", channel, 'it to stay off, since retry is "never"')
        elif channel.standing is STUCK and channel.up == NO:
            self._try_unstuck(channel, decided)
        elif not shelf.short.at(now_ms):
            self._judge_second_chance(channel)

    def _count_try(self, channel: Channel) -> None:
        shelf = self._shelf
        if channel.most_tries or channel.cycled or channel.standing in (FAILED, STUCK, UNSURE):
            channel.most_tries += 1
        least_tries = channel.least_tries
        taken_over = self._limits.after(shelf.boot, self._timing.start_timeout_ms + self._timing.overlap_ms)
        if channel.standing is FAILED and not channel.cycled:
            channel.least_tries += shelf.now_ms > max(channel.race_until_ms, taken_over.last_ms)
        else:
            channel.least_tries += channel.cycled == YES
        if channel.least_tries > least_tries:
            channel.last_try_ms = channel.switched.first_ms

    def _try_unstuck(self, channel: Channel, decided: Span) -> None:
        """It rejoins with a test start once its wait is over. If it is needed sooner, it is only tried."""
        shelf, channel.proven = self._shelf, False
        if shelf.hot_spare() == YES and not shelf.short.at(shelf.now_ms):
            shelf.join_queue(channel, decided)
        elif shelf.now_ms < channel.next_try.first_ms:
            channel.standing, channel.in_doubt = FAILED, YES
        else:
            shelf.lose_track_of(channel, "came on unstuck, either to rejoin or to be tried")

    def _judge_spare(self, channel: Channel) -> None:
        shelf, wanted = self._shelf, self._shelf.wanted()
        self._measure_failover()
        if wanted is None or channel in wanted or channel.to_be_tested:
            return
        cold = [each for each in shelf.queue or () if not each.on and each.standing is IN_SERVICE]
        if shelf.halted() or shelf.now_ms <= shelf.settling.last_disturbance.last_ms:
            return
        if any(shelf.now_ms <= each.race_until_ms for each in shelf.having(IN_SERVICE)):
            shelf.lose_the_queue("a spare came on just as a channel rejoined")
            return
        if channel is not cold[0]:
            raise self._broken("order", channel, f"channel {cold[0].number}, the head of the cold queue")
        for each in shelf.having(IN_SERVICE):
            if shelf.rotating or (each.good != YES if each in wanted else each.on or each.left_over):
                raise self._broken(
                    "one at a time", channel, "it to wait for the last switchover (was this a reset?)"
                )
        if shelf.settling.at(shelf.now_ms) == YES:
            raise self._broken("settling", channel, "no rotation while the input is unsettled")
        shelf.settling.seen_over(shelf.now_ms)
        self._inference.condemn_suspects(self._limits.decision(shelf.now_ms))
        shelf.timeline.rotated(shelf.now_ms, channel.number)
        shelf.verdict.rotations += 1
        shelf.rotating = True

    def _judge_second_chance(self, channel: Channel) -> None:
        """A channel that is out of service has come on, and the load is not short."""
        shelf, now_ms = self._shelf, self._shelf.now_ms
        if channel.standing is not STUCK and now_ms <= channel.timeout.last_ms and channel.in_doubt:
            return  # it was lost together with another
        if channel.standing is SUSPECT and shelf.queue is not None:
            raise self._broken("failed channel", channel, "it to stay off, since it has failed alone")
        needed = shelf.hot_spare() != YES or any(
            now_ms <= each.race_until_ms for each in shelf.having(IN_SERVICE)
        )
        if channel.standing is STUCK:
            if not needed:
                raise self._broken("failed channel", channel, "it to stay off, since it is stuck on")
            return
        if not (needed or channel.in_doubt or self._recovery.retry == "always"):
            expected = "it to stay off, since it has plainly failed and a hot spare runs"
            raise self._broken("failed channel", channel, expected)
        self._require_try_due(channel, channel.next_try.first_ms)

    def _may_restart_together(self) -> bool:
        return self._recovery.restart_together or self._shelf.tripping

    def _first_try_ms(self, channel: Channel) -> float:
        """When they restart together, the first whose wait is over takes the others along."""
        shelf = self._shelf
        if not (self._may_restart_together() and shelf.short.at(shelf.now_ms)):
            return channel.next_try.first_ms
        if any(
            c.cycled and shelf.now_ms <= c.switched.last_ms + self._limits.failover_ms for c in shelf.channels
        ):
            return -math.inf
        return min(c.next_try.first_ms for c in shelf.channels if c.up != YES)

    def _require_try_due(self, channel: Channel, due_ms: float) -> None:
        shelf = self._shelf
        if shelf.input_away.at(shelf.now_ms) == YES:
            raise self._broken("retry", channel, "no try while input-ok is down")
        if shelf.now_ms < due_ms:
            expected = f"its wait to last until {seconds(due_ms)}"
            raise self._broken("retry", channel, expected)

    def _judge_release(self, channel: Channel) -> None:
        """A channel that was carrying the load has gone off."""
        shelf, now_ms = self._shelf, self._shelf.now_ms
        racing = any(now_ms <= each.race_until_ms for each in shelf.having(IN_SERVICE))
        outgoing = shelf.queue and channel is shelf.queue[0]
        if outgoing and (shelf.rotating or now_ms <= shelf.cancelled_until_ms):
            if racing:
                shelf.lose_the_queue("a rotation ended just as a channel rejoined")
            else:
                shelf.complete_rotation()
        wanted = shelf.wanted()
        carrying = [
            other
            for other in shelf.channels
            if other is not channel and other.on and (other.good or now_ms <= other.lost.last_ms)
        ]
        self._require_overlap(channel, carrying, wanted)
        if wanted is not None and channel in wanted and not self._trouble_is_news():
            if shelf.rotating:
                raise self._broken(
                    "order", channel, f"channel {wanted[0].number}, the head of the queue, off"
                )
            raise self._broken(
                "make before break", channel, "it to stay on, for the load or as the hot spare"
            )
        if shelf.rotating and channel.standing is IN_SERVICE and channel in (wanted or ()):
            shelf.lose_the_queue("the rotation was overtaken")
        if shelf.spares_on() == YES:
            raise self._broken("settling", channel, "it to stay on while the input is away or unsettled")
        worth_trying = shelf.retries and (channel.in_doubt == YES or self._recovery.retry == "always")
        if channel.standing is FAILED and worth_trying:
            raise self._broken(
                "probation", channel, f"it on for its probation of {self._recovery.probation_ms} ms"
            )
        shelf.settling.seen_over(now_ms)
        if not (shelf.short.holds or shelf.input_away.holds):
            shelf.short.seen_over(now_ms)
            shelf.input_away.seen_over(now_ms)

    def _trouble_is_news(self) -> bool:
        shelf = self._shelf
        return any(shelf.now_ms <= channel.lost.last_ms for channel in shelf.channels)

    def _require_overlap(
        self, channel: Channel, carrying: list[Channel], wanted: list[Channel] | None
    ) -> None:
        shelf, overlap_ms = self._shelf, self._timing.overlap_ms
        if wanted is not None and not self._trouble_is_news():
            if dark := [other for other in wanted if other is not channel and other not in carrying]:
                expected = f"it to stay on until channel {dark[0].number} has been good for the overlap"
                raise self._broken("make before break", channel, expected)
            carrying = [other for other in carrying if other in wanted]
        if len(carrying) <= shelf.needed:
            raise self._broken(
                "make before break", channel, "it to stay on, for the load or as the hot spare"
            )
        newest = sorted(carrying, key=lambda other: other.overlap_from_ms)[shelf.needed]
        if newest.overlap_from_ms > shelf.timeline.first_ms:  # or else the trace began after it
            seen_ms = shelf.now_ms - newest.overlap_from_ms
            least_ms = overlap_ms - self._limits.early_ms - self._limits.drift_ms(overlap_ms)
            shelf.verdict.add(Measure("overlap", seen_ms, ">=", least_ms))
            if seen_ms < least_ms:
                expected = f"an overlap of {overlap_ms} ms with channel {newest.number}"
                raise Violation(
                    "make before break", shelf.now_ms, channel.number, expected, f"{seen_ms:.1f} ms"
                )
        decided = self._limits.decision(shelf.now_ms)
        for other in carrying:
            if other.falling and other.good == YES and self._wires.holds(other.number, False, decided):
                expected = f"it to stay on while the fall of channel {other.number} is being debounced"
                raise self._broken("make before break", channel, expected)

    def _judge_stuck_off(self, channel: Channel) -> None:
        """Its line is high and proves nothing, so it may be delivering."""
        shelf = self._shelf
        if channel.left_over and channel.standing is IN_SERVICE:
            raise self._broken("start timeout", channel, "it to stay on until it has proved itself")
        if shelf.short.at(shelf.now_ms) == YES:
            raise self._broken("last resort", channel, "it to stay on, since the load is short of channels")
        if channel.standing is STUCK:
            channel.most_tries += 1
            if shelf.hot_spare() != YES or channel.decays_until.last_ms < shelf.now_ms:
                longest_ms = max(self._recovery.probation_ms, self._timing.stop_timeout_ms)
                channel.decays_until = Span(-math.inf, shelf.now_ms + longest_ms + self._limits.failover_ms)
        else:
            channel.failed = self._limits.decision(shelf.now_ms)
            shelf.lose_track_of(channel, "went off with a line that proved nothing")

    def _judge_dark_off(self, channel: Channel, decided: Span) -> None:
        """It has lost power-good, has timed out, or is being cycled."""
        shelf, now_ms = self._shelf, self._shelf.now_ms
        self._measure_failover()
        short, standing = shelf.short.at(now_ms), channel.standing
        if now_ms <= channel.lost.last_ms and short != YES:
            return  # the plain answer to a loss; `duties` has it on again if it should be
        kept_on = standing is FAILED and shelf.retries and shelf.hot_spare() == NO
        kept_on = kept_on and now_ms > max(
            channel.race_until_ms, shelf.boot.last_ms + self._limits.failover_ms
        )
        kept_on = kept_on and now_ms > channel.timeout.last_ms
        if short == YES or kept_on:
            self._judge_cycle(channel, decided)
            return
        no_window = not self._timing.outage_window_ms  # a verdict and a first try may then be one step
        if shelf.retries and now_ms >= self._first_try_ms(channel):
            if short and standing in (IN_SERVICE, SUSPECT):
                shelf.lose_track_of(channel, "went off just as a shortage began or ended")
            if channel.standing in (FAILED, UNSURE) or (standing is SUSPECT and no_window):
                channel.cycled = MAYBE
        if channel.standing is UNSURE:
            channel.failed = decided
            return
        if now_ms < channel.timeout.first_ms and not channel.cycled:
            expected = f"it to have until {seconds(channel.timeout.first_ms)} to come good"
            raise self._broken("start timeout", channel, expected)
        if standing is IN_SERVICE:
            if shelf.input_away.at(now_ms) == YES:
                raise self._broken("start timeout", channel, "no start to time out while input-ok is down")
            self._did_not_start(channel, decided)
            if shelf.input_away.at(now_ms):
                shelf.lose_track_of(channel, "timed out just as input-ok changed")
        else:
            channel.timeout = decided

    def _judge_cycle(self, channel: Channel, decided: Span) -> None:
        shelf = self._shelf
        if not shelf.retries:
            raise self._broken("last resort", channel, 'it to stay on: with retry "never" nothing is cycled')
        self._require_try_due(channel, self._first_try_ms(channel))
        if shelf.short.at(shelf.now_ms) == YES and not self._may_restart_together():
            off = [c for c in shelf.channels if c.cycled and c.switched.last_ms > shelf.short.began.last_ms]
            come_back = [
                c for c in shelf.channels if c.good and c.came_good.last_ms > shelf.short.began.first_ms
            ]
            if len(off) >= max(1, len(come_back)):
                expected = f"it to wait for channel {off[0].number}: dark channels are cycled in turn"
                raise self._broken("in turn", channel, expected)
        channel.cycled, channel.proven, channel.last_try_ms = YES, False, decided.first_ms
        channel.may_be_early = False
        if channel.standing is SUSPECT:
            self._inference.condemn(channel, decided)

    def _measure_failover(self) -> None:
        due_ms, self._inference.failover_due_ms = self._inference.failover_due_ms, None
        limit_ms = self._limits.failover_ms
        if due_ms is not None and self._shelf.now_ms <= due_ms + limit_ms:  # `duties` fails a late one
            self._shelf.verdict.add(
                Measure("failover latency", max(0.0, self._shelf.now_ms - due_ms), "<=", limit_ms)
            )

    def _broken(self, rule: str, channel: Channel, expected: str) -> Violation:
        seen = "it switched off" if channel.on else "it switched on"
        return Violation(rule, self._shelf.now_ms, channel.number, expected, seen)
