"""Keeps asking a board how it is, through unplugging and resets, and tells what it learns as records."""

import math
import time
from collections.abc import Iterator
from dataclasses import asdict

from rota_host.device import ports
from rota_host.device.event_follower import EventFollower, Gap, Reset
from rota_host.device.link import AtPrompt, Link, NoAnswer, Refused
from rota_host.device.protocol import Message
from rota_host.monitor.records import make_record
from rota_host.support.errors import DeviceError

_RETRY_S = 0.5
_SLOWEST_ROUND_S = 5.0  # of an emulated board
_TIME_UP = "no answer before the time was up"
_SETTLE_S = 0.1  # one failover is several events, and one status after them will do


class Watcher:
    """The port has to open at first, so that a wrong name is an error and not a wait. Call `close`."""

    def __init__(self, url: str, follower: EventFollower, interval_s: float, timeout_s: float) -> None:
        self.url = url
        self.fresh_s = interval_s + _SLOWEST_ROUND_S  # an older status is stale
        self.trouble: DeviceError | None = NoAnswer(_TIME_UP)
        self._follower, self._interval_s, self._timeout_s = follower, interval_s, timeout_s
        self._serial_number = ports.serial_number_at(url)
        self._link: Link | None = Link.open(url, timeout_s)
        self._heard_at = -math.inf
        self._plan: Message = {}
        self._plan_seq: int | None = None

    def close(self) -> None:
        if self._link is not None:
            self._link.close()
        self._link = None

    def status(self) -> Message:
        """A fresh status record, with the plan in force. Raises DeviceError."""
        link = self._connected()
        status = link.request("status")
        if self.trouble or status["seq"] != self._plan_seq:  # no plan changes without an event
            self._plan, self._plan_seq = link.request("plan"), status["seq"]
        return make_record("status", status | {"plan": self._plan})

    def news(self, status: Message) -> Iterator[Message]:
        """The records of what has happened up to `status`. Raises DeviceError."""
        for item in self._follower.catch_up(self._connected(), status):
            if isinstance(item, Gap | Reset):
                yield make_record("gap" if isinstance(item, Gap) else "reset", asdict(item))
            else:
                yield make_record("event", item)

    def records(self, duration_s: float = math.inf) -> Iterator[Message]:
        """Trouble with the board is a record here, told once, and `trouble` holds it while it lasts."""
        end = time.monotonic() + duration_s
        while time.monotonic() < end:
            try:
                yield from self._round(end)
            except DeviceError as error:
                if isinstance(error, NoAnswer) and time.monotonic() >= end:
                    return self._note_silence_at_end()
                yield from self._give_up_round(error)
                time.sleep(max(0, min(_RETRY_S, end - time.monotonic())))

    def _round(self, end: float) -> Iterator[Message]:
        link = self._connected()
        link.deadline = end
        status = self.status()
        self._heard_at = time.monotonic()
        if self.trouble:
            self.trouble = None
            yield make_record("link", {"state": "up", "message": self.url})
        yield status
        yield from self.news(status)
        wait_s = min(self._interval_s, end - time.monotonic())
        for event in self._follower.listen(link, wait_s):
            yield make_record("event", event)
        time.sleep(min(_SETTLE_S, self._interval_s))

    def _give_up_round(self, error: DeviceError) -> Iterator[Message]:
        if self._link is not None:
            for event in self._follower.listen(self._link):  # its last words
                yield make_record("event", event)
        if not isinstance(error, AtPrompt | Refused):
            self.close()
        is_news = str(error) != str(self.trouble)
        self.trouble = error
        if is_news:
            yield make_record("link", {"state": _state_of(error), "message": str(error)})

    def _note_silence_at_end(self) -> None:
        """The end cut a request short, which is no fault of the board unless it was already overdue."""
        if self.trouble is None and time.monotonic() - self._heard_at > self.fresh_s:
            self.trouble = NoAnswer(_TIME_UP)

    def _connected(self) -> Link:
        if self._link is None:
            if self._serial_number:
                self.url = ports.find_again(self._serial_number)
            self._link = Link.open(self.url, self._timeout_s)
        return self._link


def _state_of(error: DeviceError) -> str:
    if isinstance(error, Refused) and error.error == "fail_safe":
        return "fail_safe"
    if isinstance(error, AtPrompt):
        return "prompt"
    return "silent" if isinstance(error, NoAnswer) else "lost"
