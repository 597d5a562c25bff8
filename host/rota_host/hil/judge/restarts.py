"""How judging begins, and what a power-up, a reset and a `replace` do to what the controller knows."""

import math
from collections.abc import Sequence

from rota_host.hil.judge.channel import (
    FAILED,
    IN_SERVICE,
    MANY_TRIES,
    STUCK,
    SUSPECT,
    UNSURE,
    Channel,
    wait_ms,
)
from rota_host.hil.judge.debounce import Wires, channels_of
from rota_host.hil.judge.segments import CATCH_UP_MS
from rota_host.hil.judge.shelf import Shelf
from rota_host.hil.judge.spans import LONG_AGO, MAYBE, NO, YES, Span
from rota_host.hil.judge.trouble import Condition, Settling
from rota_host.hil.trace import Trace

_SAVED_WITHIN_MS = 15_000  # a change of the queue, even if rotations leave little room for a save


def begin_in_mid_mission(shelf: Shelf, queue: Sequence[int]) -> None:
    """Nothing is known of the past: how often a channel has been tried, or why it failed."""
    shelf.queue = [shelf.channels[number - 1] for number in queue]
    shelf.timeline.current.healthy = len(queue)
    began = Span(-math.inf, shelf.now_ms)
    for channel in shelf.channels:
        channel.most_tries, channel.slow = MANY_TRIES, MAYBE
        shelf.start_wait(channel, began)
        if channel not in shelf.queue:
            channel.standing, channel.in_doubt = FAILED, MAYBE
            if channel.up:
                channel.standing, channel.believable = STUCK, NO
        if channel.on and channel.standing is IN_SERVICE:
            channel.good, channel.proven, channel.came_good = channel.up, True, began
            channel.first_rise = LONG_AGO
        elif channel.standing is IN_SERVICE and channel.up:
            shelf.await_stop(channel, Span(shelf.now_ms, shelf.now_ms))


def find_boot(shelf: Shelf, trace: Trace, wires: Wires, index: int, powered: Span) -> Span:
    """Pins do not show a controller start. Its first switch does, unless it had to wait for a channel."""
    timing, limits = shelf.converter.timing, shelf.limits
    first_ms, last_ms = powered
    calm = (t_ms for t_ms, raised in trace.alarm if not raised and t_ms > max(first_ms, shelf.now_ms))
    last_ms = min(last_ms, next(calm, math.inf))
    for later in range(max(1, index), len(trace)):
        before, sample = trace[later - 1], trace[later]
        if off := channels_of(before.enables & ~sample.enables):
            channel = shelf.channels[off[0] - 1]
            if before.good >> off[0] - 1 & 1:
                waited_ms = timing.overlap_ms
            else:
                waited_ms = timing.start_timeout_ms if channel.standing is IN_SERVICE else 0
            shown = limits.decision(sample.t_ms - waited_ms + limits.early_ms + limits.drift_ms(waited_ms))
            earliest_ms = shown.first_ms - limits.failover_ms - 2 * limits.drift_ms(waited_ms)
            if channel.standing is not IN_SERVICE and (
                channel.on or channel.switched[1] >= _last_save_ms(shelf)
            ):
                earliest_ms -= wait_ms(shelf.converter, 0)  # saved as on, it may have stayed on until its try
            still = wires.are_still(earliest_ms - timing.debounce_ms, sample.t_ms)
            load_is_up = (before.enables & before.good).bit_count() >= shelf.needed
            if still and load_is_up and channel.standing is not UNSURE and earliest_ms <= last_ms:
                first_ms, last_ms = max(first_ms, earliest_ms), min(last_ms, shown.last_ms)
            return Span(first_ms, max(first_ms, min(last_ms, sample.t_ms)))
    return Span(first_ms, max(first_ms, min(last_ms, trace.end_ms)))


def stop(shelf: Shelf, trace: Trace, index: int, boot: Span, power_on: bool) -> None:
    """It may forget the rotations of one checkpoint interval. The channels that run next show how many."""
    converter, timeline, now_ms = shelf.converter, shelf.timeline, shelf.now_ms
    saved_ms = _last_save_ms(shelf)
    unsaved_ms = max(saved_ms, _quiet_until_ms(shelf) - _SAVED_WITHIN_MS)
    if shelf.queue_changed_ms >= unsaved_ms or shelf.having(SUSPECT) or shelf.queue is None:
        for channel in shelf.channels:
            shelf.lose_track_of(channel, "may have been saved in another state before the reset")
    shelf.cancel_rotation(LONG_AGO)
    shelf.in_charge = False
    if shelf.queue is None:
        return
    queue, running = shelf.queue, shelf.needed + 1
    recent = timeline.rotations_since(saved_ms)
    moves = power_on and converter.at_power_up and converter.policy != "all_on"
    moved = max(0, min(len(queue) - running, running)) if moves else 0
    orders = [_turned(queue, moved - back) for back in range(min(recent + 1, max(1, len(queue))))]
    settled = _running_after(shelf, trace, index)
    fitting = (
        back for back, order in enumerate(orders) if settled == {each.number for each in order[:running]}
    )
    back = next(fitting, 0)
    timeline.close(now_ms, shelf.next_incoming())
    segment = timeline.begin("reset", boot, len(queue))
    segment.stopped_ms, segment.saved_ms = now_ms, saved_ms
    segment.rollbacks = tuple(range(back, recent + 1, max(1, len(queue))))
    shelf.queue = orders[back]
    if moved:
        shelf.queue_changed_ms = boot.last_ms
    if len(orders) > 1 and len(queue) > running and settled is None and converter.policy != "all_on":
        shelf.lose_the_queue("the reset may have undone a rotation")


