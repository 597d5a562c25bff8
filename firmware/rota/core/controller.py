"""Time and input levels in, enables and a deadline out. No I/O. See docs/internals/controller.md.

A step goes through the same five stages every time:

1. `channels` reads the lines, and finds who is trusted good. `bus` weighs bus-ok against that.
2. The mode follows from that.
3. `channels` judges: who has failed, is stuck, or may rejoin.
4. `roster` says who is wanted, a rotation begins or ends, and `retries` says who is due for another try.
5. `enables.choose` picks the enables, and the states follow them.
"""

from rota.core.channels import Channels
from rota.core.enables import choose
from rota.core.evidence import Evidence
from rota.core.masks import bit, channels_in, count
from rota.core.mission import Mission
from rota.core.mode import OUTAGE, ROTATING, SETTLING, SHORT, STEADY, TAKE_OVER, Settling, next_mode
from rota.core.retries import Retries
from rota.core.roster import Roster
from rota.core.settings import Settings
from rota.core.states import (
    COLD,
    FAILED,
    OUT,
    PROBATION,
    RESTARTING,
    RUNNING,
    STARTING,
    STOPPING,
    STUCK_ON,
    SUSPECT,
    awaiting_good,
    in_service,
    suspected,
    switched_on,
)
from rota.core.timers import sooner

TYPE_CHECKING = False
if TYPE_CHECKING:
    from rota.core.bus import Bus
    from rota.core.journal import Report


