"""The check, the hook, the metrics, the page and the registers say the same of a shelf in trouble."""

import json
import re
from types import SimpleNamespace

import pytest
from console_bench import (
    DirectPort,
    board_state,
    converter_text,
    direct_link,
    feeds_twin,
    status_record,
    suffer,
    wait_until,
)
from test_monitor import screen, view_of
from test_web import page_of, scrape

from rota.core.journal import LEVELS
from rota_host import Twin, load_converter, parse_converter
from rota_host.cli.main import main
from rota_host.converter import HOUR_MS
from rota_host.device import link
from rota_host.monitor import advice, hook
from rota_host.monitor.health import Severity
from rota_host.monitor.problems import Problems
from rota_host.monitor.records import health_line
from rota_host.sim.plant import Fault
from rota_host.site import modbus, points
from rota_host.support.resources import resource


@pytest.fixture
def agreed(monkeypatch, capsys, tmp_path):
    """Holds every output to a redundancy and a severity, and gives them for a closer look."""

    def look(twin, redundancy, severity):
        monkeypatch.setattr(link, "open_port", lambda url: DirectPort(twin))
        exit_status, line = main(["check", str(tmp_path / "bench")]), capsys.readouterr().out
        board, told = board_state(status := status_record(twin)), tmp_path / "told"
        with hook.running(["sh", "-c", 'cat > "$0"', str(told)], [board], Problems()) as take:
            take(status)
            wait_until(told.exists)
        facts, page, metrics = json.loads(told.read_text()), page_of(status), scrape(board)
        told.unlink()
        registers = modbus.registers(points.read(board.snapshot()))
        levels = metrics["rota_redundancy_level",], registers[0], re.search(r"redundancy=(\d)", line)[1]
        assert {facts["redundancy"], *(LEVELS[int(level)] for level in levels)} == {redundancy}
        by_number = (Severity(number).name.lower() for number in (exit_status, registers[1]))
        assert {facts["severity"], page["severity"], *by_number} == {severity}
        assert f"- {facts['summary']} |" in line
        assert advice.UNKNOWN_ALARM not in dict(page["alarms"]).values()
        return SimpleNamespace(line=line, page=page, metrics=metrics, registers=registers, status=status)

    return look


def test_a_whole_shelf_on_two_feeds(agreed):
    seen = agreed(twin := feeds_twin(), "full", "ok")
    assert "bus: good; feeds: A covered, ups_B covered |" in seen.line
    assert seen.line.endswith(" bus_ok=1;;1:;0;1 feed_A_good=2;;;0;3 feed_ups_B_good=2;;;0;3\n")
    assert seen.metrics["rota_bus_ok",] == seen.metrics["rota_channel_feed", "4", "ups_B"] == 1
    assert seen.metrics["rota_alarm", "feed_dark:A"] == seen.metrics["rota_feed_vital", "A"] == 0
    assert seen.page["feeds"]["rows"][1]["cells"] == ["ups_B", "2, 4, 6", "2", "the load survives its loss"]
    assert (seen.registers[18], seen.registers[60:63], seen.registers[404]) == (1, [2, 0, 0], 2)
    assert "feed ups_B: 2 good of channels 2, 4, 6" in screen(view_of(seen.status), 100)
    lines = set()
    for _ in range(100):  # through a rotation, which must not fill the log with statuses
        twin.run_until(max(twin.now_ms + 20, 4 * HOUR_MS - 100))
        lines.add(health_line(status := status_record(twin)))
    assert len(lines) == 1 and status["plan_switches"] > seen.status["plan_switches"]


def test_a_lost_feed_is_named_and_its_modules_are_not_blamed(agreed):
    suffer(twin := feeds_twin(), "lost_feed", 2, duration_ms=600_000)
    seen = agreed(twin, "no_cold_spare", "warning")
    assert "feeds: A vital, ups_B dark" in seen.line
    assert seen.page["headline"] == "A hot spare runs, but the loss of feed A drops the load"
    titles = [title for title, _ in seen.page["alarms"]]
    assert titles == ["feed dark ups_B: channels 2, 4, 6", "needs feed A"]
    assert seen.metrics["rota_feed_dark", "ups_B"] == seen.metrics["rota_feed_vital", "A"] == 1
    assert (seen.registers[3] >> 14, seen.registers[50:53], seen.registers[60:63]) == (
        3,
        [3, 1, 0],
        [0, 0, 1],
    )
    twin.run_until(twin.now_ms + 600_000)
    titles = [title for title, _ in agreed(twin, "no_cold_spare", "warning").page["alarms"]]
    assert titles == ["on probation: channels 2, 4, 6"]
    twin.run_until(twin.now_ms + HOUR_MS)
    agreed(twin, "full", "ok")


def test_without_retries_the_page_says_how_to_bring_a_feed_back(agreed):
    suffer(twin := feeds_twin('[recovery]\nretry = "never"'), "lost_feed", 2, duration_ms=10_000)
    _, text = agreed(twin, "no_cold_spare", "warning").page["alarms"][0]
    assert "`rota send bench restore 2`" in text
    for channel in 2, 4, 6:
        direct_link(twin).request("restore", channel=channel)
        twin.run_until(twin.now_ms + 10_000)
    agreed(twin, "full", "ok")


