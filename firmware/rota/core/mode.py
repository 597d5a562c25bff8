"""What the converter as a whole is going through. It is in exactly one mode."""

from rota.core.masks import count
from rota.core.settings import Settings

TYPE_CHECKING = False
if TYPE_CHECKING:
    from rota.core.journal import Report

# In order of trouble: from SETTLING on the spares stay on, and from SHORT on no start times out.
STEADY = 0
ROTATING = 1  # one more channel is wanted, until it has been good for the overlap
TAKE_OVER = 2  # a reset has switched everything on, and the channels are proving themselves
SETTLING = 3  # trouble has come more than once, so the spares stay on for a while
SHORT = 4  # fewer than N are good, or bus-ok is down
OUTAGE = 5  # input-ok is down, or every channel has dropped

MODE_NAMES = ("steady", "rotating", "take_over", "settling", "short", "outage")
_SETTLING_GROWTH = 4  # six steps from 10 s to 2 h, so a flapping input costs a spare 14 switches at most


def next_mode(mode: int, input_ok: bool, up: int, short: bool, dropped: int, settling: bool) -> int:
    """`dropped` are the channels that have lost power-good within the outage window."""
    if not input_ok or (not up and (mode in (TAKE_OVER, OUTAGE) or count(dropped) > 1)):
        return OUTAGE
    if short:
        return SHORT
    if settling:
        return SETTLING
    return STEADY if mode >= SETTLING else mode


class Settling:
    """Counts disturbances: the input goes, a shortage begins, channels drop together, or one relapses."""

    def __init__(self, settings: Settings, report: "Report", now: int) -> None:
        self._settings, self._report = settings, report
        self.length_ms = 0  # nothing for a disturbance that comes alone
        self.calm_since_ms = self._counted_ms = now - settings.longest_wait_ms - settings.outage_window_ms - 1

    def disturbed(self, now: int, mode: int) -> None:
        """`mode` is the one that the disturbance found."""
        settings = self._settings
        if now - self._counted_ms > settings.outage_window_ms:  # or else it is part of the last one
            self._counted_ms = now
            # A calm with the spares on proves nothing: it may be their doing.
            if mode < SETTLING and now - self.end_ms() >= settings.longest_wait_ms:
                self.length_ms = 0
            elif mode < SETTLING:
                longer_ms = max(settings.settle_ms, _SETTLING_GROWTH * self.length_ms)
                self.length_ms = min(longer_ms, settings.longest_wait_ms)
                self._report("unstable", 0, self.length_ms)
        self.calm_since_ms = now

    def end_ms(self) -> int:
        return self.calm_since_ms + self.length_ms
