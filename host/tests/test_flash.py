"""`rota flash` against the emulated Pico behind a pty.

Most tests install a stand-in for the firmware that only answers `status`: it starts thirty times sooner.
"""

import errno
import json
import subprocess
import sys
from dataclasses import replace
from types import SimpleNamespace

import pytest
import serial
from serial.tools import list_ports
from serial.tools.list_ports_common import ListPortInfo

from rota.core import record
from rota_host.cli.main import main
from rota_host.config.converter_file import load_converter
from rota_host.config.firmware_settings import settings_document
from rota_host.converter import Feeds
from rota_host.device.link import Link
from rota_host.device.ports import open_port
from rota_host.device.repl import RESCUE_MS, Repl
from rota_host.flash import checks, flasher
from rota_host.flash.flasher import Flasher
from rota_host.image import interpreter
from rota_host.image.build import build_image
from rota_host.image.firmware_files import board_files, compile_module
from rota_host.image.volume import unpack_volume
from rota_host.sim.console_client import ConsoleClient
from rota_host.sim.plant import Fault
from rota_host.sim.serve import BoardServer
from rota_host.sim.twin import Twin
from rota_host.support.errors import DeviceError
from rota_host.support.resources import resource
from tools.testkit.probed_converter import ProbedConverter

EXAMPLE_FILE = resource("boards/examples/server-3+1+2.toml")
EXAMPLE = load_converter(EXAMPLE_FILE)
TIMEOUT_S = 240
STATE = resource("firmware/tests/state-format-1-six-channels.bin").read_bytes()
STAND_IN = """
import json, sys
class Board:
    def __init__(self, path):
        pass
    def run(self):
        print("started")
        while True:
            line = sys.stdin.readline()
            if '"cmd"' in line:
                print('{"v":1,"id":' + json.dumps(json.loads(line)["id"]) + "," + %r)
"""


def stand_in(version, ok=True):
    """A replacement for board_files."""
    twin = Twin(EXAMPLE)
    twin.run_until(1000)
    status = ConsoleClient(twin).ask("status")["result"]
    reply = {"ok": ok, "result": {**status, "firmware": version}, "error": "fail_safe", "message": "no good"}
    modules = {"__init__": "", "adapter/heap": "", "board": STAND_IN % json.dumps(reply)[1:]}

    def files(converter, slot="slot_a"):
        rest = {path: content for path, content in board_files(converter, slot).items() if ".mpy" not in path}
        return rest | {
            f"{slot}/rota/{name}.mpy": compile_module(name, text) for name, text in modules.items()
        }

    return files


OLD = {**stand_in("old")(EXAMPLE), "state.1": STATE}


@pytest.fixture
def serve(stock_image):
    servers = []

    def start(files):
        board = ProbedConverter(EXAMPLE, image=build_image(EXAMPLE, stock_image, files))
        board.run(100)
        servers.append(BoardServer(board).__enter__())
        return servers[-1]

    yield start
    for server in servers:
        server.stop()


@pytest.fixture
def new_firmware(monkeypatch):
    monkeypatch.setattr(flasher, "board_files", stand_in("new"))


def files_on(server):
    with server.lock:
        return server.board.files()


def running_firmware(server):
    with Link.open(server.url, TIMEOUT_S) as link:
        return link.request("status")["firmware"]


def flash(server, converter=EXAMPLE, **options):
    return Flasher(server.url, TIMEOUT_S).flash(converter, **options)


def in_force(files):
    slot = files["slot"].decode()
    return {
        path.removeprefix(slot): content for path, content in files.items() if path.startswith(f"{slot}/")
    }


