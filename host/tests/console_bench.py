"""Stand-ins for a board and its port, for the tests of the link, the monitor and `rota send`."""

import json
import time

from rota_host.config.converter_file import parse_converter
from rota_host.device.link import Link

PATIENCE_S = 60  # never waited out by a test that passes


def converter_text(main=3, cold=2):
    """Rotates once an hour."""
    return f"""
        [converter]
        main_channels = {main}
        cold_spares = {cold}
        [channel]
        failure_rate = 1.9e-5
        standby_failure_rate = 1.9e-7
        switch_reliability = 0.9999
        [mission]
        duration = "1 y"
        required_reliability = 0.99
        [rotation]
        policy = "fixed"
        period = "1 h"
    """


def hourly_converter(main=3, cold=2):
    return parse_converter(converter_text(main, cold))


class DirectPort:
    """A serial port straight onto a simulated board. Its clock stands still unless the test moves it."""

    def __init__(self, board):
        self.board, self.written, self.unread = board, b"", b""

    @property
    def in_waiting(self):
        self.unread += self.board.read()
        return len(self.unread)

    def read(self, size):
        size = min(size, self.in_waiting)
        data, self.unread = self.unread[:size], self.unread[size:]
        return data

    def write(self, data):
        self.written += data
        self.board.send(data)
        self.board.run_until(self.board.now_ms)

    def close(self):
        pass


def direct_link(board, timeout_s=PATIENCE_S):
    return Link(DirectPort(board), timeout_s)


class ScriptedBoard:
    """Answers each line with what `answer(line)` returns."""

    def __init__(self, answer):
        self.answer, self.now_ms, self._typed, self._output = answer, 0, b"", b""

    def run_until(self, t_ms):
        self.now_ms = t_ms

    def send(self, data):
        *lines, self._typed = (self._typed + data).split(b"\r")
        self._output += b"".join(map(self.answer, lines))

    def read(self):
        output, self._output = self._output, b""
        return output


def replying(before=b"", **reply):
    """A board that gives every well-formed request this reply."""

    def answer(line):
        if b'"id"' not in line:
            return b""
        return before + json.dumps({"v": 1, "id": json.loads(line)["id"], **reply}).encode() + b"\r\n"

    return ScriptedBoard(answer)


def at_prompt():
    return ScriptedBoard(lambda line: line + b"\r\n{'cmd': 'status'}\r\n>>> ")


def in_fail_safe(message):
    return replying(ok=False, error="fail_safe", message=message)


def wait_until(condition):
    deadline = time.monotonic() + PATIENCE_S
    while not condition():
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.005)
