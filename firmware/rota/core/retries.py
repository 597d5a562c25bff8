"""Second chances: which channels are tried again, and when."""

from rota.core.channels import Channels
from rota.core.evidence import Evidence
from rota.core.masks import bit, channels_in, mask_of
from rota.core.roster import Roster
from rota.core.settings import Settings
from rota.core.shortage import Shortage
from rota.core.states import (
    FAILED,
    LEAVING,
    RETRYING,
    STUCK_IN_USE,
    awaiting_good,
    departing,
    failed,
    switched_on,
)
from rota.core.timers import Timers, sooner
from rota.core.turns import Turns

TYPE_CHECKING = False
if TYPE_CHECKING:
    from rota.core.bus import Bus
    from rota.core.journal import Report

_DOUBLINGS = 4  # from first_wait to the level stretch
_LEVEL_TRIES = 15  # about a minute apart by default, while somebody is likely to be mending the cause
_MOST_DOUBLINGS = 40  # enough to take 1 ms past any longest_wait
_BRIEF_TRIES = 4  # over a minute by default, in which an outage is more likely than a stubborn latch
_QUICK_TRIES = 3  # the wait after so many, 19.5 s by default, still brings a load back within 30 s
_PATIENCE_MS = 36 * 3_600_000  # from the first try of a channel that is not needed to the last
_PATIENCE_AFTER_BOOT_MS = 60_000  # for one that had failed before, or daily resets would renew its patience
_FORGETTING_WAITS = 12  # longest waits without a try, a day by default, and a channel's tries are forgotten


def wait_ms(settings: Settings, tries: int) -> int:
    """From a channel's last switch or loss to its next try."""
    pause_ms = max(settings.off_time_ms, settings.outage_window_ms + settings.start_timeout_ms)
    if not tries:
        return pause_ms
    doublings = min(tries - 1, _DOUBLINGS) + max(0, tries - _DOUBLINGS - _LEVEL_TRIES)
    return pause_ms + min(settings.first_wait_ms << min(doublings, _MOST_DOUBLINGS), settings.longest_wait_ms)


