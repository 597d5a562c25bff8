"""Turns what a board sends and what its log holds into each event once, in order, across resets."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from rota.journal import CAPACITY
from rota_host.link import Link
from rota_host.protocol import Message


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
        restarted = False
        if self._last is None:
            self._last = max(0, status["seq"] - self._history)
            link.take_events()
        elif (restarted := self._restarted(status, self._last)) or link is not self._link:
            link.take_events()  # they may be from either side of a reset
            common = self._last_common(link, status, self._last)
            restarted = restarted or common < self._confirmed
            self._last = common if common in self._seen or not restarted else max(0, common - self._history)
        self._link, self._status, self._confirmed = link, status, self._last
        if restarted:
            yield Reset()
        yield from self.listen(link)
        while self._last < status["seq"]:
            events = [e for e in link.request("log", since=self._last)["events"] if e["seq"] > self._last]
            if not events:
                return  # another reset, which the next status will show
            if events[0]["seq"] > self._last + 1:
                yield Gap(self._last + 1, events[0]["seq"] - 1)
            for event in events:
                is_new = self._seen.get(event["seq"]) != event
                self._remember(event)
                if is_new:
                    yield event

    def _restarted(self, status: Message, last: int) -> bool:
        before = self._status or status
        return bool(
            status["seq"] < last or status["boots"] != before["boots"] or status["t_ms"] < before["t_ms"]
        )

    def _last_common(self, link: Link, status: Message, last: int) -> int:
        """Walk back to an event that both sides hold, or to where either side's memory ends.

        `boots` alone cannot tell: a board that is reset before its first save uses that number again too.
        """
        seq: int = min(self._confirmed, status["seq"])
        while seq in self._seen:
            page = link.request("log", since=seq - 1)
            if page["first"] > seq:
                return min(last, int(page["first"]) - 1)
            if page["events"][:1] == [self._seen[seq]]:
                break
            seq -= 1
        return seq

    def _remember(self, event: Message) -> None:
        self._last = event["seq"]
        self._seen.pop(event["seq"], None)
        self._seen[event["seq"]] = event
        if len(self._seen) > 2 * CAPACITY:
            del self._seen[next(iter(self._seen))]
