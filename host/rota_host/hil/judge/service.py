"""Which channels are in service, as far as the pins prove it.

A channel is `sound` until a mishap that could cost it its place, and again once something proves that it has
that place. It is `out` where no controller could still count on it. In between, it is in doubt.
"""

import math
from functools import cache

from rota_host.converter import Converter
from rota_host.hil.judge.channel import Channel
from rota_host.hil.judge.cover import Size
from rota_host.hil.judge.shelf import Shelf
from rota_host.hil.judge.times import ALWAYS, JUST_MS, NEVER, Times, any_of, instants, mask_at
from rota_host.hil.trace import channels_of

ALARM_MS = 1000  # the line is set after a save, and that may take two erases
_FIRST_READINGS_MS = 30_000  # with PMBus, the spares may stay on for this long after a boot
_GROWTH = 4  # a wait may be this many times as long as the trouble has lasted


def longest_wait_ms(converter: Converter, trouble_ms: float) -> float:
    """Before a try, when the trouble is this old. No promise says how the waits grow, only how fast."""
    timing, recovery = converter.timing, converter.recovery
    usual_ms = timing.outage_window_ms + timing.start_timeout_ms + recovery.first_wait_ms
    return 2 * usual_ms + _growth_ms(converter, trouble_ms)


def _growth_ms(converter: Converter, trouble_ms: float) -> float:
    return min(_GROWTH * max(0, trouble_ms), converter.recovery.longest_wait_ms)


