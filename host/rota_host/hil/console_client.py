"""A scenario's side of the console. It waits in the target's time, which `link.Link` cannot."""

import itertools
import json

from rota_host.device import protocol
from rota_host.device.protocol import Message
from rota_host.hil.judge.verdict import seconds
from rota_host.hil.targets.base import Target
from rota_host.support.errors import DeviceError
from rota_host.support.formatting import printable

_STEP_MS = 5
_TIMEOUT_MS = 10_000
_LONGEST_LOGGED = 200  # of a line sent


class ConsoleClient:
    def __init__(self, target: Target) -> None:
        self._target = target
        self._ids = itertools.count(1)
        self._partial = b""
        self.sent_ms = 0.0  # of the last request
        self.log: list[str] = []  # stamped with the time at which the harness sent or read the line

    def send(self, data: bytes) -> None:
        for line in data.splitlines():
            self._log(">", line[:_LONGEST_LOGGED])
        self._target.send(data)

    def take(self) -> list[Message]:
        *lines, self._partial = (self._partial + self._target.read()).split(b"\n")
        for line in lines:
            self._log("<", line.rstrip(b"\r"))
        return list(filter(None, map(protocol.parse_line, lines)))

    def request(self, cmd: str, **arguments: object) -> Message:
        """Asks again while the controller is busy with a switchover."""
        target = self._target
        deadline_ms = target.trace.end_ms + _TIMEOUT_MS
        request_id = None
        while target.trace.end_ms < deadline_ms:
            if request_id is None:
                request_id, self.sent_ms = next(self._ids), target.trace.end_ms
                self.send(json.dumps({"id": request_id, "cmd": cmd, **arguments}).encode() + b"\r")
            target.run_until(target.trace.end_ms + _STEP_MS)
            for reply in self.take():
                if reply.get("id") != request_id or "ok" not in reply:
                    continue
                if reply["ok"]:
                    return dict(reply["result"])
                if reply["error"] != "busy":
                    raise DeviceError(f"the controller refused {cmd}: {reply['message']}")
                request_id = None
        raise DeviceError(f"the controller has not carried out {cmd} by {seconds(deadline_ms)}")

    def _log(self, direction: str, line: bytes) -> None:
        text = printable(line.decode("ascii", "backslashreplace"))
        self.log.append(f"{seconds(self._target.trace.end_ms):>12} {direction} {text}")
