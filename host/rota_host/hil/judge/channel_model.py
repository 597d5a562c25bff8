"""What a correct controller knows of its channels, worked out from the pins."""

import math
from collections.abc import Callable

from rota_host.converter import Converter
from rota_host.hil.judge.debounce import INPUT_OK, Debouncer


class ChannelModel:
    """State only. OrderRules updates it, and decides when the enables have to move."""

    def __init__(
        self, converter: Converter, queue: list[int], lines: Debouncer, on_change: Callable[[float], None]
    ) -> None:
        self._converter, self._lines = converter, lines
        self._on_change = on_change  # a channel has left the queue, as of this time
        self.queue = queue  # running channels first, then cold ones
        self.enabled: set[int] = set()
        self.starting: dict[int, float] = {}  # on and not yet proven good, since when
        self.stopping: dict[int, float] = {}  # off and still good, since when
        self.suspects: dict[int, float] = {}  # failed at this time, unless the input was the cause
        self.retrying: set[int] = set()  # suspects that may be on
        self.spares: set[int] = set()  # started for the last failure: one that comes good confirms it
        self.confirm_at_ms = math.inf
        self.rotating = False
        self.short = False
        self._input_back_ms = -math.inf  # nothing can start until a dip of the input is over

    def delivering(self) -> set[int]:
        return self.enabled & self._lines.up.keys()

    def wanted(self) -> list[int]:
        """The channels that have to be on, and good before any other good one goes off."""
        if self.short:
            return self.queue
        usable = [channel for channel in self.queue if channel not in self.suspects]
        if self._converter.policy == "all_on":
            return usable
        return usable[self.rotating :][: self._converter.main_channels + 1]

    def cold(self) -> list[int]:
        return [
            channel for channel in self.queue if channel not in self.enabled and channel not in self.suspects
        ]

    def unready(self) -> list[int]:
        """The wanted channels that are not running."""
        delivering = self.delivering()
        return [channel for channel in self.wanted() if channel not in delivering or channel in self.starting]

    def surplus(self) -> set[int]:
        """The channels to switch off once the wanted ones have been good for the overlap."""
        wanted = self.wanted()
        extra = self.enabled - self.suspects.keys() - set(wanted)
        if self.short or len(wanted) <= self._converter.main_channels:
            return set() if self.short else extra - self._lines.up.keys()
        return extra

    def switched_on(self, channel: int, t_ms: float) -> None:
        self.enabled.add(channel)
        self.stopping.pop(channel, None)
        if channel in self.queue:
            self.starting[channel] = max(t_ms, self._input_back_ms)

    def switched_off(self, channel: int, t_ms: float) -> None:
        self.enabled.discard(channel)
        self.starting.pop(channel, None)
        if channel in self._lines.up and channel in self.queue:
            self.stopping[channel] = t_ms
        if self.rotating and channel == self.queue[0]:
            self.rotating = False
            self.queue.append(self.queue.pop(0))

    def came_good(self, channel: int, t_ms: float) -> None:
        if channel in self.enabled:
            self.starting.pop(channel, None)
            self.suspects.pop(channel, None)
            self.retrying.discard(channel)
            if channel in self.spares:
                self.confirm_at_ms = t_ms
        elif channel in self.queue and channel not in self.suspects:
            self.stopping[channel] = t_ms

    def is_running(self, channel: int) -> bool:
        return channel in self.enabled and channel in self.queue and channel not in self.starting

    def lost_good(self, channel: int, t_ms: float) -> None:
        """Channels that drop together point to the input, and get a second chance."""
        self.starting[channel] = t_ms
        if INPUT_OK in self._lines.up:
            self._suspect(channel, t_ms)
            recent = self._recent_suspects(t_ms)
            if len(recent) > 1 or any(self.is_running(other) for other in self._lines.falling):
                self.retrying.update(recent)
                self._count_starts_from(t_ms + self._converter.timing.outage_window_ms)

    def did_not_start(self, channel: int, t_ms: float) -> None:
        del self.starting[channel]
        self.retrying.discard(channel)
        if channel not in self.suspects:
            self._suspect(channel, t_ms)

    def stuck_on(self, channel: int, t_ms: float) -> None:
        del self.stopping[channel]
        self.queue.remove(channel)
        self._on_change(t_ms)

    def confirm_failures(self) -> None:
        for channel, t_ms in self.suspects.items():
            self.queue.remove(channel)
            self._on_change(t_ms)
        self.suspects.clear()
        self.retrying.clear()

    def check_supply(self, t_ms: float) -> None:
        """With fewer than N good, or no input, everything is wanted and nothing times out."""
        input_ok, delivering = INPUT_OK in self._lines.up, self.delivering()
        was_short, self.short = self.short, not input_ok or len(delivering) < self._converter.main_channels
        if self.short:
            self.rotating = False
            self.spares.clear()
            recent = self._recent_suspects(t_ms)
            if not input_ok or (not delivering and len(recent) > 1):
                for channel in recent:
                    del self.suspects[channel]
            self.retrying = set(self.suspects)
        elif was_short:
            self._count_starts_from(t_ms)

    def _count_starts_from(self, t_ms: float) -> None:
        self._input_back_ms = t_ms
        self.starting = dict.fromkeys(self.starting, t_ms)

    def _recent_suspects(self, t_ms: float) -> list[int]:
        since_ms = t_ms - self._converter.timing.outage_window_ms
        return [channel for channel, failed_ms in self.suspects.items() if failed_ms >= since_ms]

    def _suspect(self, channel: int, t_ms: float) -> None:
        self.suspects[channel] = t_ms
        self.confirm_at_ms = t_ms + self._converter.timing.outage_window_ms
        self.spares.clear()
        self.rotating = False
