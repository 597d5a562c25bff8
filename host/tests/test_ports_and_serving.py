import errno
import math
import os
import socket
import subprocess
import sys
import time
from unittest.mock import Mock

import pytest
import serial
from console_bench import PATIENCE_S, ScriptedBoard, converter_text, hourly_converter, wait_until
from serial.tools.list_ports_common import ListPortInfo

from rota_host.cli.main import main
from rota_host.device import ports
from rota_host.device.link import AtPrompt, Disconnected, Link
from rota_host.device.repl import Repl
from rota_host.sim.serve import BoardServer
from rota_host.sim.twin import Twin
from rota_host.support.errors import DeviceError, InputError

needs_pty = pytest.mark.skipif(sys.platform == "win32", reason="Windows has no pty")
both_ends = pytest.mark.parametrize("where", [pytest.param("pty", marks=needs_pty), 0])


def plug_in(monkeypatch, *devices):
    found = []
    for device, vid, pid, serial_number in devices:
        found.append(ListPortInfo(device, skip_link_detection=True))
        found[-1].vid, found[-1].pid, found[-1].serial_number = vid, pid, serial_number
    monkeypatch.setattr(ports.list_ports, "comports", lambda: found)


def test_the_board_is_found_by_its_usb_id(monkeypatch):
    probe, pico = ("COM3", 0x2E8A, 0x000C, "P"), ("COM4", 0x2E8A, 0x0005, "A")
    plug_in(monkeypatch, probe, ("COM1", None, None, None))
    with pytest.raises(DeviceError, match="no board found"):
        ports.find_port()
    plug_in(monkeypatch, probe, pico)
    assert ports.find_port() == "COM4"
    plug_in(monkeypatch, pico, ("COM5", 0x2E8A, 0x0005, "B"))
    with pytest.raises(DeviceError, match=r"several boards.*COM4 \(serial number A\), COM5"):
        ports.find_port()
    assert ports.find_port("COM5") == "COM5"


def test_a_board_is_known_again_by_its_serial_number(monkeypatch):
    plug_in(monkeypatch, ("COM4", 0x2E8A, 5, "A"))
    serial_number = ports.serial_number_at("COM4")
    plug_in(monkeypatch, ("COM4", 0x2E8A, 5, "B"), ("COM7", 0x2E8A, 5, "A"))
    assert ports.find_again(serial_number) == "COM7"
    plug_in(monkeypatch, ("COM4", 0x2E8A, 5, "B"))
    with pytest.raises(DeviceError, match="not plugged in"):
        ports.find_again(serial_number)


@pytest.mark.parametrize(
    "look", [ports.find_port, lambda: ports.find_again("A"), lambda: ports.serial_number_at("COM4")]
)
def test_a_device_that_vanishes_while_the_ports_are_listed(monkeypatch, look):
    plug_in(monkeypatch, ("COM4", 0x2E8A, 5, "A"))
    found, vanishing = ports.list_ports.comports(), TypeError("int() can't convert non-string")
    monkeypatch.setattr(ports.list_ports, "comports", Mock(side_effect=[vanishing, found]))
    assert look() in ("COM4", "A")
    monkeypatch.setattr(ports.list_ports, "comports", Mock(side_effect=vanishing))
    with pytest.raises(DeviceError, match="cannot list the serial ports"):
        look()


@needs_pty
def test_what_is_no_port_is_said_to_be_none(tmp_path):
    (tmp_path / "file").write_text("kept")
    for name, cause in ("missing", "no such port"), ("file", "not a serial port"), ("", "not a serial port"):
        with pytest.raises(DeviceError, match=cause):
            ports.open_port(str(tmp_path / name))
    assert (tmp_path / "file").read_text() == "kept"


def test_an_unknown_kind_of_url_is_bad_input():
    with pytest.raises(InputError, match="not a port or a pyserial URL"):
        ports.open_port("nonsense://x")


def test_a_socket_url_without_a_port_shows_the_form():
    with pytest.raises(DeviceError, match="socket://HOST:PORT"):
        ports.open_port("socket://127.0.0.1")


@pytest.mark.parametrize(
    ("error", "advice"),
    [
        (serial.SerialException(errno.EACCES, "could not open port"), "no permission.*dialout"),
        (serial.SerialException("could not open port 'COM3': PermissionError(13, 'denied')"), "busy"),
        (serial.SerialException("could not open port 'COM3': FileNotFoundError(2, 'no')"), "no such port"),
    ],
)
def test_errors_that_need_another_user_or_system(monkeypatch, error, advice):
    def refuse(*args, **keywords):
        raise error

    monkeypatch.setattr(serial, "serial_for_url", refuse)
    with pytest.raises(DeviceError, match=advice):
        ports.open_port("COM3")


@both_ends
def test_clients_come_and_go_but_one_at_a_time(where):
    with BoardServer(Twin(hourly_converter()), where) as server:
        with Link.open(server.url, PATIENCE_S) as first:
            first.request("pause")
            with pytest.raises(DeviceError, match=r"busy|another program"), Link.open(server.url) as second:
                second.request("resume")
            assert first.request("status")["paused"]
        with Link.open(server.url, PATIENCE_S) as third:
            assert third.request("status")["paused"]


