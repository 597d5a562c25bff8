"""A board's files, through MicroPython's raw prompt and mpremote's transport."""

import ast
import base64
import contextlib
import hashlib
import struct
import time
from collections.abc import Iterator
from typing import Any, Self

import serial
from mpremote.transport import TransportError
from mpremote.transport_serial import SerialTransport

from rota_host.device.link import DEFAULT_TIMEOUT_S
from rota_host.device.ports import open_port
from rota_host.device.protocol import NO_PROMPT
from rota_host.support.errors import DeviceError
from rota_host.support.formatting import printable

RESCUE_MS = 60_000
_CTRL_A, _CTRL_B, _CTRL_C, _CTRL_D = b"\x01", b"\x02", b"\x03", b"\x04"
_RAW_PROMPT = b"raw REPL; CTRL-B to exit\r\n"
_SOFT_RESET = b"soft reboot\r\n"
_KNOCK_S = 1.5  # the controller ignores a Ctrl-C for a second after binary garbage
_CHUNK = 3072

# Runs on the board, and restarts it if the cable is pulled or this process is killed. A timer alone would
# not do: no callback runs while `print` hangs on a dead bus. So the timer feeds the watchdog, which outlives
# a soft reset and has to be stopped by `_timer.deinit()`. SCRATCH4 tells the firmware how it was stopped.
_HELPERS = """
import binascii, hashlib, machine, micropython, os, sys, time
assert sys.platform == "rp2", "it is no RP2040 or RP2350"
class _Rescue:
    def __init__(self):
        self.heard = time.ticks_ms()
        self.base = 0x400D8000 if "RP2350" in os.uname().machine else 0x40058000
        self.scratch4 = machine.mem32[self.base + 0x1C]
        self.watchdog = machine.WDT(timeout=8000)
        self.timer = machine.Timer(period=250, callback=self.tick)
    def tick(self, _):
        if time.ticks_diff(time.ticks_ms(), self.heard) >= %d:
            machine.reset()
        self.watchdog.feed()
    def deinit(self):
        machine.mem32[self.base] = 0
        machine.mem32[self.base + 0x1C] = self.scratch4
        self.timer.deinit()
_timer = _Rescue()
def _alive():
    _timer.heard = time.ticks_ms()
def _walk(top):
    for name, kind, *_ in os.ilistdir(top):
        path = top + "/" + name if top else name
        if kind == 0x4000:
            yield from _walk(path)
        else:
            yield path
def _chunks(path):
    with open(path, "rb") as file:
        while chunk := file.read(768):
            yield chunk
def _digest(path):
    digest = hashlib.sha256()
    for chunk in _chunks(path):
        digest.update(chunk)
    return binascii.hexlify(digest.digest()).decode()
"""


class _Transport(SerialTransport):  # type: ignore[misc]
    """On a port that is already open, and with our time limit in place of mpremote's ten seconds."""

    def __init__(self, port: serial.Serial, timeout_s: float) -> None:
        super().__init__("loop://")
        self.serial, self._timeout_s = port, timeout_s
        port.timeout = timeout_s

    def read_until(self, min_num_bytes: int, ending: bytes, *_: Any, **__: Any) -> bytes:
        data = self.wait_for(ending, self._timeout_s)
        if not data.endswith(ending):
            raise TransportError(f"no answer in {self._timeout_s:g} s")
        return data

    def wait_for(self, ending: bytes, timeout_s: float) -> bytes:
        return bytes(super().read_until(1, ending, timeout=timeout_s, timeout_overall=timeout_s))


