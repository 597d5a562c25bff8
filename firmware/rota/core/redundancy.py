"""How safe the load is, as `status` tells it. Of two witnesses, the worse one counts."""

from rota.core import cover
from rota.core.channels import Channels
from rota.core.evidence import Evidence
from rota.core.masks import count
from rota.core.settings import Settings
from rota.core.states import failed, in_service, suspected

DOWN, NO_SPARE, NO_COLD_SPARE, FULL = 0, 1, 2, 3  # places in `journal.LEVELS`


def level_of(settings: Settings, up: int, usable: int, needed: int) -> int:
    """From the channels that deliver, those that are fit for use, and the number that the load takes."""
    spares = count(up) - needed
    if spares < 1:
        return DOWN if count(up) < settings.main_channels else NO_SPARE
    covered = spares >= settings.hot_spares and not cover.vital_feeds(settings, up, needed)
    return FULL if covered and count(usable) > cover.how_many(settings, usable, needed) else NO_COLD_SPARE


class Redundancy:
    def __init__(self, settings: Settings, channels: Channels, evidence: Evidence) -> None:
        self._settings, self._channels, self._evidence = settings, channels, evidence
        self.level = DOWN
        self.up = 0  # trusted good, and not known to be dead
        self.vital_feeds: list[int] = []
        self.feed_alarms: list[str] = []
        self._basis: tuple[int, ...] = ()

    def assess(self, needs_spares: bool) -> None:
        settings, channels, evidence = self._settings, self._channels, self._evidence
        states = channels.states
        doubted = channels.unproven | channels.distrusted | channels.lines.noisy | channels.overdue_starts()
        up, proven = channels.up & ~evidence.unfit, in_service(states) & ~(doubted | evidence.unfit)
        lost = failed(states) | suspected(states) | evidence.unfit
        # If the load has been seen to take more than N, nothing says that it does not take them all.
        needed = max(evidence.needed, count(up)) if needs_spares else evidence.needed
        basis = up, proven, lost, needed, channels.short
        if basis != self._basis:
            self._basis, self.up = basis, up
            self.level = DOWN if channels.short else level_of(settings, up, proven, needed)
            self._assess_feeds(up | proven, lost, needed)

    def _assess_feeds(self, sound: int, lost: int, needed: int) -> None:
        settings, names = self._settings, self._settings.feed_names
        self.vital_feeds = cover.vital_feeds(settings, self.up, needed)
        self.feed_alarms = ["needs_feed:" + names[feed] for feed in self.vital_feeds if self.level != DOWN]
        for name, feed in zip(names, settings.feeds):
            if self.up and feed & lost and not feed & sound:
                self.feed_alarms.append("feed_dark:" + name)
