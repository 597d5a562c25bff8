"""Turns console bytes into lines, whatever is thrown at it."""

MAX_LINE = 160
_NOISE_MS = 1000  # a Ctrl-C this soon after binary garbage is more garbage, not a reason to stop control
_CTRL_C, _TAB, _ESCAPE, _OPEN_BRACE = 3, 9, 27, 123
_LINE_ENDS = (10, 13)
_ERASERS = (8, 127)
_REPL_KEYS = (1, 2, 4)  # mpremote may send these just before its Ctrl-C


class StopRequest(Exception):
    """Ctrl-C has come in on the console."""


class LineReader:
    """When `feed` returns True, call `take` before feeding more."""

    def __init__(self) -> None:
        self._buffer = bytearray(MAX_LINE)
        self._length = 0
        self._problem = ""
        self._noise_ms: int | None = None
        self.ready = False
        self.echo = bytearray()  # terminals leave echoing to the far end

    def feed(self, byte: int, now: int) -> bool:
        if 32 <= byte < 127 or byte == _TAB:
            if self._length == MAX_LINE:
                self._problem = "the line is longer than %d characters" % MAX_LINE
            else:
                self._buffer[self._length] = byte
                self._length += 1
                self._echo(self._buffer[self._length - 1 : self._length])
        elif byte in _LINE_ENDS:
            self.ready = bool(self._length or self._problem)
            self._echo(b"\r\n")
        elif byte in _ERASERS:
            self._echo(b"\b \b")
            self._length = max(0, self._length - 1)
        elif byte == _CTRL_C:
            if self._noise_ms is None or now - self._noise_ms >= _NOISE_MS:
                raise StopRequest
        else:
            self._problem = "the line has characters that are not plain ASCII text"
            if byte != _ESCAPE and byte not in _REPL_KEYS:
                self._noise_ms = now
        return self.ready

    def is_json(self) -> bool:
        return self._length > 0 and self._buffer[0] == _OPEN_BRACE

    def take(self) -> str:
        """The finished line. Raises ValueError if it was too long or not text."""
        line, problem = bytes(self._buffer[: self._length]).decode(), self._problem
        self._length, self._problem, self.ready = 0, "", False
        if problem:
            raise ValueError(problem)
        return line

    def _echo(self, text: "bytes | bytearray") -> None:
        if self._length and not self.is_json() and len(self.echo) < 2 * MAX_LINE:
            self.echo.extend(text)