class Retries:
    def __init__(
        self,
        settings: Settings,
        report: "Report",
        channels: Channels,
        roster: Roster,
        evidence: Evidence,
        bus: "Bus | None",
        now: int,
    ) -> None:
        self._settings, self._report, self._channels = settings, report, channels
        self._roster, self._evidence, self._bus = roster, evidence, bus
        self.tries = [0] * settings.channels
        self.waits = Timers(settings.channels)
        self._least_waits = Timers(settings.channels)  # no enable is cycled before its own has run out
        self._tried_ms = [now] * settings.channels
        self._last_loss_ms = now - settings.longest_wait_ms
        self._shortage = Shortage(settings, now)
        self.turns = Turns(settings, self._shortage, now)
        self._flickered = 0  # since its last switch
        self._patience = Timers(settings.channels)
        self._patience.start(failed(channels.states), now + _PATIENCE_AFTER_BOOT_MS)
        self.wait_again(now, channels.all)

    def candidates(self) -> int:
        """The channels that will be tried once their wait is over."""
        channels, states, lines, bus = self._channels, self._channels.states, self._channels.lines, self._bus
        if self._settings.retry == "never" or (self._roster.is_whole() and not channels.short):
            return 0
        # A noisy line is more likely to have a working supply behind it than a latched one.
        dark = ~(lines.stable | lines.raw | lines.noisy)
        waiting_in_vain = (awaiting_good(states) | departing(states)) & dark
        if bus and bus.down_since_ms is not None:
            return bus.to_restart(waiting_in_vain)
        carrying = (self._evidence.delivering | (bus.may_rest_on() if bus else 0)) & switched_on(states)
        if channels.short:
            return waiting_in_vain & ~carrying
        worth = channels.worth_trying() & (states[FAILED] | states[RETRYING] & dark) | states[STUCK_IN_USE]
        worth |= states[LEAVING] & dark & channels.missed()
        return worth & ~(channels.may_yet_start() | carrying) | channels.unstuck()

    def deadline(self, now: int) -> "int | None":
        waiting = self.candidates()
        if not waiting:
            return None
        restart_ms = self._restart_ms(waiting)
        if restart_ms is not None:
            return restart_ms if restart_ms > now else None
        # A wait that is over, and has not been acted on, is held up by a line or by the turn.
        deadline = None
        waits_ms = self.waits.earliest(waiting), self._least_waits.earliest(waiting)
        for t_ms in waits_ms + (self.turns.turn_end_ms, self.turns.grace_end_ms):
            if t_ms is not None and t_ms > now:
                deadline = sooner(deadline, t_ms)
        return deadline

    def next_try_ms(self, candidates: int, channel: int) -> "int | None":
        mask = candidates & bit(channel)
        return (mask and self._restart_ms(candidates)) or self.waits.earliest(mask)

    def waiting(self, now: int) -> int:
        self.waits.expire(now)
        self._least_waits.expire(now)
        return self.waits.running

    def due(self, now: int) -> int:
        """The channels to try now: those that are off go on, and those that are on are cycled."""
        if self._patience.running:
            self._patience.stop(~self._unneeded())
        candidates = self.candidates()
        if not candidates:
            return 0
        due, restart_ms = candidates & ~self.waiting(now), self._restart_ms(candidates)
        if restart_ms is not None:
            may_end_by_itself = self._channels.rising & self._channels.all
            return 0 if now < restart_ms or may_end_by_itself else candidates
        if not due:
            return 0
        if not self._channels.short:
            return due & ~self._give_up(now, due)
        starting = self._channels.may_yet_start() | self._least_waits.running
        return self.turns.choose(now, candidates, sorted(channels_in(due), key=self._rank), starting)

    def cycle(self, now: int, cycled: int) -> None:
        channels, settings, bus = self._channels, self._settings, self._bus
        off_ms = settings.off_time_ms
        if bus and bus.down_since_ms is not None:
            if self._fewest_tries(cycled) >= _BRIEF_TRIES:
                off_ms = settings.long_off_time_ms  # that costs little while the load is down anyway
            bus.note_restart(now + off_ms)
        if channels.short:
            self.turns.begin(cycled, now + off_ms)
        stuck = 0 if channels.short else cycled & channels.states[STUCK_IN_USE]
        channels.cycle(now, cycled & ~stuck, off_ms)
        for channel in channels_in(stuck):
            # Long enough for a slow decay at first; after that the hot spare matters more.
            off_ms = settings.probation_ms if self.tries[channel - 1] <= 1 else settings.stop_timeout_ms
            channels.test_stuck_line(now, channel, off_ms)
        self.count_try(now, cycled & ~stuck)  # a stuck one counts as it comes on

    def count_try(self, now: int, tried: int) -> None:
        for channel in channels_in(tried):
            self.tries[channel - 1] = tries = self._tries_of(channel) + 1
            self._tried_ms[channel - 1] = now
            if tries == 1:
                self._report("retry", channel, 0)
        self._shortage.note_tries(tried)

    def wait_again(self, now: int, waiting: int) -> None:
        self._least_waits.start(waiting, now + wait_ms(self._settings, 0))
        for channel in channels_in(waiting):
            self.waits.start(bit(channel), now + wait_ms(self._settings, self._tries_for_wait(channel)))

    def note_switch(self, now: int, switched: int) -> None:
        self._flickered &= ~switched
        self.wait_again(now, switched)

    def note_flicker(self, now: int, flickered: int) -> None:
        """A pulse on a dark line may be a supply that is starting. Only the first counts, or pulses could
        keep a latched supply from ever being cycled.
        """
        self.wait_again(now, flickered & ~self._flickered)
        self._flickered |= flickered

    def forgive(self, forgiven: int) -> None:
        self._patience.stop(forgiven)
        for channel in channels_in(forgiven):
            self.tries[channel - 1] = 0

    def try_now(self) -> None:
        """An operator says that the cause is gone."""
        channels = self._channels
        channels.doubt(failed(channels.states))
        self.forgive(channels.all)
        self._end_waits(channels.all)

    def note_loss(self, now: int, lost: int) -> None:
        calm_ms = self._settings.longest_wait_ms
        if now - self._last_loss_ms >= calm_ms:  # a new trouble, so nobody has to sit out an old wait
            self._shortage.false_alarms = 0
            self._end_waits(failed(self._channels.states))
        self._last_loss_ms = now
        for channel in channels_in(lost):
            if now - self._tried_ms[channel - 1] >= _FORGETTING_WAITS * calm_ms:
                self.forgive(bit(channel))

    def note_load(self, now: int, dropped: int, settled: bool) -> None:
        """Call it at each step of a shortage, and at the first one after."""
        channels, shortage = self._channels, self._shortage
        if channels.too_few and not shortage.holds:
            carrying = channels.up | dropped
            waits_are_long = any(self.tries[channel - 1] > _QUICK_TRIES for channel in channels_in(carrying))
            shortage.begin(now, channels.up, carrying or channels.all, waits_are_long, settled)
            self.wait_again(now, dropped)
        elif shortage.holds:
            self.turns.observe(now, channels.up, channels.too_few)
            if not channels.too_few:
                self._end_waits(shortage.end(now))  # they may only have tripped on the way
                self._last_loss_ms = now

    def _unneeded(self) -> int:
        """The failed channels that are tried only because their failure may not be their own."""
        channels = self._channels
        return 0 if self._settings.retry == "always" else failed(channels.states) & ~channels.missed()

    def _give_up(self, now: int, due: int) -> int:
        """Write off those of `due` that have long been tried in vain, and return them."""
        patience, tried = self._patience, due & self._unneeded()
        patience.start(tried & ~patience.running, now + _PATIENCE_MS)
        hopeless = mask_of([channel for channel in channels_in(tried) if now >= patience.ends[channel - 1]])
        self._channels.write_off(hopeless)
        return hopeless

    def _tries_of(self, channel: int) -> int:
        return 0 if self._shortage.fresh & bit(channel) else self.tries[channel - 1]

    def _tries_for_wait(self, channel: int) -> int:
        return 0 if self._shortage.early & bit(channel) else self._tries_of(channel)

    def _restart_ms(self, candidates: int) -> "int | None":
        """When they are all cycled together. None unless the load is known to be down."""
        bus, settings = self._bus, self._settings
        if not bus or bus.down_since_ms is None or bus.first_down_ms is None:
            return None
        return max(
            bus.down_since_ms + wait_ms(settings, 0),
            bus.first_down_ms + wait_ms(settings, self._fewest_tries(candidates)),
            self.turns.grace_end_ms,
        )

    def _fewest_tries(self, candidates: int) -> int:
        dark = candidates & ~self._channels.lines.stable
        return min(self._tries_for_wait(channel) for channel in channels_in(dark or candidates))

    def _rank(self, channel: int) -> "tuple[int, bool, int, int]":
        """The least tried first. A reset forgets the tries, so then come those most likely to work."""
        queue = self._roster.queue
        place = queue.index(channel) if channel in queue else len(queue)
        has_failed = bool(bit(channel) & failed(self._channels.states))
        return self._tries_for_wait(channel), has_failed, place, channel

    def _end_waits(self, waiting: int) -> None:
        """One that is on keeps the shortest wait, since it may be starting or about to come back."""
        on = switched_on(self._channels.states)
        self.waits.stop(waiting & ~on)
        for channel in channels_in(waiting & on & self.waits.running):
            self.waits.start(bit(channel), self._least_waits.ends[channel - 1])
