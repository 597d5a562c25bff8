"""What a correct controller knows of the whole converter, as far as the pins have shown it."""

import math

from rota_host.converter import Converter
from rota_host.hil.judge.channel import IN_SERVICE, MANY_TRIES, SUSPECT, UNSURE, Channel, Standing, wait_ms
from rota_host.hil.judge.segments import Timeline
from rota_host.hil.judge.spans import LONG_AGO, MAYBE, NO, YES, Known, Span
from rota_host.hil.judge.trouble import Condition, Settling
from rota_host.hil.judge.verdict import Limits, Verdict, seconds
from rota_host.hil.trace import Sample


class Shelf:
    """The state that the rules read. `inference` and `supply` keep it up to date."""

    def __init__(self, converter: Converter, limits: Limits, verdict: Verdict, first: Sample) -> None:
        self.converter, self.limits, self.verdict = converter, limits, verdict
        self.needed = converter.main_channels
        self.retries = converter.recovery.retry != "never"
        self.now_ms = first.t_ms
        self.channels = [
            Channel(index + 1, bool(first.enables >> index & 1), YES if first.good >> index & 1 else NO)
            for index in range(converter.channels)
        ]
        self.queue: list[Channel] | None = list(self.channels)  # None once a race has hidden its order
        self.queue_changed_ms = -math.inf
        self.rotating = False
        self.cancelled_until_ms = -math.inf  # the controller may complete the rotation before it knows
        self.input_ok = YES if first.input_ok else NO
        self.short, self.input_away = Condition(), Condition()
        self.tripping = False  # in this shortage, a channel may have come back and dropped again
        self.settling = Settling(converter, limits, past_known=False)
        self.boot = self.last_loss = self.load_back = LONG_AGO
        self.in_charge = True  # False from a reset until the earliest that the controller can be back
        self.timeline = Timeline(first.t_ms, converter.channels)

    def having(self, *standings: Standing) -> list[Channel]:
        return [channel for channel in self.channels if channel.standing in standings]

    def wanted(self) -> list[Channel] | None:
        """The channels that have to be on, if the queue is known."""
        if self.converter.policy == "all_on":
            return self.having(IN_SERVICE)
        if self.queue is None:
            return None
        usable = [channel for channel in self.queue if channel.standing is not SUSPECT]
        return usable[: self.needed + 1 + self.rotating]

    def hot_spare(self) -> Known:
        """Whether more than N channels are in service."""
        if len(self.having(IN_SERVICE)) > self.needed:
            return YES
        return MAYBE if len(self.having(IN_SERVICE, UNSURE)) > self.needed else NO

    def halted(self) -> Known:
        """The load is short or the input is away, so no start times out."""
        return max(self.short.at(self.now_ms), self.input_away.at(self.now_ms))

    def spares_on(self) -> Known:
        """Rules 2 and 3."""
        return max(self.halted(), self.settling.at(self.now_ms))

    def debouncing_a_loss(self) -> bool:
        return any((channel.falling and channel.good) or channel.good == MAYBE for channel in self.channels)

    def await_stop(self, channel: Channel, since: Span) -> None:
        usual = self.limits.after(since, self.converter.timing.stop_timeout_ms)
        longer = self.limits.after(usual, self.converter.recovery.probation_ms)
        channel.left_over = True
        channel.timeout = Span(
            (longer if channel.slow == YES else usual)[0], (longer if channel.slow else usual)[1]
        )

    def start_wait(self, channel: Channel, since: Span) -> None:
        least, most = (
            self.limits.after(since, wait_ms(self.converter, tries))
            for tries in (0 if channel.may_be_early else channel.least_tries, channel.most_tries)
        )
        channel.wait_began, channel.next_try = since, Span(least.first_ms, most.last_ms)

    def leave_queue(self, channel: Channel, standing: Standing, dated: Span) -> None:
        channel.standing = standing
        if self.queue is not None:
            self.queue.remove(channel)
        self._replan(dated)

    def join_queue(self, channel: Channel, dated: Span) -> None:
        channel.standing, channel.in_doubt = IN_SERVICE, NO
        if self.queue is not None:
            self.queue.append(channel)
        self._replan(dated)

    def cancel_rotation(self, seen: Span) -> None:
        if self.rotating:
            self.rotating, self.cancelled_until_ms = False, seen.last_ms
            self.timeline.set_cancelled(True)

    def complete_rotation(self) -> None:
        assert self.queue is not None
        self.rotating, self.cancelled_until_ms = False, -math.inf
        self.timeline.set_cancelled(False)
        self.queue.append(self.queue.pop(0))

    def next_incoming(self) -> int:
        queue = self.queue
        return queue[(self.needed + 1) % len(queue)].number if queue else 0

    def lose_track_of(self, channel: Channel, why: str) -> None:
        channel.standing, channel.in_doubt, channel.slow = UNSURE, MAYBE, MAYBE
        channel.least_tries, channel.most_tries, channel.next_try = 0, MANY_TRIES, Span(-math.inf, math.inf)
        self.lose_the_queue(f"channel {channel.number} {why}")

    def lose_the_queue(self, why: str) -> None:
        if self.queue is not None:
            self.verdict.note(
                f"order and rotation times not checked from {seconds(self.now_ms)}: {why}, "
                "and the pins do not show what the controller made of that"
            )
            self.timeline.stop(self.now_ms, self.next_incoming())
            self.queue, self.rotating, self.cancelled_until_ms = None, False, -math.inf

    def _replan(self, dated: Span) -> None:
        self.queue_changed_ms = self.now_ms
        if self.queue is not None:
            self.timeline.change(dated, len(self.queue), self.next_incoming())