class Service:
    def __init__(self, shelf: Shelf, sound_at_first: int, out_at_first: int) -> None:
        self.shelf, self._limits, self._timing = shelf, shelf.limits, shelf.timing
        self._channels = channels = shelf.channels
        self._probation_ms, recovery = shelf.recovery.probation_ms, shelf.recovery
        self.window_ms = self._limits.at_most(self._timing.outage_window_ms) + shelf.seen_ms
        self.shocks = any_of(c.losses for c in channels) | shelf.upsets | shelf.booting
        # The longest that dark channels may be given after one of those.
        self.chance_ms = self.window_ms + self._limits.at_most(self._timing.start_timeout_ms)
        self.longest_off_ms = max(
            recovery.off_time_ms, recovery.long_off_time_ms if shelf.bus_may_be_down else 0
        )

        for c in channels:
            c.starting, c.may_be_starting = self._starting(c), self._may_be_starting(c)
            c.may_be_cycled, c.mishaps = self._may_be_cycled(c), self._mishaps(c)
            c.incidents, c.switching = c.losses | c.mishaps.starts(), self._switching(c)
        self.incidents = any_of(c.incidents for c in channels)
        busy = any_of(c.switching for c in channels) | self.shocks.extended(self.chance_ms)
        self.saved_ms = {reset: shelf.safely_saved_ms(reset, busy) for reset in shelf.resets}

        before, relied_on = Times([(-math.inf, shelf.first_ms + JUST_MS)]), self._relied_on()
        for index, c in enumerate(channels):
            c.lone_loss = self._lone_loss(c)
            c.failed = self._failed(c, before if out_at_first >> index & 1 else NEVER)
            c.out = c.failed | self._stuck(c)
            in_use = instants(t_ms for t_ms, mask in relied_on if mask >> index & 1) & c.good
            c.sound = self._sound(c, in_use | (before if sound_at_first >> index & 1 else NEVER))
        self.sound, self.may_serve = [c.sound for c in channels], [~c.out for c in channels]
        self.changes = any_of(map(self._changes, channels))  # when a new plan may begin

        trouble = (self.incidents | shelf.upsets) - (shelf.booting - shelf.resetting)
        self.trouble_shown_ms = trouble.next_start(-math.inf)
        self.trouble_since_ms = self.trouble_shown_ms if shelf.first_boot else -math.inf
        # If the bus fell as a channel went off, the controller may leave them all on from then.
        stop_ms = self._limits.at_most(self._timing.stop_timeout_ms)
        switch_offs = any_of(c.off.starts() for c in channels).extended(stop_ms + self.window_ms)
        self.bus_may_need_all = (shelf.bus_may_be_down.starts() & switch_offs).until(shelf.resetting)
        self.unsettled = self._unsettled()

    def sizes_at(self, t_ms: float) -> set[Size]:
        return self.shelf.cover.sizes(mask_at(self.sound, t_ms), mask_at(self.may_serve, t_ms))

    def good_by_a_reset(self, c: Channel) -> Times:
        """A reset switches failed channels on too, and that begins no probation."""
        return c.good.touching(self.shelf.resetting.extended(self.chance_ms)).closed()

    def _starting(self, c: Channel) -> Times:
        shelf, at_least = self.shelf, self._limits.at_least
        began = c.on.starts() | shelf.boot_starts & c.on
        no_timeouts = shelf.short - shelf.booting.extended(self.chance_ms)
        in_time = (began | no_timeouts).extended(at_least(self._timing.start_timeout_ms))
        bounce_ms, first_rise = at_least(shelf.recovery.bounce_ms), (began.until(~c.dark) & c.on).ends()
        bounced = (c.line.falls & c.good.closed() & first_rise.extended(bounce_ms)) - shelf.booting
        bouncing = bounced.extended(bounce_ms) & bounced.until(c.good.starts())
        return began.until(c.good | c.line.falls | c.off) & in_time | bouncing

    def _may_be_starting(self, c: Channel) -> Times:
        shelf, at_most = self.shelf, self._limits.at_most
        in_time = c.on.starts().extended(at_most(self._timing.start_timeout_ms))
        in_time |= self.shocks.extended(self.chance_ms) | shelf.input_may_be_new
        bounce_ms = at_most(shelf.recovery.bounce_ms) + shelf.seen_ms
        rises = (c.high.starts() | c.dark.ends() | shelf.booting).extended(shelf.seen_ms + bounce_ms)
        bouncing = (c.line.falls & rises).extended(bounce_ms)
        return ((c.on.starts() | shelf.upsets | shelf.booting).until(c.good) & in_time | bouncing) & c.on

    def _may_be_cycled(self, c: Channel) -> Times:
        shelf, limits = self.shelf, self._limits
        offs = c.off.starts() - c.releases - (c.losses - shelf.upsets.after(shelf.seen_ms))
        brief = offs.extended(limits.at_most(shelf.recovery.off_time_ms))
        long = (offs & shelf.bus_may_be_down.extended(limits.lag_ms)).extended(
            limits.at_most(self.longest_off_ms)
        )
        return (brief | long) & offs.until(c.on) if shelf.retries else NEVER

    def _mishaps(self, c: Channel) -> Times:
        """It is on and not good, or off and not dark, for longer than it may be."""
        stopping = c.releases.extended(self._limits.at_least(self._timing.stop_timeout_ms))
        stopping &= c.off.starts().until(c.dark)
        found = c.on - c.good - c.starting | c.off - c.dark - stopping | c.off.starts() - c.releases
        return found & self.shelf.boot_starts.until(NEVER) if self.shelf.first_boot else found

    def _switching(self, c: Channel) -> Times:
        at_most, seen_ms = self._limits.at_most, self.shelf.seen_ms
        # One that has been slow to stop may be given a probation more.
        offs = c.off.starts() | (c.off.starts() & c.mishaps.until(c.replaced)).extended(self._probation_ms)
        stopping = offs.extended(at_most(self._timing.stop_timeout_ms) + seen_ms) & c.off - c.dark
        overlap = c.good.starts().extended(at_most(self._timing.overlap_ms) + seen_ms)
        return c.may_be_starting - c.good | overlap | stopping

    def _lone_loss(self, c: Channel) -> Times:
        shelf = self.shelf
        first = c.losses - c.incidents.ends().until(NEVER)
        others = (
            any_of(each.incidents for each in self._channels if each is not c) | shelf.upsets | shelf.booting
        )
        lone = first - first.touching(others.extended(self.chance_ms, self.window_ms))
        return lone if shelf.first_boot and not shelf.cover.feeds else NEVER

    def _failed(self, c: Channel, at_first: Times) -> Times:
        """It has stayed dark after a mishap, while all else was calm. That lasts until it may rejoin."""
        shelf, channels, up_while_off = self.shelf, self._channels, (c.off - c.dark).after(self.shelf.seen_ms)
        given_up = ((c.mishaps & c.on).extended(shelf.seen_ms) & c.dark).until(~c.dark | c.replaced)
        given_up -= up_while_off.touching(c.mishaps).until(c.good | c.replaced)  # it may be stuck on instead
        cycled = (c.off.starts() & shelf.upsets.extended(self._limits.lag_ms)).extended(self.longest_off_ms)
        stir = self.shocks | self.incidents | cycled | c.replaced | shelf.input_may_be_new
        # A spare that fails at the end of its chance puts every verdict off by another window.
        calm = ~(stir.extended(self.chance_ms + self.window_ms) | any_of(c.may_be_starting for c in channels))
        calm |= c.off - stir.extended(self.window_ms) - any_of(each.on - each.good for each in channels)
        certain = given_up & calm
        certain |= (c.off & c.dark).touching(certain) - cycled - shelf.resetting  # with hindsight

        served = c.may_be_good.after(self._limits.at_least(self._probation_ms))
        unstuck = up_while_off.until(c.dark).ends() | (c.off - c.dark).until(c.dark) & c.on
        back = c.replaced | (served | unstuck if shelf.retries else NEVER)
        return self._unless_forgotten((certain | at_first).until(back), certain)

    def _stuck(self, c: Channel) -> Times:
        shelf, high = self.shelf, c.line.up & c.off
        stop_ms = self._limits.at_most(self._timing.stop_timeout_ms) + 2 * shelf.seen_ms
        may_be_slow = c.mishaps.until(NEVER).after(2 * shelf.seen_ms) if shelf.first_boot else ALWAYS
        stuck = (high - high.touching(high.starts() & may_be_slow)).after(stop_ms)
        stuck |= high.after(stop_ms + self._limits.at_most(self._probation_ms))
        return self._unless_forgotten(stuck.until(~c.line.up | c.replaced), stuck)

    def _relied_on(self) -> list[tuple[float, int]]:
        """At each release, the channels without which it could not have been made: they are in service."""

        @cache
        def relied_on(released: int, up: int) -> int:
            bits = (1 << number - 1 for number in channels_of(up))
            return sum(bit for bit in bits if self.shelf.cover.helps(released, up & ~bit))

        good = [c.may_be_good for c in self._channels]
        return [
            (t, relied_on(c.number, mask_at(good, t)))
            for c in self._channels
            for t in c.releases.start_times()
        ]

    def _sound(self, c: Channel, proofs: Times) -> Times:
        shelf, limits = self.shelf, self._limits
        proofs |= c.replaced.ends()
        if shelf.wires.alarm is not None:
            proofs |= (~(shelf.wires.alarm | c.out)).extended(-ALARM_MS)
        if shelf.retries:
            # A failed channel that comes good stays on until it rejoins.
            held = c.good.after(limits.at_most(self._probation_ms) + shelf.seen_ms)
            proofs |= (c.releases | held) - self.good_by_a_reset(c)
            # An output that was only slow to decay is back at once.
            stops = c.releases & proofs.until(c.mishaps)
            in_time = stops.extended(limits.at_least(self._timing.stop_timeout_ms + self._probation_ms))
            proofs |= c.dark.starts() & in_time & stops.until(c.on | shelf.resetting | c.high.starts())
        return self._unless_forgotten(proofs.until(c.mishaps | c.out), proofs - c.out)

    def _unless_forgotten(self, standing: Times, proofs: Times) -> Times:
        """A reset may undo a change that is not saved yet."""
        for reset, saved_ms in self.saved_ms.items():
            held = standing.around(reset.stopped_ms)
            if held.first > saved_ms:
                after = proofs.parts(reset.started.last + self._limits.lag_ms, held.last)
                standing -= Times([(reset.stopped_ms, after[0][0] if after else held.last)])
        return standing

    def _changes(self, c: Channel) -> Times:
        """It may have left or joined. In doubt but at rest, that takes the end of a timeout of the file."""
        shelf, limits, stop_ms = self.shelf, self._limits, self._timing.stop_timeout_ms
        doubt, high = ~(c.sound | c.out), c.off & c.line.up
        timeouts = Times(
            (first + limits.at_least(wait_ms), last + limits.at_most(wait_ms))
            for times, wait_ms in (
                (c.good, self._probation_ms),
                (high, stop_ms),
                (high, stop_ms + self._probation_ms),
            )
            for first, last in times.starts() | times & shelf.resetting
        ).extended(2 * shelf.seen_ms, shelf.seen_ms)
        at_rest = (c.off & c.dark | c.good | high) - timeouts - shelf.resetting
        tested = (c.on.starts() & doubt.closed()).extended(0, limits.lag_ms)
        left_at_once = c.sound.ends() & c.out.extended(0, JUST_MS)
        return doubt - at_rest | tested | left_at_once | c.replaced

    def _unsettled(self) -> Times:
        """The spares may be kept on after any trouble but a lone failure. The first to go off ends that."""
        shelf = self.shelf
        disturbed = shelf.upsets - shelf.booting | any_of(c.losses - c.lone_loss for c in self._channels)

        def longest_ms(t_ms: float) -> float:
            grown_ms = _growth_ms(shelf.converter, t_ms - self.trouble_since_ms)
            return self._limits.at_most(shelf.recovery.settle_ms + grown_ms) + self.chance_ms

        longest = Times((first, last + longest_ms(last)) for first, last in disturbed)
        if shelf.converter.pmbus:
            reading = shelf.booting.extended(_FIRST_READINGS_MS)
            disturbed, longest = disturbed | shelf.booting, longest | reading
        releases = any_of(c.releases for c in self._channels)
        over = releases - (disturbed - shelf.booting).extended(shelf.seen_ms)
        return ((longest | self.bus_may_need_all) & disturbed.until(over)).extended(self._limits.lag_ms)
