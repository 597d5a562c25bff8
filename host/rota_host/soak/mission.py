"""Plays one script on the twin, then checks that the converter recovers."""

from collections import Counter
from dataclasses import dataclass
from typing import Any

from rota.core.masks import bit
from rota_host.sim.plant import Plant
from rota_host.sim.twin import Twin
from rota_host.soak.aftermath import Aftermath
from rota_host.soak.safety import BrokenPromise, SafetyWatch
from rota_host.soak.script import Action, Script, draw_script


@dataclass(frozen=True)
class MissionResult:
    seed: int
    script: Script
    events: list[dict[str, Any]]
    steps: int
    violation: str | None
    excuses: Counter[str]

    def tally(self) -> Counter[str]:
        tally = Counter(event["event"] for event in self.events)
        tally.update(missions=1, steps=self.steps)
        return tally + self.excuses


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
            if action.data.startswith(b"remove") and action.data.endswith(b"force\n"):
                watch.forcing |= bit(int(action.data.split()[1]))
            _act(twin, action)
        twin.run_until(script.end_ms)
        Aftermath(script, twin, watch).check()
    except BrokenPromise as error:
        violation = str(error)
    except Exception as error:
        violation = f"at {twin.now_ms} ms: the controller crashed: {error!r}"
    return MissionResult(seed, script, twin.events, watch.total_steps, violation, watch.excuses)


def _act(twin: Twin, action: Action) -> None:
    assert twin.files is not None
    if action.kind == "send":
        twin.send(action.data)
    elif action.kind.startswith("cut_"):
        twin.files.cut = action.kind.split("_")[1]
    else:
        {"reset": twin.reset, "power_off": twin.power_off, "power_on": twin.power_on}[action.kind]()
