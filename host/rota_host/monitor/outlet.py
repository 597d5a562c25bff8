"""Writes from a thread of its own, so that a full disk or a stalled reader holds up nothing else."""

import threading
from collections.abc import Callable
from typing import Generic, TypeVar

_MOST_WAITING = 10_000
_RETRY_S = 1.0
_GATHER_S = 0.05  # one write and one sync for a burst
_LAST_WAIT_S = 5.0

Item = TypeVar("Item")


class Outlet(Generic[Item]):
    """What cannot be written waits, and is tried again. Beyond a limit it is counted, and `note_loss` told.

    `on_outcome` gets the error of each failed write, and None after a good one.
    """

    def __init__(
        self,
        write: Callable[[list[Item]], object],
        note_loss: Callable[[int], Item],
        on_outcome: Callable[[OSError | None], object],
    ) -> None:
        self._write, self._note_loss, self._on_outcome = write, note_loss, on_outcome
        self._waiting: list[Item] = []
        self._lost = 0
        self._changed = threading.Condition()
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def put(self, item: Item) -> None:
        with self._changed:
            if len(self._waiting) < _MOST_WAITING:
                self._waiting.append(item)
                self._changed.notify()
            else:
                self._lost += 1
                if self._lost == 1:
                    self._on_outcome(OSError(0, "it does not keep up"))

    def close(self) -> bool:
        """Whether everything that waited was written. A write that hangs is left behind."""
        self._closing.set()
        with self._changed:
            self._changed.notify()
        self._thread.join(_LAST_WAIT_S)
        return not self._waiting

    def _run(self) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._waiting or self._closing.is_set())
                batch, last_try = self._waiting[:], self._closing.is_set()
            if not batch:
                return
            try:
                self._write(batch)
            except OSError as error:
                self._on_outcome(error)
                if last_try:
                    return
                self._closing.wait(_RETRY_S)
            else:
                self._forget(len(batch))
                self._on_outcome(None)
                self._closing.wait(_GATHER_S)

    def _forget(self, written: int) -> None:
        with self._changed:
            del self._waiting[:written]
            if self._lost:
                self._waiting.append(self._note_loss(self._lost))
                self._lost = 0
