"""A scenario's side of the console: every line is logged, and a refusal is an error."""

import contextlib
from functools import partial
from typing import Any

from rota_host.converter import Timing
from rota_host.device.protocol import Message
from rota_host.hil.judge.verdict import seconds
from rota_host.hil.targets.base import Target
from rota_host.sim.console_client import ConsoleClient, NoReply
from rota_host.support.errors import DeviceError
from rota_host.support.formatting import printable

_TIMEOUT_MS = 10_000
_LONGEST_LOGGED = 200  # of a line sent


class LoggedConsole(ConsoleClient):
    def __init__(self, target: Target, timing: Timing) -> None:
        super().__init__(target)
        self._switchover_ms = timing.start_timeout_ms + timing.overlap_ms + timing.stop_timeout_ms
        self.on_line = partial(self._log, "<")
        self.sent_ms = 0.0  # of the last request
        self.log: list[str] = []  # stamped with the time at which the harness sent or read the line

    def send(self, data: bytes) -> None:
        for line in data.splitlines():
            self._log(">", line[:_LONGEST_LOGGED])
        super().send(data)

    def request(self, cmd: str, **arguments: Any) -> Message:
        """The result. Asks again while the controller is busy with a switchover."""
        deadline_ms = self._board.now_ms + _TIMEOUT_MS + self._switchover_ms
        with contextlib.suppress(NoReply):
            while self._board.now_ms < deadline_ms:
                self.sent_ms = self._board.now_ms
                reply = self.ask(cmd, deadline_ms - self.sent_ms, **arguments)
                if reply["ok"]:
                    return dict(reply["result"])
                if reply["error"] != "busy":
                    raise DeviceError(f"the controller refused {cmd}: {reply['message']}")
        raise DeviceError(f"the controller has not carried out {cmd} by {seconds(deadline_ms)}")

    def _log(self, direction: str, line: bytes) -> None:
        text = printable(line.decode("ascii", "backslashreplace"))
        self.log.append(f"{seconds(self._board.now_ms):>12} {direction} {text}")
