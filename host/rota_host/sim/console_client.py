"""The host's side of the console, waiting in a board's own time, which `device.link.Link` cannot."""

import itertools
import json
from collections.abc import Callable
from typing import Protocol

from rota_host.device.protocol import Message, parse_line
from rota_host.support.errors import DeviceError


class SteppedBoard(Protocol):
    """A board whose time passes when it is told to."""

    @property
    def now_ms(self) -> float: ...
    def run_until(self, t_ms: float, /) -> None: ...
    def send(self, data: bytes, /) -> None: ...
    def read(self) -> bytes: ...


class NoReply(DeviceError):
    """A request did not get exactly one reply in time."""


class ConsoleClient:
    def __init__(self, board: SteppedBoard, step_ms: float = 5, first_id: int = 1) -> None:
        """It looks for a reply every `step_ms`."""
        self._board, self._step_ms = board, step_ms
        self._ids = itertools.count(first_id)
        self.unparsed = b""  # read from the board, and not yet taken
        self.on_line: Callable[[bytes], object] | None = None

    def send(self, data: bytes) -> None:
        self._board.send(data)

    def take(self) -> list[Message]:
        """The messages among the lines that have come since the last call."""
        *lines, self.unparsed = (self.unparsed + self._board.read()).split(b"\n")
        if self.on_line:
            for line in lines:
                self.on_line(line.rstrip(b"\r"))
        return list(filter(None, map(parse_line, lines)))

    def ask(self, cmd: str, timeout_ms: float = 5000, **arguments: object) -> Message:
        """The whole reply, be it a result or a refusal. At least one step passes."""
        board, request_id = self._board, next(self._ids)
        deadline_ms = board.now_ms + timeout_ms
        self.send(json.dumps({"id": request_id, "cmd": cmd, **arguments}).encode() + b"\r")
        while True:
            board.run_until(board.now_ms + self._step_ms)
            replies = [reply for reply in self.take() if reply.get("id") == request_id and "ok" in reply]
            if len(replies) == 1:
                return replies[0]
            if replies or board.now_ms >= deadline_ms:
                raise NoReply(f"{cmd} got {len(replies)} replies")