def test_a_tcp_port_says_how_much_waits_and_still_shows_its_end():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        port = ports.open_port(f"socket://127.0.0.1:{listener.getsockname()[1]}")
        with listener.accept()[0] as board:
            assert port.in_waiting == 0
            board.sendall(bytes(1500))
            wait_until(lambda: port.in_waiting == 1500)
            assert len(port.read(port.in_waiting)) == 1500
        wait_until(lambda: port.in_waiting)
        with port, pytest.raises(serial.SerialException):
            port.read(1)


@both_ends
def test_stopping_the_server_is_like_unplugging(where):
    with BoardServer(Twin(hourly_converter()), where) as server, Link.open(server.url, PATIENCE_S) as link:
        link.request("status")
        server.stop()
        with pytest.raises(Disconnected):
            link.request("status")


@needs_pty
def test_the_pty_is_raw_for_a_client_that_sets_nothing():
    every_byte = bytes(range(256)).replace(b"\r", b"")
    with BoardServer(ScriptedBoard(lambda line: line + b"\r"), "pty") as server:
        client, echo = os.open(server.url, os.O_RDWR | os.O_NOCTTY), b""
        os.write(client, every_byte + b"\r")
        while len(echo) < 256:
            echo += os.read(client, 256)
        os.close(client)
    assert echo == every_byte + b"\r"


@needs_pty
def test_output_that_nobody_reads_is_dropped_and_the_clock_goes_on():
    board, chunks = ScriptedBoard(None), [b"end"] + [b"x" * 50_000] * 20
    board.read = lambda: chunks.pop() if chunks else b""
    with BoardServer(board, "pty", math.inf) as server:
        wait_until(lambda: not chunks)
        with ports.open_port(server.url) as port:
            received = bytearray()
            wait_until(lambda: received.extend(port.read(100_000)) or received.endswith(b"end"))
    assert len(received) < 200_000


def test_the_clock_is_never_ahead_of_the_chosen_speed():
    board, started = ScriptedBoard(None), time.monotonic()
    with BoardServer(board, 0, speed=1000):
        wait_until(lambda: board.now_ms >= 200_000)
    assert board.now_ms <= (time.monotonic() - started) * 1000 * 1000


def test_an_error_in_the_board_comes_out_of_the_thread():
    server = BoardServer(ScriptedBoard(lambda line: 1 // 0), 0)
    with pytest.raises(ZeroDivisionError), server, Link.open(server.url) as link, pytest.raises(Disconnected):
        link.request("status")


@pytest.fixture
def converter_file(tmp_path):
    (tmp_path / "converter.toml").write_text(converter_text())
    return str(tmp_path / "converter.toml")


@pytest.fixture
def serve(converter_file):
    """Starts the command, and returns the URL that it prints."""
    started = []

    def start(*options):
        command = [sys.executable, "-m", "rota_host", "simulate", converter_file, *options]
        started.append(subprocess.Popen(command, stdout=subprocess.PIPE, text=True))
        return started[0].stdout.readline().strip()

    yield start
    with started[0] as process:
        process.kill()


def test_simulate_serves_the_twin_with_its_faults(serve):
    with Link.open(serve("--serve", "0", "--speed", "1e5", "--fail", "2@3h"), PATIENCE_S) as link:
        wait_until(lambda: link.request("status")["channels"][1]["state"] == "failed")


def test_the_served_twin_starts_again_after_ctrl_c_and_says_that_it_has_no_prompt(serve):
    url = serve("--serve", "0")
    with Link.open(url, 5) as link:
        link.request("status")
    with pytest.raises(DeviceError, match=r"twin.*--emulator"), Repl(url, 5):
        pass
    with Link.open(url, 5) as link:
        assert link.request("status")["boots"] > 1


@pytest.mark.slow
def test_simulate_serves_the_emulator_whose_real_prompt_is_recognised(serve, stock_image):
    with Link.open(serve("--serve", "0", "--emulator", "--micropython", stock_image), 5 * PATIENCE_S) as link:
        assert len(link.request("status")["channels"]) == 6
        link.port.write(b"\x03")  # as a person at a terminal might
        received = bytearray()
        wait_until(lambda: received.extend(link.port.read(4096)) or received.endswith(b">>> "))
        with pytest.raises(AtPrompt):
            link.request("status")


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--serve 70000", "0 to 65535"),
        ("--serve usb", "allowed pty"),
        ("--serve --speed 0", "allowed 0.001"),
        ("--serve --speed nan", "not a number"),
        ("--serve --micropython x.uf2", "needs --emulator"),
        ("--emulator", "need --serve"),
    ],
)
def test_bad_serving_options(converter_file, capsys, options, cause):
    assert main(["simulate", converter_file, *options.split()]) == 2
    assert cause in capsys.readouterr().err


def test_a_tcp_port_in_use_is_one_line(converter_file, capsys):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert main(["simulate", converter_file, "--serve", str(taken.getsockname()[1])]) == 1
    assert "cannot serve on TCP port" in capsys.readouterr().err
