"""On the MicroPython VM, since ten idle minutes take the emulator four."""

import shutil
from dataclasses import replace
from pathlib import Path

import pytest
from twin_bench import CONVERTER, MINUTE, WITH_INPUT_PIN

import rota
from rota_host.hil.targets.micropython import MicroPythonProcess
from rota_host.sim.plant import Plant
from rota_host.support.errors import DeviceError


def test_a_crashed_controller_holds_everything_on_for_ten_minutes_and_then_resets(tmp_path):
    firmware = shutil.copytree(Path(rota.__file__).parent, tmp_path / "rota")
    with (firmware / "core/controller.py").open("a") as source:
        source.write("\nController.rotate = None\n")
    board = MicroPythonProcess(replace(CONVERTER, wiring=WITH_INPUT_PIN), Plant(6), firmware)
    enables = []
    board.on_pins = lambda t_ms, on, good: enables.append((t_ms, on))
    try:
        board.power_on()
        with pytest.raises(DeviceError, match=r"ended at 66\d{4} ms: machine.reset"):
            board.run_until(12 * MINUTE)
        assert b"the controller crashed: TypeError" in board.read()
    finally:
        board.close()
    assert {on for t_ms, on in enables if 1000 < t_ms < MINUTE} == {0b001111}
    assert {on for t_ms, on in enables if t_ms > MINUTE} == {0b111111}
