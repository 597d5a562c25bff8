"""What must have come back by itself, some time after a rough mission's last trouble."""

from rota.core.masks import channels_in, count
from rota_host.sim.plant import Plant
from rota_host.sim.supplies import Datasheet, Load, Supply
from rota_host.sim.twin import Twin
from rota_host.soak import safety
from rota_host.soak.margins import Margins
from rota_host.soak.script import Script


class Healing:
    """Make it when the troubles end, and `check` when the time is up."""

    def __init__(self, script: Script, twin: Twin, watch: safety.SafetyWatch) -> None:
        self._script, self._converter, self._twin, self._watch = script, script.converter, twin, watch
        self._plant: Plant = twin.plant
        self._needed, self._trips_before = script.converter.main_channels, self._plant.trips

    def check(self) -> None:
        """The load is up if N supplies are sound, with each margin that those with sound lines give."""
        plant, watch = self._plant, self._watch
        sound = plant.those(self._is_sound) & ~watch.out()
        if not plant.load_is_up:
            if count(sound) >= self._needed and self._start_together(sound):
                self._excuse_lost_load(sound)
            if self._script.load.overload != "harmless":
                return  # no supply can run on an overloaded bus
        honest = sound & plant.those(self._has_sound_line) & ~watch.removed()
        if count(honest) <= self._needed:
            return
        if latched := honest & self._twin.enables & ~plant.delivering:
            if self._witnesses_disagree():
                watch.excuses.add(safety.DISAGREEMENT)
                honest &= ~latched
            elif self._has_alarm("needs_spares") and not latched & ~watch.witnesses.off_before_a_fall:
                watch.limits.add(safety.SPARE_LEFT_LATCHED)
                honest &= ~latched
        for least, among in Margins(self._converter).of(honest):
            watch.require_delivering(least, among, "a sound hot spare is not running")

    def _excuse_lost_load(self, sound: int) -> None:
        plant, watch, script, now_ms = self._plant, self._watch, self._script, self._twin.now_ms
        enables = self._twin.enables
        hidden = sound & enables & plant.those(lambda s: now_ms < s.high_until)
        cycled = sound & plant.those(lambda s: now_ms < s.low_until and self._switched_lately(s))
        in_turns = not self._converter.recovery.restart_together
        trips = self._needed > 1 and plant.trips > self._trips_before  # one that suffices does not trip
        if self._witnesses_disagree():
            watch.require(not sound & ~enables, "the load stays down, and a sound supply is off")
            self._excuse_unless_read(safety.DISAGREEMENT)
        elif self._bus_ok_works():
            watch.require(False, "the load stays down against bus-ok")
        elif count(plant.delivering | cycled) >= self._needed:
            self._excuse_unless_read(safety.LINE_LIES_LOW)
        elif count(plant.delivering | cycled | hidden) >= self._needed:
            self._excuse_unless_read(safety.LATCH_HIDDEN)
        elif in_turns and trips:
            self._excuse_unless_read(safety.TRIP_IN_TURNS)
        elif trips and script.load.overload == "hiccup":
            watch.limits.add(safety.HICCUP_OUT_OF_STEP)
        else:
            watch.require_delivering(self._needed, enables, "the load stays down")

    def _excuse_unless_read(self, excuse: str) -> None:
        """With every supply's current to be had, a lost load can be known whatever the lines say."""
        if self._watch.witnesses.all_answer():
            self._watch.limits.add(safety.READINGS_UNUSED)
        else:
            self._watch.excuses.add(excuse)

    def _is_sound(self, supply: Supply) -> bool:
        """It works and is fed, and any latch clears in the time off that the manual promises."""
        recovery = self._converter.recovery
        known_down = self._bus_ok_works() and not self._plant.load_is_up
        off_ms = recovery.long_off_time_ms if known_down else recovery.off_time_ms
        stubborn = supply.latched and supply.unlatch_ms > off_ms
        return not (supply.dead or stubborn or self._twin.now_ms < supply.unfed_until)

    def _has_sound_line(self, supply: Supply) -> bool:
        in_time = supply.start_delay_ms + supply.datasheet.good_ms < self._converter.timing.start_timeout_ms
        return in_time and self._twin.now_ms >= max(supply.low_until, supply.high_until)

    def _start_together(self, channels: int) -> bool:
        """Whether they carry the load if all are enabled at once. Those that start far apart trip instead."""
        load, supplies = self._script.load, [self._plant.supplies[c - 1] for c in channels_in(channels)]
        sheets = [
            Datasheet(s.start_delay_ms, trip_ms=s.datasheet.trip_ms, rest_ms=s.datasheet.rest_ms)
            for s in supplies
        ]
        trial = Plant(len(sheets), load=Load(load.needed, load.overload, 0, load.delay_ms), datasheets=sheets)
        trial.set_enables(0, (1 << len(sheets)) - 1)
        trial.advance(max(sheet.start_ms for sheet in sheets))
        return trial.load_is_up

    def _witnesses_disagree(self) -> bool:
        """A line is faulty, and the alarm says that the controller can therefore only switch on."""
        if not self._has_alarm("bus_disagrees"):
            return False
        plant, now_ms = self._plant, self._twin.now_ms
        high = plant.good & plant.those(lambda s: now_ms < s.high_until)
        if not plant.bus_ok:
            false_witness = self._stands("bus_line_low") or bool(high & ~plant.delivering)
            return false_witness and count(plant.good) >= self._needed
        # A line that was high while off cannot be told from one that is still stuck, until it falls.
        doubtful = high | self._watch.exposed() | plant.those(lambda s: s.stuck or now_ms < s.low_until)
        false_witness = bool(doubtful & plant.delivering) or self._stands("bus_line_high")
        return false_witness and count(plant.good & ~doubtful & ~self._watch.removed()) < self._needed

    def _bus_ok_works(self) -> bool:
        """One that was caught low looks stuck until it has been up again."""
        stuck = self._stands("bus_line_low") or self._watch.witnesses.bus_was_caught_low
        return self._script.has_bus_ok and not stuck

    def _has_alarm(self, alarm: str) -> bool:
        return self._twin.supervisor is not None and alarm in self._twin.supervisor.alarms()

    def _stands(self, kind: str) -> bool:
        return any(fault.kind == kind and not fault.duration_ms for fault in self._script.faults)

    def _switched_lately(self, supply: Supply) -> bool:
        """It is starting, or is off for no longer than a cycle may take."""
        if supply.enabled:
            return supply.changes_at is not None
        recovery = self._converter.recovery
        longest_ms = recovery.long_off_time_ms if self._script.has_bus_ok else recovery.off_time_ms
        return self._watch.off_for_ms(supply.bit.bit_length()) <= longest_ms
