"""[pmbus] in the file, the firmware that is built for it, and what the monitor shows."""

import contextlib
import json
import re
import subprocess
import sys

import pytest
from console_bench import NASTY, SHOWN, board_state
from rich.console import Console
from test_web import scrape

from rota_host import Fault, InputError, Twin, load_converter, parse_converter, simulate
from rota_host.cli.main import main
from rota_host.config.converter_text import converter_text
from rota_host.config.firmware_settings import settings_document
from rota_host.device.event_follower import EventFollower
from rota_host.device.sharing import Place
from rota_host.image.firmware_files import board_files
from rota_host.monitor.problems import Problems
from rota_host.monitor.telemetry import notes
from rota_host.monitor.view import View
from rota_host.monitor.watcher import Watcher
from rota_host.sim.console_client import ConsoleClient
from rota_host.sim.serve import BoardServer
from rota_host.support.resources import resource
from rota_host.web.page import page_state

FILE = resource("boards/examples/pmbus.toml")
EXAMPLE, PLAIN = load_converter(FILE), load_converter(resource("boards/examples/server-3+1+2.toml"))


def edited(**keys):
    text = FILE.read_text()
    for key, value in keys.items():
        text = re.sub(rf"(?m)^{key} = .*\n", "", text) + ("" if value is None else f"{key} = {value}\n")
    return text


@pytest.mark.parametrize(
    ("keys", "complaint"),
    [
        ({"sda_pin": None}, "pmbus.sda_pin: missing"),
        ({"sda_pin": 2}, "GP2 is also used by board.enable_pins"),
        ({"sda_pin": 27}, "pmbus.scl_pin = 27: GP27 is also used by sda_pin"),
        ({"scl_pin": 14}, 'board.alarm_pin = "none" frees it'),
        ({"mux_reset_pin": 24}, "reserved for VBUS"),
        ({"addresses": "[0x58]"}, "1 for 6 channels"),
        ({"addresses": "[0xB0, 1, 1, 1, 1, 1]"}, "0xB0 is in the 8-bit form; write 0x58"),
        ({"addresses": "[7, 1, 1, 1, 1, 1]"}, "out of range; allowed: 7-bit addresses, 0x08 to 0x77"),
        ({"mux_ports": "[0, 0, 1, 1, 2, 0]"}, "channels 2 and 6 are both at 0x59 on port 0"),
        ({"mux_ports": "[0, 0, 1, 1, 2, 8]"}, "allowed: 0 to 7"),
        ({"mux_ports": None}, "pmbus.mux_ports: missing"),
        ({"mux_address": None}, "pmbus.mux_address: missing"),
        ({"mux_address": 0x58}, "a supply has that address too"),
        (dict.fromkeys(["mux_address", "mux_ports", "mux_reset_pin"]), "channels 1 and 3 are both at 0x58"),
        ({"rating": 0}, "allowed: 1 W to 1e6 W"),
        ({"pec": '"of"'}, "did you mean off"),
        ({"addresses": "[0x58, 0x59]"}, "pmbus.addresses = [0x58, 0x59]: 2 for 6"),
        ({"addresses": "[0x58, 0x7F]"}, "0x7F: out of range"),
        ({"mux_address": "0xE0"}, "pmbus.mux_address = 0xE0: 0xE0 is in the 8-bit form; write 0x70"),
        ({"ignore": '"fan_rpm"'}, 'pmbus.ignore = "fan_rpm": not a list of tables'),
        ({"ignore": '[{ model = "X", reading = "fan_rmp" }]'}, "did you mean fan_rpm"),
        ({"ignore": '[{ reading = "fan_rpm" }]'}, "pmbus.ignore[1].model: missing"),
        ({"ignore": '[{ model = " ", reading = "fan_rpm" }]'}, "no supply can report this model"),
        ({"ignore": '[{ model = "X", readings = "fan_rpm" }]'}, "did you mean reading"),
    ],
)
def test_a_bad_table_is_refused_by_name(keys, complaint):
    with pytest.raises(InputError, match=re.escape(complaint)):
        parse_converter(edited(**keys))


def test_spellings_and_the_way_back_to_text():
    converter = parse_converter(edited(mux_address='"70h"', sda_pin='"GP26"', rating='"0.75 kW"'))
    assert settings_document(converter)["pmbus"]["rating_mw"] == 750_000
    assert converter.pmbus.mux_address == 0x70
    assert parse_converter(converter_text(converter)).pmbus == converter.pmbus


@pytest.mark.parametrize(
    ("keys", "warning"),
    [
        ({"addresses": [58, 59] * 3}, "0x3A: that is 58 in decimal; you probably mean 0x58"),
        ({"addresses": [40, 41] * 3}, "you probably mean 0x40"),
        ({"addresses": [0x58, 59] * 3}, "you probably mean 0x59"),
        ({"mux_address": 70}, "pmbus.mux_address = 0x46: that is 70 in decimal; you probably mean 0x70"),
        ({"addresses": [0x50, 0x51] * 3}, "usually a supply's EEPROM, whose PMBus is then at 0x58"),
        ({"addresses": [0x58, 0x57] * 3}, "at 0x5F"),
        ({"addresses": ["0x3A", "3Bh"] * 3}, None),
        ({"addresses": [0x3C, 0x46] * 3}, None),
        ({"addresses": [0x4F, 0x58] * 3}, None),
    ],
)
def test_an_address_that_looks_like_a_slip_gets_a_warning(keys, warning):
    warnings = []
    parse_converter(edited(**keys), warn=warnings.append)
    assert [warning in text for text in warnings] == [True] * bool(warning)


