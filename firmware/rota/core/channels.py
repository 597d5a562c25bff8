"""The one owner of each channel's state, and of what is known about it. It never chooses an enable."""

from rota.core.lines import Lines
from rota.core.masks import bit, channels_in, count, mask_of
from rota.core.roster import Roster
from rota.core.settings import Settings
from rota.core.states import (
    COLD,
    EVICTING,
    EVICTING_CYCLED,
    FAILED,
    LEAVING,
    LEAVING_CYCLED,
    NAMES,
    OUT,
    PROBATION,
    RECHECKING,
    RETRYING,
    RUNNING,
    STARTING,
    STOPPING,
    STUCK_IN_USE,
    STUCK_ON,
    awaiting_fall,
    awaiting_good,
    being_cycled,
    departing,
    failed,
    fire,
    in_service,
    stuck,
    suspected,
    switched_on,
)
from rota.core.timers import Timers

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from rota.core.journal import Report


class Channels:
    """Sets of channels are masks. Others read them, and change them only through these methods."""

    def __init__(self, settings: Settings, report: "Report", roster: Roster) -> None:
        self._settings, self._report, self._roster = settings, report, roster
        self.all = (1 << settings.channels) - 1
        self.states = [0] * len(NAMES)
        self.states[STARTING] = self.all
        self.suspects: list[tuple[int, int]] = []  # (time of failure, channel), oldest first
        self.lines = Lines(settings)
        # A state waits for one thing at most: a start, a fall, or the end of a probation or of an off time.
        self._deadlines = Timers(settings.channels)
        self._bounce_ends: list[int | None] = [None] * settings.channels  # None until its line has risen
        # What is known of a channel, whatever its state.
        self.unproven = self.all  # not seen good since the boot, an outage or its return to service
        self.distrusted = 0  # its line was high while it was off, and has not been low since
        self.doubtful = 0  # its failure may not be its own, so it is tried again even if it is not needed
        self.slow = 0  # its line has been seen to outlast stop_timeout, and then to fall
        self._recovered = Timers(settings.channels)  # running for a longest wait after a failure is withdrawn
        # What `observe` finds.
        self.up = 0  # trusted good: the only channels that are ever counted as carrying the load
        self.too_few = True  # fewer than N are up
        self.short = True  # that, or bus-ok is down
        self.falling = 0  # up, with a fall of the line being debounced
        self.rising = 0
        self.came_good_ms = 0  # the overlap runs from here

    # Questions.

    def may_yet_start(self) -> int:
        """Dark, with time left to come good. A suspect that is off is owed that time."""
        states, timed = self.states, self._deadlines.running
        return timed and timed & ~(awaiting_fall(states) | states[PROBATION] | being_cycled(states))

    def may_yet_fall(self) -> int:
        """Off, with time left for the line to follow."""
        timed = self._deadlines.running
        return timed and timed & awaiting_fall(self.states)

    def stopping(self) -> int:
        """Off after a run, with the line still up and time left for it to fall."""
        return self.states[STOPPING] | self.states[OUT] & self.may_yet_fall()

    def held_off(self) -> int:
        """Being cycled, with some of the off time left."""
        timed = self._deadlines.running
        return timed and timed & being_cycled(self.states)

    def deadline(self) -> "int | None":
        return self._deadlines.earliest()

    def may_bounce(self, now: int, channels: int) -> int:
        found = 0
        for channel in channels_in(channels):
            end_ms = self._bounce_ends[channel - 1]
            if end_ms is not None and now < end_ms:
                found |= bit(channel)
        return found

    def overdue_starts(self) -> int:
        """A line that is still being debounced has answered in time, if its new level holds."""
        starting = self.states[STARTING]
        return starting and starting & ~(self.may_yet_start() | self.lines.stable | self.rising)

    def recent_suspects(self, now: int) -> int:
        since_ms = now - self._settings.outage_window_ms
        return mask_of([channel for t_ms, channel in self.suspects if t_ms >= since_ms])

    def lately_recovered(self, now: int) -> int:
        self._recovered.expire(now)
        return self._recovered.running

    def verdict_ms(self) -> int:
        """No suspect is condemned before then, since an outage may yet show."""
        return self.suspects[-1][0] + self._settings.outage_window_ms if self.suspects else 0

    def leaving_and_dark(self) -> int:
        """Removed channels that have lately gone dark. They are no suspects, but the load may miss them."""
        return departing(self.states) & self.may_yet_start() & ~self.lines.stable

    def dark_feeds(self, channels: int) -> list[int]:
        """Those of their feeds that have no good channel, and so may be away."""
        return [feed for feed in self._settings.feeds if feed & channels and not feed & self.up]

    def missed(self) -> int:
        """The channels out of service that the load's cover needs. 0 while it is whole."""
        return self._roster.missed(in_service(self.states))

    def worth_trying(self) -> int:
        """The failed channels that get a second chance."""
        retry = self._settings.retry
        if retry == "never":
            return 0
        return failed(self.states) & (self.all if retry == "always" else self.missed() | self.doubtful)

    def unstuck(self) -> int:
        return 0 if self._settings.retry == "never" else self.states[STUCK_ON] & ~self.distrusted

    # Across a reset.

    def snapshot(self) -> "dict[str, Any]":
        states = self.states
        return {
            "queue": self._roster.queue,
            "suspects": [channel for _, channel in self.suspects],
            "suspects_ms": [t_ms for t_ms, _ in self.suspects],
            "failed": failed(states),
            "stuck_on": stuck(states),
            "leaving": states[LEAVING] | states[LEAVING_CYCLED],
            "evicting": states[EVICTING] | states[EVICTING_CYCLED],
            "out": states[OUT],
            "distrusted": self.distrusted | self.stopping() & self.slow,
            "doubtful": self.doubtful,
            "slow": self.slow,
        }

    def restore(self, saved: "dict[str, Any]") -> None:
        states = self.states
        self._roster.reorder(saved["queue"])
        self.suspects = list(zip(saved["suspects_ms"], saved["suspects"]))
        self.distrusted, self.doubtful, self.slow = saved["distrusted"], saved["doubtful"], saved["slow"]
        for state in (FAILED, STUCK_ON, LEAVING, EVICTING, OUT):
            states[state] = saved[NAMES[state][0]]
        states[RECHECKING] = mask_of(saved["suspects"])
        states[STARTING] = mask_of(saved["queue"]) & ~states[RECHECKING]
        fire(states, "on", saved["enables"] & (states[FAILED] | states[STUCK_ON]))  # it may have been needed

    def take_over(self, now: int, levels: int) -> None:
        """The reset switched everything on, so whatever has its line up may be carrying the load. So may any
        other, if bus-ok is up with too few lines to account for it.
        """
        settings, states = self._settings, self.states
        self.lines.begin(levels)
        self.came_good_ms = now
        too_few = count(levels & self.all & ~self.distrusted) < settings.main_channels
        carrying = self.all if settings.has_bus_ok and self.lines.bus_ok and too_few else levels
        fire(states, "on", carrying & (states[FAILED] | states[STUCK_ON]))
        fire(states, "reset", carrying & states[OUT])
        self._await_start(now, switched_on(states))
        self._came_good(now, levels & awaiting_good(states) & ~self.distrusted)

    # What the lines show.

    def observe(self, now: int, levels: int) -> int:
        """Take in the lines. Returns the channels that have lost power-good, for `fail` or `excuse`."""
        states, lines, deadlines = self.states, self.lines, self._deadlines
        was_stable, was_raw, was_noisy = lines.stable, lines.raw, lines.noisy
        lines.update(now, levels)
        stable, raw = lines.stable, lines.raw
        if lines.noisy & ~was_noisy:
            for line in channels_in(lines.noisy & ~was_noisy):
                self._report("noisy", line if bit(line) & self.all else 0, 0)
        if deadlines.running:
            deadlines.expire(now)
        low = ~(stable | raw | lines.noisy)
        rose_while_off = raw & ~was_raw & self.all & ~switched_on(states)
        self.distrusted = (self.distrusted | rose_while_off | raw & self._should_be_low()) & ~low
        # A line that has not yet fallen from its last run proves nothing until it has outlasted a start.
        good = awaiting_good(states) & stable & (~was_stable | raw & ~deadlines.running) & ~self.distrusted
        if good:
            self._came_good(now, good)
        lost = was_stable & ~stable & self.all
        if lost:
            lost = self._went_low(now, lost)
        if states[STUCK_IN_USE]:
            self._free_unstuck(now)
        if states[COLD] & stable & ~was_stable:
            self._await_fall(now, states[COLD] & stable & ~was_stable, self._settings.stop_timeout_ms)
        self.up = (states[RUNNING] | states[PROBATION] | departing(states)) & stable & ~self.distrusted
        self.too_few = count(self.up) < self._settings.main_channels
        self.short = self.too_few or not lines.bus_ok
        self.falling = self.up & ~raw
        self.rising = raw & ~stable & ~lines.noisy
        return lost

    # Verdicts.

    def excuse(self, now: int, channels: int) -> None:
        """They dropped because the input did."""
        fire(self.states, "excused", channels)
        self.unproven |= channels
        self._await_start(now, channels)

    def fail(self, now: int, channels: int) -> None:
        """Those in service become suspects. One on probation has only relapsed."""
        states = self.states
        new = channels & in_service(states)
        for channel in channels_in(new):
            cause = "no_start" if self._bounce_ends[channel - 1] is None else "lost_good"
            self._report("failure", channel, "noisy" if self.lines.noisy & bit(channel) else cause)
            self.suspects.append((now, channel))
        fire(states, "lost", channels)
        self._deadlines.stop(channels)
        self._expect_rise(channels)
        self.doubtful |= new & self.unproven
        if new and len(self.suspects) > 1:
            self.doubtful |= suspected(states)

    def blame_input(self, now: int, dropped: int) -> None:
        """The dip may last a little longer, and nothing starts until it is over."""
        self.doubtful |= dropped
        self._await_start(now, dropped | self.states[STARTING], self._settings.outage_window_ms)

    def await_all(self, now: int) -> None:
        """The load is up again. Those that are on and not yet good have their whole time to start."""
        dark = (awaiting_good(self.states) | departing(self.states)) & ~self.lines.stable
        self._await_start(now, dark)
        self.unproven |= dark

    def pardon(self, channels: int) -> None:
        for channel in channels_in(channels):
            self._report("pardon", channel, 0)
        fire(self.states, "pardon", channels)
        self._close_cases(channels)
        self.unproven |= channels

    def condemn(self, channels: int) -> None:
        """The new plan dates from the failure."""
        for t_ms, channel in self.suspects:
            if bit(channel) & channels:
                self._roster.leave(t_ms, channel)
        self._drop_suspects(channels)
        fire(self.states, "verdict", channels)

    def find_stuck(self, now: int) -> int:
        """Condemn the channels whose lines have stayed high against their enables, and return them."""
        states, lines = self.states, self.lines
        suspicious = states[STOPPING] | (states[COLD] | states[STARTING] | states[RETRYING]) & self.distrusted
        found = suspicious & lines.stable & lines.raw & ~self._deadlines.running
        if found:
            for channel in channels_in(found):
                self._report("stuck_on", channel, 0)
                self._roster.leave(now, channel)
            # An output with no load may take seconds to decay, and is none the worse for it.
            self._await_fall(now, found & states[STOPPING] & ~self.slow, self._settings.probation_ms)
            self.distrusted |= found
            fire(states, "stuck", found)
        return found

    def doubt(self, channels: int) -> None:
        self.doubtful |= channels

    def write_off(self, channels: int) -> None:
        """They are tried again only when they are needed."""
        self.doubtful &= ~channels

    def rejoin(self, now: int, waiting: int) -> int:
        """Take back whoever has held through a probation or come unstuck. Returns those to be tested."""
        states = self.states
        self.unproven |= states[STUCK_ON] & ~self.may_yet_fall()  # stuck for too long to have been decaying
        served = states[PROBATION] & ~self._deadlines.running
        if served and (self._settings.policy != "all_on" or self._settings.retry == "never"):
            served &= (
                self.worth_trying()
            )  # the reset has switched the others on, and they are about to go off
        back = served | self.unstuck() & ~(self.unproven & waiting)
        if back:
            if back & states[PROBATION]:  # the overlap may be the longer of the two
                self.came_good_ms = max(self.came_good_ms, now - self._settings.probation_ms)
                self._recovered.start(back & states[PROBATION], now + self._settings.longest_wait_ms)
            self.slow |= back & states[STUCK_ON] & ~self.unproven
            fire(states, "rejoin", back)
            self._close_cases(back)
            for channel in channels_in(back):
                self._report("rejoined", channel, 0)
                self._roster.join(now, channel)
        return back & self.unproven

    def let_go(self) -> None:
        """A removed channel that is off to clear a latch stays off, if nothing needs it any longer."""
        states = self.states
        unneeded = states[EVICTING_CYCLED] | states[LEAVING_CYCLED] & ~self.missed()
        self._deadlines.stop(unneeded)
        fire(states, "unneeded", unneeded)

    # What the enables do.

    def note_on(self, now: int, channels: int) -> None:
        owed_time = channels & suspected(self.states) & self.may_yet_start()
        # A slow line may stay up for longer than a start would take to show it false.
        stale = self.stopping() & self.slow | being_cycled(self.states) & self.lines.raw
        self.distrusted |= channels & stale
        self._await_start(now, channels & ~owed_time)
        fire(self.states, "on", channels)
        self._free_unstuck(now)

    def note_off(self, now: int, channels: int) -> None:
        settings, ran = self._settings, channels & self.up & ~self.states[PROBATION]
        self._deadlines.stop(channels)
        self._await_fall(now, channels & self.up, settings.stop_timeout_ms)
        # A verdict on a slow one, and a new plan, at every rotation would renew the switch budget each time.
        self._await_fall(now, ran & self.slow, settings.stop_timeout_ms + settings.probation_ms)
        fire(self.states, "off", channels)
        self.up &= ~channels
        self.distrusted |= self.lines.raw & self._should_be_low()

    def cycle(self, now: int, channels: int, off_ms: int) -> None:
        """They go off for that long, to clear a latch."""
        states = self.states
        self.condemn(channels & states[RECHECKING])
        self.unproven |= channels
        self._deadlines.start(channels, now + off_ms)
        lit = channels & (states[RUNNING] | states[PROBATION] | states[STUCK_IN_USE])
        fire(states, "restart", lit)
        fire(states, "cycle", channels & ~lit)
        self.up &= ~channels

    def test_stuck_line(self, now: int, channel: int, off_ms: int) -> None:
        """Only with its enable off can it show that it has come free."""
        self.unproven |= bit(channel)
        self._await_fall(now, bit(channel), off_ms)
        fire(self.states, "cycle", bit(channel))

    # What an operator does.

    def remove(self, now: int, channel: int, evict: bool) -> None:
        """`evict`: it does not stay on for the sake of the cover."""
        mask, states = bit(channel), self.states
        self._take_out(now, channel)
        fire(states, "force", mask * evict & states[LEAVING])
        if self.short or not mask & self.lines.stable:  # it has had its chance, and may be smoking
            fire(states, "off", mask & departing(states))

    def put_back(self, now: int, channel: int) -> None:
        mask = bit(channel)
        self._close_cases(mask)
        if self.stopping() & self.states[OUT] & mask:
            fire(self.states, "restore_early", mask)
        else:
            self._take_out(now, channel)
            fire(self.states, "restore", mask)
        self._roster.join(now, channel)
        self.unproven |= mask
        self.slow &= ~mask
        self._await_start(now, mask & self.states[STARTING])
        self._came_good(now, mask & self.up)

    def _take_out(self, now: int, channel: int) -> None:
        mask, states = bit(channel), self.states
        fire(states, "remove", mask & ~(departing(states) | states[OUT]))
        self._deadlines.stop(mask)
        self._close_cases(mask)
        self._roster.leave(now, channel)

    def _should_be_low(self) -> int:
        """Off, and not within the time that a line is given to fall after a run."""
        states = self.states
        may_be_high = switched_on(states) | states[STOPPING] | being_cycled(states)
        return self.all & ~(may_be_high | states[OUT] & self._deadlines.running)

    def _came_good(self, now: int, channels: int) -> None:
        states, settings = self.states, self._settings
        self._recovered.start(channels & states[RECHECKING], now + settings.longest_wait_ms)
        self.pardon(channels & states[RECHECKING])
        if channels & states[STARTING]:
            self.came_good_ms = now
        for channel in channels_in(channels):
            if self._bounce_ends[channel - 1] is None:
                self._bounce_ends[channel - 1] = now + settings.bounce_ms
        self._deadlines.stop(channels)
        self._deadlines.start(channels & states[RETRYING], now + settings.probation_ms)
        self.unproven &= ~channels
        fire(states, "good", channels)

    def _went_low(self, now: int, fell: int) -> int:
        states, settings = self.states, self._settings
        self._deadlines.stop(fell & (states[STOPPING] | states[COLD] | states[OUT]))
        self._await_start(now, fell & departing(states), settings.outage_window_ms)
        fire(states, "low", fell & states[STOPPING])
        lost = fell & (states[RUNNING] | states[PROBATION])
        bounced = self.may_bounce(now, lost)
        fire(states, "excused", bounced)
        self._deadlines.start(bounced, now + settings.bounce_ms)
        return lost & ~bounced

    def _free_unstuck(self, now: int) -> None:
        """A stuck channel that is on, and whose line has fallen, is like any other that is being tried."""
        freed = self.states[STUCK_IN_USE] & ~self.distrusted
        self.doubtful |= freed
        self._await_start(now, freed)
        fire(self.states, "low", freed)

    def _await_start(self, now: int, channels: int, extra_ms: int = 0) -> None:
        if channels:
            self._deadlines.start(channels, now + self._settings.start_timeout_ms + extra_ms)
            self._expect_rise(channels)

    def _await_fall(self, now: int, channels: int, within_ms: int) -> None:
        self._deadlines.start(channels, now + within_ms)

    def _expect_rise(self, channels: int) -> None:
        for channel in channels_in(channels):
            self._bounce_ends[channel - 1] = None

    def _close_cases(self, channels: int) -> None:
        if channels:
            self._drop_suspects(channels)
            self.doubtful &= ~channels

    def _drop_suspects(self, channels: int) -> None:
        self.suspects = [suspect for suspect in self.suspects if not bit(suspect[1]) & channels]