def test_the_only_module_on_a_feed_may_be_to_blame(agreed):
    twin = Twin(parse_converter(converter_text(1, 1) + '[feeds]\nchannels = ["A", "B", "C"]'))
    twin.run_until(10_000)
    suffer(twin, "fail", 1)
    titles = [title for title, _ in agreed(twin, "no_cold_spare", "warning").page["alarms"]]
    assert titles == ["feed dark A: channel 1", "failed: channel 1", "to change the module of channel 1"]


def test_failures_that_leave_a_feed_vital(agreed):
    suffer(twin := feeds_twin(), "fail", 1, 3)
    seen = agreed(twin, "no_cold_spare", "warning")
    assert "feeds: A covered, ups_B vital" in seen.line
    assert [row["warned"] for row in seen.page["feeds"]["rows"]] == [False, True]


@pytest.mark.parametrize(
    ("kind", "channels", "bus"), [("bus_line_low", [0], "DOWN"), ("line_low", range(1, 7), "good")]
)
def test_when_the_witnesses_disagree_the_page_does_not_claim_to_know(agreed, kind, channels, bus):
    suffer(twin := feeds_twin(), kind, *channels)
    seen = agreed(twin, "down", "critical")
    assert seen.page["headline"].startswith("The load may be DOWN")
    assert f"; bus: {bus};" in seen.line and seen.page["alarms"][0][0] == "bus disagrees"
    assert (seen.metrics["rota_alarm", "bus_disagrees"], seen.metrics["rota_bus_ok",]) == (1, bus == "good")


def test_the_page_names_the_witness_that_says_down(agreed):
    (twin := feeds_twin()).plant.schedule(Fault(twin.now_ms + 1, "bus_line_low"))
    twin.run_until(twin.now_ms + 1000)  # too soon for the alarm
    assert "may be DOWN: bus-ok" in agreed(twin, "down", "critical").page["headline"]
    suffer(twin := pmbus_shelf(), "unfed", 5, 6)
    suffer(twin, "line_high", 1, 2)
    suffer(twin, "fail", 1, 2)
    assert "may be DOWN: the supplies' readings" in agreed(twin, "down", "critical").page["headline"]


def test_the_page_s_command_ends_needs_spares(agreed, tmp_path):
    twin = Twin(parse_converter(converter_text(2, 2) + "[board]\nbus_ok_pin = 22"))
    twin.run_until(10_000)
    twin.plant.schedule(Fault(HOUR_MS + 600, "bus_line_low", duration_ms=300))  # as a rotation ends
    twin.run_until(HOUR_MS + 600_000)
    seen = agreed(twin, "no_spare", "critical")
    assert seen.page["alarms"][0][0] == "needs spares" and "no spare" not in dict(seen.page["alarms"])
    _, _, _, *command = dict(seen.page["alarms"])["needs spares"].split("`")[1].split()
    assert main(["send", str(tmp_path / "bench"), *command]) == 0
    twin.run_until(twin.now_ms + 600_000)
    assert status_record(twin)["alarms"] == []


def test_a_short_takes_the_bus_down(agreed):
    suffer(twin := feeds_twin(), "short", 0, duration_ms=600_000)
    seen = agreed(twin, "down", "critical")
    assert (seen.page["headline"], seen.page["tally"][-15:]) == ("The load is DOWN", "the bus is DOWN")


def pmbus_shelf():
    """Channels 1 to 4 run, of which the load needs three."""
    twin = Twin(load_converter(resource("boards/examples/pmbus.toml")))
    twin.run_until(10_000)
    return twin


@pytest.mark.parametrize(("kind", "marked"), [("fail", "status"), ("unfed", "V in")])
def test_cold_spares_that_are_dead_or_unfed_are_no_spares(agreed, kind, marked):
    agreed(twin := pmbus_shelf(), "full", "ok")
    suffer(twin, kind, 5, 6)
    seen = agreed(twin, "no_cold_spare", "warning")
    assert "dead or unfed: channels 5, 6" in seen.line and "dead or unfed: channels 5, 6" in dict(
        seen.page["alarms"]
    )
    assert seen.page["tally"].startswith("4 running, 0 cold, 2 dead or unfed")
    assert [seen.metrics["rota_supply_unfit", f"{channel}"] for channel in (4, 5, 6)] == [0, 1, 1]
    assert seen.registers[405:705:100] == [0, 1, 1]
    table = seen.page["supplies"]["table"]
    assert marked in [table["columns"][index]["heading"] for index in table["rows"][4]["marked"]]


def test_a_hot_spare_that_is_dead_behind_a_stuck_line_is_no_spare(agreed):
    suffer(twin := pmbus_shelf(), "unfed", 5, 6)
    suffer(twin, "line_high", 1)
    suffer(twin, "fail", 1)
    assert agreed(twin, "no_spare", "critical").page["tally"].startswith("3 running")


@pytest.mark.parametrize(
    ("load_w", "redundancy", "headline"),
    [(2500, "full", "Overload: the load needs 4 channels, not 3"), (4100, "no_spare", "No true spare")],
)
def test_an_overload_is_critical_also_once_spares_have_started(agreed, load_w, redundancy, headline):
    twin = pmbus_shelf()
    twin.pmbus.load_w = load_w
    twin.run_until(60_000)
    seen = agreed(twin, redundancy, "critical")
    assert seen.page["headline"].startswith(headline) and seen.page["supplies"]["overload"]
    assert seen.metrics["rota_alarm", "overload"] == 1 and seen.metrics["rota_needed_channels",] > 3