@pytest.mark.slow
def test_the_real_firmware_is_updated_with_its_state_and_lets_mpremote_in(serve, tmp_path, capsys):
    earlier = {
        path: content for path, content in board_files(EXAMPLE, "slot_b").items() if "board" not in path
    }
    server = serve({**earlier, **board_files(EXAMPLE), "slot_b/rota/pins.py": b"stray"})
    board = server.board
    with server.lock:
        board.await_take_over()
        started_ms = board.fail(2)
        board.run(3000)
    file = tmp_path / "changed.toml"
    file.write_text(EXAMPLE_FILE.read_text().replace("0.9999", "0.99999"))

    wiring = EXAMPLE.wiring
    five = replace(wiring, enable_pins=wiring.enable_pins[:5], good_pins=wiring.good_pins[:5])
    switched = len(board.changes)
    for converter, options, objection in (
        (replace(EXAMPLE, cold_spares=1, wiring=five), {"force": True}, "state has 6 channels"),
        (replace(EXAMPLE, wiring=replace(wiring, enable_active="high")), {}, "enable_active changes"),
        (replace(EXAMPLE, wiring=replace(wiring, profile="pico_w")), {"force": True}, "built for RPI_PICO,"),
    ):
        with pytest.raises(DeviceError, match=f"{objection}.*the controller was not stopped"):
            flash(server, converter, **options)
    assert len(board.changes) == switched

    assert main(["flash", str(file), server.url, "--timeout", f"{TIMEOUT_S} s", "--json"]) == 0
    status = json.loads(capsys.readouterr().out)["status"]
    assert in_force(files_on(server)) == in_force(board_files(load_converter(file)))
    assert status["boots"] == 2 and status["mission_ms"] > 3000 and status["channels"][1]["state"] == "failed"

    def slow_down_once_stopped(write):
        board.note_write(write)
        if board.enables == 0b111101:
            board.pico.flash.erase_ms, server.speed = 9000, 100

    with server.lock:
        board.run(2000)
        resets, board.pico.flash.on_write = board.pico.watchdog_resets, slow_down_once_stopped
    subprocess.run([sys.executable, "-m", "mpremote", "connect", server.url, "cp", file, ":"], check=True)
    server.stop()
    assert board.files()[file.name] == file.read_bytes()
    stopped_ms = next(change.t_ms for change in reversed(board.changes) if change.enables != change.good)
    assert board.writes[-1][0] - stopped_ms > 8388, "the copy has to outlast the watchdog"
    assert board.pico.watchdog_resets == resets
    _, journal = board.saved_state()
    events = map(journal.event, range(1, journal.last + 1))
    assert [event["cause"] for event in events if event["event"] == "boot"] == ["power_on", "reset"]
    assert min(change.good.bit_count() for change in board.changes if change.t_ms > started_ms) == 3


@pytest.mark.slow
def test_another_program_is_kept_and_named(serve, new_firmware, capsys):
    theirs = b"import time\nwhile True: time.sleep(1)\n"
    server = serve({"main.py": theirs, "main.py.old.1": b"older", "slot_a/notes": b"mine"})
    assert main(["flash", str(EXAMPLE_FILE), "--port", server.url, "--timeout", f"{TIMEOUT_S} s"]) == 0
    output, files = capsys.readouterr().out, files_on(server)
    assert "main.py is kept there as main.py.old.2" in output and "Firmware new is running" in output
    assert "no controller answered" in output
    assert (files["main.py.old.1"], files["main.py.old.2"]) == (b"older", theirs)
    assert files["slot_a/notes"] == b"mine"


@pytest.mark.slow
def test_a_power_cut_between_any_two_flash_writes_leaves_the_old_firmware_or_the_new(serve, new_firmware):
    server = serve({**OLD, "main.py": OLD["main.py"] + b"# an earlier release"})
    flash_chip, moments = server.board.pico.flash, []
    flash_chip.on_write = lambda write: moments.append(
        unpack_volume(bytes(flash_chip.memory[0xA0000:0x200000]))
    )
    flash(server, new_state=True)
    moments.append(files_on(server))
    versions = [in_force(OLD), in_force(stand_in("new")(EXAMPLE))]
    seen = [versions.index(in_force(files)) for files in moments]
    assert seen == sorted(seen) and set(seen) == {0, 1} and len(seen) > 20
    for version, files in zip(seen, moments, strict=True):
        assert files["main.py"] == OLD["main.py"] if version else files["main.py"].startswith(OLD["main.py"])
        assert STATE in (files.get("state.1"), version and files.get("state.1.old.1"))
    assert "state.1" not in moments[-1]


