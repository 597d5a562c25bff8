"""Keeps the state in two files that are written in turn.

littlefs commits a file when it is closed, so a power cut leaves that file old or new. The second file is
for what littlefs does not cover: it has no checksum on data.
"""

from rota.core import record

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any, Protocol

    class Files(Protocol):
        def names(self) -> list[str]: ...
        def read(self, name: str) -> bytes: ...
        def write(self, name: str, data: bytes) -> None: ...
        def rename(self, old: str, new: str) -> None: ...


STATE_FILES = ("state.0", "state.1")
DAMAGED = "state.damaged."


class Store:
    def __init__(self, files: "Files") -> None:
        self._files = files
        self._generation = 0
        self.damaged = 0  # files kept aside. They are the alarm's memory: a cut cannot make it forget.

    def load(self) -> "tuple[dict[str, Any], bytes] | None":
        """The newest readable state, as document and event ring. Unreadable files are kept aside."""
        names = self._files.names()
        newest = None
        for name in STATE_FILES:
            if name not in names:
                continue
            try:
                state = record.decode(self._files.read(name))
            except (OSError, ValueError):
                self._keep_aside(name)
                continue
            if state[0]["generation"] > self._generation:
                newest, self._generation = state, state[0]["generation"]
        self.damaged = sum(name.startswith(DAMAGED) for name in self._files.names())
        return newest

    def save(self, document: "dict[str, Any]", ring: "bytes | bytearray") -> None:
        generation = document["generation"] = self._generation + 1
        name = STATE_FILES[generation % 2]
        data = record.encode(document, ring)
        if name in self._files.names():
            self._files.write(name, data)
        else:
            # Creating a file is a commit of its own, and a cut after it would leave an empty state.
            self._files.write("state.new", data)
            self._files.rename("state.new", name)
        self._generation = generation

    def _keep_aside(self, name: str) -> None:
        names = self._files.names()
        number = 1
        while DAMAGED + str(number) in names:
            number += 1
        self._files.rename(name, DAMAGED + str(number))
