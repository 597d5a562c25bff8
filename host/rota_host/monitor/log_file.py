"""The monitor's log: records appended as JSON lines, from which a later run picks up the thread."""

import contextlib
import errno
import json
import os
from collections import deque
from collections.abc import Iterator, Sequence
from pathlib import Path

from rota.core.journal import CAPACITY
from rota_host.device import protocol
from rota_host.device.protocol import Message
from rota_host.monitor.records import VERSION, body_of
from rota_host.support.errors import InputError
from rota_host.support.formatting import printable

_LONGEST_LINE = 65_536
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_OPENING = b'{"v": '


class LogFile:
    """Opened anew for each write, so that it may be rotated."""

    def __init__(self, path: str) -> None:
        self._path, self.name = Path(path), printable(path)
        self._events: dict[str | None, deque[Message]] = {}  # by board, by serial number, and all under None
        self._torn = False
        try:
            self._torn = self._path.is_file() and not self._read().endswith(b"\n")
            self.write([])
        except OSError as error:
            if error.errno not in _NO_ROOM:  # that may pass, and must not keep the monitor from starting
                raise InputError(f"{self.name}: cannot use it as a log: {error.strerror}") from error

    def last_events(self, name: str, serial_number: str | None, alone: bool) -> list[Message]:
        """Those that it held at first. A board that is watched `alone` may have had another name, or none."""
        keys = [serial_number or name, name, *([None] if alone else [])]
        return next((list(self._events[key]) for key in keys if key in self._events), [])

    def write(self, records: Sequence[Message]) -> None:
        """All of them or none. Raises OSError."""
        data = "".join(json.dumps(record) + "\n" for record in records).encode()
        with self._path.open("ab", buffering=0) as file:
            size = os.fstat(file.fileno()).st_size
            data = b"\n" + data if self._torn and size else data
            try:
                while data:
                    data = data[file.write(data) :]
            except OSError:
                with contextlib.suppress(OSError):  # a pipe or a device cannot
                    file.truncate(size)
                raise
            self._torn = False
            with contextlib.suppress(OSError):
                os.fsync(file.fileno())

    def _read(self) -> bytes:
        """Returns the last line."""
        line = b"\n"
        for number, line in enumerate(self._lines()):
            if number == 0:
                self._require_ours(line)
            if b'"event"' in line and (record := protocol.parse_line(line)) and protocol.is_event(record):
                names = (record.get(key) for key in ("board", "serial_number"))
                event = body_of(record)
                for key in {None, *(name for name in names if isinstance(name, str))}:
                    self._events.setdefault(key, deque(maxlen=CAPACITY)).append(event)
        return line

    def _lines(self) -> Iterator[bytes]:
        """An editor may have saved it, with a byte order mark or other line ends."""
        with self._path.open(encoding="utf-8-sig", errors="surrogateescape") as file:
            while line := file.readline(_LONGEST_LINE):
                yield line.encode(errors="surrogateescape")

    def _require_ours(self, first_line: bytes) -> None:
        record = protocol.parse_line(first_line)
        if record is None and first_line.startswith(_OPENING):
            return  # torn by a power cut
        if record is None or "type" not in record:
            raise InputError(
                f"{self.name}: not a log of rota monitor, so nothing is added; name another file"
            )
        if record["v"] != VERSION:
            raise InputError(f"{self.name}: a log of version {record['v']}, not {VERSION}; name another file")