def after_first_write(monkeypatch, action):
    write = Repl.write

    def write_then_act(repl, path, content):
        monkeypatch.setattr(Repl, "write", write)
        write(repl, path, content)
        action(repl, path)

    monkeypatch.setattr(Repl, "write", write_then_act)


@pytest.mark.slow
def test_ctrl_c_in_mid_command_restarts_the_old_firmware_and_a_second_try_completes(
    serve, new_firmware, monkeypatch
):
    def interrupt(repl, path):
        repl._port.write(b"\x05A\x01file = open('half")
        raise KeyboardInterrupt

    server = serve(OLD)
    after_first_write(monkeypatch, interrupt)
    with pytest.raises(KeyboardInterrupt):
        flash(server)
    assert running_firmware(server) == "old"
    with server.lock:
        server.board.run(2 * RESCUE_MS)
    assert not server.board.pico.watchdog_resets, "the rescue timer must not outlive the session"
    assert flash(server)[1]["firmware"] == "new"


@pytest.mark.slow
def test_a_board_whose_cable_is_pulled_restarts_by_itself(serve, new_firmware, monkeypatch):
    server = serve(OLD)
    after_first_write(monkeypatch, lambda repl, path: server.stop())
    with pytest.raises(DeviceError, match="the connection was lost"):
        flash(server)
    server.board.run(RESCUE_MS + 500)
    assert server.board.request("status")["result"]["firmware"] == "old"


@pytest.mark.slow
def test_a_board_whose_cable_is_pulled_while_it_prints_restarts_by_itself(serve):
    server = serve(OLD)
    board = server.board
    with pytest.raises(DeviceError, match="the connection was lost"), Repl(server.url, TIMEOUT_S) as repl:
        repl._transport.exec_raw_no_follow("time.sleep(2); print('x' * 400)")
        server.stop()
        repl.names()
    board.pull_cable()
    board.run(2100)
    # MicroPython now spins in its write. Emulating that is slow, so the processor is held instead.
    board.pico._stall(RESCUE_MS)
    board.run(10_000)
    assert board.pico.watchdog_resets == 1
    board.plug_in()
    board.run(100)
    assert board.request("status")["result"]["firmware"] == "old"


@pytest.mark.slow
def test_a_file_that_does_not_verify_is_never_put_in_force(serve, new_firmware, monkeypatch):
    server = serve(OLD)
    after_first_write(monkeypatch, lambda repl, path: repl.write(path, b"spoilt"))
    with pytest.raises(DeviceError, match=r"slot_b/settings\.json does not read back"):
        flash(server)
    assert running_firmware(server) == "old"


@pytest.mark.slow
@pytest.mark.parametrize("new_state", [False, True])
def test_firmware_that_does_not_run_is_taken_back_with_all_that_it_saved(serve, monkeypatch, new_state):
    def scribbler(converter, slot="slot_a"):
        code = (
            "for name in 'state.1', 'state.a', 'state.damaged.1':\n with open(name, 'w') as f: f.write('new')"
        )
        files = stand_in("new", ok=False)(converter, slot)
        return files | {f"{slot}/rota/__init__.mpy": compile_module("__init__", code)}

    server = serve(OLD)
    monkeypatch.setattr(flasher, "board_files", scribbler)
    with pytest.raises(DeviceError, match="does not run: fail safe: no good; the old one has been put back"):
        flash(server, new_state=new_state)
    assert {path: data for path, data in files_on(server).items() if "slot_b/" not in path} == OLD
    assert running_firmware(server) == "old"


