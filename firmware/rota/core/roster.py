"""The queue of the channels in service, and which of them are to run."""

from rota.core import cover
from rota.core.evidence import Evidence
from rota.core.masks import bit, channels_in, mask_of
from rota.core.mission import Mission
from rota.core.settings import Settings


def _in_order(queue: list[int], ran: int, run: int) -> list[int]:
    """Those that stay on, those that start, those that stay cold and those that stop."""
    parts = ran & run, run & ~ran, ~(ran | run), ran & ~run
    return [channel for part in parts for channel in queue if bit(channel) & part]


class Roster:
    """`usable` are the channels of the queue that are not suspects."""

    def __init__(self, settings: Settings, mission: Mission, evidence: Evidence) -> None:
        self._settings, self._mission, self._evidence = settings, mission, evidence
        self._unfit = self._needed = self._wanted = self._missed = 0
        self._exchange_of: list[int] = []  # no queue is changed in place
        self._exchange: tuple[int, int] | None = None
        self.reorder(channels_in((1 << settings.channels) - 1))

    def reorder(self, queue: list[int]) -> None:
        """The running channels come first, the longest running at the head, and then the longest rested."""
        self.queue = queue
        self._usable = -1  # so that the answers are worked out afresh

    def leave(self, t_ms: int, channel: int) -> None:
        if channel in self.queue:
            self._change(t_ms, [other for other in self.queue if other != channel])

    def join(self, now: int, channel: int) -> None:
        self._change(now, self.queue + [channel])

    def is_whole(self) -> bool:
        return len(self.queue) == self._settings.channels

    def wanted(self, usable: int) -> int:
        self._work_out(usable)
        return self._wanted

    def pick(self, usable: int, needed: int) -> int:
        all_on = self._settings.policy == "all_on"
        return usable if all_on else cover.pick(self._settings, self.queue, usable, needed)

    def missed(self, usable: int) -> int:
        self._work_out(usable)
        return self._missed

    def next_rotation(self, queue: list[int]) -> "tuple[int, int] | None":
        """The incoming and the outgoing channel, or None if nothing rests."""
        if queue is not self._exchange_of and self._settings.policy != "all_on":
            self._exchange_of, self._exchange = queue, cover.exchange(self._settings, queue)
        return self._exchange

    def after_rotation(self, incoming: int, outgoing: int) -> list[int]:
        running = self._running_of(self.queue)
        return _in_order(self.queue, running, running & ~bit(outgoing) | bit(incoming))

    def bring_in_rested(self) -> int:
        """As many as can, beside those that started last. Returns them."""
        queue, ran = self.queue, self._running_of(self.queue)
        rested = [channel for channel in queue if not bit(channel) & ran]
        run = self._running_of(rested + [channel for channel in reversed(queue) if bit(channel) & ran])
        self.reorder(_in_order(queue, ran, run))
        return run & ~ran

    def _change(self, t_ms: int, queue: list[int]) -> None:
        if self._settings.feeds:  # the channel that starts or stops for this one may be anywhere in the queue
            queue = _in_order(queue, self._running_of(self.queue), self._running_of(queue))
        self.reorder(queue)
        self._mission.queue_changed(t_ms, queue)

    def _running_of(self, queue: list[int]) -> int:
        return cover.pick(self._settings, queue, mask_of(queue), self._settings.main_channels)

    def _work_out(self, usable: int) -> None:
        """By the lines alone, and again with the evidence: so that can add channels, and take none away."""
        settings, unfit, needed = self._settings, self._evidence.unfit, self._evidence.needed
        if usable == self._usable and unfit == self._unfit and needed == self._needed:
            return
        self._usable, self._unfit, self._needed = usable, unfit, needed
        self._wanted = self.pick(usable, settings.main_channels)
        self._missed = cover.lacking(settings, usable, settings.main_channels)
        if usable & unfit or needed > settings.main_channels:
            self._wanted |= self.pick(usable & ~unfit, needed)
            self._missed |= cover.lacking(settings, usable & ~unfit, needed) & ~usable
