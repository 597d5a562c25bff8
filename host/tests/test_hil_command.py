"""`rota hil` and `pytest hil_tests` as a user runs them."""

import json
import os
import subprocess
import sys
from xml.etree import ElementTree

import pytest

from rota import __version__
from rota_host.cli.main import main
from rota_host.config.converter_file import load_converter, parse_converter
from rota_host.config.converter_text import converter_text
from rota_host.hil.judge.verdict import Measure
from rota_host.hil.results.outcomes import ScenarioResult, all_passed, junit_xml, summary
from rota_host.support.resources import resource

EXAMPLE = resource("boards/examples/server-3+1+2.toml")
TEMPLATE = """
[converter]
main_channels = {n}
cold_spares = {k}
[channel]
failure_rate = 1.9e-5
standby_failure_rate = 1.9e-7
switch_reliability = {p0}
[mission]
duration = "8760 h"
required_reliability = {r}
{more}
"""
CONVERTERS = {
    "no cold spare": {"n": 1, "k": 0, "r": 0.9},
    "32 channels": {"n": 24, "k": 7, "r": 0.9},
    "12 channels, other polarity": {
        "n": 8,
        "k": 3,
        "r": 0.9,
        "more": '[board]\nenable_active = "high"\ngood_active = "low"\ninput_ok_pin = 15',
    },
    "zero budget": {"r": 0.9999},
    "a perfect switch, renewed": {"n": 1, "k": 1, "p0": 1, "more": 'after_mission = "renew"'},
    "fixed, slow supplies": {
        "more": '[rotation]\npolicy = "fixed"\nperiod = "100 h"\n'
        '[timing]\ndebounce = "50 ms"\nstart_timeout = "20 s"\noverlap = "2 s"'
    },
    "none, read-only": {"more": '[rotation]\npolicy = "none"\n[board]\nconsole = "read_only"'},
    "all on": {"more": '[rotation]\npolicy = "all_on"'},
}


def text_of(changes):
    return TEMPLATE.format(**{"n": 3, "k": 2, "p0": 0.9999, "r": 0.99, "more": "", **changes})


def run(*arguments, cwd=None, **environment):
    return subprocess.run(
        [sys.executable, "-m", *map(str, arguments)],
        capture_output=True,
        text=True,
        timeout=300,
        cwd=cwd,
        env={**os.environ, **environment},
    )


@pytest.mark.parametrize("name", CONVERTERS)
def test_users_files_pass_on_the_twin(name, tmp_path):
    (tmp_path / "c.toml").write_text(text_of(CONVERTERS[name]))
    hil = run("rota_host", "hil", "c.toml", "--target", "twin", "--max-cycles", "3", "--json", cwd=tmp_path)
    scenarios = json.loads(hil.stdout)["scenarios"]
    assert hil.returncode == 0, [s["message"] for s in scenarios]
    assert sum(s["status"] == "passed" for s in scenarios) >= 12
    assert all(s["message"] for s in scenarios if s["status"] == "skipped")


def test_the_other_polarity_passes_on_micropython(tmp_path):
    pytest.importorskip("micropython_unix")
    (tmp_path / "c.toml").write_text(text_of(CONVERTERS["12 channels, other polarity"]))
    options = ["--target", "micropython", "--only", "outage", "--only", "reset", "--max-cycles", "1"]
    hil = run("rota_host", "hil", "c.toml", *options, cwd=tmp_path)
    assert "micropython: 2 passed" in hil.stdout


@pytest.mark.parametrize("name", CONVERTERS)
def test_the_settings_in_a_report_load_as_the_same_converter(name):
    converter = parse_converter(text_of(CONVERTERS[name]))
    assert parse_converter(converter_text(converter)) == converter


def test_the_daily_policy_makes_4380_switches():
    hil = run("rota_host", "hil", EXAMPLE, "--target", "twin", "--only", "fixed_24h", "--json")
    measures = {m["name"]: m["value"] for m in json.loads(hil.stdout)["scenarios"][0]["measures"]}
    assert (measures["switches under the 24 h policy"], measures["switches of channel 1"]) == (4380, 730)