@pytest.mark.slow
def test_another_channel_count_needs_both_options_and_a_refusal_writes_nothing(serve, new_firmware):
    wiring = EXAMPLE.wiring
    wiring = replace(wiring, enable_pins=wiring.enable_pins[:5], good_pins=wiring.good_pins[:5])
    smaller, server = replace(EXAMPLE, cold_spares=1, wiring=wiring), serve(OLD)
    with pytest.raises(
        DeviceError,
        match=r"has 6 channels and the file has 5.*--new-state.*pins.*--force.*has been restarted",
    ):
        flash(server, smaller)
    assert not server.board.writes and running_firmware(server) == "old"
    installation, _ = flash(server, smaller, force=True, new_state=True)
    assert files_on(server)[installation.kept["state.1"]] == STATE


@pytest.mark.slow
def test_active_high_enables_are_never_let_go(serve, new_firmware):
    """The stand-in leaves the pins alone, so only a hard reset could end their being driven."""
    drive = b"import machine\nif not machine.mem32[0x40058008]: machine.Pin(2, machine.Pin.OUT, value=1)"
    server = serve({**OLD, "boot.py": drive})
    high = replace(EXAMPLE, wiring=replace(EXAMPLE.wiring, enable_active="high"))
    assert flash(server, high, force=True)[1]["firmware"] == "new"
    assert server.board.pico.driven & server.board.pico.levels & 1 << 2
    flash(server, force=True)
    assert not server.board.pico.driven & 1 << 2


@pytest.mark.slow
def test_an_update_that_would_leave_no_room_to_save_is_refused(serve, new_firmware):
    server = serve({**OLD, "theirs": bytes(1_330_000)})
    with pytest.raises(DeviceError, match=r"nothing was written: .* lacks \d+ KB: delete files"):
        flash(server)
    assert not server.board.writes and running_firmware(server) == "old"


