"""Runs main.py on MicroPython's Unix port, with simulated pins, watchdog and clock.

The harness is at the other end of a socket. It sends "NOW_MS INPUT_LEVELS"; the firmware then runs until it
sets a pin or sleeps, and the answer is "OUTPUT_LEVELS DRIVEN WAKE_MS". In a mask, GPIO n is bit n.
"""

import select
import sys

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

TICKS_PERIOD = 1 << 30  # as on the RP2040
FIRST_TICK = TICKS_PERIOD - 5000  # so that every scenario crosses the wrap
CHIP_RESET, HAD_RUN = 0x40064008, 1 << 16
USB_FRAME_NUMBER = 0x50110048
POLL_REQUEST = 3
new_poll = select.poll


class Wire:
    def __init__(self, descriptor: int) -> None:
        self._socket = open(descriptor, "r+b")  # noqa: SIM115
        self.outputs = self.driven = 0
        self.watchdog_ms: int | None = None  # when it bites
        self.now_ms = self.inputs = 0
        self._receive()
        self.boot_ms = self.now_ms

    def hand_over(self, wake_ms: int) -> None:
        self._socket.write(("%d %d %d\n" % (self.outputs, self.driven, wake_ms)).encode())
        self._receive()
        if self.watchdog_ms is not None and self.now_ms > self.watchdog_ms:
            halt("the watchdog was not fed")

    def _receive(self) -> None:
        line = self._socket.readline()
        if not line:
            halt("the harness has gone")
        self.now_ms, self.inputs = map(int, line.decode().split())


def halt(reason: str) -> None:
    sys.stderr.write(reason + "\n")
    raise SystemExit(1)


class Pin:
    IN, OUT, PULL_UP, PULL_DOWN, IRQ_FALLING, IRQ_RISING = 0, 1, 1, 2, 4, 8

    def __init__(self, pin: "int | str", mode: int = IN, pull: int = 0, value: int = 0) -> None:
        self._mask = 1 << pin if isinstance(pin, int) else 0  # a named pin, such as "LED", leads nowhere
        self.init(mode, value)

    def init(self, mode: int, value: int = 0) -> None:
        if mode == Pin.OUT:
            self.value(value)
            wire.driven |= self._mask
            wire.hand_over(wire.now_ms)

    def value(self, level: "int | None" = None) -> "int | None":
        if level is None:
            return int(bool(wire.inputs & self._mask))
        if bool(wire.outputs & self._mask) != bool(level):
            wire.outputs ^= self._mask
            wire.hand_over(wire.now_ms)
        return None

    def irq(self, handler: object, trigger: int = 0, hard: bool = False) -> None:
        """No handler is needed: every change ends the sleep, and none comes while the firmware works."""


class WDT:
    def __init__(self, timeout: int) -> None:
        self._timeout_ms = timeout
        self.feed()

    def feed(self) -> None:
        wire.watchdog_ms = wire.now_ms + self._timeout_ms


class Registers:
    def __init__(self, reset_cause: str) -> None:
        self._words = {CHIP_RESET: HAD_RUN if reset_cause == "reset" else 0}

    def __getitem__(self, address: int) -> int:
        if address == USB_FRAME_NUMBER:  # a frame at every look, since the clock stands still meanwhile
            self._words[address] = (self._words.get(address, 0) + 1) % 2048
        return self._words.get(address, 0)

    def __setitem__(self, address: int, word: int) -> None:
        self._words[address] = word
        if address == 0x40058000 and not word:
            wire.watchdog_ms = None


class Poll:
    """The real poll decides what is ready; only the waiting is simulated."""

    def __init__(self) -> None:
        self._poll = new_poll()
        self.modify = self._poll.modify
        self._objects: list[Any] = []

    def register(self, stream: "Any", flags: int) -> None:
        # The Unix port sleeps a real millisecond in every poll that holds an object with no descriptor.
        if hasattr(stream, "fileno"):
            self._poll.register(stream, flags)
        else:
            self._objects.append((stream, flags))

    def ipoll(self, timeout_ms: int) -> "Any":
        wake_ms = wire.now_ms + timeout_ms
        while True:
            ready = [(stream, flags) for stream, flags in self._objects if stream.ioctl(POLL_REQUEST, flags)]
            ready += self._poll.poll(0)
            if ready or wire.now_ms >= wake_ms:
                return ready
            wire.hand_over(wake_ms)


def ticks_add(ticks: int, delta: int) -> int:
    return (ticks + delta) % TICKS_PERIOD


def sleep_ms(span_ms: int) -> None:
    wake_ms = wire.now_ms + span_ms
    while wire.now_ms < wake_ms:
        wire.hand_over(wake_ms)


def install(name: str, **members: object) -> None:
    sys.modules[name] = type(name, (), members)  # type: ignore[assignment]


wire = Wire(int(sys.argv[1]))
install(
    "machine",
    Pin=Pin,
    WDT=WDT,
    mem32=Registers(sys.argv[2]),
    reset=lambda: halt("machine.reset()"),
    disable_irq=lambda: 0,
    enable_irq=lambda state: None,
)
install("select", poll=Poll, POLLIN=select.POLLIN, POLLOUT=select.POLLOUT)
install(
    "time",
    ticks_ms=lambda: ticks_add(FIRST_TICK, wire.now_ms - wire.boot_ms),
    ticks_add=ticks_add,
    ticks_diff=lambda end, start: (end - start + TICKS_PERIOD // 2) % TICKS_PERIOD - TICKS_PERIOD // 2,
    sleep_ms=sleep_ms,
)
with open("main.py") as main:
    source = main.read()
exec(source, {"__name__": "__main__"})
