"""What must follow once a soak mission's troubles have stopped. It acts through the console alone."""

from typing import Any

from rota.core.masks import bit, channels_in, count
from rota_host.converter import HOUR_MS
from rota_host.sim.console_client import ConsoleClient, NoReply
from rota_host.sim.plant import Fault, Plant
from rota_host.sim.twin import Twin
from rota_host.soak.safety import LATCH_HIDDEN, LINE_LIES_LOW, BrokenPromise, SafetyWatch
from rota_host.soak.script import Script

_SWAP_MS = 50  # for which a slot is empty
HEALING_MS = 120_000
MOST_SWITCHES_A_DAY = 100


class Aftermath:
    def __init__(self, script: Script, twin: Twin, watch: SafetyWatch) -> None:
        self._script, self._converter, self._twin, self._watch = script, script.converter, twin, watch
        self._plant: Plant = twin.plant
        self._require = watch.require
        timing = script.converter.timing
        # A line waits for debounces to end, and the script has used id 1.
        self._console = ConsoleClient(twin, step_ms=3 * timing.debounce_ms, first_id=2)
        self._switchover_ms = timing.start_timeout_ms + timing.overlap_ms + timing.stop_timeout_ms + 1000

    def check(self) -> None:
        twin = self._twin
        assert twin.files is not None
        twin.files.cut = None
        twin.power_on()
        twin.run_until(twin.now_ms)
        self._ask("pause")  # rotations a second apart would be most of the work
        switches = list(self._watch.switches)
        twin.run_until(self._script.end_ms + HEALING_MS)
        if self._converter.recovery.retry != "never":
            self._check_healing()
        if self._script.watch_for_days:
            self._check_standing_faults(switches)
        self._check_after_repair()
        self._check_rotation()

    def _check_healing(self) -> None:
        """The load is up if N supplies are sound, and has a hot spare if one more has a sound line too."""
        plant, needed, now_ms = self._plant, self._converter.main_channels, self._twin.now_ms
        sound = honest = lying_high = 0
        for channel in channels_in(~self._watch.out() & (1 << self._converter.channels) - 1):
            supply = plant.supplies[channel - 1]
            lying_high |= bit(channel) * (now_ms < supply.high_until)
            if not supply.dead and now_ms >= supply.unfed_until:
                sound |= bit(channel)
                in_time = supply.start_delay_ms < self._converter.timing.start_timeout_ms
                honest |= bit(channel) * (in_time and now_ms >= max(supply.low_until, supply.high_until))
        if count(sound) >= needed > count(plant.delivering):
            broken_low = sum(bit(c) for c in channels_in(sound) if now_ms < plant.supplies[c - 1].low_until)
            could = plant.delivering | sum(
                bit(c) for c in channels_in(broken_low) if self._switched_lately(c)
            )
            hidden = lying_high & sound & self._twin.enables
            if count(could) >= needed:
                self._watch.excuses[LINE_LIES_LOW] = 1
            elif count(could | hidden) >= needed:
                self._watch.excuses[LATCH_HIDDEN] = 1
            else:
                self._watch.require_delivering(needed, self._twin.enables, "the load stays down")
        if count(honest & ~self._watch.removed()) > needed:
            self._watch.require_delivering(needed + 1, -1, "a sound hot spare is not running")

    def _switched_lately(self, channel: int) -> bool:
        supply = self._plant.supplies[channel - 1]
        return (
            not supply.enabled and self._watch.off_for_ms(channel) <= self._converter.recovery.off_time_ms
        ) or (supply.enabled and supply.changes_at is not None)

    def _check_standing_faults(self, before: list[int]) -> None:
        twin, most = self._twin, MOST_SWITCHES_A_DAY
        for day in (1, 2):
            twin.run_until(self._script.end_ms + day * 24 * HOUR_MS)
            spent = max(now - then for now, then in zip(self._watch.switches, before, strict=True))
            self._require(spent <= most, f"a standing fault cost {spent} switches on day {day}")
            before, most = list(self._watch.switches), MOST_SWITCHES_A_DAY // 3

    def _check_after_repair(self) -> None:
        twin = self._twin
        for channel in range(1, self._converter.channels + 1):
            self._plant.supplies[channel - 1].unfed_until = 0.0
            self._plant.schedule(Fault(twin.now_ms + 1, "repair", channel))
            self._plant.schedule(Fault(twin.now_ms + 1, "glitch", channel, _SWAP_MS))
        best = "full" if self._converter.cold_spares else "no_cold_spare"
        for _ in range(2 * self._converter.channels + 12):
            twin.run_until(twin.now_ms + self._switchover_ms)
            status = self._ask("status")["result"]
            for channel in status["out_of_service"]:
                self._ask("replace", channel=channel)
            if status["alarms"] == ["unstable"]:
                twin.run_until(twin.now_ms + twin.now_ms - self._script.end_ms)
            elif "boot_loop" in status["alarms"]:
                self._ask("clear")
            elif (status["mode"], status["redundancy"]) == ("steady", best) and not (
                status["out_of_service"] or status["alarms"]
            ):
                break
        self._require(status["redundancy"] == best, f"redundancy is {status['redundancy']} after repair")
        self._require(not status["alarms"], f"alarms {status['alarms']} stand after repair")
        places = None if self._converter.policy == "all_on" else self._converter.main_channels + 1
        twin.run_until(twin.now_ms + self._switchover_ms)
        running = channels_in(self._plant.delivering)
        self._require(running == sorted(status["queue"][:places]), f"{running} run, not the queue's head")

    def _check_rotation(self) -> None:
        self._require(
            self._ask("new_mission")["ok"] and self._ask("resume")["ok"], "a new mission was refused"
        )
        status = self._ask("status")["result"]
        upcoming = status["next_rotation"]
        self._require(upcoming or not status["planned_switches"], "rotations are planned, and none is due")
        if upcoming:
            twin, seen = self._twin, len(self._twin.events)
            twin.run_until(twin.now_ms + upcoming["t_ms"] - status["t_ms"])
            made = [{key: e[key] for key in upcoming} for e in twin.events[seen:] if e["event"] == "rotation"]
            self._require(made == [upcoming], f"rotation {upcoming} was announced, and {made} made")

    def _ask(self, cmd: str, **arguments: int) -> dict[str, Any]:
        self._console.send(b"\n")  # ends any half-typed line
        try:
            return self._console.ask(cmd, timeout_ms=100, **arguments)
        except NoReply as error:
            raise BrokenPromise(f"at {self._twin.now_ms} ms: {error}") from None
