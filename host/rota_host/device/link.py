"""A client for the console's JSON lines. It never sends Ctrl-C, which would stop the controller."""

import contextlib
import itertools
import json
import math
import secrets
import time
from collections import deque
from collections.abc import Callable, Iterator
from typing import Any, Protocol, Self

import serial

from rota.core.line_reader import MAX_LINE
from rota_host.device import protocol
from rota_host.device.ports import open_port
from rota_host.device.protocol import Message
from rota_host.support.errors import DeviceError, InputError
from rota_host.support.formatting import printable

DEFAULT_TIMEOUT_S = 30.0  # an emulated board takes seconds over a status of 32 channels
_LONGEST_LINE = 16_384  # that status has about 6,000 characters
MOST_EVENTS = 10_000  # more than a monitor and the kernel together hold back for a slow reader
_PROMPT = b">>> "
# Someone may have left half a command behind. A bare line end would carry it out; this spoils it.
_SPOILER = b"{?}\r"


class Disconnected(DeviceError):
    """The port has gone: unplugged, reset, or closed at the far end."""


class NoAnswer(DeviceError):
    """The port is open, and no reply came in time."""


class AtPrompt(DeviceError):
    """MicroPython answers, so the controller is not running."""


class Lent(DeviceError):
    """The monitor has handed the port to `rota flash` for a while."""


class Refused(DeviceError):
    """The board said no. `error` is the protocol's code, which may be `fail_safe`."""

    def __init__(self, error: str, message: str) -> None:
        super().__init__(printable(f"{error.replace('_', ' ')}: {message}"))
        self.error, self.message = error, message


def link_state(error: DeviceError) -> str:
    """The word for this trouble in a monitor's records."""
    if isinstance(error, Refused) and error.error == "fail_safe":
        return "fail_safe"
    return next((state for state, kind in TROUBLES.items() if isinstance(error, kind)), "lost")


TROUBLES = {"prompt": AtPrompt, "silent": NoAnswer, "lent": Lent, "lost": Disconnected}


class Port(Protocol):
    """The part of a pyserial port that a link uses."""

    @property
    def in_waiting(self) -> int: ...
    def read(self, size: int, /) -> bytes: ...
    def write(self, data: bytes, /) -> object: ...
    def close(self) -> None: ...


class Link:
    """One request at a time. `on_bytes`, if set, sees everything received, for a serial log.

    `while_waiting` is called at least every 50 ms until a reply comes, and may raise to give it up.
    """

    def __init__(self, port: Port, timeout_s: float = DEFAULT_TIMEOUT_S) -> None:
        self.port = port
        self.timeout_s = timeout_s
        self.deadline = math.inf  # on time.monotonic(); no wait for a reply goes beyond it
        self.on_bytes: Callable[[bytes], object] | None = None
        self.while_waiting: Callable[[], object] = lambda: None
        self._events: deque[Message] = deque(maxlen=MOST_EVENTS)
        self._partial = b""
        self._in_step = False
        token = secrets.token_hex(2)  # replies to an earlier client may still be on their way
        self._ids = (f"{token}-{number}" for number in itertools.count(1))

    @classmethod
    def open(cls, url: str, timeout_s: float = DEFAULT_TIMEOUT_S) -> Self:
        return cls(open_port(url), timeout_s)

    def close(self) -> None:
        with contextlib.suppress(OSError):
            self.port.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def request(self, /, cmd: str, **arguments: Any) -> Message:
        """The command's result. It is sent once: after NoAnswer it may or may not have been carried out."""
        request_id = next(self._ids)
        line = json.dumps({"id": request_id, "cmd": cmd, **arguments}, separators=(",", ":")).encode()
        if len(line) > MAX_LINE:
            raise InputError(f"the command is too long: a console line holds {MAX_LINE} characters")
        self._write((b"" if self._in_step else _SPOILER) + line + b"\r")
        self._in_step = False
        reply = self._await_reply(request_id)
        self._in_step = True
        if reply.get("ok") is not True:
            raise self._refusal(reply)
        result: Message = reply.get("result", {})
        if not protocol.is_result(cmd, result):
            raise DeviceError(f"the reply to {cmd} is not as the console protocol describes it")
        return result

    def take_events(self, wait_s: float = 0.0) -> list[Message]:
        """Events that the board sent unasked; waits for the first. `EventFollower` fills their gaps."""
        deadline = time.monotonic() + wait_s
        while not self._events and time.monotonic() < deadline:
            self._sort(self._read())
        events = list(self._events)
        self._events.clear()
        return events

    def _refusal(self, reply: Message) -> DeviceError:
        return Refused(str(reply.get("error")), str(reply.get("message")))

    def _await_reply(self, request_id: str) -> Message:
        deadline = min(self.deadline, time.monotonic() + self.timeout_s)
        echoed = False
        while time.monotonic() < deadline:
            data = self._read()
            echoed = echoed or f'"{request_id}"'.encode() in self._partial + data
            for reply in self._sort(data):
                # In fail-safe a board answers one line at a time, which may be the spoiler.
                if reply.get("id") == request_id or (
                    reply.get("error") == "fail_safe" and not reply.get("id")
                ):
                    return reply
            if echoed and self._partial == _PROMPT:
                raise AtPrompt(
                    "the board is at the MicroPython prompt, so the controller is not running; "
                    "start it with `mpremote reset`"
                )
            self.while_waiting()
        raise NoAnswer(f"no answer in {self.timeout_s:g} s; is rota running on this port?")

    def _sort(self, data: bytes) -> list[Message]:
        """Keep the events among the lines that `data` completes, and return the replies."""
        replies = []
        for message in self._messages(data):
            if message.pop("v") != protocol.VERSION:
                raise DeviceError("the board speaks another version of the console protocol; update rota")
            if protocol.is_event(message):
                self._events.append(message)
            else:
                replies.append(message)
        return replies

    def _messages(self, data: bytes) -> Iterator[Message]:
        *lines, partial = (self._partial + data).split(b"\n")
        self._partial = partial[: _LONGEST_LINE + 1]
        return filter(None, (protocol.parse_line(line) for line in lines if len(line) <= _LONGEST_LINE))

    def _read(self) -> bytes:
        """What is there, after a short wait for the first byte."""
        data = bytearray()
        try:
            data += self.port.read(1)
            while data and len(data) < _LONGEST_LINE and (waiting := self.port.in_waiting):
                data += self.port.read(waiting)
        except OSError as error:
            if not data:  # otherwise the last words count, and the next read fails again
                raise _disconnected() from error
        if data and self.on_bytes:
            self.on_bytes(bytes(data))
        return bytes(data)

    def _write(self, data: bytes) -> None:
        try:
            self.port.write(data)
        except serial.SerialTimeoutException as error:
            self._in_step = False
            raise NoAnswer("the board takes no input") from error
        except OSError as error:
            raise _disconnected() from error


def _disconnected() -> Disconnected:
    return Disconnected(
        "the connection was lost: the board was unplugged or reset, or another program has it"
    )