class Controller:
    def __init__(self, settings: Settings, report: "Report") -> None:
        self.settings = settings
        self._report = report
        self.mission = Mission(settings, report)
        self.evidence = Evidence(settings.main_channels)
        self.roster = Roster(settings, self.mission, self.evidence)
        self.channels = Channels(settings, report, self.roster)
        self.bus: Bus | None = None
        if settings.has_bus_ok:
            from rota.core import bus

            self.bus = bus.Bus(settings, self.channels)
        self.mode = TAKE_OVER
        self.enables = self.channels.all  # as a reset leaves them
        self.recovering = 0  # channels whose last switch was for recovery, and not for the plan
        self.hold_rotation = False  # set from outside, to make room for a save
        self.cancelled_rotations = 0  # since the boot; the log may only have counted some
        self._wanted = 0
        self._rotation = (0, 0)  # in, out

    def take_over(self, now: int, levels: int) -> None:
        """Call once, before the first step. `levels` are the inputs, as from `lines.levels_of`."""
        self.channels.take_over(now, levels)
        self.retries = Retries(
            self.settings, self._report, self.channels, self.roster, self.evidence, self.bus, now
        )
        self.settling = Settling(self.settings, self._report, now)
        self._had_input = True
        self._grace_end_ms = now + self.settings.start_timeout_ms  # darkness until then is only a power-up

    def step(self, now: int, levels: int) -> int:
        """Returns the enables. Slow work is left to `tend_mission`, so that a spare starts first."""
        channels, states = self.channels, self.channels.states
        on_probation, was_high = states[PROBATION], channels.lines.stable & self.enables
        was_rising = channels.rising & self.enables
        lost = channels.observe(now, levels)
        if self.bus:
            self.bus.observe(now)
        if states[PROBATION] & ~on_probation and self.mode != TAKE_OVER:
            self._begin_probation(states[PROBATION] & ~on_probation)
        if lost or channels.short or self.mode >= SETTLING or not channels.lines.input_ok:
            self._follow_supply(now, lost)
        if was_high & ~channels.lines.stable:
            self.retries.wait_again(now, was_high & ~channels.lines.stable)
        if was_rising & ~channels.lines.raw:
            self.retries.note_flicker(now, was_rising & ~channels.lines.raw)
        if not channels.falling:  # or else it might have to be undone in a few ms
            self._judge(now)
        ready = self._follow_plan(now) and not self.evidence.awaited
        due = self.retries.due(now) if channels.lines.input_ok and not channels.falling else 0
        if due & self.enables:
            self.recovering |= due & self.enables
            self.retries.cycle(now, due & self.enables)
        self._switch(now, choose(self.settings, channels, self.mode, self._wanted, ready, due))
        return self.enables

    def tend_mission(self, now: int) -> None:
        """The slow half of a step: call it once the enables are on the pins."""
        if self.mission.working:
            if not self.channels.falling:
                self.mission.work()
        elif now >= self.mission.end_ms() and self._may_finish_mission():
            self.mission.finish(now)

    def deadline(self, now: int) -> "int | None":
        """When to step again if no input changes."""
        channels, mission, settings = self.channels, self.mission, self.settings
        if mission.working and not channels.falling:
            return now
        deadline: int | None = sooner(channels.lines.timers.earliest(), channels.deadline())
        deadline = sooner(deadline, self.retries.deadline(now))
        if self.bus:
            deadline = sooner(deadline, self.bus.dispute_ms)
        releasing = self.enables & ~self._wanted or self.mode != STEADY
        for pending, t_ms in (
            (releasing, channels.came_good_ms + settings.overlap_ms),
            (channels.suspects, channels.verdict_ms()),
            (self.mode == SETTLING, self.settling.end_ms()),
            (self.mode == TAKE_OVER, self._grace_end_ms),
        ):
            if pending and t_ms > now:
                deadline = sooner(deadline, t_ms)
        if self._may_follow_plan():
            deadline = sooner(deadline, mission.due_ms)
        if self._may_finish_mission():
            deadline = sooner(deadline, mission.end_ms())
        # A plan dates from a failure, which a long shortage may have left days behind.
        return deadline if deadline is None else max(deadline, now)

    def foresee(self, t_ms: int) -> int:
        """The spare that a step at `t_ms` is sure to switch on if the inputs stay as they are, or 0.

        A board works this out while it waits, and so has the spare on before that step has begun.
        """
        channels, mission = self.channels, self.mission
        timers, states = channels.lines.timers, channels.states
        next_timer_ms = channels.deadline()
        if self.mode != STEADY or channels.suspects or (next_timer_ms is not None and next_timer_ms <= t_ms):
            return 0
        if states[STOPPING] or states[PROBATION] or states[COLD] & channels.distrusted or channels.unstuck():
            return 0  # the queue may change in that same step
        lost = channels.falling & states[RUNNING]
        if lost and lost == timers.running and timers.earliest() == t_ms and not lost & lost - 1:
            usable = in_service(states) & ~(lost ^ channels.may_bounce(t_ms, lost))
            return self.roster.wanted(usable) & states[COLD]
        if mission.due_ms == t_ms and not timers.running and self._may_follow_plan():
            rotation = self.next_rotation()
            return bit(rotation[0]) if rotation else 0
        return 0

    def busy(self) -> bool:
        """Whether a command or a save has to wait. Neither waits for a test start or a slow decay."""
        if self.evidence.awaited and self.mode in (STEADY, TAKE_OVER):  # nothing is about to go off
            return bool(self.channels.suspects or self.channels.states[STARTING])
        return self.switching(ignoring=self.recovering | self.channels.slow)

    def switching(self, ignoring: int = 0) -> bool:
        """Whether a switchover is under way. Waiting for better times is not one: it may last for ever."""
        if self.mode != STEADY:
            return self.mode < SETTLING
        states = self.channels.states
        moving = states[STARTING] | states[STOPPING] | states[RESTARTING] | states[RUNNING] ^ self._wanted
        return bool(self.channels.suspects or moving & ~(ignoring & ~self._wanted))

    def known_unfit(self) -> int:
        """The channels that stay off when the controller stops."""
        states = self.channels.states
        unfit = states[FAILED] | states[OUT]
        if self.settings.retry == "never":
            unfit |= states[STUCK_ON]
        return unfit & ~self.enables

    def next_rotation(self) -> "tuple[int, int] | None":
        """The channels that come in and go out, after any rotation that is under way. None if none rests."""
        roster = self.roster
        return roster.next_rotation(
            roster.after_rotation(*self._rotation) if self.mode == ROTATING else roster.queue
        )

    def rotate(self) -> bool:
        """Start a rotation at the next step, if a channel rests. Only when steady, and not `switching`."""
        rotation = self.next_rotation()
        if rotation:
            self.mode, self._rotation = ROTATING, rotation
            self._report("rotation", *rotation)
        return bool(rotation)

    def cancel_rotation(self) -> None:
        if self.mode == ROTATING:
            self.mode = STEADY
            self.cancelled_rotations += 1
            self.mission.rotation_cancelled()
            self._report("rotation_cancelled", *self._rotation)

    def rotate_at_power_up(self) -> None:
        """The channels that rested run now, topped up from those that ran. Call it before `take_over`."""
        usable = in_service(self.channels.states)
        if usable & ~self.roster.wanted(usable) and not self.mission.paused:
            self._report("power_up_rotation", count(self.roster.bring_in_rested()), 0)

    def put_back(self, now: int, channel: int) -> None:
        self.channels.put_back(now, channel)
        if self.bus:
            self.bus.note_put_back(bit(channel))
        self.retries.forgive(bit(channel))
        self.retries.wait_again(now, bit(channel))
        self.retries.turns.hold(now, self.settings.start_timeout_ms)  # it may end a shortage by itself

    def _begin_probation(self, channels: int) -> None:
        self.channels.doubt(channels)  # it has shown that it can work
        for channel in channels_in(channels):
            self._report("probation", channel, 0)

    def _follow_supply(self, now: int, lost: int) -> None:
        """Set the mode, and deal with the channels that have just lost power-good."""
        channels = self.channels
        powering_up = self.mode == TAKE_OVER and channels.lines.input_ok and now < self._grace_end_ms
        if powering_up and not (lost or channels.suspects):
            return
        dropped = lost | channels.recent_suspects(now)
        self._note_trouble(now, lost, dropped)
        self._set_mode(now, lost, dropped)
        if lost:
            self._lose(now, lost, dropped)

    def _note_trouble(self, now: int, lost: int, dropped: int) -> None:
        """For the settling time, the rotation and the waits. The mode is still the one that it found."""
        channels, input_ok = self.channels, self.channels.lines.input_ok
        together = bool(lost) and count(dropped | channels.falling) > 1
        dropped |= channels.leaving_and_dark()
        more_than_a_bounce = dropped or not channels.lines.bus_ok
        falls_short = channels.short and (lost or (self.mode < SHORT and more_than_a_bounce))
        relapsed = lost and lost & channels.states[RUNNING] & channels.lately_recovered(now)
        if together or relapsed or falls_short or (self._had_input and not input_ok):
            self.settling.disturbed(now, self.mode)
        if input_ok != self._had_input:
            self._had_input = input_ok
            self.retries.turns.note_input(now, input_ok, channels.too_few)
        if lost & channels.states[RUNNING] or together or channels.short or not input_ok:
            self.cancel_rotation()
        if lost:
            self.retries.note_loss(now, lost)
        self.retries.note_load(now, dropped, self.mode < SETTLING)

    def _set_mode(self, now: int, lost: int, dropped: int) -> None:
        channels, before, input_ok = self.channels, self.mode, self.channels.lines.input_ok
        if before >= SHORT and input_ok and not channels.short:
            self.settling.calm_since_ms = now
            channels.await_all(now)
        settling = now < self.settling.end_ms() or bool(self.bus and self.bus.needs_spares)
        self.mode = next_mode(before, input_ok, channels.up, channels.short, dropped, settling)
        if self.mode == OUTAGE and before != OUTAGE:
            self._report("outage", "no_power_good" if input_ok else "input_pin", 0)
            channels.pardon(dropped & ~lost)
        elif before == OUTAGE and self.mode != OUTAGE:
            self._report("input_back", 0, 0)

    def _lose(self, now: int, lost: int, dropped: int) -> None:
        channels = self.channels
        if self.mode == OUTAGE:
            channels.excuse(now, lost)
            return
        channels.fail(now, lost)
        disturbed = (
            self.mode >= SETTLING or now - self.settling.calm_since_ms <= self.settings.outage_window_ms
        )
        if disturbed or channels.dark_feeds(lost):
            channels.blame_input(now, dropped)

    def _judge(self, now: int) -> None:
        channels, states = self.channels, self.channels.states
        load_is_up = self.mode < SHORT and not channels.short  # so an outage never marks every channel failed
        gone = channels.find_stuck(now)
        overdue = channels.overdue_starts() if load_is_up else 0
        if overdue:
            channels.fail(now, overdue)
            channels.doubt(overdue & sum(channels.dark_feeds(overdue)))
        if (gone | overdue) & self._wanted:
            self.cancel_rotation()
        if not self.roster.is_whole():
            self.retries.count_try(now, channels.rejoin(now, self.retries.waiting(now)))
            if not channels.short:
                channels.let_go()
        verdict_is_due = channels.suspects and load_is_up and now >= channels.verdict_ms()
        if verdict_is_due and not (
            suspected(states) & self._awaited() or self._find_wanted() & ~states[RUNNING]
        ):
            channels.condemn(suspected(states))
            channels.find_stuck(now)  # one of them may have had a distrusted line

    def _awaited(self) -> int:
        """The channels that are on, and still have time to come good."""
        channels = self.channels
        return awaiting_good(channels.states) & (channels.may_yet_start() | channels.rising)

    def _follow_plan(self, now: int) -> bool:
        """Returns whether the wanted channels have been good for the overlap."""
        mission = self.mission
        self._wanted = self._find_wanted()
        if self.mode == TAKE_OVER and self._has_taken_over(now):
            self.mode = STEADY
        if mission.due_ms is not None and now >= mission.due_ms and self._may_follow_plan():
            self.rotate()
            mission.rotation_begun(now)
            self._wanted = self._find_wanted()
        if self.mode == ROTATING and self._is_ready(now):
            self.mode = STEADY
            self.roster.reorder(self.roster.after_rotation(*self._rotation))
            mission.rotation_completed()
            self._wanted = self._find_wanted()
        return self._is_ready(now)

    def _has_taken_over(self, now: int) -> bool:
        return self._is_ready(now) and not (self.channels.short or self.evidence.awaited or self._awaited())

    def _is_ready(self, now: int) -> bool:
        channels = self.channels
        ready = not (self._wanted & ~channels.states[RUNNING] or channels.falling)
        return ready and now >= channels.came_good_ms + self.settings.overlap_ms

    def _find_wanted(self) -> int:
        channels, usable = self.channels, in_service(self.channels.states)
        wanted = self.roster.wanted(usable)
        if channels.suspects:
            for feed in channels.dark_feeds(suspected(channels.states)):  # its spares may be unfed too
                wanted |= self.roster.pick(usable & ~feed, self.evidence.needed)
        return wanted | bit(self._rotation[0]) if self.mode == ROTATING else wanted

    def _may_follow_plan(self) -> bool:
        return self.mode == STEADY and not (self.mission.paused or self.hold_rotation or self.switching())

    def _may_finish_mission(self) -> bool:
        mission = self.mission
        if mission.working or (mission.ended and self.settings.after_mission == "stop"):
            return False
        return mission.due_ms is None or mission.paused or self.mode >= SETTLING

    def _switch(self, now: int, enables: int) -> None:
        """Make the states follow the enables."""
        channels, states = self.channels, self.channels.states
        was_on, was_up = switched_on(states), channels.up
        on, off = enables & ~was_on, was_on & ~enables
        if on:
            spares = on & (states[COLD] | states[STOPPING])
            if self.mode < SETTLING and not channels.short:
                spares &= self._wanted  # any other is only being tested
            self.recovering = (self.recovering | on) & ~spares
            if self.mode != ROTATING:
                for channel in channels_in(spares):
                    self._report("spare", channel, 0)
            # What a reset has switched on is no try.
            self.retries.count_try(now, on & ~self.enables & (states[FAILED] | states[STUCK_ON]))
            channels.note_on(now, on)
        if off:
            channels.note_off(now, off)
        if enables != self.enables:
            # A suspect may be the first sign of an outage, which is about to take the bus down anyway.
            released = self.enables & ~enables & ~states[SUSPECT]
            if self.bus and released and channels.lines.bus_ok:
                self.bus.note_release(now, released & ~was_up)
            self.retries.note_switch(now, enables ^ self.enables)
            self.enables = enables
        self.recovering &= ~(self._wanted & states[RUNNING])
