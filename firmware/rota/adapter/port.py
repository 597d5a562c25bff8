"""The USB serial port, without ever blocking on it."""

import select
import sys

_BURST = 24  # bytes between two looks at the pins, about 2 ms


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

    def read_byte(self) -> int:
        """The next byte received, or -1."""
        for _ in self._readable.ipoll(0):
            if self.input.buffer.readinto(self._byte):
                return self._byte[0]
        return -1

    def is_sending(self) -> bool:
        return self._sent < len(self._text)

    def start_sending(self, text: bytes) -> None:
        self._text, self._sent = text, 0

    def send_some(self) -> None:
        """Poll promises room for one byte only, and a longer write would wait 500 ms for more."""
        text, byte, poll, write = self._text, self._byte, self._writable.ipoll, self.output.buffer.write
        for position in range(self._sent, min(self._sent + _BURST, len(text))):
            for _ in poll(0):
                byte[0] = text[position]
                write(byte)
                break
            else:
                return
            self._sent = position + 1
