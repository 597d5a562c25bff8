import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from rota_host.cli.main import COMMANDS, main
from rota_host.support.errors import InputError, RotaError, import_extra
from rota_host.support.output_file import write_whole
from rota_host.support.resources import resource

ROTA = [sys.executable, "-m", "rota_host"]
EXAMPLE = str(resource("boards/examples/server-3+1+2.toml"))
posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and pipes")


@pytest.mark.parametrize("command", COMMANDS)
def test_every_command_has_help(command, capsys):
    with pytest.raises(SystemExit) as stop:
        main([command, "--help"])
    assert stop.value.code == 0
    assert f"usage: rota {command}" in capsys.readouterr().out


@pytest.mark.parametrize("argv", [["dance"], ["plan"], ["plan", EXAMPLE, "--nonsense"]])
def test_bad_usage_is_one_line_and_exit_2(argv, capsys):
    assert main(argv) == 2
    assert capsys.readouterr().err.count("\n") == 1


@posix_only
def test_a_closed_pipe_is_quiet():
    reading, writing = os.pipe()
    os.close(reading)
    done = subprocess.run([*ROTA, "simulate", EXAMPLE], stdout=writing, stderr=subprocess.PIPE, timeout=120)
    os.close(writing)
    assert (done.returncode, done.stderr) == (141, b"")


@posix_only
def test_ctrl_c_is_one_line():
    with subprocess.Popen(
        [*ROTA, "simulate", EXAMPLE, "--reset", "1h", "--until", "15y", "--stuck", "1@1h"],
        stderr=subprocess.PIPE,
        env={**os.environ, "PYTHONPROFILEIMPORTTIME": "1"},
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        next(line for line in process.stderr if b"rota_host.cli.simulate_serve" in line)  # main() is running
        process.send_signal(signal.SIGINT)
        rest = [line for line in process.stderr if not line.startswith(b"import time:")]
    assert (process.returncode, rest) == (130, [b"rota: interrupted\n"])


def test_the_everyday_commands_load_without_posix_modules():
    # pyserial and mpremote choose their own back end by platform, so they load first.
    script = """
import importlib, os, select, sys
import serial, serial.tools.list_ports, mpremote.transport_serial, subprocess, asyncio
for name in ("pty", "termios", "fcntl", "tty", "resource", "pwd", "grp"):
    sys.modules[name] = None
del os.fork, os.openpty, select.poll
for name in ("plan", "simulate", "image", "flash", "monitor", "send", "check"):
    importlib.import_module("rota_host.cli." + name)
print("loaded")
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, timeout=120)
    assert (done.stdout, done.stderr) == ("loaded\n", "")


def test_a_missing_extra_is_named_with_its_command():
    with pytest.raises(RotaError, match=r"no_such_module .* pip install 'power-rota\[hil\]'"):
        import_extra("no_such_module", "hil")


def test_an_output_file_is_whole_or_untouched(tmp_path, monkeypatch):
    def disk_full(descriptor):
        raise OSError(28, "No space left on device")

    target = tmp_path / "out.txt"
    write_whole(target, "old")
    monkeypatch.setattr(os, "fsync", disk_full)
    with pytest.raises(InputError, match="No space left"):
        write_whole(target, "new")
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("out.txt", "old")]


@pytest.mark.parametrize(
    "arguments", ["simulate --plot", "report -o", "report -o page.html --plot", "hil --target twin --junit"]
)
def test_no_command_writes_over_its_converter_file(arguments, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    text = Path(EXAMPLE).read_text()
    Path("converter.toml").write_text(text)
    Path("link.svg").symlink_to("converter.toml")
    command, *options = arguments.split()
    assert main([command, "converter.toml", *options, "link.svg"]) == 2
    assert "would overwrite one of the inputs" in capsys.readouterr().err
    assert Path("converter.toml").read_text() == text
