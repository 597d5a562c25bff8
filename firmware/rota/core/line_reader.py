"""Turns console bytes into lines, whatever is thrown at it, the board's own output included.

A tty that echoes sends that output back, and the echo of a typed command then looks like the command. So
a line that could start an endless exchange ends in OWN_MARK, which no terminal shows.
"""

MAX_LINE = 160
OWN_MARK = "\t \t"
_OWN_TAIL = 0x092009  # the same three bytes
_OWN_LINE_END = OWN_MARK.encode() + b"\r\n"
_NOISE_MS = 1000  # a Ctrl-C this soon after binary garbage is more garbage, not a reason to stop control
_TYPIST_MS = 200  # what follows a line end sooner is not typed, and is echoed once it is known not to be ours
_NO_TYPIST_MS = 60_000  # nor does anybody type on a port that echoes
_RETURN_MS = 1000  # after a marked line, the unmarked ones of the same reply are on their way back
_CTRL_C, _TAB, _ESCAPE, _HASH, _OPEN_BRACE = 3, 9, 27, 35, 123
_LINE_ENDS = (10, 13)
_ERASERS = (8, 127)
_REPL_KEYS = (1, 2, 4)  # mpremote may send these just before its Ctrl-C


class StopRequest(Exception):
    """Ctrl-C has come in on the console."""


class LineReader:
    """When `feed` returns True, call `take` before feeding more."""

    def __init__(self) -> None:
        self._buffer = bytearray(MAX_LINE)
        self._length = self._echoed = self._tail = 0
        self._problem = ""
        self._marked = self._erased = False
        self._noise_ms: int | None = None
        self._echo_from_ms = self._returning_until_ms = 0
        self.ready = False
        self.hears_itself = False  # the finished line may be part of a reply that has come back
        self.echo = bytearray()  # terminals leave echoing to the far end

    def feed(self, byte: int, now: int) -> bool:
        if 32 <= byte < 127 or byte == _TAB:
            self._tail = (self._tail & 0xFFFF) << 8 | byte
            self._marked = self._marked or self._tail == _OWN_TAIL
            if self._length == MAX_LINE:
                self._problem = "the line is longer than %d characters" % MAX_LINE
            else:
                self._buffer[self._length] = byte
                self._length += 1
                if now >= self._echo_from_ms:
                    self._echo_the_rest()
        elif byte in _LINE_ENDS:
            if self._length or self._problem:
                self._end_line(now)
            elif self._erased:
                self._end_echo()
        elif byte in _ERASERS:
            self._length = max(0, self._length - 1)
            if self._echoed > self._length:
                self._echoed, self._erased = self._length, True
                self.echo.extend(b"\b \b")
        elif byte == _CTRL_C:
            if self._noise_ms is None or now - self._noise_ms >= _NOISE_MS:
                raise StopRequest
        else:
            self._problem = "the line has characters that are not plain ASCII text"
            if byte != _ESCAPE and byte not in _REPL_KEYS:
                self._noise_ms = now
        return self.ready

    def is_json(self) -> bool:
        return self._starts_with(_OPEN_BRACE)

    def take(self) -> str:
        """The finished line. Raises ValueError if it was too long or not text."""
        line, problem = bytes(self._buffer[: self._length]).decode(), self._problem
        self._forget_line()
        if problem:
            raise ValueError(problem)
        return line

    def _end_line(self, now: int) -> None:
        self.hears_itself = self._marked or now < self._returning_until_ms
        if self.hears_itself:
            self._echo_from_ms, self._returning_until_ms = now + _NO_TYPIST_MS, now + _RETURN_MS
        else:
            self._echo_from_ms = now + _TYPIST_MS
            self._echo_the_rest()
        if self._echoed or self._erased:
            self._end_echo()
        if self._marked or self._starts_with(_HASH):  # as an event in words does
            self._forget_line()
        else:
            self.ready = True

    def _end_echo(self) -> None:
        """Even if all of it has been erased, or the next reply would not begin a line."""
        self.echo.extend(_OWN_LINE_END)
        self._erased = False

    def _forget_line(self) -> None:
        self._length = self._echoed = self._tail = 0
        self._problem, self._marked, self.ready = "", False, False

    def _starts_with(self, byte: int) -> bool:
        return self._length > 0 and self._buffer[0] == byte

    def _echo_the_rest(self) -> None:
        if self._buffer[0] not in (_OPEN_BRACE, _HASH) and len(self.echo) < 2 * MAX_LINE:
            self.echo.extend(self._buffer[self._echoed : self._length])
            self._echoed = self._length
