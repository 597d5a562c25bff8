"""The USB serial port, without ever blocking on it.

Once the bus is suspended, by a pulled cable or a sleeping host, MicroPython's poll says "writable" whatever
is in the buffer, and a write to a full buffer never returns. A suspend is 3 ms without a frame from the
host, so poll is believed only when a frame is known to have come since then.
"""

import select
import sys
from time import ticks_diff, ticks_ms

from machine import mem32

_BURST = 24  # bytes between two looks at the pins, about 3 ms
_FRAME_NUMBER = 0x50110048  # SOF_RD, on the RP2040 and the RP2350
_SUSPEND_MS = 3


class Port:
    def __init__(self) -> None:
        # These are for polling. Their two `buffer`s are one object, which a poller could not tell apart.
        self.input, self.output = sys.stdin, sys.stdout
        self._readable, self._writable = select.poll(), select.poll()
        self._readable.register(self.input, select.POLLIN)
        self._writable.register(self.output, select.POLLOUT)
        self._byte = bytearray(1)
        self._text = b""
        self._sent = 0
        self._frame = mem32[_FRAME_NUMBER]
        self._silent = True
        # The last frame came between the first two of these ticks.
        self._frame_after = self._frame_before = self._looked = ticks_ms()

    def read_byte(self) -> int:
        """The next byte received, or -1."""
        for _ in self._readable.ipoll(0):
            if self.input.buffer.readinto(self._byte):
                return self._byte[0]
        return -1

    def host_may_be_there(self) -> bool:
        """If not, waiting for the port to be writable would be a busy loop. Ask again at the next wake-up."""
        self._frame_is_recent()
        return not self._silent

    def is_sending(self) -> bool:
        return self._sent < len(self._text)

    def start_sending(self, text: bytes) -> None:
        self._text, self._sent = text, 0

    def send_some(self) -> None:
        """Poll promises room for one byte only, and a longer write would wait 500 ms for more."""
        text, byte, poll, write = self._text, self._byte, self._writable.ipoll, self.output.buffer.write
        for position in range(self._sent, min(self._sent + _BURST, len(text))):
            for _ in poll(0):
                break
            else:
                return
            if not self._frame_is_recent():
                return
            byte[0] = text[position]
            write(byte)
            self._sent = position + 1

    def _frame_is_recent(self) -> bool:
        """After a pause this takes two calls with a frame between them, so about 1 ms."""
        ticks, frame = ticks_ms(), mem32[_FRAME_NUMBER]
        if frame != self._frame:
            self._silent = False
            self._frame, self._frame_after, self._frame_before = frame, self._looked, ticks
        elif not 0 <= ticks_diff(ticks, self._frame_before) <= _SUSPEND_MS:
            self._silent = True  # kept as a flag, since the ticks wrap
        self._looked = ticks
        return not self._silent and 0 <= ticks_diff(ticks, self._frame_after) < _SUSPEND_MS