def test_the_state_of_a_later_rota_is_not_taken_for_damage(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(record, "FORMAT", record.FORMAT + 1)
        later = record.seal(b"body", b"")
    assert checks.saved_channels({"state.1": STATE, "state.a": later[:-1]}) == 6
    with pytest.raises(DeviceError, match=r"from a later rota.*--new-state"):
        checks.saved_channels({"state.1": STATE, "state.a": later})


def needing_its_spares():
    converter = replace(with_bus_ok(EXAMPLE, 22), policy="fixed", period_ms=60_000)
    twin = Twin(converter)
    twin.run_until(10_000)
    while twin.plant.good.bit_count() == 4:
        twin.run_until(twin.now_ms + 100)
    while twin.plant.good.bit_count() == 5:
        twin.run_until(twin.now_ms + 5)
    twin.plant.schedule(Fault(twin.now_ms + 1, "bus_line_low", duration_ms=300))  # as a rotation ends
    return "needs_spares", converter, twin


def overloaded():
    twin = Twin(converter := load_converter(resource("boards/examples/pmbus.toml")))
    twin.pmbus.load_w = 2500
    return "overload", converter, twin


@pytest.mark.parametrize("shelf", [needing_its_spares, overloaded])
def test_a_restart_needs_force_while_an_alarm_keeps_the_spares_on(shelf, monkeypatch):
    alarm, converter, twin = shelf()
    twin.run_until(twin.now_ms + 60_000)
    real = {"micropython": "1.25.0", "build": "RPI_PICO", "wiring": settings_document(converter)["wiring"]}
    request = Link.request
    monkeypatch.setattr(Link, "request", lambda link, cmd: request(link, cmd) | real)
    with BoardServer(twin, speed=0) as server:
        ask = Flasher(server.url, TIMEOUT_S)._ask_first
        with pytest.raises(DeviceError, match=rf"{alarm} keeps \d channels on.*--force.*was not stopped"):
            ask(converter, force=False, new_state=False)
        assert ask(converter, force=True, new_state=False)
        for safe in replace(converter, policy="all_on"), replace(converter, main_channels=5, cold_spares=0):
            assert ask(safe, force=False, new_state=False)


@pytest.mark.parametrize(
    ("changed", "expected"),
    [
        (replace(EXAMPLE, duration_ms=1, wiring=replace(EXAMPLE.wiring, led_pin=None)), []),
        (replace(EXAMPLE, main_channels=4, cold_spares=1), []),
        (replace(EXAMPLE, main_channels=2, cold_spares=3), ["main_channels changes from 3 to 2"]),
        (
            replace(EXAMPLE, wiring=replace(EXAMPLE.wiring, enable_active="high")),
            ['enable_active changes from "low" to "high"'],
        ),
    ],
)
def test_which_changes_need_force(changed, expected):
    assert checks.risky_changes(OLD["slot_a/settings.json"], changed) == expected
    assert "cannot be read" in checks.risky_changes(b"{", changed)[0]


def settings_of(converter):
    return json.dumps(settings_document(converter)).encode()


def with_bus_ok(converter, pin, active="high"):
    return replace(converter, wiring=replace(converter.wiring, bus_ok_pin=pin, bus_ok_active=active))


def with_feeds(names):
    return replace(EXAMPLE, feeds=Feeds(tuple(names)))


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        (EXAMPLE, with_feeds("ABABAB"), ["feeds"]),
        (with_feeds("ABABAB"), EXAMPLE, ["feeds"]),
        (with_feeds("ABABAB"), with_feeds("AAABBB"), ["feeds"]),
        (with_feeds("ABABAB"), with_feeds("YXYXYX"), []),
        (EXAMPLE, with_bus_ok(EXAMPLE, 15), ["bus_ok_pin"]),
        (with_bus_ok(EXAMPLE, 0), EXAMPLE, ["bus_ok_pin"]),
        (with_bus_ok(EXAMPLE, 0), with_bus_ok(EXAMPLE, 0, "low"), ["bus_ok_active"]),
        (EXAMPLE, with_bus_ok(EXAMPLE, None, "low"), []),
        (EXAMPLE, replace(EXAMPLE, hot_spares=2, cold_spares=1), []),
        (replace(EXAMPLE, hot_spares=2, cold_spares=1), EXAMPLE, ["hot_spares"]),
    ],
)
def test_feeds_the_bus_ok_line_and_hot_spares_get_the_same_care(old, new, expected):
    assert [change.split()[0] for change in checks.risky_changes(settings_of(old), new)] == expected


def test_a_running_controller_reports_its_feeds_and_hot_spares_as_its_settings_have_them():
    converter = replace(with_feeds("BABABA"), hot_spares=2, cold_spares=1)
    twin = Twin(converter)
    twin.run_until(1000)
    reply = ConsoleClient(twin).ask("board")["result"] | {"wiring": settings_document(converter)["wiring"]}
    assert checks.risky_changes(json.dumps(reply).encode(), converter) == []
    assert len(checks.risky_changes(json.dumps(reply).encode(), EXAMPLE)) == 2


@pytest.mark.parametrize("release", [1, 2])
def test_the_settings_of_a_release_mean_no_feeds_no_bus_ok_and_one_hot_spare(release):
    settings = resource(f"host/tests/vectors/settings-release-{release}.json").read_bytes()
    assert checks.risky_changes(settings, EXAMPLE) == []
    assert checks.risky_changes(settings, with_bus_ok(with_feeds("AAABBB"), 15)) == [
        "bus_ok_pin changes from null to 15",
        'feeds changes from [] to ["A", "A", "A", "B", "B", "B"]',
    ]


@pytest.mark.parametrize("damage", [{"feeds": 5}, {"hot_spares": "2"}, {"wiring": None}])
def test_settings_of_the_wrong_shape_cannot_be_read(damage):
    for settings in json.dumps(settings_document(EXAMPLE) | damage), "[]":
        assert "cannot be read" in checks.risky_changes(settings.encode(), EXAMPLE)[0]


