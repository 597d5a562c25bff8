"""The judge fails a switch that comes late or not at all, and an alarm line that says the wrong thing."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from rota_host.hil.judge.channel import FAILED, IN_SERVICE, STUCK, SUSPECT, UNSURE, Channel, wait_ms
from rota_host.hil.judge.shelf import Shelf
from rota_host.hil.judge.spans import NO, YES, Span, latest

ALARM_MS = 1000  # the line is set after a save, and that may take two erases


class Duty(NamedTuple):
    """Something that the pins do not show yet, and have to."""

    rule: str
    channel: int
    expected: str
    by_ms: float = -math.inf  # or as soon as the controller has seen the cause, if that is later
    grace_ms: float = 0


def duties(shelf: Shelf, alarm: bool | None) -> Iterator[Duty]:
    if alarm is not None:
        yield from _alarm(shelf, alarm)
    for channel in shelf.channels:
        if not channel.on:
            yield from _to_come_on(shelf, channel)
    if shelf.in_charge:
        yield from _a_spare_for_each_loss(shelf)
        if not shelf.debouncing_a_loss():
            yield from _to_go_off(shelf)
            if shelf.retries and not shelf.input_away.holds:
                yield from _tries(shelf)


def _to_come_on(shelf: Shelf, channel: Channel) -> Iterator[Duty]:
    number, standing = channel.number, channel.standing
    rested_ms = -math.inf
    if channel.cycled:
        rested_ms = shelf.limits.after(channel.switched, shelf.converter.recovery.off_time_ms).last_ms
    if not shelf.in_charge:
        yield Duty("reset", number, "it on, since an undriven enable means on")
    elif channel.cycled == YES:
        yield Duty("off time", number, "it on again after its off time", rested_ms)
    elif shelf.short.holds == YES and (shelf.retries or standing is IN_SERVICE):
        yield Duty("last resort", number, "it on, since the load is short of channels", rested_ms)
    elif standing is IN_SERVICE:
        if shelf.input_away.holds == YES:
            yield Duty("failover", number, "it on, since input-ok is down")
        elif channel in (shelf.wanted() or ()):
            yield Duty("failover", number, "it on, as the next spare")
        elif channel.to_be_tested:
            yield Duty("test start", number, "it on, to prove itself")
        elif shelf.settling.end.first_ms > shelf.settling.calm.last_ms > channel.switched.last_ms:
            yield Duty("settling", number, "it on, since trouble has repeated")
    elif standing is SUSPECT and shelf.retries:
        soon_ms = max(channel.failed.last_ms, shelf.now_ms + 2 * shelf.limits.failover_ms)
        if channel.timeout.first_ms > soon_ms:
            yield Duty("second chance", number, "it on again, since it was lost together with another")


def _a_spare_for_each_loss(shelf: Shelf) -> Iterator[Duty]:
    """With the order of the queue unknown, the number of channels still is not."""
    if shelf.queue is None:
        usable = shelf.having(IN_SERVICE, UNSURE)
        cold = [c for c in usable if c.standing is IN_SERVICE and not (c.on or c.cycled)]
        if cold and sum(bool(c.on or c.cycled) for c in usable) <= shelf.needed:
            yield Duty("failover", cold[0].number, "it or another cold spare on")


def _to_go_off(shelf: Shelf) -> Iterator[Duty]:
    if shelf.short.holds or shelf.input_away.holds:
        return
    settled_ms = shelf.settling.release_by_ms
    for channel in shelf.channels:
        if not channel.on or channel.up or channel.standing is UNSURE:
            continue
        by_ms = max(channel.timeout.last_ms, settled_ms) + shelf.converter.timing.debounce_ms
        if channel.standing is IN_SERVICE:
            yield Duty("start timeout", channel.number, "it off, since it has not come good", by_ms)
        elif channel.standing is SUSPECT and channel.timeout == channel.lost:
            yield Duty("failover", channel.number, "it off, since it has failed", settled_ms)
        elif shelf.hot_spare() == YES or not shelf.retries:
            yield Duty("second chance", channel.number, "it off, since it has not come good", by_ms)

    wanted = shelf.wanted()
    running = [channel for channel in shelf.having(IN_SERVICE, UNSURE) if channel.on]
    if any(channel.good != YES for channel in (running if wanted is None else wanted)):
        return
    if wanted is None:
        surplus = [channel for channel in running if channel.standing is IN_SERVICE][shelf.needed + 1 :]
    else:
        surplus = [c for c in running if c.good == YES and c not in wanted[shelf.rotating :]]
        surplus = [channel for channel in surplus if channel.standing is IN_SERVICE]
        if len(wanted) > shelf.needed:
            surplus += [channel for channel in shelf.having(STUCK) if channel.on]
            if not shelf.retries:
                surplus += [channel for channel in shelf.having(FAILED) if channel.good == YES]
    if surplus:
        last_good = latest(shelf.boot, *(channel.came_good for channel in shelf.channels))
        by_ms = max(shelf.limits.after(last_good, shelf.converter.timing.overlap_ms).last_ms, settled_ms)
        which = "it" if wanted is not None else "it or another"
        for channel in surplus:
            yield Duty("overlap", channel.number, f"{which} off at the end of the overlap", by_ms)


def _tries(shelf: Shelf) -> Iterator[Duty]:
    converter = shelf.converter
    dark = [channel for channel in shelf.channels if channel.up == NO and not channel.noisy]
    if shelf.short.holds == YES:
        if dark and all(channel.on for channel in shelf.channels):
            first = min(dark, key=lambda channel: channel.next_try.last_ms)
            since = latest(shelf.input_away.ended, shelf.boot, *(c.switched for c in shelf.channels))
            turn = shelf.limits.after(
                since, converter.recovery.off_time_ms + converter.timing.start_timeout_ms
            )
            by_ms = max(first.next_try.last_ms, turn.last_ms, *(channel.timeout.last_ms for channel in dark))
            if converter.recovery.restart_together or shelf.tripping:  # each of them has the shortest wait
                last_change = latest(since, *(latest(c.lost, c.wait_began) for c in dark))
                by_ms = max(by_ms, shelf.limits.after(last_change, wait_ms(converter, 0)).last_ms)
            yield Duty("retry", first.number, "its enable or another's cycled, in this shortage", by_ms)
    elif not shelf.short.holds:
        every = converter.recovery.retry == "always" or shelf.hot_spare() == NO
        for channel in dark:
            by_ms = latest(channel.next_try, channel.timeout, Span(0, channel.race_until_ms)).last_ms
            if channel.standing is STUCK and not channel.on:
                yield Duty("retry", channel.number, "a test start, since its line has fallen", by_ms)
            elif channel.standing is FAILED and (every or channel.in_doubt == YES) and not channel.cycled:
                yield Duty("retry", channel.number, "another try", by_ms + converter.timing.debounce_ms)


def _alarm(shelf: Shelf, raised: bool) -> Iterator[Duty]:
    unfit = shelf.having(SUSPECT, FAILED, STUCK) + [c for c in shelf.channels if c.noisy and not c.up]
    goods = [channel.good for channel in shelf.channels]
    if not raised:
        if not shelf.in_charge:
            yield Duty("alarm", 0, "the alarm raised while the controller is not running", grace_ms=ALARM_MS)
        elif unfit:
            yield Duty("alarm", unfit[0].number, "the alarm raised for it", grace_ms=ALARM_MS)
        elif shelf.input_away.holds == YES or len(goods) - goods.count(NO) <= shelf.needed:
            yield Duty("alarm", 0, "the alarm raised, with no input or no hot spare", grace_ms=ALARM_MS)
    elif shelf.in_charge and not (unfit or shelf.input_away.holds or shelf.having(UNSURE)):
        vouched = all(channel.proven and not channel.noisy for channel in shelf.channels)
        if vouched and goods.count(YES) > shelf.needed:
            expected = "no alarm, since all is well (`status` names those that pins cannot show)"
            yield Duty("alarm", 0, expected, shelf.settling.end.last_ms + ALARM_MS, ALARM_MS)
