"""Proof that the harness can fail: faults planted in copies of the real firmware, run on MicroPython."""

import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import rota
from rota_host.support.resources import resource

pytest.importorskip("micropython_unix")

# name: (module, its text, the text to plant, the scenario that shows it, the rule that it breaks)
FAULTS = {
    "break before make": (
        "controller",
        "        if not self._wanted_are_good():\n            return\n",
        "",
        "make_before_break",
        "make before break",
    ),
    "a period 1% long": (
        "mission",
        "self.due_ms = self.origin_ms + due\n",
        "self.due_ms = self.origin_ms + due * 101 // 100\n",
        "make_before_break",
        "rotation time",
    ),
    "no re-plan": (
        "controller",
        "        self.mission.healthy_changed(t_ms, len(self.queue))\n",
        "",
        "failure_in_the_middle",
        "rotation time",
    ),
    "a skipped rotation": (
        "mission",
        "self.done += 1\n",
        "self.done += 2 if self.done == 20 else 1\n",
        "whole_mission",
        "rotation time",
    ),
    "the last rotation left out": (
        "mission",
        "if self.done < plan.rotations:",
        "if self.done < plan.rotations - 1:",
        "whole_mission",
        "rotation time",
    ),
    "the wrong channel": (
        "controller",
        "self.queue.append(self.queue.pop(0))",
        "self.queue.insert(-1, self.queue.pop(0))",
        "make_before_break",
        "order",
    ),
    "a failed channel reused": (
        "controller",
        'fire(states, "verdict", states[SUSPECT])\n',
        "self.queue += channels_in(states[SUSPECT])\n"
        "            states[COLD] |= states[SUSPECT]\n"
        "            states[SUSPECT] = 0\n",
        "failure_in_the_middle",
        "failed channel",
    ),
    "state not saved": (
        "supervisor",
        "store.save(document, self.journal.ring)",
        "pass",
        "power_cut",
        "memory",
    ),
    "mission time not restored": (
        "supervisor",
        'self.now = saved["t_ms"]',
        "self.now = 0",
        "reset",
        "rotation time",
    ),
    "a ticks-wrap error": (
        "loop",
        "self._now += ticks_diff(ticks, self._ticks)",
        "self._now += ticks - self._ticks",
        "make_before_break",
        "rotation time",
    ),
    "half the overlap": (
        "controller",
        "            self._release_ms = now + self.settings.overlap_ms",
        "            self._release_ms = now + self.settings.overlap_ms // 2",
        "make_before_break",
        "make before break",
    ),
    "no debounce": (
        "timers",
        "now + self._debounce_ms",
        "now",
        "glitch",
        "order",
    ),
    "a slow failover": (
        "timers",
        "now + self._debounce_ms",
        "now + self._debounce_ms + (30 if self.raw & ~raw else 0)",
        "failure_at_the_start",
        "failover",
    ),
}


@pytest.mark.parametrize("name", FAULTS)
def test_a_planted_fault_is_caught(name, tmp_path):
    module, text, planted, scenario, rule = FAULTS[name]
    firmware = shutil.copytree(Path(rota.__file__).parent, tmp_path / "rota")
    (path,) = firmware.rglob(f"{module}.py")
    source = path.read_text()
    assert source.count(text) == 1, f"the firmware has changed: plant {name!r} anew in {module}.py"
    path.write_text(source.replace(text, planted))

    command = [sys.executable, "-m", "rota_host", "hil", resource("boards/examples/server-3+1+2.toml")]
    command += ["--target", "micropython", "--firmware", firmware, "--only", scenario, "--json"]
    run = subprocess.run(command, capture_output=True, text=True, timeout=300)

    assert run.returncode == 1, run.stderr
    (outcome,) = json.loads(run.stdout)["scenarios"]
    assert outcome["status"] == "failed", outcome["message"]
    pattern = rf"^{rule}: at \d+\.\d+ s, channel [1-6]: expected .+; saw .+$"
    assert re.search(pattern, outcome["message"], re.MULTILINE), outcome["message"]
