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
pytestmark = pytest.mark.slow

# name: (module, its text, the text to plant, the scenario that shows it, the rule that it breaks)
FAULTS = {
    "break before make": (
        "controller",
        "ready = not (self._wanted & ~channels.states[RUNNING] or channels.falling)",
        "ready = not channels.falling",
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
        "roster",
        "self._mission.queue_changed(t_ms, queue)",
        "pass",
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
        "roster",
        "~(ran | run), ran & ~run",
        "ran & ~run, ~(ran | run)",
        "make_before_break",
        "order",
    ),
    "a plain failure tried again": (
        "channels",
        '(self.all if retry == "always" else self.missed() | self.doubtful)',
        "self.all",
        "failure_in_the_middle",
        "failed channel",
    ),
    "state not saved": (
        "supervisor",
        "store.save(document, self.journal)",
        "pass",
        "power_cut",
        "alarm",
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
        "settings",
        "self.overlap_ms = ",
        "self.overlap_ms = -50 + ",
        "make_before_break",
        "make before break",
    ),
    "no debounce": ("lines", "now + self._debounce_ms)", "now)", "glitch", "order"),
    "a slow failover": (
        "lines",
        "now + self._debounce_ms)",
        "now + self._debounce_ms + (30 if edges & ~raw else 0))",
        "failure_at_the_start",
        "failover",
    ),
    "no last resort": (
        "enables",
        'settings.retry != "never"',
        "False",
        "down_to_no_spare",
        "last resort",
    ),
    "a last resort under never": (
        "enables",
        'settings.retry != "never"',
        "True",
        "retry_never",
        "failed channel",
    ),
    "no cycling": (
        "retries",
        "return waiting_in_vain & ~carrying\n",
        "return 0\n",
        "latch_off",
        "retry",
    ),
    "half the off time": (
        "retries",
        "off_ms = settings.off_time_ms\n",
        "off_ms = settings.off_time_ms // 2\n",
        "latch_off",
        "off time",
    ),
    "all cycled at once": (
        "turns",
        "dark if self._settings.restart_together else dark & shortage.revived",
        "dark",
        "latch_off",
        "in turn",
    ),
    "all cycled at once behind a loose cable": (
        "turns",
        "dark if self._settings.restart_together else dark & shortage.revived",
        "dark",
        "cable_off",
        "in turn",
    ),
    "waits that do not grow": (
        "retries",
        "    if not tries:\n",
        "    if True:\n",
        "waits_grow",
        "waits grow",
    ),
    "waits that stay at the first": (
        "retries",
        "<< min(doublings, _MOST_DOUBLINGS)",
        "",
        "waits_grow",
        "waits grow",
    ),
    "waits of minutes from the first": (
        "retries",
        "        return pause_ms\n",
        "        return 60 * pause_ms\n",
        "latch_off",
        "retry",
    ),
    "no second chance": ("channels", 'self.all if retry == "always" else ', "", "lost_feed", "retry"),
    "half the probation": (
        "channels",
        "states[RETRYING], now + settings.probation_ms)",
        "states[RETRYING], now + settings.probation_ms // 2)",
        "lost_feed",
        "probation",
    ),
    "no allowance for a bounce": (
        "channels",
        "end_ms is not None and now < end_ms",
        "False",
        "bounce",
        "start timeout",
    ),
    "a stuck line believed": (
        "channels",
        "(self.distrusted | rose_while_off | raw & self._should_be_low()) & ~low",
        "0",
        "line_stuck_high",
        "make before break",
    ),
    "no rejoining after a slow decay": (
        "channels",
        " | self.unstuck() & ~(self.unproven & waiting)",
        "",
        "slow_decay",
        "alarm",
    ),
    "noise ignored": ("lines", "_PULSES = 8", "_PULSES = 10**9", "oscillating", "alarm"),
    "no settling": (
        "mode",
        "return self.calm_since_ms + self.length_ms",
        "return self.calm_since_ms",
        "repeated_input_dips",
        "settling",
    ),
    "no rotation at power-up": (
        "controller",
        "count(self.roster.bring_in_rested())",
        "1",
        "at_power_up",
        "reset",
    ),
    "an alarm that is never raised": (
        "pins",
        "self._alarm.value(not raised)",
        "self._alarm.value(1)",
        "failure_at_the_start",
        "alarm",
    ),
    "an alarm that never clears": (
        "pins",
        "self._alarm.value(not raised)",
        "pass",
        "make_before_break",
        "alarm",
    ),
}
# These run on a shelf with two feeds and bus-ok.
TWO_FEED_FAULTS = {
    "no cover for a feed": (
        "cover",
        "if not shares or running >= total or sum(shares) >= running:\n            return running, shares",
        "return running, []",
        "each_feed",
        "failover",
    ),
    "a dark feed switched off": (
        "enables",
        "        if standing_by:\n",
        "        if False:\n",
        "each_feed",
        "feeds",
    ),
    "cycling against a good bus": (
        "bus",
        "if self.forbids_cycling else",
        "if False else",
        "cable_off",
        "bus-ok",
    ),
    "bus-ok ignored": (
        "channels",
        "self.too_few or not lines.bus_ok",
        "self.too_few",
        "stuck_down",
        "bus-ok",
    ),
}


@pytest.mark.parametrize("name", FAULTS | TWO_FEED_FAULTS)
def test_a_planted_fault_is_caught(name, tmp_path):
    module, text, planted, scenario, rule = (FAULTS | TWO_FEED_FAULTS)[name]
    firmware = shutil.copytree(Path(rota.__file__).parent, tmp_path / "rota")
    (path,) = firmware.rglob(f"{module}.py")
    source = path.read_text()
    assert source.count(text) == 1, f"the firmware has changed: plant {name!r} anew in {module}.py"
    path.write_text(source.replace(text, planted))

    converter = resource("boards/examples/server-3+1+2.toml")
    if name in TWO_FEED_FAULTS:
        converter = Path(__file__).parent / "vectors/harness/two-feeds.toml"
    command = [sys.executable, "-m", "rota_host", "hil", converter]
    command += ["--target", "micropython", "--firmware", firmware, "--only", scenario, "--json"]
    run = subprocess.run(command, capture_output=True, text=True, timeout=300)

    assert run.returncode == 1, run.stderr
    (outcome,) = json.loads(run.stdout)["scenarios"]
    assert outcome["status"] == "failed", outcome["message"]
    pattern = rf"^{rule}: at \d+\.\d+ s(, channel [1-6])?: expected .+; saw .+$"
    assert re.search(pattern, outcome["message"], re.MULTILINE), outcome["message"]
