"""Turns what a board sends and what its log holds into each event once, in order, across resets."""

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from rota.core.journal import CAPACITY
from rota_host.device.link import MOST_EVENTS, Link
from rota_host.device.protocol import Message

_BURST = 20  # more events than this between two statuses of one boot are not checked against the log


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
        self._ahead: deque[Message] = deque(maxlen=MOST_EVENTS)  # sent unasked, after one that is missing
        self._last = 0
        for event in known:
            self._remember(event)
        self._confirmed = self._last  # events up to this one surely came before any unnoticed reset
        self._link: Link | None = None
        self._status: Message | None = None

    @property
    def behind(self) -> bool:
        """An event is known to be missing, so `catch_up` is due."""
        return bool(self._ahead)

    def listen(self, link: Link, wait_s: float = 0.0) -> Iterator[Message]:
        """The events sent unasked that follow on directly. `catch_up` fetches the others."""
        if link is not self._link:
            return
        self._ahead += link.take_events(wait_s)
        while self._ahead and self._ahead[0]["seq"] <= self._last + 1:
            if (event := self._ahead.popleft())["seq"] > self._last:
                self._remember(event)
                yield event

    def catch_up(self, link: Link, status: Message) -> Iterator[Message | Gap | Reset]:
        """Everything not yet delivered up to `status`, which must be fresh from `link`."""
        if self._status is None and not self._seen:
            self._last = self._confirmed = max(0, status["seq"] - self._history)
        before = self._status or status
        restarted = status["boots"] != before["boots"] or status["t_ms"] < before["t_ms"]
        restarted |= status["seq"] < self._last
        unbroken = link is self._link and not restarted
        yield from self.listen(link)
        if unbroken and self._last - self._confirmed > _BURST:
            common, diverged = self._last, False
        else:
            self._confirmed = max(self._confirmed, self._last - CAPACITY)
            common, diverged = self._last_common(link, status["seq"], self._last)
        if diverged and common not in self._seen:
            common = max(0, common - self._history)
        if diverged or not unbroken:
            self._forget_events_before(status, link)
        self._link, self._status, self._confirmed = link, status, common
        if restarted or diverged:
            self._last = common
            yield Reset()
        yield from self._fetch(link, status["seq"])

    def _forget_events_before(self, status: Message, link: Link) -> None:
        """Those that wait may be from before a reset."""
        waiting = [*(self._ahead if link is self._link else ()), *link.take_events()]
        self._ahead.clear()
        self._ahead += (e for e in waiting if e["seq"] > status["seq"] and e["t_ms"] >= status["t_ms"])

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

    def _fetch(self, link: Link, until: int) -> Iterator[Message | Gap]:
        """Reads the log from the last confirmed event, so it also checks those that came unasked."""
        while (since := self._confirmed) < until:
            events = [event for event in link.request("log", since=since)["events"] if event["seq"] > since]
            if not events:
                return  # another reset, which the next status will show
            yield from self._bridge(link, events[0]["seq"])
            for event in events:
                if self._seen.get(event["seq"]) != event:
                    self._remember(event)
                    yield event
                self._confirmed, self._last = event["seq"], max(self._last, event["seq"])

    def _bridge(self, link: Link, first: int) -> Iterator[Message | Gap]:
        """Up to the first event that the log still holds. Only what did not come unasked either is a gap."""
        while self._last + 1 < first:
            yield from self.listen(link)
            resumed = min(first, self._ahead[0]["seq"]) if self._ahead else first
            if self._last + 1 < resumed:
                yield Gap(self._last + 1, resumed - 1)
                self._last = resumed - 1

    def _remember(self, event: Message) -> None:
        self._last = event["seq"]
        self._seen.pop(event["seq"], None)
        self._seen[event["seq"]] = event
        if len(self._seen) > 2 * CAPACITY:
            del self._seen[next(iter(self._seen))]