class Repl:
    """Use it in `with`: entering stops the board's program, and leaving starts it again whatever happened.

    While it is stopped, a rota board has every fit channel on and the alarm raised. A board that hears
    nothing for RESCUE_MS resets itself. Paths are relative to the root, and failures are DeviceErrors.
    """

    def __init__(self, url: str, timeout_s: float = DEFAULT_TIMEOUT_S) -> None:
        self._url, self._timeout_s = url, timeout_s
        self._restarted = self._guarded = False

    def __enter__(self) -> Self:
        self._port = open_port(self._url)
        with self._explained():
            self._transport = _Transport(self._port, self._timeout_s)
        try:
            with self._explained():
                self._take_prompt()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *exception: object) -> None:
        with contextlib.suppress(OSError), contextlib.closing(self._port):
            if not self._restarted:
                # A soft reset keeps the pins as they are and the port open.
                self._port.write(
                    _CTRL_C + _CTRL_B + (b"_timer.deinit()\r" if self._guarded else b"") + _CTRL_D
                )
                self._transport.wait_for(_SOFT_RESET, _KNOCK_S)

    def run(self, code: str) -> str:
        """What `code` prints. Put values into it with `ascii()`, so that text stays text."""
        with self._explained():
            return self._execute("_alive()\n" + code)

    def value(self, expression: str) -> Any:
        text = self.run(f"print(repr({expression}))")
        try:
            return ast.literal_eval(text.strip())
        except (SyntaxError, ValueError) as error:
            raise DeviceError(f"{self._url}: the board's answer is garbled: {text[:80]!a}") from error

    def names(self, directory: str = "") -> list[str]:
        return list(self.value(f"os.listdir({directory!a})"))

    def digests(self, directory: str) -> dict[str, str]:
        """Path -> `digest`, for every file below `directory`."""
        return dict(self.value(f"{{path: _digest(path) for path in _walk({directory!a})}}"))

    def sizes(self, directory: str) -> list[int]:
        """Of every file below `directory`."""
        return list(self.value(f"[os.stat(path)[6] for path in _walk({directory!a})]"))

    def read(self, path: str) -> bytes:
        lines = self.run(f"for chunk in _chunks({path!a}): print(binascii.b2a_base64(chunk).decode())")
        return b"".join(base64.b64decode(line) for line in lines.split())

    def write(self, path: str, content: bytes) -> None:
        """Not atomic: write under another name and `rename` where that matters."""
        code = f"file = open({path!a}, 'wb')\n"
        for start in range(0, max(1, len(content)), _CHUNK):
            code += (
                f"file.write(binascii.a2b_base64({base64.b64encode(content[start : start + _CHUNK])!a}))\n"
            )
            self.run(code if start + _CHUNK < len(content) else code + "file.close()")
            code = ""

    def make_directory(self, path: str) -> None:
        parent, _, name = path.rpartition("/")
        if name not in self.names(parent):
            self.run(f"os.mkdir({path!a})")

    def remove(self, path: str) -> None:
        self.run(f"os.remove({path!a})")

    def rename(self, *moves: tuple[str, str]) -> None:
        """Each is atomic and replaces its target. Only a power cut can come between two of them."""
        self.run(f"micropython.kbd_intr(-1)\nfor old, new in {moves!a}: os.rename(old, new)")

    def reset(self) -> None:
        """A hard reset, and the last call. Returns when it has happened, so that no later input is lost."""
        with self._explained():
            self._transport.exec_raw_no_follow("time.sleep_ms(100)\nmachine.reset()")
        self._restarted = True
        with contextlib.suppress(OSError):  # a real board drops off USB; an emulated one stays, and speaks
            self._transport.wait_for(b"\n", self._timeout_s)

    def _take_prompt(self) -> None:
        # Not mpremote's way in: that starts with a line end, which would carry out a half-typed command.
        deadline = time.monotonic() + self._timeout_s
        while True:
            self._port.write(_CTRL_C + _CTRL_A)
            answer = self._transport.wait_for(_RAW_PROMPT, _KNOCK_S)
            if answer.endswith(_RAW_PROMPT):
                break
            if NO_PROMPT.encode() in answer:
                raise TransportError(NO_PROMPT)
            if time.monotonic() > deadline:
                raise TransportError(f"no MicroPython prompt in {self._timeout_s:g} s")
        self._port.write(_CTRL_D)
        self._transport.read_until(1, _SOFT_RESET)
        self._transport.read_until(1, _RAW_PROMPT)
        self._guarded = True
        self._execute(_HELPERS % RESCUE_MS)

    def _execute(self, code: str) -> str:
        output, complaint = self._transport.exec_raw(code)
        if complaint:
            raise TransportError(f"the board says {complaint.decode(errors='replace').splitlines()[-1]}")
        return str(output.decode(errors="replace"))

    @contextlib.contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except (TransportError, struct.error) as error:  # mpremote unpacks a reply that timed out
            raise DeviceError(f"{self._url}: {printable(str(error))}") from error
        except OSError as error:
            raise DeviceError(f"{self._url}: the connection was lost: {error}") from error


def digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()
