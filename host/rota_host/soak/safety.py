"""What must hold at every step of a soak mission, judged from the lines and the script."""

from rota.core.masks import bit, channels_in
from rota.core.states import FAILED, OUT, STUCK_ON
from rota.core.supervisor import Supervisor
from rota_host.sim.twin import Twin
from rota_host.soak.script import Script

_MOST_STEPS_IN_ONE_MS = 500


class BrokenPromise(Exception):
    pass


class SafetyWatch:
    def __init__(self, script: Script, twin: Twin) -> None:
        self._script, self._twin = script, twin
        self._needed = script.converter.main_channels
        self._timing = script.converter.timing
        self._supervisor: Supervisor | None = None
        self._enables, self._good = twin.enables, 0
        self._low_since = [0] * script.converter.channels
        self._condemned = self._saved_condemned = self._writes = 0
        self._steps_ms = self._steps = 0
        self._clock_ms = 0  # the controller's clock at its last step
        self._forced = sum(
            {bit(int(a.data.split()[1])) for a in script.actions if a.data.endswith(b" force\n")}
        )
        self.total_steps = 0
        twin.on_pins, twin.on_step = self._on_pins, self._on_step

    def require(self, holds: object, rule: str) -> None:
        if not holds:
            raise BrokenPromise(f"at {self._twin.now_ms} ms: {rule}")

    def _on_pins(self, t_ms: int, enables: int, good: int) -> None:
        for channel in channels_in(self._good & ~good):
            self._low_since[channel - 1] = t_ms
        switched_off, left = self._enables & ~enables, (enables & self._good).bit_count()
        supervisor = self._twin.supervisor
        for channel in channels_in(switched_off):
            mask = bit(channel)
            if self._good & mask:
                keep = self._needed + (not self._may_cost_the_hot_spare(mask))
                self.require(left >= keep, f"good channel {channel} was switched off, leaving {left} good")
            else:
                assert supervisor is not None
                states = supervisor.controller.states
                unfit = (states[FAILED] | states[STUCK_ON] | states[OUT]) & mask
                self.require(
                    left >= self._needed or unfit, f"channel {channel} was given up with the load down"
                )
        self._enables, self._good = enables, good

    def _may_cost_the_hot_spare(self, mask: int) -> bool:
        """Only an operator's removal may: a forced one, or one that a reset has undone."""
        supervisor = self._twin.supervisor
        assert supervisor is not None
        was_reset = (
            any(event["event"] == "boot" for event in self._twin.events[1:])
            or supervisor is not self._supervisor
        )
        return bool(supervisor.controller.states[OUT] & mask and (self._forced & mask or was_reset))

    def _on_step(self) -> None:
        twin, supervisor = self._twin, self._twin.supervisor
        self.total_steps += 1
        self._steps = self._steps + 1 if twin.now_ms == self._steps_ms else 0
        self._steps_ms = twin.now_ms
        self.require(self._steps < _MOST_STEPS_IN_ONE_MS, "the controller steps without end")
        if supervisor is None:
            self._writes = twin.files.writes if twin.files else 0
            return
        controller = supervisor.controller
        condemned = controller.states[FAILED] | controller.states[STUCK_ON]
        if supervisor is not self._supervisor:
            self._check_memory(supervisor, condemned)
        elif condemned & ~self._condemned:
            self._check_verdicts(condemned & ~self._condemned, controller.states[STUCK_ON])
        self._supervisor, self._condemned, self._clock_ms = supervisor, condemned, supervisor.now
        self._saved_condemned &= condemned  # an operator may have taken some back
        if twin.files and twin.files.writes != self._writes:
            self._writes, self._saved_condemned = twin.files.writes, condemned
        if supervisor.deadline == supervisor.now:
            return  # another step follows in this same millisecond, as it does after a command
        in_service = controller.usable().bit_count()
        self.require(
            twin.enables.bit_count() >= min(self._needed + 1, in_service), "a spare that is needed is off"
        )
        self.require(not twin.enables & condemned & ~controller.held, "a failed channel is in use")
        if (twin.enables & twin.plant.good).bit_count() <= self._needed and not self._debouncing():
            self.require(twin.alarm, "there is no hot spare, and no alarm")

    def _debouncing(self) -> bool:
        since = self._twin.now_ms - self._timing.debounce_ms
        return any(low_since > since for low_since in self._low_since)

    def _check_memory(self, supervisor: Supervisor, condemned: int) -> None:
        self.require(not self._saved_condemned & ~condemned, "a saved failure was forgotten")
        self.require("state_damaged" not in supervisor.alarms(), "a power cut damaged the state")
        lost_ms = self._clock_ms - supervisor.now
        self.require(lost_ms <= self._timing.checkpoint_ms, f"a reset lost {lost_ms} ms of mission time")

    def _check_verdicts(self, channels: int, stuck: int) -> None:
        for channel in channels_in(channels):
            self.require(
                self._has_cause(channel, bool(stuck & bit(channel))),
                f"channel {channel} is wrongly condemned",
            )

    def _has_cause(self, channel: int, stuck: bool) -> bool:
        past = [fault for fault in self._script.faults if fault.t_ms <= self._twin.now_ms]
        own = [fault for fault in past if fault.channel == channel]
        if stuck:
            return any(fault.kind == "stuck_on" for fault in own)
        # Glitches may join up into one long one; a new module drops power-good when it goes in.
        return (
            any(fault.kind in ("fail", "repair") for fault in own)
            or any(
                fault.kind == "slow" and fault.duration_ms > self._timing.start_timeout_ms for fault in own
            )
            or sum(fault.duration_ms for fault in own if fault.kind == "glitch") > self._timing.debounce_ms
            or any(
                fault.kind == "outage" and self._dip_goes_unseen(channel, fault.duration_ms) for fault in past
            )
        )

    def _dip_goes_unseen(self, channel: int, outage_ms: float) -> bool:
        """A dip that input-ok does not show, and that drops one running channel at most, goes unseen."""
        converter, timing = self._script.converter, self._timing
        has_pin = converter.wiring is not None and converter.wiring.input_ok_pin is not None
        if outage_ms > timing.debounce_ms + (0 if has_pin else converter.channels * self._script.stagger_ms):
            return False
        boot, failures = 0, []  # a reset sets the clock back, so times compare within one boot only
        for event in self._twin.events:
            boot += event["event"] == "boot"
            if event["event"] == "failure":
                failures.append({**event, "boot": boot})
            elif event["event"] == "pardon":
                failures = [failure for failure in failures if failure["channel"] != event["channel"]]
            elif event["event"] == "plan":  # the verdict on an earlier dip
                failures = [failure for failure in failures if failure["channel"] == channel]
        own = next(failure for failure in reversed(failures) if failure["channel"] == channel)
        dropped: int = sum(
            (failure["cause"], failure["boot"]) == ("lost_good", own["boot"])
            and abs(failure["t_ms"] - own["t_ms"]) <= timing.outage_window_ms
            for failure in failures
        )
        return dropped <= 1
