"""Timestamps edges in a hard interrupt, and prints them later.

Each record is printed as RS, ticks_us, a space, the levels, US (ASCII 30 and 31), so that the host can lift
it out of any other output. In the levels, the first of `lines` is bit 0; -1 says that records were lost.
"""

import sys
from array import array
from time import ticks_us

from machine import Pin, Timer, disable_irq, enable_irq

_RECORDS = 128
_HEARTBEAT_MS = 250


class Recorder:
    def __init__(self, lines: list[Pin], watched: int, alarm: "Pin | None" = None) -> None:
        """The first `watched` lines interrupt; the others are read along with them. `alarm` comes last."""
        alarms = [] if alarm is None else [alarm]
        self._lines = list(reversed(lines + alarms))
        self._ring = array("i", [0] * 2 * _RECORDS)
        self._head = self._tail = 0
        self._lost = False
        for pin in lines[:watched] + alarms:
            pin.irq(self._on_edge, Pin.IRQ_RISING | Pin.IRQ_FALLING, hard=True)

    def note(self) -> None:
        """Record the levels now, changed or not."""
        state = disable_irq()
        self._on_edge(None)
        enable_irq(state)

    def is_empty(self) -> bool:
        return self._head == self._tail

    def flush(self) -> None:
        ring = self._ring
        while self._tail != self._head:
            sys.stdout.write("\x1e%d %d\x1f" % (ring[self._tail], -1 if self._lost else ring[self._tail + 1]))
            self._tail = (self._tail + 2) % len(ring)

    def _on_edge(self, _: object) -> None:
        """Allocates nothing, and is the only writer of `_head`."""
        ring, head, levels = self._ring, self._head, 0
        ring[head] = ticks_us()
        for pin in self._lines:
            levels = levels << 1 | pin.value()
        ring[head + 1] = levels
        head = (head + 2) % len(ring)
        if head == self._tail:
            self._lost = True
        else:
            self._head = head


def watch_own_pins(enable_pins: list[int], good_pins: list[int], alarm_pin: "int | None" = None) -> Timer:
    """For a board with jumpers: records beside the controller. Keep the timer, or it is collected."""
    alarm = None if alarm_pin is None else Pin(alarm_pin)
    recorder = Recorder([Pin(pin) for pin in enable_pins + good_pins], len(enable_pins), alarm)

    def report(_: object) -> None:
        recorder.note()
        recorder.flush()

    report(None)
    if alarm is not None:
        alarm.value(0)  # the harness had it high, to see that it can be read
    return Timer(-1, mode=Timer.PERIODIC, period=_HEARTBEAT_MS, callback=report)
