"""Runs a watcher for each board, each in its thread, and hands every record to those that take them."""

import contextlib
import threading
from collections.abc import Callable, Sequence

from rota_host.device.protocol import Message
from rota_host.monitor.board_state import BoardState
from rota_host.monitor.watcher import Watcher

Taker = Callable[[Message], object]  # it must not block

_LAST_WAIT_S = 6.0  # a write to a port may take 5


class Service:
    def __init__(self, watchers: Sequence[Watcher], boards: Sequence[BoardState]) -> None:
        self._watchers, self._boards = watchers, {board.name: board for board in boards}
        self.takers: list[Taker] = []
        self._error: BaseException | None = None

    def run(self, duration_s: float) -> None:
        """Until the time is up, Ctrl-C or `abort`. A watcher that crashes ends it: a restart mends that."""
        threads = [
            threading.Thread(target=self._watch, args=(watcher, duration_s), daemon=True)
            for watcher in self._watchers
        ]
        try:
            for thread in threads:
                thread.start()
            for thread in threads:
                while thread.is_alive():
                    thread.join(1)  # on Windows, Ctrl-C does not interrupt it
        finally:
            self._stop()
            for thread in threads:
                with contextlib.suppress(RuntimeError):  # not yet started
                    thread.join(_LAST_WAIT_S)
        if self._error:
            raise self._error

    def abort(self, error: BaseException) -> None:
        """From any thread. `run` raises the error."""
        self._error = self._error or error
        self._stop()

    def _stop(self) -> None:
        for watcher in self._watchers:
            watcher.stop()

    def _watch(self, watcher: Watcher, duration_s: float) -> None:
        try:
            with contextlib.closing(watcher):
                for record in watcher.records(duration_s):
                    self._boards[watcher.name].take(record)
                    for take in self.takers:
                        take(record)
        except BaseException as error:
            self.abort(error)
