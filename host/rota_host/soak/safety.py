"""What must hold at every step of a soak mission, judged by what the supplies really deliver."""

from rota.core.masks import bit, channels_in, count
from rota.core.states import OUT, failed, in_service, removed, stuck
from rota.core.supervisor import Supervisor
from rota_host.sim.plant import Plant
from rota_host.sim.twin import Twin
from rota_host.soak.margins import Margins
from rota_host.soak.script import Script
from rota_host.soak.witnesses import Witnesses

_MOST_STEPS_IN_ONE_MS = 500
_NOISE_DEBOUNCES = 21  # a line that fell within 20 may count as noisy, the last millisecond included
_CLAIMS = {"down": None, "no_spare": 0, "no_cold_spare": 1, "full": 1}  # spares that deliver

# What no controller could know from its lines. docs/internals/soak.md explains each.
LINE_LIES_HIGH = "a line stayed high on a supply that had stopped"
LINE_LIES_LOW = "a supply with a broken line was taken for a dark one, with the load short"
LATCH_HIDDEN = "a supply latched behind a line that is stuck high was not cycled"
RESET_BEFORE_SAVE = "a reset came before a stuck line could be saved"
DARK_AT_RESET = 'under retry = "never", a failed supply with a broken line went off again after a reset'
GOOD_YET_TO_RISE = "without bus-ok, a supply was cycled between its output and its power-good"
TRIP_IN_TURNS = "with no working bus-ok, supplies that were restarted in turns tripped on the load"
DISAGREEMENT = "a faulty line set bus-ok against power-good, so a latched supply was not cycled"
EXCUSES = (
    *(LINE_LIES_HIGH, LINE_LIES_LOW, LATCH_HIDDEN, RESET_BEFORE_SAVE, DARK_AT_RESET),
    *(GOOD_YET_TO_RISE, TRIP_IN_TURNS, DISAGREEMENT),
)
# Where a better controller could do better. Each is counted, and shown with a seed.
HICCUP_OUT_OF_STEP = (
    "with restart_together and no working bus-ok, supplies that hiccup out of step keep the load down"
)
READINGS_UNUSED = "PMBus shows that the load is down, and nothing is restarted on its word"
SPARE_LEFT_LATCHED = "a dark spare that went off just before the bus fell is not cycled under needs_spares"


class BrokenPromise(Exception):
    pass