def test_ignored_readings_reach_the_board_and_come_back_as_text():
    rows = """[{ model = ' YH "5151" ', reading = "FAN_RPM" }, { model = "*", reading = "pin_mw" }]"""
    converter = parse_converter(edited(ignore=rows, pec="false"))
    assert converter.pmbus.ignore == (('YH "5151"', "fan_rpm"), ("*", "pin_mw"))
    assert parse_converter(converter_text(converter)).pmbus == converter.pmbus
    table = json.loads(board_files(converter)["slot_a/settings.json"])["pmbus"]
    assert (table["ignore"], table["pec"]) == ([['YH "5151"', "fan_rpm"], ["*", "pin_mw"]], "off")


def test_an_empty_list_ignores_nothing():
    converter = parse_converter(edited(ignore="[]"), warn=pytest.fail)
    assert converter.pmbus == parse_converter(edited(ignore=None)).pmbus
    assert converter.pmbus.ignore == ()


def test_no_reset_pin_asks_for_no_multiplexer():
    addresses = [*range(0x58, 0x5E)]
    converter = parse_converter(
        edited(addresses=addresses, mux_address=None, mux_ports=None, mux_reset_pin='"none"')
    )
    assert converter.pmbus.mux_address is None
    assert parse_converter(converter_text(converter)).pmbus == converter.pmbus


def test_without_the_table_nothing_of_it_is_built_or_loaded():
    assert "pmbus" not in settings_document(PLAIN)
    assert not [name for name in board_files(PLAIN) if "pmbus" in name]
    program = (
        "import sys, rota_host as r; r.Twin(r.load_converter(sys.argv[1])).run_until(9000);"
        "sys.exit('rota.core.pmbus' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", program, FILE.with_name("ten-years.toml")], check=True, timeout=60)


def test_a_simulated_year_leaves_the_bus_unread_and_says_so(capsys):
    assert simulate(EXAMPLE).events == simulate(PLAIN).events
    assert main(["simulate", str(FILE)]) == 0 and "not read over PMBus" in capsys.readouterr().out


def test_the_controller_is_the_same_with_a_bus_as_without():
    plain, with_bus = board_files(PLAIN), board_files(EXAMPLE)
    assert [name for name in plain if plain[name] != with_bus[name]] == ["slot_a/settings.json"]


@pytest.fixture
def troubled():
    twin = Twin(EXAMPLE)
    twin.pmbus.schedule(0, "fan", 2)
    twin.pmbus.schedule(0, "missing", 6)
    twin.pmbus.supplies[2].model = "<b>[bold]"
    twin.plant.schedule(Fault(3000, "latch", 1))
    twin.run_until(30_000)
    with BoardServer(twin, 0, 5) as server:
        yield server.url


def test_send_and_check(troubled, capsys):
    assert main(["send", troubled, "telemetry"]) == main(["send", troubled, "scan"]) == 0
    assert main(["check", troubled]) == 1
    text = capsys.readouterr().out
    assert re.search(r"(?m)^ 3 230\.0 12\.00 +30\.0 .* 0000 <b>\[bold\] T000003$", text)
    for phrase in (
        "reason for failing: over current",
        "0x58 on port 2: channel 5",
        "channel 6 does NOT ANSWER",
    ):
        assert phrase in text
    assert "supply warnings: channel 2 fan, channel 6 missing" in text


def test_one_status_of_the_monitor_has_the_readings(troubled, capsys):
    main(["monitor", troubled, "--once"])
    assert re.search(r"(?s)load 1440 W.*T000005.*channel 2: fan warning", capsys.readouterr().out)


def test_the_metrics_the_page_and_the_view(troubled):
    with contextlib.closing(Watcher(Place(troubled), "a", EventFollower(0), 1, 30)) as watcher:
        record = watcher.status()
    record["telemetry"]["channels"][3]["serial"] = NASTY
    board = board_state(record)
    metrics = scrape(board)
    assert (metrics["rota_supply_output_volts", "2"], metrics["rota_supply_fan_rpm", "3"]) == (12, 6000)
    assert (
        metrics["rota_supply_warning", "fan", "2"] == metrics["rota_supply_fault", "over_current", "1"] == 1
    )
    assert metrics["rota_alarm", "supply_warning"] == 1 and metrics["rota_load_watts",] == 1440
    assert ("rota_supply_output_volts", "6") not in metrics and ("rota_capacity_watts",) not in metrics
    shown = page_state([board], Problems(), 0)["board"]["supplies"]
    assert shown["table"]["rows"][3]["cells"][-1] == SHOWN and "channel 2: fan warning" in shown["notes"]
    for height, has_table in (40, True), (22, False):
        console = Console(width=120, height=height, record=True)
        console.print(View([board], Problems()))
        text = console.export_text()
        assert "channel 2: fan warning" in text and ("<b>[bold]" in text) == has_table


def test_what_many_channels_share_is_one_note():
    twin = Twin(EXAMPLE)
    twin.pmbus.stuck = True
    twin.run_until(20_000)
    assert notes(ConsoleClient(twin).ask("telemetry")["result"]) == [
        "nothing gets through on PMBus",
        "channels 1, 2, 3, 4, 5, 6: the bus is stuck",
    ]


@pytest.mark.parametrize("option", [["--supply", "fan:7@1s"], ["--supply", "fan"], ["--load", "a lot"]])
def test_bad_supply_options_are_refused(option, capsys):
    assert main(["simulate", str(FILE), "--serve", "0", *option]) == 2
    assert option[1] in capsys.readouterr().err
