"""Keeps the state in two small checkpoint files that are written in turn, and the event ring in a third.

littlefs commits a file when it is closed, so a power cut leaves that file old or new. The second checkpoint
is for what littlefs does not cover: it has no checksum on data.
"""

from rota.core import record
from rota.core.journal import CAPACITY, Journal

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any, Protocol

    from rota.core.record import Document

    class Files(Protocol):
        def names(self) -> list[str]: ...
        def read(self, name: str) -> bytes: ...
        def write(self, name: str, data: bytes) -> None: ...
        def rename(self, old: str, new: str) -> None: ...


# The last two are format 1. They are never written, so that the firmware which wrote them can be put back.
CHECKPOINT_FILES = ("state.a", "state.b", "state.0", "state.1")
LOG_FILE = "state.log"
STATE_FILES = CHECKPOINT_FILES + (LOG_FILE,)
DAMAGED = "state.damaged."
# With rota's 12 bytes and littlefs's own tags and checksums, this fills one 256-byte page of a directory.
_ROOM = 208


def newest(documents: "list[Document]") -> "Document | None":
    """Format 1 counts only if its firmware has saved since ours last did: after an update, or a roll-back."""
    latest: dict[int, Document] = {}
    for document in sorted(documents, key=lambda saved: saved["generation"]):
        latest[document["format"]] = document
    old, new = latest.get(1), latest.get(2)
    if old and new and 0 <= new["format_1_generation"] - old["generation"] <= 1:  # 1 if a file has decayed
        return new
    return old or new


class Store:
    def __init__(self, files: "Files") -> None:
        self._files = files
        self._names: set[str] = set()
        self._generation = self._format_1_generation = 0
        self._logged: int | None = None  # the last event in the log file, if that file is this state's
        self.damaged = 0  # files kept aside. They are the alarm's memory: a cut cannot make it forget.

    def load(self, journal: Journal) -> "Document | None":
        """The newest readable state, with its events put into `journal`. Unreadable files are kept aside."""
        try:
            self._names = set(self._files.names())
        except OSError:
            self.damaged += 1
        self.damaged += sum(name.startswith(DAMAGED) for name in self._names)
        states = [state for state in (self._read(name, record.decode) for name in CHECKPOINT_FILES) if state]
        document = newest([state[0] for state in states])
        if document is None:
            return None
        events = next(state[1] for state in states if state[0] is document)
        self._generation = max([0] + [saved["generation"] for saved, _ in states if saved["format"] > 1])
        self._format_1_generation = document["format_1_generation"]
        if document["format"] == 1:
            journal.restore(1, document["seq"], events)
            return document
        log = self._read(LOG_FILE, record.unseal)
        if log:
            oldest, self._logged = record.unpack(log[1])
            journal.restore(oldest, self._logged, log[2])
        journal.extend(record.unpack(events), document["seq"])
        return document

    def save(self, document: "Document", journal: Journal) -> None:
        """A checkpoint carries the newest events for as long as they fit. Then the log file takes them."""
        generation = self._generation + 1
        document.update(
            generation=generation, format_1_generation=self._format_1_generation, seq=journal.last
        )
        body, events = record.encode_document(document), None
        if self._logged is not None and journal.last - self._logged < CAPACITY // 4:
            events = record.pack(journal.numbers_after(self._logged))
        if events is None or (events and len(body) + len(events) > _ROOM):
            self._write(LOG_FILE, record.seal(record.pack([journal.first(), journal.last]), journal.ring))
            self._logged, events = journal.last, b""
        self._write(CHECKPOINT_FILES[generation % 2], record.seal(body, events))
        self._generation = generation

    def _write(self, name: str, data: bytes) -> None:
        if name in self._names:
            self._files.write(name, data)
        else:
            # Creating a file is a commit of its own, and a cut after it would leave an empty state.
            self._files.write("state.new", data)
            self._files.rename("state.new", name)
            self._names.add(name)

    def _read(self, name: str, decode: "Callable[[bytes], Any]") -> "Any":
        if name not in self._names:
            return None
        try:
            return decode(self._files.read(name))
        except (OSError, ValueError):
            self._keep_aside(name)
            return None

    def _keep_aside(self, name: str) -> None:
        self.damaged += 1
        number = 1
        while DAMAGED + str(number) in self._names:
            number += 1
        try:
            self._files.rename(name, DAMAGED + str(number))
        except OSError:
            return  # control matters more, and the alarm is raised
        self._names.remove(name)
        self._names.add(DAMAGED + str(number))
