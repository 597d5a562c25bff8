"""A model of the power channels: enables in, power-good out, with scripted faults. It runs in any clock."""

import heapq
from dataclasses import dataclass

FAULT_KINDS = ("fail", "stuck_on", "glitch", "slow", "outage", "repair")


@dataclass(frozen=True)
class Fault:
    """Something that happens to the converter at `t_ms`.

    fail      the channel is dead from now on; a cold one will not start
    stuck_on  the channel no longer obeys "off"
    glitch    its power-good line is low for `duration_ms`, while it goes on delivering
    slow      it takes `duration_ms` to start from now on
    outage    the input is away for `duration_ms`; no channel
    repair    a new module takes its place
    """

    t_ms: float
    kind: str
    channel: int = 0
    duration_ms: float = 0


@dataclass
class _Channel:
    start_delay_ms: float
    enabled: bool = False
    delivering: bool = False
    dead: bool = False
    stuck: bool = False
    changes_at: float | None = None
    glitch_until: float | None = None


class Plant:
    def __init__(
        self,
        channels: int,
        start_delay_ms: float = 300,
        stop_delay_ms: float = 10,
        outage_stagger_ms: float = 20,
    ) -> None:
        self._start_delay_ms = start_delay_ms
        self._stop_delay_ms = stop_delay_ms
        self._outage_stagger_ms = outage_stagger_ms
        self._channels = [_Channel(start_delay_ms) for _ in range(channels)]
        self._faults: list[tuple[float, int, Fault]] = []
        self._scheduled = 0
        self._outage_until: float | None = None
        self._enables = 0
        self.good = 0
        self.delivering = 0  # the truth, which a glitch hides from `good`
        self.next_change_ms: float | None = None

    @property
    def input_ok(self) -> bool:
        return self._outage_until is None

    def schedule(self, fault: Fault) -> None:
        if fault.kind not in FAULT_KINDS:
            raise ValueError(f"fault kind {fault.kind!r}: allowed {', '.join(FAULT_KINDS)}")
        if fault.kind != "outage" and not 1 <= fault.channel <= len(self._channels):
            raise ValueError(f"channel {fault.channel}: allowed 1 to {len(self._channels)}")
        self._scheduled += 1
        heapq.heappush(self._faults, (fault.t_ms, self._scheduled, fault))
        if self.next_change_ms is None or fault.t_ms < self.next_change_ms:
            self.next_change_ms = fault.t_ms

    def set_enables(self, now_ms: float, mask: int) -> None:
        self.advance(now_ms)
        if mask != self._enables:
            self._enables = mask
            for index, channel in enumerate(self._channels):
                channel.enabled = bool(mask >> index & 1)
            self._update(now_ms)
            self.advance(now_ms)

    def advance(self, now_ms: float) -> None:
        while self.next_change_ms is not None and self.next_change_ms <= now_ms:
            at = self.next_change_ms
            if self._outage_until == at:
                self._outage_until = None
            for channel in self._channels:
                if channel.changes_at == at:
                    channel.delivering, channel.changes_at = not channel.delivering, None
                if channel.glitch_until == at:
                    channel.glitch_until = None
            while self._faults and self._faults[0][0] <= at:
                self._apply(heapq.heappop(self._faults)[2])
            self._update(at)

    def _apply(self, fault: Fault) -> None:
        end = fault.t_ms + fault.duration_ms
        if fault.kind == "outage":
            self._outage_until = max(end, self._outage_until or end)
            return
        channel = self._channels[fault.channel - 1]
        if fault.kind == "fail":
            channel.dead, channel.delivering = True, False
        elif fault.kind == "stuck_on":
            channel.stuck = True
        elif fault.kind == "glitch":
            channel.glitch_until = max(end, channel.glitch_until or end)
        elif fault.kind == "slow":
            channel.start_delay_ms = fault.duration_ms
        else:
            self._channels[fault.channel - 1] = _Channel(self._start_delay_ms, channel.enabled)

    def _update(self, now_ms: float) -> None:
        """Start or cancel each channel's next change, and work out the outputs."""
        times = [self._faults[0][0]] if self._faults else []
        if self._outage_until is not None:
            times.append(self._outage_until)
        self.good = self.delivering = fading = 0
        for index, channel in enumerate(self._channels):
            commanded = channel.enabled or (channel.stuck and channel.delivering)
            should_deliver = commanded and not channel.dead and self._outage_until is None
            if should_deliver == channel.delivering:
                channel.changes_at = None
            elif channel.changes_at is None:
                fading += commanded and not should_deliver
                if should_deliver:
                    channel.changes_at = now_ms + channel.start_delay_ms
                else:
                    channel.changes_at = now_ms + (
                        fading * self._outage_stagger_ms if commanded else self._stop_delay_ms
                    )
            elif not commanded:
                channel.changes_at = min(channel.changes_at, now_ms + self._stop_delay_ms)
            if channel.changes_at is not None:
                times.append(channel.changes_at)
            if channel.glitch_until is not None:
                times.append(channel.glitch_until)
            if channel.delivering:
                self.delivering |= 1 << index
                self.good |= (channel.glitch_until is None) << index
        self.next_change_ms = min(times, default=None)
