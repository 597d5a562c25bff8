"""Turns what a board sends and what its log holds into each event once, in order, across resets."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from rota.core.journal import CAPACITY
from rota_host.device.link import Link
from rota_host.device.protocol import Message


@dataclass(frozen=True)
class Gap:
    """These events left the board's log before they could be fetched."""

    first: int
    last: int


@dataclass(frozen=True)
class Reset:
    """The board restarted. Events that it had not saved are gone from its log, and their numbers reused."""


class EventFollower:
    """Outlives a link. It goes on from `known`, or else starts `history` events back."""

    def __init__(self, history: int = CAPACITY, known: Iterable[Message] = ()) -> None:
        self._history = history
        self._seen: dict[int, Message] = {}
        self._last: int | None = None
        for event in known:
            self._remember(event)
        self._confirmed = self._last or 0  # events up to this one surely came before any unnoticed reset
        self._link: Link | None = None
        self._status: Message | None = None

    def listen(self, link: Link, wait_s: float = 0.0) -> Iterator[Message]:
        """The events sent unasked that follow on directly. `catch_up` fetches the others."""
        for event in link.take_events(wait_s):
            if link is self._link and event["seq"] - 1 == self._last:
                self._remember(event)
                yield event

    def catch_up(self, link: Link, status: Message) -> Iterator[Message | Gap | Reset]:
        """Everything not yet delivered up to `status`, which must be fresh from `link`."""
        if self._last is None:
            self._last = self._confirmed = max(0, status["seq"] - self._history)
        before = self._status or status
        restarted = status["boots"] != before["boots"] or status["t_ms"] < before["t_ms"]
        restarted |= status["seq"] < self._last
        yield from self.listen(link)
        common, diverged = self._last_common(link, status["seq"], self._last)
        if diverged and common not in self._seen:
            common = max(0, common - self._history)
        self._link, self._status, self._confirmed, self._last = link, status, common, common
        if restarted or diverged:
            yield Reset()
        yield from self._fetch(link, common, status["seq"])

    def _last_common(self, link: Link, newest: int, last: int) -> tuple[int, bool]:
        """The last event that both sides hold, or where a memory ends, and whether a later one differs.

        `boots` alone cannot tell: a board that is reset before its first save uses that number again too.
        """
        start = self._confirmed if self._confirmed in self._seen else min(self._confirmed + 1, last)
        seq = min(start, newest)
        while seq in self._seen:
            page = link.request("log", since=seq - 1)
            if page["first"] > seq:
                return min(last, page["first"] - 1), seq < start
            if page["events"][:1] == [self._seen[seq]]:
                break
            seq -= 1
        return seq, seq < start

    def _fetch(self, link: Link, since: int, until: int) -> Iterator[Message | Gap]:
        while since < until:
            events = [event for event in link.request("log", since=since)["events"] if event["seq"] > since]
            if not events:
                return  # another reset, which the next status will show
            if events[0]["seq"] > since + 1:
                yield Gap(since + 1, events[0]["seq"] - 1)
            for event in events:
                is_new = self._seen.get(since := event["seq"]) != event
                self._remember(event)
                if is_new:
                    yield event

    def _remember(self, event: Message) -> None:
        self._last = event["seq"]
        self._seen.pop(event["seq"], None)
        self._seen[event["seq"]] = event
        if len(self._seen) > 2 * CAPACITY:
            del self._seen[next(iter(self._seen))]
