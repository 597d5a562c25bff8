"""The monitor's log: records appended as JSON lines, from which a later run picks up the thread."""

import codecs
import contextlib
import json
import os
from collections import deque
from collections.abc import Iterator
from pathlib import Path

from rota.core.journal import CAPACITY
from rota_host.device import protocol
from rota_host.device.protocol import Message
from rota_host.monitor.records import VERSION, NewsFilter, body_of
from rota_host.support.errors import InputError, RotaError
from rota_host.support.formatting import printable

_LONGEST_LINE = 65_536
_OPENING = b'{"v": '


class LogFile:
    """Opened anew for each record, so that it may be rotated. `last_events` are those it held at first."""

    def __init__(self, path: str) -> None:
        self._path, self._name = Path(path), printable(path)
        self._news = NewsFilter()
        self.last_events: deque[Message] = deque(maxlen=CAPACITY)
        try:
            torn = self._path.is_file() and not self._read().endswith(b"\n")
            self._append(b"\n" if torn else b"")
        except OSError as error:
            raise InputError(f"{self._name}: cannot use it as a log: {error.strerror}") from error

    def write(self, record: Message) -> None:
        try:
            if self._news.passes(record):
                self._append(json.dumps(record).encode() + b"\n")
        except OSError as error:
            raise RotaError(f"{self._name}: cannot write the log: {error.strerror}") from error

    def _append(self, data: bytes) -> None:
        with self._path.open("ab") as file:
            file.write(data)
            file.flush()
            with contextlib.suppress(OSError):  # a pipe or a terminal has nothing to sync
                os.fsync(file.fileno())

    def _read(self) -> bytes:
        """Returns the last line."""
        line = b"\n"
        for number, line in enumerate(self._lines()):
            if number == 0:
                self._require_ours(line)
            if b'"event"' in line and (record := protocol.parse_line(line)) and protocol.is_event(record):
                self.last_events.append(body_of(record))
        return line

    def _lines(self) -> Iterator[bytes]:
        with self._path.open("rb") as file:
            while line := file.readline(_LONGEST_LINE):
                yield line.removeprefix(codecs.BOM_UTF8)  # an editor may have saved it

    def _require_ours(self, first_line: bytes) -> None:
        record = protocol.parse_line(first_line)
        if record is None and first_line.startswith(_OPENING):
            return  # torn by a power cut
        if record is None or "type" not in record:
            raise InputError(
                f"{self._name}: not a log of rota monitor, so nothing is added; name another file"
            )
        if record["v"] != VERSION:
            raise InputError(
                f"{self._name}: a log of version {record['v']}, not {VERSION}; name another file"
            )
