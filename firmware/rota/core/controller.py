"""The state machine: time and power-good levels in, enables and a deadline out. No I/O.

Three rules keep the load up; docs/architecture.md gives the reasons.

1. The first N+1 channels of the queue that are not suspects are wanted, and a wanted channel is on.
2. Any other good channel goes off only after all the wanted ones have been good for the overlap.
3. While fewer than N are good, or the input is away, everything in service is on and nothing times out.
"""

from rota.core.masks import bit, channels_in, count
from rota.core.mission import Mission
from rota.core.settings import Settings
from rota.core.states import (
    COLD,
    FAILED,
    NAMES,
    OUT,
    RETRYING,
    RUNNING,
    STARTING,
    STOPPING,
    STUCK_ON,
    SUSPECT,
    fire,
)
from rota.core.timers import Debouncer, Timers, sooner

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from rota.core.journal import Report


class Controller:
    def __init__(self, settings: Settings, report: "Report") -> None:
        self.settings = settings
        self._report = report
        self.all_channels = (1 << settings.channels) - 1
        self.mission = Mission(settings, report)
        # The running queue, then the cold one: a rotation moves the head to the tail.
        self.queue = channels_in(self.all_channels)
        self.states = [0] * len(NAMES)
        self.states[STARTING] = self.all_channels
        self.enables = self.all_channels  # as a reset leaves them
        self.up = 0  # enabled and good
        self.held = 0  # out of the queue, but still on for the sake of the load or the hot spare
        self.forced = 0  # of those, the ones that only the load may keep on
        self.short = True  # rule 3 applies
        self.outage = False
        self.rotating = False
        self.taking_over = True
        self.hold_rotation = False  # set from outside, to make room for a save
        self._wanted = 0
        self._suspects: list[tuple[int, int]] = []  # (time of failure, channel), oldest first
        self._witnesses = 0  # spares enabled for the last loss: if one starts, the input is there
        self._timers = Timers(settings.channels)

    def snapshot(self) -> "dict[str, Any]":
        return {
            "queue": self.queue,
            "failed": channels_in(self.states[FAILED]),
            "stuck_on": channels_in(self.states[STUCK_ON]),
            "out": channels_in(self.states[OUT]),
            "suspects": self._suspects,
            "mission": self.mission.snapshot(),
        }

    def restore(self, saved: "dict[str, Any]", now: int) -> None:
        self.queue = saved["queue"]
        self._suspects = [(t_ms, channel) for t_ms, channel in saved["suspects"]]
        for state in (FAILED, STUCK_ON, OUT):
            self.states[state] = sum(bit(channel) for channel in saved[NAMES[state]])
        self.states[RETRYING] = sum(bit(channel) for _, channel in self._suspects)
        self.states[STARTING] = sum(bit(channel) for channel in self.queue) & ~self.states[RETRYING]
        self.mission.restore(saved["mission"], now)

    def take_over(self, now: int, good: int, input_ok: bool) -> None:
        """Call once, before the first step. Whatever is delivering power stays on for now."""
        states, settings = self.states, self.settings
        self._inputs = Debouncer(
            settings.channels + 1, good | input_ok << settings.channels, settings.debounce_ms
        )
        self.held = (states[FAILED] | states[STUCK_ON] | states[OUT]) & good
        self.forced = states[OUT]
        fire(states, "good", states[STARTING] & good)
        self._release_ms = now + settings.overlap_ms
        self._verdict_ms = now
        self.boot_grace_ms: int | None = now + settings.start_timeout_ms  # darkness until then is no outage

    def step(self, now: int, good: int, input_ok: bool) -> int:
        """Returns the enables. Slow work is left to `mission.work`, so that a spare starts first."""
        states, inputs = self.states, self._inputs
        changed = inputs.update(now, good | input_ok << self.settings.channels)
        good = inputs.stable & self.all_channels
        if changed & good:
            self._came_good(now, changed & good)
        self.up = good & (states[STARTING] | states[RUNNING] | states[RETRYING] | self.held)
        input_ok = inputs.stable != good  # it is the one line above the channels'
        if self.short or not self.up or not input_ok:
            self._watch_input(now, input_ok, states[RUNNING] & ~good)
        suspects_before = states[SUSPECT]
        if changed & ~good:
            self._went_bad(now, changed & ~good)
        was_short, self.short = self.short, self.outage or count(self.up) < self.settings.main_channels
        if self.short:
            self.rotating = False
            self._enable(now, self._wanted_now() | states[SUSPECT])
        else:
            if was_short:
                self._wanted_now()  # the rest are surplus now, and a rotation has to wait until they are off
                self._timers.start(states[STARTING] | states[RETRYING], now + self.settings.start_timeout_ms)
            if states[STARTING] | states[RETRYING] | states[STOPPING] and not self.debouncing_a_loss():
                self._time_out(now, good)
            self._follow_plan(now)
            started = self._enable(now, self._wanted_now())
            if states[SUSPECT] & ~suspects_before:
                self._witnesses = started
            elif not started:
                self._settle(now, good)
        # A held channel that is not good is of no use, unless the input may be why.
        self.held &= good | (self.held & ~self.forced if self.short else 0)
        self.enables = states[STARTING] | states[RUNNING] | states[RETRYING] | self.held
        self.up = good & self.enables
        return self.enables

    def deadline(self, now: int) -> "int | None":
        """When to step again if no input changes."""
        states, inputs, mission = self.states, self._inputs, self.mission
        if mission.working and not self.debouncing_a_loss():
            return now
        deadline = sooner(inputs.deadline(), self.boot_grace_ms)
        if not (self.short or self.debouncing_a_loss()):
            timed = states[STARTING] | states[RETRYING] | states[STOPPING]
            deadline = sooner(deadline, self._timers.earliest(timed & ~(inputs.raw ^ inputs.stable)))
            if self._wanted_are_good():
                if self.rotating or self._surplus():
                    deadline = sooner(deadline, self._release_ms)
                if self._suspects and not states[RETRYING]:
                    deadline = sooner(deadline, self._verdict_ms)
        if mission.due_ms is not None and self._may_follow_plan():
            deadline = sooner(deadline, mission.due_ms)
        if self._may_finish_mission():
            deadline = sooner(deadline, mission.end_ms())
        return deadline if deadline is None else max(deadline, now)

    def switching(self) -> bool:
        """Whether a switchover is under way. Waiting under rule 3 is not one: it may last for ever."""
        states = self.states
        return not self.short and bool(
            self.rotating or self._suspects or states[STARTING] | states[STOPPING] | self._surplus()
        )

    def debouncing_a_loss(self) -> bool:
        """Whether a channel that we count on has its power-good down, with the debounce still running."""
        return bool(self.up & ~self._inputs.raw)

    def good(self) -> int:
        return self._inputs.stable & self.all_channels

    def usable(self) -> int:
        """The channels in the queue that are not suspects."""
        states = self.states
        return states[COLD] | states[STARTING] | states[RUNNING] | states[STOPPING]

    def known_unfit(self) -> int:
        """The channels that stay off when the controller stops. One that is on now is never among them."""
        return (self.states[FAILED] | self.states[OUT]) & ~self.enables

    def can_rotate(self) -> bool:
        return self.settings.policy != "all_on" and count(self.usable()) > self.settings.main_channels + 1

    def rotate(self) -> None:
        """Start a rotation at the next step. The caller has checked `can_rotate` and `switching`."""
        self.rotating = True
        self._report("rotation", self.queue[self.settings.main_channels + 1], self.queue[0])

    def remove(self, now: int, channel: int, force: bool) -> None:
        mask = bit(channel)
        self.held |= self.up & mask
        self.forced = self.forced | mask if force else self.forced & ~mask
        fire(self.states, "remove", mask)
        self._clear_suspicion(mask)
        if channel in self.queue:
            self._leave_queue(now, channel)

    def restore_channel(self, now: int, channel: int) -> None:
        mask = bit(channel)
        self.remove(now, channel, False)
        fire(self.states, "restore", mask)
        self.queue.append(channel)
        self.mission.healthy_changed(now, len(self.queue))
        if self.held & mask:
            self.held ^= mask
            fire(self.states, "enable", mask)
        self._came_good(now, mask & self.good())

    def _came_good(self, now: int, channels: int) -> None:
        states = self.states
        self._pardon(states[RETRYING] & channels)
        self._timers.start(states[COLD] & channels, now + self.settings.stop_timeout_ms)
        if (states[STARTING] | states[RETRYING]) & channels:
            self._release_ms = now + self.settings.overlap_ms
        if self._witnesses & channels:
            self._verdict_ms = now
        fire(states, "good", channels)

    def _went_bad(self, now: int, channels: int) -> None:
        states = self.states
        lost = states[RUNNING] & channels
        self._fail(now, lost, "lost_good")
        fire(states, "not_good", channels)
        # Channels that drop together point to the input, so they get a second chance.
        if lost and (self.debouncing_a_loss() or len(self._suspects) > 1):
            together = self._recent_suspects(now)
            if self.debouncing_a_loss() or count(together) > 1:
                self._enable(now, together)
                # The dip may last a little longer, and nothing can start until it is over.
                patience_ms = self.settings.outage_window_ms + self.settings.start_timeout_ms
                self._timers.start(states[STARTING] | states[RETRYING], now + patience_ms)

    def _recent_suspects(self, now: int) -> int:
        since = now - self.settings.outage_window_ms
        return sum(bit(channel) for t_ms, channel in self._suspects if t_ms >= since)

    def _watch_input(self, now: int, input_ok: bool, just_lost: int) -> None:
        recent = self._recent_suspects(now)
        never_started = self.boot_grace_ms is not None and now >= self.boot_grace_ms
        dark = not self.up and (self.outage or never_started or count(recent | just_lost) > 1)
        outage = dark or not input_ok
        if outage and not self.outage:
            self._report("outage", "no_power_good" if input_ok else "input_pin", 0)
            self._pardon(recent)
            fire(self.states, "outage", recent)
        elif self.outage and not outage:
            self._report("input_back", 0, 0)
        self.outage = outage
        if outage:
            fire(self.states, "outage", self.states[RUNNING])

    def _fail(self, now: int, channels: int, cause: str) -> None:
        for channel in channels_in(channels):
            self._suspects.append((now, channel))
            self._report("failure", channel, cause)
            self._verdict_ms = now + self.settings.outage_window_ms
            self._witnesses = 0
            self.rotating = False  # the outgoing channel is wanted again

    def _pardon(self, channels: int) -> None:
        for channel in channels_in(channels):
            self._report("pardon", channel, 0)
            self._clear_suspicion(bit(channel))

    def _clear_suspicion(self, mask: int) -> None:
        self._suspects = [suspect for suspect in self._suspects if bit(suspect[1]) != mask]

    def _time_out(self, now: int, good: int) -> None:
        states = self.states
        awaited = states[STARTING] | states[RETRYING]
        # A line that is still being debounced has answered in time, if its new level holds.
        expired = self._timers.expired((awaited | states[STOPPING]) & ~(self._inputs.raw ^ good), now)
        if not expired:
            return
        # Power-good that was up before the enable proves nothing until it has outlasted a start.
        self._came_good(now, expired & awaited & good)
        self._fail(now, expired & states[STARTING], "no_start")
        for channel in channels_in(expired & states[STOPPING]):
            self._report("stuck_on", channel, 0)
            self._leave_queue(now, channel)
        fire(states, "timeout", expired)

    def _leave_queue(self, t_ms: int, channel: int) -> None:
        self.queue.remove(channel)
        self.mission.healthy_changed(t_ms, len(self.queue))

    def _follow_plan(self, now: int) -> None:
        due = self.mission.due_ms
        if due is not None and now >= due and self._may_follow_plan():
            self.rotate()
            self.mission.rotation_made(now)

    def _may_follow_plan(self) -> bool:
        return not (self.mission.paused or self.hold_rotation or self.short or self.switching())

    def _may_finish_mission(self) -> bool:
        mission = self.mission
        if mission.working or (mission.ended and self.settings.after_mission == "stop"):
            return False
        return mission.due_ms is None or mission.paused or self.short

    def tend_mission(self, now: int) -> None:
        """The slow half of a step: call it once the enables are on the pins."""
        if self.boot_grace_ms is not None and (now >= self.boot_grace_ms or not self.taking_over):
            self.boot_grace_ms = None
        if self.mission.working:
            if not self.debouncing_a_loss():
                self.mission.work()
        elif now >= self.mission.end_ms() and self._may_finish_mission():
            self.mission.finish(now)

    def _wanted_now(self) -> int:
        wanted = usable = self.usable()
        if not self.short and self.settings.policy != "all_on":
            # From the tail, where the few cold channels are: a failover is waiting for this.
            spare_count = (
                len(self.queue) - len(self._suspects) - self.settings.main_channels - 1 - self.rotating
            )
            position = -1
            while spare_count > 0:
                mask = 1 << (self.queue[position] - 1) & usable
                if mask:
                    wanted ^= mask
                    spare_count -= 1
                position -= 1
        self._wanted = wanted
        return wanted

    def _enable(self, now: int, channels: int) -> int:
        states = self.states
        spares = channels & (states[COLD] | states[STOPPING])
        channels = spares | (channels & states[SUSPECT])
        if channels:
            fire(states, "enable", channels)
            self._timers.start(channels, now + self.settings.start_timeout_ms)
            if not self.rotating:
                for channel in channels_in(spares):
                    self._report("spare", channel, 0)
        return channels

    def _wanted_are_good(self) -> bool:
        return not self._wanted & ~(self.states[RUNNING] & self._inputs.raw)

    def _surplus(self) -> int:
        """The channels to switch off once the wanted ones are good."""
        surplus = (self.states[STARTING] | self.states[RUNNING]) & ~self._wanted
        if self.held:
            spare_count = count(self._wanted) - self.settings.main_channels
            if spare_count >= 0:
                surplus |= self.held if spare_count else self.held & self.forced
        return surplus

    def _settle(self, now: int, good: int) -> None:
        """Rule 2, and the verdict on the suspects."""
        if not self._wanted_are_good():
            return
        states = self.states
        if now >= self._release_ms:
            if self.rotating:
                self.rotating = False
                self.queue.append(self.queue.pop(0))
                self._wanted_now()
            surplus = self._surplus()
            if surplus:
                self.held &= ~surplus
                fire(states, "disable", surplus)
                fire(states, "good", surplus & good)
                self._timers.start(surplus, now + self.settings.stop_timeout_ms)
            self.taking_over = False
        if self._suspects and now >= self._verdict_ms and not states[RETRYING]:
            for t_ms, channel in self._suspects:
                self._leave_queue(t_ms, channel)
            fire(states, "verdict", states[SUSPECT])
            self._suspects = []
