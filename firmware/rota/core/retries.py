"""When a channel that gives no power-good is next tried, and how many enables are cycled at once."""

from rota.core.masks import bit, channels_in, count
from rota.core.settings import Settings
from rota.core.timers import Timers

_DOUBLINGS = 4  # from first_wait to the level stretch
_LEVEL_TRIES = 20  # about a minute apart by default, while somebody is likely to be mending the cause


def wait_ms(settings: Settings, tries: int) -> int:
    """From a channel's last edge or loss to its next try. The defaults allow 41 tries in the first day."""
    pause_ms = max(settings.off_time_ms, settings.outage_window_ms + settings.start_timeout_ms)
    if not tries:
        return pause_ms
    doublings = min(tries - 1, _DOUBLINGS) + min(max(0, tries - _DOUBLINGS - _LEVEL_TRIES), 40)
    return pause_ms + min(settings.first_wait_ms << doublings, settings.longest_wait_ms)


class Retries:
    def __init__(self, settings: Settings, now: int) -> None:
        self._settings = settings
        self.tries = [0] * settings.channels
        self.waits = Timers(settings.channels)
        self.turn_end_ms = now
        self._turn = 0  # the channels that were cycled last
        self._last_loss_ms = now - settings.longest_wait_ms

    def wait_again(self, now: int, channels: int) -> None:
        for channel in channels_in(channels):
            self.waits.start(bit(channel), now + wait_ms(self._settings, self.tries[channel - 1]))

    def count_try(self, channels: int) -> int:
        """Returns those for which it is the first."""
        first = 0
        for channel in channels_in(channels):
            self.tries[channel - 1] += 1
            if self.tries[channel - 1] == 1:
                first |= bit(channel)
        return first

    def forgive(self, channels: int) -> None:
        for channel in channels_in(channels):
            self.tries[channel - 1] = 0

    def note_loss(self, now: int, lost: int, failed: int) -> None:
        """A loss after a long calm is a new trouble, so nobody has to sit out an old wait."""
        if now - self._last_loss_ms >= self._settings.longest_wait_ms:
            self.forgive(lost)
            self.waits.stop(failed)
        self._last_loss_ms = now

    def take_turn(self, now: int, dark: int, starting: int, up: int, revived: int) -> int:
        """Which of `dark` to cycle now, with the load short.

        They may all be delivering behind a broken cable, so they go one at a time, and faster only as fast
        as others are seen to come back.
        """
        settings = self._settings
        due = dark & ~self.waits.running
        if not due or (now < self.turn_end_ms and (not self._turn or self._turn & ~up)):
            return 0
        if settings.restart_together:
            if dark & starting:
                return 0
            self._turn = dark
        else:
            in_order = sorted((self.tries[channel - 1], channel) for channel in channels_in(due))
            self._turn = sum(bit(channel) for _, channel in in_order[: max(1, count(revived & up))])
        self.turn_end_ms = now + settings.off_time_ms + settings.start_timeout_ms
        return self._turn

    def let_start(self, now: int) -> None:
        """The input is back, so every channel gets time to start by itself."""
        self._turn, self.turn_end_ms = 0, now + self._settings.start_timeout_ms