class SafetyWatch:
    """It reads the controller's books only to check them, and to learn what an operator has removed."""

    def __init__(self, script: Script, twin: Twin) -> None:
        self._twin = twin
        self._plant: Plant = twin.plant
        converter = script.converter
        self._needed, self._timing = converter.main_channels, converter.timing
        self._margins, self._has_bus_ok = Margins(converter), script.has_bus_ok
        self.witnesses = Witnesses(script, twin.plant)
        self._seen_with_spare = -1  # checked already
        self._never = converter.recovery.retry == "never"
        self._supervisor: Supervisor | None = None  # at the last step
        self._booted: Supervisor | None = None
        self._enables, self._good = twin.enables, 0
        self._fell_ms = [-self._timing.debounce_ms] * converter.channels
        self._switched_ms, self._enabled_ms = [0] * converter.channels, [0] * converter.channels
        self._lines_moved_ms = 0
        self._all = twin.enables
        self._seen_good = self._good_at_reset = self._good_at_last_step = self._off_at_last_step = (
            0  # since the boot
        )
        self._exposed = self._saved_exposed = 0  # the line rose or stayed up while its channel was off
        self._high_while_off = self._saved_high_while_off = 0  # if only as it decayed
        self._condemned = self._saved_condemned = self._removed = self._saved_removed = self._writes = 0
        self._dispensable = 0  # removed with force, or switched off since: it need not stay as the hot spare
        self._events_read = self._forgotten = 0  # exposed, and lost in a reset
        self._foreseen = (0, 0, 0)  # when, with which lines, which spare
        self._steps_ms = self._steps = 0
        self._boot_ms = self._carried = 0
        self._clock_ms = 0  # the controller's clock at its last step
        self.forcing = 0  # the channels that `remove force` has named, and that have not been put back
        self.total_steps = 0
        self.switches = [0] * converter.channels
        self.excuses: set[str] = set()
        self.limits: set[str] = set()
        twin.on_pins, twin.on_step = self._on_pins, self._on_step

    def require(self, holds: object, rule: str) -> None:
        if not holds:
            raise BrokenPromise(f"at {self._twin.now_ms} ms: {rule}")

    def require_delivering(self, least: int, channels: int, rule: str, believable: int = 0) -> None:
        """`believable` are channels whose loss the controller cannot have confirmed yet."""
        real = channels & (self._plant.delivering | believable)
        if count(real) < least:
            seeming = channels & self._good & ~self._exposed & ~self.witnesses.stopped()
            self.require(count(real | seeming) >= least, rule)
            known = count(real | seeming & ~self._forgotten) < least
            self.excuses.add(RESET_BEFORE_SAVE if known else LINE_LIES_HIGH)

    def off_for_ms(self, channel: int) -> int:
        return self._twin.now_ms - self._switched_ms[channel - 1]

    def exposed(self) -> int:
        """The lines that were high while their channels were off, and have not fallen since."""
        return self._exposed

    def removed(self) -> int:
        return self._removed

    def out(self) -> int:
        """Removed, apart from those that have been kept on since to carry the load."""
        return self._removed & ~self._carried

    def _on_pins(self, t_ms: int, enables: int, good: int) -> None:
        for channel in channels_in(self._good & ~good):
            self._fell_ms[channel - 1] = t_ms
        for channel in channels_in(self._enables ^ enables):
            self.switches[channel - 1] += 1
            self._switched_ms[channel - 1] = t_ms
            if enables & bit(channel):
                self._enabled_ms[channel - 1] = t_ms
        if good != self._good:
            self._lines_moved_ms = t_ms
        supervisor = self._twin.supervisor
        if supervisor is not None:
            if supervisor is not self._booted:
                self._note_boot(supervisor)
            if self._enables & ~enables:
                self.witnesses.follow(t_ms, self._enables)
            for channel in channels_in(self._enables & ~enables & self._plant.delivering):
                self._check_switch_off(channel, enables)
            if self._never and supervisor is self._supervisor:
                revived = enables & ~self._enables & self._condemned & self._condemned_now(supervisor)
                self.require(not revived, f"channels {channels_in(revived)} were re-energised")
            self._exposed |= good & ~self._good & ~enables
        self._exposed &= good
        self._seen_good |= good & enables
        self._forgotten &= good
        if good & ~self._good & self._high_while_off:
            self._high_while_off &= ~(good & ~self._good) | self._fell_lately(_NOISE_DEBOUNCES)
        self._high_while_off |= good & ~enables
        if enables == self._all:
            self._good_at_reset = good
        self._enables, self._good = enables, good

    def _check_switch_off(self, channel: int, enables: int) -> None:
        mask, needed, delivering = bit(channel), self._needed, self._plant.delivering
        dispensable = self._dispensable | self.forcing & self._removed
        if self._has_bus_ok and not (self._plant.bus_ok or self._plant.load_is_up):
            self.require(  # or else all agree that the load is down, and all may be restarted
                not (mask & self._good & ~dispensable and self._lines_contradict_bus()),
                f"channel {channel} was switched off while bus-ok was down against N good lines",
            )
            return
        rule = f"channel {channel} was delivering, and was switched off leaving too few"
        if self._good & mask and self._restarts_a_bus_that_looks_dead(enables):
            self.excuses.add(LINE_LIES_LOW)  # those with broken lines take the load down, and are checked too
        elif self._good & mask and not self._fell_lately(_NOISE_DEBOUNCES) & mask:
            # A line that was high while off tells nothing, so testing it may cost the hot spare for a moment.
            spare = not mask & (dispensable | self._high_while_off)
            self.require_delivering(needed + spare, enables, rule)
            if spare:
                self._check_margins(mask, enables, rule)
        elif self._plant.load_is_up and count(delivering & self._enables) >= needed > count(
            delivering & enables
        ):
            if self.witnesses.vouch_for(channel):
                self.require_delivering(needed, enables, f"{rule}, against bus-ok or its own current")
            elif excuse := self._excuse_for_dark(channel, enables, bool(mask & dispensable)):
                self.excuses.add(excuse)
            else:
                self.require_delivering(needed, enables, rule)

    def _restarts_a_bus_that_looks_dead(self, enables: int) -> bool:
        """Bus-ok is wrongly down, and the dark supplies that go off now are more than the load can spare."""
        delivering = self._plant.delivering & self._enables
        left = delivering & (enables | self._good)
        return self.witnesses.bus_is_down() and count(delivering) >= self._needed > count(left)

    def _lines_contradict_bus(self) -> bool:
        settled = self._twin.now_ms - max(self._lines_moved_ms, self._boot_ms) > self._timing.debounce_ms
        believable = self._believable(self._enables) & ~self._removed & ~self.witnesses.may_have_stopped()
        return settled and self.witnesses.bus_is_down() and count(believable) >= self._needed

    def _believable(self, enables: int) -> int:
        return enables & self._good & ~self._high_while_off & ~self._fell_lately(_NOISE_DEBOUNCES)

    def _excuse_for_dark(self, channel: int, enables: int, dispensable: bool) -> str | None:
        """For dropping the load by switching off a supply whose line is low."""
        now_ms, mask = self._twin.now_ms, bit(channel)
        timeout_ms = self._timing.start_timeout_ms
        if count(self._believable(enables) & ~self.witnesses.stopped()) < self._needed:
            if now_ms < self._plant.supplies[channel - 1].good_at and not self._has_bus_ok:
                if dispensable or now_ms - self._enabled_ms[channel - 1] >= timeout_ms:
                    return GOOD_YET_TO_RISE
            elif dispensable or now_ms - self._fell_ms[channel - 1] >= timeout_ms:
                return LINE_LIES_LOW
        first_step = self._booted is not self._supervisor
        return (
            DARK_AT_RESET
            if self._never and first_step and mask & self._saved_condemned & ~self._good
            else None
        )

    def _check_margins(self, going: int, enables: int, rule: str) -> None:
        for least, among in self._margins.of(self._plant.delivering & self._good & (enables | going)):
            if among & going:
                self.require_delivering(least, enables & among, f"{rule} for the hot spares or a feed")

    def _fell_lately(self, debounces: int) -> int:
        since_ms = self._twin.now_ms - debounces * self._timing.debounce_ms
        return sum(1 << line for line, t_ms in enumerate(self._fell_ms) if t_ms > since_ms)

    def _long_dark(self) -> int:
        """On, and with no power-good for longer than any start is given."""
        timing, dark = self._timing, self._enables & ~self._good
        since_ms = self._twin.now_ms - 2 * (timing.start_timeout_ms + timing.outage_window_ms)
        changes = ((c, max(self._fell_ms[c - 1], self._switched_ms[c - 1])) for c in channels_in(dark))
        return sum(bit(channel) for channel, t_ms in changes if max(t_ms, self._boot_ms) < since_ms)

    def _read_events(self) -> None:
        for event in self._twin.events[self._events_read :]:
            if event["event"] == "removed":
                self._saved_removed |= bit(event["channel"])  # it has been acknowledged
            elif event["event"] in ("replaced", "restored"):
                self._seen_good &= ~bit(event["channel"]) | self._good_at_last_step | self._good
                self.forcing &= ~bit(event["channel"])
        self._events_read = len(self._twin.events)

    def _on_step(self) -> None:
        twin, supervisor = self._twin, self._twin.supervisor
        self.total_steps += 1
        self._steps = self._steps + 1 if twin.now_ms == self._steps_ms else 0
        self._steps_ms = twin.now_ms
        if self._steps >= _MOST_STEPS_IN_ONE_MS:
            self.require(False, "the controller steps without end")
        self.witnesses.follow(twin.now_ms, twin.enables)
        assert twin.files is not None
        if supervisor is None:
            if twin.files.writes != self._writes:  # a last save, or one that a cut may have spoilt
                self._writes = twin.files.writes
                self._saved_exposed &= self._exposed
                self._saved_high_while_off |= self._high_while_off
                if self._booted is not None:  # it may have been the save of a `replace`
                    back = in_service(self._booted.controller.channels.states)
                    self._saved_condemned &= ~back
                    self._saved_removed &= ~back
            return
        states = supervisor.controller.channels.states
        self._condemned, self._removed = self._condemned_now(supervisor), removed(states)
        self._carried = (self._carried | supervisor.controller.channels.up) & self._removed & ~states[OUT]
        if supervisor is not self._supervisor:
            if supervisor is not self._booted:
                self._note_boot(supervisor)
            self._check_memory(supervisor)
        self._supervisor, self._clock_ms = supervisor, supervisor.now
        self._dispensable = (self._dispensable | ~twin.enables | self.forcing) & self._removed
        if len(twin.events) > self._events_read:
            self._read_events()
        for channel in channels_in(self._good & ~twin.enables):
            self._exposed |= bit(channel) * (self.off_for_ms(channel) >= self._timing.stop_timeout_ms)
        self._off_at_last_step = ~twin.enables
        self._good_at_last_step = self._good  # a command's event comes one step after it
        self._saved_condemned &= self._condemned
        self._saved_removed &= self._removed
        self._saved_exposed &= self._exposed
        if twin.files.writes != self._writes:
            self._writes, self._saved_exposed = twin.files.writes, self._exposed
            self._saved_high_while_off = self._high_while_off
            self._saved_condemned, self._saved_removed = self._condemned, self._removed
        self._check_foresight(supervisor)
        if supervisor.deadline != supervisor.now:  # or else another step follows in this millisecond
            self._check_status(supervisor)

    def _check_status(self, supervisor: Supervisor) -> None:
        twin, needed, level = self._twin, self._needed, supervisor.redundancy
        spares, margins = _CLAIMS[level], self._margins
        if spares is None:
            self.require(twin.alarm, "the load is down, and there is no alarm")
            return
        if self.witnesses.bus_is_down():
            self.require(False, f"the redundancy is {level}, although bus-ok is down")
        least = margins.with_hot_spares if level == "full" else needed + spares
        if spares:
            least += self.witnesses.needed() - needed
        if count(self._plant.delivering) < least:
            self.require_delivering(least, -1, f"the redundancy {level} flatters", self._fell_lately(1))
        for feed in margins.vital_feeds(self._plant.delivering):
            if level == "full" or f"needs_feed:{feed}" not in supervisor.alarms():
                rule = f"the status flatters: the load needs feed {feed}"
                self.require_delivering(needed, margins.without_feed[feed], rule, self._fell_lately(1))
        if level == "full":
            self._check_spare_seen(self._seen_good & ~self._removed & ~self._long_dark())
        elif not spares:
            self.require(twin.alarm, "there is no hot spare, and no alarm")

    def _check_spare_seen(self, seen: int) -> None:
        if seen != self._seen_with_spare:
            self._seen_with_spare = seen
            self.require(self._margins.have_one_to_spare(seen), "a spare counts unseen")

    def _check_foresight(self, supervisor: Supervisor) -> None:
        t_ms, good, spare = self._foreseen
        if spare and (t_ms, good) == (supervisor.now, self._good) and self._plant.input_ok:
            self.require(spare & self._twin.enables, "a board would switch on a spare that is not wanted")
        t_ms = supervisor.deadline or 0
        self._foreseen = t_ms, self._good, supervisor.controller.foresee(t_ms) if t_ms > supervisor.now else 0

    def _note_boot(self, supervisor: Supervisor) -> None:
        """Before its first switch: it knows only what was saved."""
        states = supervisor.controller.channels.states
        self._booted, self._removed = supervisor, removed(states)
        self._boot_ms = self._twin.now_ms
        self.witnesses.note_boot(self._boot_ms)
        self._dispensable |= self._removed & self._off_at_last_step
        self._forgotten |= self._exposed & ~self._saved_exposed
        self._exposed &= self._saved_exposed
        self._seen_good, self._foreseen = self._good_at_reset, (0, 0, 0)
        self._high_while_off |= self._saved_high_while_off & self._good

    def _check_memory(self, supervisor: Supervisor) -> None:
        back = sum({bit(e["channel"]) for e in self._twin.events[-64:] if e["event"] == "rejoined"})
        self.require(
            not self._saved_condemned & ~(self._condemned | self._removed | back),
            "a saved failure was forgotten",
        )
        self.require(not self._saved_removed & ~self._removed, "a saved removal was forgotten")
        alarms = supervisor.alarms()
        self.require("state_damaged" not in alarms, "a power cut damaged the state")
        lost_ms = self._clock_ms - supervisor.now
        self.require(
            lost_ms <= self._timing.checkpoint_ms or "boot_loop" in alarms,
            f"a reset lost {lost_ms} ms of mission time",
        )

    @staticmethod
    def _condemned_now(supervisor: Supervisor) -> int:
        states = supervisor.controller.channels.states
        return failed(states) | stuck(states)
