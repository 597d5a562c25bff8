"""Plays one script on the twin, then checks that the converter recovers."""

from collections import Counter
from dataclasses import dataclass
from typing import Any

from rota_host.sim.console_client import ConsoleClient, NoReply
from rota_host.sim.plant import Fault, Plant
from rota_host.sim.twin import Twin
from rota_host.soak.safety import BrokenPromise, SafetyWatch
from rota_host.soak.script import Action, Script, draw_script


@dataclass(frozen=True)
class MissionResult:
    seed: int
    script: Script
    events: list[dict[str, Any]]
    steps: int
    violation: str | None

    def tally(self) -> Counter[str]:
        tally = Counter(event["event"] for event in self.events)
        tally.update(missions=1, steps=self.steps)
        return tally


def run_mission(seed: int) -> MissionResult:
    script = draw_script(seed)
    plant = Plant(script.converter.channels, script.start_delay_ms, script.stop_delay_ms, script.stagger_ms)
    for fault in script.faults:
        plant.schedule(fault)
    twin = Twin(script.converter, plant)
    watch = SafetyWatch(script, twin)
    violation = None
    try:
        for action in script.actions:
            twin.run_until(action.t_ms)
            _act(twin, action)
        twin.run_until(script.end_ms)
        _Recovery(script, twin, watch).check()
    except BrokenPromise as error:
        violation = str(error)
    except Exception as error:
        violation = f"at {twin.now_ms} ms: the controller crashed: {error!r}"
    return MissionResult(seed, script, twin.events, watch.total_steps, violation)


def _act(twin: Twin, action: Action) -> None:
    assert twin.files is not None
    if action.kind == "send":
        twin.send(action.data)
    elif action.kind.startswith("cut_"):
        twin.files.cut = action.kind.split("_")[1]
    else:
        {"reset": twin.reset, "power_off": twin.power_off, "power_on": twin.power_on}[action.kind]()


class _Recovery:
    """Uses the console alone, as an operator would."""

    def __init__(self, script: Script, twin: Twin, watch: SafetyWatch) -> None:
        self._converter, self._twin, self._require = script.converter, twin, watch.require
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
        self._ask("pause")
        self._check_by_itself()
        self._check_after_repair()
        self._check_rotation()

    def _check_by_itself(self) -> None:
        status = self._settled_status()
        channels = status["channels"]
        good = sum(channel["enabled"] and channel["good"] for channel in channels)
        if good >= self._converter.main_channels:
            running = [channel["channel"] for channel in channels if channel["state"] == "running"]
            places = None if self._converter.policy == "all_on" else self._converter.main_channels + 1
            self._require(
                running == sorted(status["queue"][:places]), f"channels {running} run, not the queue's head"
            )
            self._require("outage" not in status["alarms"], "the outage never ended")
        else:
            off = [
                c["channel"]
                for c in channels
                if not c["enabled"] and c["state"] not in ("failed", "stuck_on", "out")
            ]
            self._require(not off, f"the load is down while channels {off} are off")

    def _check_after_repair(self) -> None:
        twin = self._twin
        for channel in range(1, self._converter.channels + 1):
            twin.plant.schedule(Fault(twin.now_ms + 1, "repair", channel))
        twin.run_until(twin.now_ms + self._switchover_ms)
        for channel in self._settled_status()["channels"]:
            if channel["state"] in ("failed", "stuck_on", "out", "leaving"):
                self._require(self._ask("replace", channel=channel["channel"])["ok"], "replace was refused")
                self._settled_status()
        status = self._settled_status()
        best = "full" if self._converter.cold_spares else "no_cold_spare"
        self._require(status["redundancy"] == best, f"redundancy is {status['redundancy']} after repair")
        self._require(not status["alarms"], f"alarms {status['alarms']} stand after repair")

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

    def _settled_status(self) -> dict[str, Any]:
        """Dead spares are found one after another, so wait until a switchover's time passes quietly."""
        twin = self._twin
        for _ in range(2 * self._converter.channels + 2):
            seen = len(twin.events), twin.enables
            twin.run_until(twin.now_ms + self._switchover_ms)
            if (len(twin.events), twin.enables) == seen:
                status: dict[str, Any] = self._ask("status")["result"]
                return status
        raise BrokenPromise(f"at {twin.now_ms} ms: the controller does not come to rest")

    def _ask(self, cmd: str, **arguments: int) -> dict[str, Any]:
        self._console.send(b"\n")  # ends any half-typed line
        try:
            return self._console.ask(cmd, timeout_ms=0, **arguments)
        except NoReply as error:
            raise BrokenPromise(f"at {self._twin.now_ms} ms: {error}") from None