def test_the_results_are_complete_and_the_trace_can_be_judged_again(tmp_path, capsys):
    (tmp_path / "pytest.ini").write_text("[pytest]\naddopts = --no-such-option\n")
    options = ["--target", "twin", "--only", "in_the_middle", "--results", "out", "--junit", "j.xml"]
    assert run("rota_host", "hil", EXAMPLE, *options, cwd=tmp_path, PYTEST_ADDOPTS="-x -n 9").returncode == 0
    suite = ElementTree.parse(tmp_path / "j.xml").find("testsuite")
    properties = {p.get("name"): p.get("value") for p in suite.find("properties")}
    assert (properties["target"], properties["firmware"], suite.get("tests")) == ("twin", __version__, "1")
    stem = tmp_path / "out/twin/failure_in_the_middle"
    assert parse_converter(properties["settings"]) == load_converter(stem.with_suffix(".toml"))
    assert "FAILURE of channel" in stem.with_suffix(".log").read_text()
    assert stem.with_suffix(".png").read_bytes().startswith(b"\x89PNG")
    for measure in ("rotation time error", "failover latency", "overlap", "switches counted"):
        assert measure in (tmp_path / "out/summary.txt").read_text()

    capture = ["--trace", str(stem.with_suffix(".vcd"))]
    assert main(["hil", str(stem.with_suffix(".toml")), *capture]) == 0
    assert "not checked" not in capsys.readouterr().out
    assert main(["hil", str(EXAMPLE), *capture, "--junit", str(tmp_path / "j.xml")]) == 1
    assert "channel 5: expected rotation 1 of 48" in capsys.readouterr().out
    assert ElementTree.parse(tmp_path / "j.xml").find(".//failure") is not None


@pytest.mark.parametrize("runner", [("rota_host", "hil", EXAMPLE), ("pytest", resource("hil_tests"))])
def test_a_target_that_was_asked_for_and_is_missing_is_an_error(runner, tmp_path):
    hil = run(*runner, "--target", "emulator", HOME=str(tmp_path), ROTA_MICROPYTHON_UF2="")
    assert hil.returncode != 0
    assert "no MicroPython 1.25.0 image" in hil.stderr and "Traceback" not in hil.stderr


def test_an_emulator_that_nobody_asked_for_is_skipped_with_the_reason(tmp_path):
    pytest.importorskip("micropython_unix")
    hil = run("pytest", resource("hil_tests"), "-k", "glitch", HOME=str(tmp_path), ROTA_MICROPYTHON_UF2="")
    assert "2 passed, 1 skipped" in hil.stdout and "no MicroPython 1.25.0 image" in hil.stdout


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ([], "either --target or --trace"),
        (["--target", "board"], "needs --port"),
        (["--target", "twin", "--port", "x"], "needs --target board"),
        (["--target", "board", "--port", "x", "--rig-port", "x"], "a second Pico"),
        (["--target", "twin", "--signals", "en1=D0"], "needs --trace"),
        (["--target", "twin", "--max-cycles", "0"], "1 or more"),
        (["--target", "twin", "--junit", "/no/such/place/j.xml"], "cannot write"),
        (["--target", "twin", "--only", "nonesuch"], "no scenario"),
        (["--trace", "x.vcd", "--queue", "1,2,9"], "channels 1 to 6"),
        (["--trace", "x.vcd", "--queue", "1,1"], "each once"),
    ],
)
def test_bad_options_get_one_line(options, cause):
    hil = run("rota_host", "hil", EXAMPLE, *options)
    assert (hil.returncode, hil.stderr.count("\n")) == (2, 1)
    assert cause in hil.stderr


def test_skips_alone_do_not_pass():
    passed, skipped = ScenarioResult("a", "twin", "passed"), ScenarioResult("a", "board", "skipped", "no rig")
    assert all_passed([passed])
    assert not all_passed([passed, skipped]) and not all_passed([])


def test_reports_round_against_us_and_hold_any_text():
    measures = [Measure("late", 2.001, "<=", 2), Measure("overlap", 99.999, ">=", 98)]
    outcome = ScenarioResult("a", "twin", "failed", "<b>\x1b\x00", measures=measures)
    assert "2.01 ms" in summary([outcome]) and "99.99 ms" in summary([outcome])
    assert ElementTree.fromstring(junit_xml([outcome])).find(".//failure").get("message") == "<b>\\x1b\\x00"


def test_a_pass_that_skipped_scenarios_says_so_in_its_last_line(tmp_path):
    (tmp_path / "c.toml").write_text(text_of(CONVERTERS["no cold spare"]))
    options = ["--target", "twin", "--only", "glitch", "--only", "other_channel_fails"]
    hil = run("rota_host", "hil", "c.toml", *options, cwd=tmp_path)
    assert hil.stdout.splitlines()[-1] == "PASSED, with 1 of 2 scenarios skipped"


def test_the_emulator_looks_for_the_image_of_the_file_s_board(tmp_path):
    pytest.importorskip("rp2040py")
    (tmp_path / "c.toml").write_text(text_of({"more": '[board]\nprofile = "pico_w"'}))
    (tmp_path / ".cache/rota").mkdir(parents=True)
    (tmp_path / ".cache/rota/RPI_PICO-20250415-v1.25.0.uf2").touch()
    options = {"cwd": tmp_path, "HOME": str(tmp_path), "ROTA_MICROPYTHON_UF2": ""}
    hil = run("rota_host", "hil", "c.toml", "--target", "emulator", **options)
    assert "no MicroPython 1.25.0 image for RPI_PICO_W" in hil.stderr
