"""What is wrong with the monitor itself. It carries on, and says so wherever it still can."""

import threading
from collections.abc import Callable

PARTS = ("log", "output", "hook")


class Problems:
    """`tell` gets a line when a problem starts, changes or ends. It must not block."""

    def __init__(self, tell: Callable[[str], object] = lambda line: None) -> None:
        self._tell = tell
        self._lock = threading.Lock()
        self._standing: dict[tuple[str, str], str] = {}

    def report(self, part: str, message: str, board: str = "") -> None:
        with self._lock:
            if self._standing.get((part, board)) != message:
                self._standing[part, board] = message
                self._tell(message)

    def clear(self, part: str, board: str = "") -> None:
        with self._lock:
            if self._standing.pop((part, board), None):
                self._tell(f"the {part} works again")

    def standing(self) -> dict[str, str]:
        """A message for each part that has a problem."""
        with self._lock:
            return {part: message for (part, _), message in self._standing.items()}
