"""The console on a port that sends its output back, as a Linux tty does until somebody makes it raw."""

import json
import os
import select

import pytest
from twin_bench import MINUTE, Bench

from rota.core.commands import HELP
from rota.core.console import refusal_line
from rota.core.line_reader import LineReader

TTY_MODES = {
    "default": lambda data: data.replace(b"\r", b"\n").replace(b"\n", b"\r\n"),
    "raw with echo": lambda data: data,
    "no icrnl": lambda data: data.replace(b"\r", b"^M").replace(b"\n", b"\r\n"),
}


def echo_back(bench, tty=TTY_MODES["default"], packet=4096, packet_ms=0):
    """What `cat` has shown by the time that the console falls silent."""
    shown = returning = b""
    while len(shown) < 100_000:
        output = bench.wait(packet_ms).read()
        if not output and not returning and not (output := bench.wait(100).read()):
            return shown.decode()
        shown, returning = shown + output, returning + tty(output)
        bench.send(returning[:packet])
        returning = returning[packet:]
    raise AssertionError(f"the console goes on talking: {shown[-200:]}")


@pytest.fixture
def bench():
    bench = Bench().at(10_000)
    bench.read()
    return bench


@pytest.mark.parametrize("tty", TTY_MODES)
@pytest.mark.parametrize("ending", [b"\r", b"\n", b"\r\n"])
@pytest.mark.parametrize(("packet", "packet_ms"), [(4096, 0), (8, 1), (1, 0), (5, 400), (64, 3000)])
def test_one_command_is_carried_out_once_and_then_the_console_falls_silent(
    bench, tty, ending, packet, packet_ms
):
    bench.ask("pause")
    for mission in (2, 3):
        bench.send(b"new mission" + ending)
        echo_back(bench, TTY_MODES[tty], packet, packet_ms)
        assert bench.wait(MINUTE).status()["mission"] == mission


@pytest.mark.parametrize("line", [usage.replace("CH", "6").split(" [")[0] for usage, _ in HELP] + ["typo"])
def test_every_reply_is_shown_as_on_a_terminal(bench, line):
    expected = Bench().at(10_000).type(line)
    bench.send(line.encode() + b"\n")
    shown = echo_back(bench, packet=8)
    assert shown.startswith(expected) and all(rest[0] == "#" for rest in shown[len(expected) :].splitlines())


def test_json_gets_one_reply_and_events_get_none(bench):
    bench.send(b'{"id": 7, "cmd": "status"}\n')
    assert json.loads(echo_back(bench))["id"] == 7
    assert json.loads(echo_back(bench.at(MINUTE)))["event"] == "rotation"
    bench.type("plan")
    assert echo_back(bench.at(2 * MINUTE)).count("\n") == 1


def test_a_repeated_command_is_no_echo_and_a_terminal_that_comes_later_sees_its_typing(bench):
    bench.send(b"status\n")
    echo_back(bench)
    bench.wait(MINUTE)
    assert [bench.type(b"n"), bench.type("ew mission").split()[:3]] == ["n", ["ew", "mission", "ok"]]
    bench.wait(10).type("new mission")
    assert bench.wait(10).status()["mission"] == 3


@pytest.mark.parametrize("as_json", [False, True])
def test_a_board_in_fail_safe_does_not_answer_itself(as_json):
    reader = LineReader()
    line = refusal_line({}, as_json, "fail_safe", "x" * 200).encode() + b"\r\n"
    assert not any(reader.feed(byte, 0) for byte in line)


def test_on_a_real_tty(bench):
    pty = pytest.importorskip("pty")
    board, port = pty.openpty()
    os.write(port, b"new mission\n")  # echo new mission > PORT
    for _ in range(200):
        ready, _, _ = select.select([board, port], [], [], 0.3)
        if port in ready:
            os.read(port, 4096)  # cat PORT
        if board in ready:
            bench.send(os.read(board, 4096))
        os.write(board, bench.wait(10).read())
        if not ready:
            break
    os.close(board)
    os.close(port)
    assert not ready and bench.status()["mission"] == 2
