"""Who ran when, in the board's operating time: as the statuses showed it, and before them from the events."""

from collections import deque
from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import NamedTuple

from rota_host.device.protocol import Message, out_of_service

RUNNING, RESTING, ABSENT, UNKNOWN = "running", "resting", "absent", "unknown"
_MOST_SAMPLES = 400
_SWITCH_NOTHING = {"plan", "redundancy", "paused", "resumed", "cleared", "mission_end", "mission_start"}


class Sample(NamedTuple):
    t_ms: int
    kinds: tuple[str, ...]  # of each channel, from then on


class Timeline:
    def __init__(self) -> None:
        self.samples: deque[Sample] = deque(maxlen=_MOST_SAMPLES)
        self._seen_until_ms = 0
        self._resumed_seq: int | None = None  # of the first status after a break, until its events are in

    def observe(self, status: Message, unbroken: bool) -> None:
        now = Sample(status["t_ms"], kinds_of(status))
        if self.samples and len(self.samples[-1].kinds) != len(now.kinds):
            self.samples.clear()
        while self.samples and self.samples[-1].t_ms > now.t_ms:  # a reset has put the clock back
            self.samples.pop()
        if not unbroken or not self.samples:
            if self.samples:
                self.samples.append(Sample(min(self._seen_until_ms, now.t_ms), (UNKNOWN,) * len(now.kinds)))
            self.samples.append(now)
            self._resumed_seq = None if status.get("repeats") else status["seq"]  # or the log leaves some out
        elif now.kinds != self.samples[-1].kinds:
            self.samples.append(now)
            self._resumed_seq = None
        self._seen_until_ms = now.t_ms

    def fill_in(self, news: Sequence[Message]) -> None:
        """Works back from that status, as far as the events leave no doubt."""
        if self._resumed_seq is None or not news or news[-1].get("seq") != self._resumed_seq:
            return
        self._resumed_seq = None
        earlier = [self.samples.pop()]
        floor_ms = self.samples[-1].t_ms if self.samples else 0
        kinds: tuple[str, ...] | None = earlier[0].kinds
        for record in reversed(news):
            if kinds is None or record["type"] != "event" or record["t_ms"] > earlier[-1].t_ms:
                break
            earlier.append(Sample(max(record["t_ms"], floor_ms), kinds))
            kinds = _before(record, kinds) if record["t_ms"] > floor_ms else None
        self.samples += reversed(earlier)


def spans(samples: Sequence[Sample], index: int, end_ms: int) -> Iterator[tuple[str, int, int]]:
    """One channel's stretches: the kind, its start and its end."""
    firsts = [next(group) for _, group in groupby(samples, lambda sample: sample.kinds[index])]
    for first, until_ms in zip(firsts, [*(sample.t_ms for sample in firsts[1:]), end_ms], strict=True):
        if until_ms > first.t_ms or first is firsts[-1]:
            yield first.kinds[index], first.t_ms, until_ms


def kinds_of(status: Message) -> tuple[str, ...]:
    absent = out_of_service(status)
    return tuple(
        ABSENT if channel["channel"] in absent else RUNNING if channel["state"] == "running" else RESTING
        for channel in status["channels"]
    )


def _before(event: Message, kinds: tuple[str, ...]) -> tuple[str, ...] | None:
    """None if the event does not tell."""
    match event:
        case {"event": "rotation", "in": int(incoming), "out": int(outgoing)}:
            changes = {incoming: RESTING, outgoing: RUNNING}
        case {"event": "spare", "channel": int(channel)}:
            changes = {channel: RESTING}
        case {"event": "failure", "channel": int(channel), "cause": "lost_good" | "no_start" as cause}:
            changes = {channel: RUNNING if cause == "lost_good" else RESTING}
        case {"event": name} if name in _SWITCH_NOTHING:
            changes = {}
        case _:
            return None
    return tuple(changes.get(number, kind) for number, kind in enumerate(kinds, 1))
