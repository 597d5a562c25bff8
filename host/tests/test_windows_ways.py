"""What Windows does differently, played on any system."""

import errno
import io
import os
import signal
import socket
import subprocess
import sys
import types

import pytest
from console_bench import board_state, started_twin, status_record, wait_until

from rota_host.cli import plan
from rota_host.cli.main import main
from rota_host.device import local_socket, ports
from rota_host.monitor import hook, outputs, signals
from rota_host.monitor.problems import Problems
from rota_host.sim.serve import BoardServer
from rota_host.site import modbus
from rota_host.support import errors, output_file
from rota_host.support.errors import InputError, RotaError
from rota_host.support.resources import resource

DESK = resource("boards/examples/desk.toml")


@pytest.fixture
def on_windows(monkeypatch):
    """For one module alone, so that the libraries stay what they are."""
    return lambda module: monkeypatch.setattr(module, "sys", types.SimpleNamespace(platform="win32"))


class Console(io.RawIOBase):
    """Like Python's on Windows: it takes UTF-8, a little at a time, and its descriptor does not."""

    def __init__(self, error=None):
        self.shown, self.error = b"", error

    def writable(self):
        return True

    def write(self, data):
        if self.error:
            raise self.error
        self.shown += bytes(data[:7])
        return len(data[:7])

    def fileno(self):
        return 2


@pytest.fixture
def stdout_is_a_pipe(monkeypatch, on_windows):
    on_windows(errors)
    reader, writer = os.pipe()
    monkeypatch.setattr(errors, "_STDOUT", writer)
    yield
    os.close(reader)
    os.close(writer)


@pytest.mark.parametrize("buffer", [io.BufferedWriter, lambda raw: raw], ids=["buffered", "unbuffered"])
def test_the_monitor_s_lines_reach_a_console_as_text(buffer):
    stream = io.TextIOWrapper(buffer(console := Console()), "utf-8")
    outputs._Stream(stream).write_lines(["電源: 5 µs", "second"])
    assert console.shown.decode() == "電源: 5 µs\nsecond\n"


def test_a_closed_pipe_ends_the_monitor(stdout_is_a_pipe, monkeypatch, capsys):
    closed = Console(OSError(errno.EINVAL, "Invalid argument"))
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BufferedWriter(closed), "utf-8"))
    with BoardServer(started_twin(), 0) as server:
        assert main(["monitor", server.url, "--json", "--for", "20s"]) == 141
    assert capsys.readouterr().err == ""


@pytest.mark.parametrize(("file", "status"), [(None, 141), ("a?b", 1)])
def test_a_closed_pipe_is_no_error_but_a_bad_name_is(file, status, stdout_is_a_pipe, monkeypatch, capsys):
    def run(args):
        raise OSError(errno.EINVAL, "Invalid argument", file)

    monkeypatch.setattr(plan, "run", run)
    assert main(["plan", str(DESK)]) == status
    assert bool(capsys.readouterr().err) == bool(file)


def test_ctrl_break_is_as_ctrl_c(on_windows, monkeypatch):
    on_windows(signals)
    monkeypatch.setattr(signal, "SIGBREAK", getattr(signal, "SIGBREAK", signal.SIGABRT), raising=False)
    with signals.handling():
        assert signal.getsignal(signal.SIGBREAK) is signal.default_int_handler


def test_a_hook_is_started_by_its_whole_name(on_windows, monkeypatch):
    on_windows(hook)
    monkeypatch.setattr(hook.shutil, "which", {r"C:\my tools\page": r"C:\my tools\page.CMD"}.get)
    assert hook.parse_command(r'"C:\my tools\page" a\b') == [r"C:\my tools\page.CMD", r"a\b"]


def test_a_hook_that_reads_nothing_is_ended_in_time(monkeypatch):
    monkeypatch.setattr(hook, "TIME_LIMIT_S", 0.2)
    monkeypatch.setattr(subprocess.Popen, "communicate", lambda process, *_: process.wait())  # a full pipe
    told, board = [], board_state(record := status_record(started_twin()))
    command = [sys.executable, "-c", "import time; time.sleep(120)"]
    with hook.running(command, [board], Problems(told.append)) as take:
        take(record)
        wait_until(lambda: told)
    assert "ended after 0.2 s" in told[0]


def test_a_modbus_port_is_not_shared(on_windows):
    on_windows(modbus)
    with socket.socket() as other:  # until it listens, Linux would share its port too
        other.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        other.bind(("127.0.0.1", 0))
        with pytest.raises(RotaError, match="cannot serve Modbus"), modbus.serving(*other.getsockname(), []):
            pass
    with modbus.serving("127.0.0.1", 0, []) as where:
        assert not where.endswith(":0")


@pytest.mark.parametrize("name", ["COM12", "com12", r"\\.\COM12"])
def test_every_spelling_of_a_port_finds_its_board(name, monkeypatch):
    monkeypatch.setattr(ports, "_listed", lambda: [types.SimpleNamespace(device="COM12", serial_number="e6")])
    assert ports.serial_number_at(name) == "e6"


def test_a_monitor_s_name_for_a_board_is_said_to_lead_nowhere(monkeypatch, capsys):
    monkeypatch.setattr(local_socket, "AVAILABLE", False)
    assert main(["send", "shelf-a", "status"]) == 1
    assert "a monitor cannot share a board: stop it, and name the port" in capsys.readouterr().err


def test_files_are_told_apart_by_name_on_a_drive_that_does_not_number_them(tmp_path, monkeypatch):
    def unnumbered(real):
        return lambda *args, **kwargs: os.stat_result((real(*args, **kwargs).st_mode, 0, 0, *[0] * 7))

    for name in "in.toml", "out.html":
        (tmp_path / name).write_text("old")
    with monkeypatch.context() as patch:
        patch.setattr(os, "stat", unnumbered(os.stat))
        patch.setattr(os, "fstat", unnumbered(os.fstat))
        patch.setattr(os.path, "normcase", str.lower)
        output_file.check_outputs([tmp_path / "out.html"], [tmp_path / "in.toml"])
        assert not output_file.is_stream(tmp_path / "out.html")
        with pytest.raises(InputError, match="one of the inputs"):
            output_file.check_outputs([tmp_path / "IN.toml"], [tmp_path / "in.toml"])
