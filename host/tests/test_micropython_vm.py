"""The firmware's bytecode under other interpreters than CPython."""

import json
import runpy
from dataclasses import replace
from fractions import Fraction

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from rota_host.config.converter_file import load_converter
from rota_host.config.firmware_settings import settings_document
from rota_host.converter import HOUR_MS
from rota_host.image.build import build_image
from rota_host.image.constants import inline_constants
from rota_host.image.firmware_files import board_files, compile_module, firmware_sources
from rota_host.support.resources import resource
from tools.testkit.micropython_vm import MICROPYTHON_SIDE, littlefs_trials, run_script
from tools.testkit.probed_converter import ProbedConverter

EXAMPLE = load_converter(resource("boards/examples/server-3+1+2.toml"))
SCRIPT = MICROPYTHON_SIDE / "schedules.py"
YEAR_MS = 8760 * HOUR_MS


def case(main_channels, cold_spares, nines, years, hazard_percent, failure_shares):
    rate = Fraction(hazard_percent, 100 * 8760 * years)
    converter = replace(
        EXAMPLE,
        main_channels=main_channels,
        cold_spares=cold_spares,
        switch_reliability=1 - Fraction(1, 10**nines),
        duration_ms=years * YEAR_MS,
        failure_rate=rate,
        standby_failure_rate=rate / 100,
        required_reliability=Fraction(9, 10),
    )
    return settings_document(converter), [years * YEAR_MS * share // 1000 for share in sorted(failure_shares)]


@pytest.fixture
def on_cpython(tmp_path, monkeypatch, capsys):
    def run(cases):
        monkeypatch.chdir(tmp_path)
        (tmp_path / "cases.json").write_bytes(cases)
        runpy.run_path(str(SCRIPT))
        return json.loads(capsys.readouterr().out)

    return run


@settings(derandomize=True, deadline=None, max_examples=30, suppress_health_check=list(HealthCheck))
@given(
    drawn=st.lists(
        st.builds(
            case,
            st.integers(1, 24),
            st.integers(1, 7),
            st.integers(3, 12),
            st.integers(1, 30),
            st.integers(1, 20),
            st.lists(st.integers(0, 1000), max_size=2),
        ),
        min_size=5,
        max_size=10,
    )
)
def test_the_vm_plans_exactly_as_cpython_does(on_cpython, drawn):
    cases = json.dumps(drawn).encode()
    assert run_script(SCRIPT.name, {**board_files(EXAMPLE), "cases.json": cases}) == on_cpython(cases)


def test_the_emulated_chip_plans_exactly_as_cpython_and_the_vm_do(stock_image, on_cpython):
    cases = json.dumps([case(3, 2, 4, 1, 17, [457]), case(24, 7, 12, 30, 5, [])]).encode()
    files = {
        **board_files(EXAMPLE),
        "cases.json": cases,
        "schedules.mpy": compile_module(SCRIPT.name, SCRIPT.read_text()),
        "main.py": b"import sys; sys.path.insert(0, 'slot_a'); import schedules",
    }
    board = ProbedConverter(EXAMPLE, image=build_image(EXAMPLE, stock_image, files))
    on_chip = json.loads(board.read_through(b"\n"))
    assert all(rotations for plans in on_chip for _, rotations, *_ in plans)
    assert on_chip == on_cpython(cases) == run_script(SCRIPT.name, files)


def test_a_cut_during_a_save_on_real_littlefs_leaves_the_old_state_or_the_new():
    tally = littlefs_trials(EXAMPLE, "cuts", 100)
    assert tally["lost"] == 0
    assert tally["program"] + tally["erase"] == 100 and min(tally[key] for key in tally if key != "lost") > 0


def test_the_cuts_catch_a_store_that_writes_in_place(monkeypatch):
    modules = firmware_sources()
    careless = inline_constants(
        modules["rota.core.store"].replace("if name in self._names:", "if 1:"), modules
    )
    files = {**board_files(EXAMPLE), "slot_a/rota/core/store.py": careless.encode()}
    monkeypatch.setattr("tools.testkit.micropython_vm.board_files", lambda converter: files)
    assert littlefs_trials(EXAMPLE, "cuts", 12)["lost"] > 0