def start(shelf: Shelf, wires: Wires, boot: Span) -> None:
    """Every channel is on, and has to prove itself."""
    shelf.in_charge, shelf.boot, shelf.tripping = True, boot, False
    shelf.last_loss = shelf.load_back = LONG_AGO
    shelf.short, shelf.input_away = Condition(), Condition()
    shelf.settling = Settling(shelf.converter, shelf.limits)
    timeout = shelf.limits.after(boot, shelf.converter.timing.start_timeout_ms)
    debounced = Span(
        boot.first_ms + 1e-6, shelf.limits.after(boot, shelf.converter.timing.debounce_ms).last_ms
    )
    for channel in shelf.channels:
        if channel.falling:  # a controller that starts takes the levels as they are
            channel.up = NO if wires.holds(channel.number, False, debounced) else MAYBE
        elif not channel.up and wires.holds(channel.number, True, debounced):
            channel.up = YES
        came_free = channel.standing is STUCK and (not channel.up or channel.believable != NO)
        if not channel.up:
            channel.believable = YES
        elif channel.standing is UNSURE or channel.believable != YES or (channel.slow and channel.left_over):
            channel.believable = NO if channel.standing is STUCK and not came_free else MAYBE
        channel.good = min(channel.up, channel.believable)
        channel.proven, channel.left_over, channel.cycled = channel.good == YES, False, NO
        channel.came_good, channel.overlap_from_ms = boot, boot.first_ms
        channel.first_rise = boot if channel.good else None
        channel.least_tries, channel.most_tries, channel.race_until_ms = 0, 0, -math.inf
        channel.timeout = timeout if channel.standing is IN_SERVICE else Span(boot.first_ms, timeout.last_ms)
        channel.switched, channel.decays_until = boot, LONG_AGO
        shelf.start_wait(channel, boot)
        if channel.good == MAYBE or came_free:
            shelf.lose_track_of(channel, "had a line in doubt at the reset")
    if not shelf.input_ok:
        shelf.settling.disturbed(boot, False, NO)


def replace(shelf: Shelf, channel: Channel, done: Span) -> None:
    if channel.standing is IN_SERVICE:
        raise ValueError(f"channel {channel.number} is in service, and cannot be replaced")
    if channel.standing is SUSPECT:
        shelf.leave_queue(channel, FAILED, done)
    shelf.join_queue(channel, done)
    channel.proven, channel.to_be_tested, channel.cycled = bool(channel.good), not channel.on, NO
    channel.least_tries, channel.race_until_ms, channel.slow = 0, -math.inf, NO
    channel.timeout = shelf.limits.after(done, shelf.converter.timing.start_timeout_ms)


def _quiet_until_ms(shelf: Shelf) -> float:
    """Nothing is saved during a switchover."""
    busy = shelf.timeline.busy_around(shelf.now_ms)
    return (
        busy.first_ms
        if shelf.timeline.waiting or busy.last_ms + CATCH_UP_MS >= shelf.now_ms
        else shelf.now_ms
    )


def _last_save_ms(shelf: Shelf) -> float:
    """A checkpoint under twice (a switchover + 1 s) may be overrun, and the loader warns of that."""
    timing, busy = shelf.converter.timing, shelf.timeline.busy_around(_quiet_until_ms(shelf))
    longest_ms = timing.start_timeout_ms + timing.overlap_ms + timing.stop_timeout_ms
    switchover_ms = min(busy.last_ms - busy.first_ms, longest_ms)
    return _quiet_until_ms(shelf) - max(timing.checkpoint_ms, 2 * (switchover_ms + 1000))


def _running_after(shelf: Shelf, trace: Trace, index: int) -> set[int] | None:
    """The channels that the take-over leaves on, unless more goes wrong before that."""
    in_service = sum(1 << channel.number - 1 for channel in shelf.having(IN_SERVICE))
    released = False
    for later in range(max(1, index), len(trace)):
        old, new = trace[later - 1], trace[later]
        off, on = old.enables & ~new.enables & in_service, new.enables & ~old.enables & in_service
        if off & ~old.good or old.good & ~new.good & new.enables or (on and released):
            return None
        released = released or bool(off)
        if released and (new.enables & in_service).bit_count() <= shelf.needed + 1:
            return set(channels_of(new.enables & in_service))
    return None


def _turned(queue: list[Channel], steps: int) -> list[Channel]:
    steps %= max(1, len(queue))
    return queue[steps:] + queue[:steps]