@pytest.mark.slow
def test_the_wrong_micropython_is_named_and_the_board_goes_on(serve, monkeypatch):
    server = serve(OLD)
    with pytest.raises(DeviceError, match=r"built for RPI_PICO, .* is for RPI_PICO_W"):
        flash(server, replace(EXAMPLE, wiring=replace(EXAMPLE.wiring, profile="pico_w")))
    monkeypatch.setattr(checks, "_FIND_LITTLEFS", checks._FIND_LITTLEFS.replace("0, 1", "300, 301"))
    with pytest.raises(DeviceError, match="is not littlefs"):
        flash(server)
    monkeypatch.setattr(interpreter, "BYTECODE", 7)
    with pytest.raises(
        DeviceError, match=r"has MicroPython 1\.\d+\.\d, which loads bytecode 6, and rota needs"
    ):
        flash(server)
    assert not server.board.writes and running_firmware(server) == "old"


@pytest.mark.parametrize(
    ("answer", "expected"),
    [
        ([(1, 24, 1, ""), "", "Raspberry Pi Pico W with RP2040", 4870], ("1.24.1", "RPI_PICO_W", 4870)),
        ([(1, 24, 0, ""), "", "Raspberry Pi Pico2 with RP2350", 7942], ("1.24.0", "RPI_PICO2", 7942)),
        ([(1, 29, 0, "preview"), "RPI_PICO", "any", 4870], ("1.29.0-preview", "RPI_PICO", 4870)),
        ([(1, 18, 0), "", "", ""], ("1.18.0", "", 0)),
    ],
)
def test_what_other_micropythons_say_of_themselves_is_understood(answer, expected):
    assert checks.ask_interpreter(SimpleNamespace(value=lambda _: answer)) == interpreter.Interpreter(
        *expected
    )


def complaint(capsys, *arguments):
    assert main(["flash", str(EXAMPLE_FILE), *arguments]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    return line


@pytest.mark.parametrize(("boards", "message"), [(0, "no board found"), (2, "several boards found")])
def test_no_board_and_several_boards(monkeypatch, capsys, boards, message):
    found = [ListPortInfo(f"port{number}") for number in range(boards)]
    for port in found:
        port.vid, port.pid = 0x2E8A, 0x0005
    monkeypatch.setattr(list_ports, "comports", lambda: found)
    assert message in complaint(capsys)


def test_a_busy_port_and_a_silent_one(capsys):
    silent = SimpleNamespace(now_ms=0, run_until=id, send=id, read=bytes)
    with BoardServer(silent) as server:
        with open_port(server.url):
            assert "the port is busy" in complaint(capsys, server.url)
        assert "no MicroPython prompt" in complaint(capsys, server.url, "--timeout", "1 s")


def test_the_twin_cannot_be_flashed_and_is_not_stopped_for_that(capsys):
    with BoardServer(Twin(EXAMPLE)) as server:
        assert "add --emulator" in complaint(capsys, server.url, "--timeout", "20 s")
    assert server.board.supervisor.boots == 1


def test_no_permission(monkeypatch, capsys):
    def refuse(*arguments, **options):
        raise serial.SerialException(errno.EACCES, "could not open port")

    monkeypatch.setattr(serial, "serial_for_url", refuse)
    assert "no permission" in complaint(capsys, "some-port")


def test_a_board_that_comes_back_under_another_name_is_found_again(monkeypatch):
    with BoardServer(Twin(EXAMPLE)) as server:
        port = ListPortInfo(server.url)
        port.serial_number = "E661"
        listings = iter([[], [port]])
        monkeypatch.setattr(list_ports, "comports", lambda: next(listings))
        flasher = Flasher("its-old-name")
        assert flasher._await_status("E661")["boots"] == 1 and flasher.url == server.url
