"""What has been seen since the load went short, and what that says of the tries made before."""

from rota.core.allowance import Allowance
from rota.core.settings import Settings

_EARLY_TRIES = 4  # shortages in a row that get one although the last trouble has not settled


class Shortage:
    """It may be a short circuit, which wants a try at once, or a standing fault, which must cost few."""

    def __init__(self, settings: Settings, now: int) -> None:
        self._probation_ms, self._start_timeout_ms = settings.probation_ms, settings.start_timeout_ms
        self._relapses = 0  # shortages in a row that began as soon as the last had ended
        self._early_tries = Allowance(_EARLY_TRIES, 2 * settings.longest_wait_ms)
        self.false_alarms = 0  # shortages in which enables were cycled needlessly, less those that it ended
        self._clear(now)

    def _clear(self, now: int) -> None:
        self._ended_ms = now
        self.holds = False
        self.fresh = 0  # their count of tries starts afresh, if they have to be tried
        self.early = 0  # their next try comes after the shortest wait, whatever their count
        self.revived = 0  # seen to come up
        self.started = 0  # of those, the ones that came up because we switched them
        self.turn = 0  # cycled last
        self.awaited = 0  # of those, the ones that have not been up since
        self._carrying = self._up = 0
        self._false_alarm = False  # one came back without being cycled

    def begin(self, now: int, up: int, carrying: int, waits_are_long: bool, settled: bool) -> None:
        self.holds, self._up, self._carrying = True, up, carrying
        self._relapses = self._relapses + 1 if now - self._ended_ms < self._start_timeout_ms else 0
        follows_a_calm = not self.false_alarms and now - self._ended_ms >= self._probation_ms
        follows_an_outage = self.false_alarms == 1  # that used the tries up; after more, the input flaps
        if follows_a_calm or (follows_an_outage and self._relapses < _EARLY_TRIES):
            self.fresh = carrying
        # The settling time grows until it outlasts the gaps of a standing fault, so `settled` stops coming.
        elif waits_are_long and (settled or self._early_tries.take(now)):
            self.early = carrying

    def observe(self, up: int, turn_is_on: bool) -> int:
        """Returns the channels that have come up for the first time."""
        back, self._up = up & ~self._up & ~self.revived, up
        self.revived |= back
        self.awaited &= ~up
        by_itself = back & self._carrying & ~(self.turn if turn_is_on else 0)
        self.started |= back & ~by_itself
        self._false_alarm = self._false_alarm or bool(by_itself)
        if self._relapses >= _EARLY_TRIES:
            return 0  # they hiccup, so that is no news
        self.early |= back & ~self.turn | by_itself  # it may trip yet, on the inrush or a lone start
        return back

    def note_turn(self, turn: int) -> None:
        self.turn = self.awaited = turn

    def note_outage(self) -> None:
        """It has cleared the latches, so the last turn shows nothing."""
        self.turn = self.awaited = 0

    def note_tries(self, tried: int) -> None:
        self.fresh &= ~tried
        self.early &= ~tried

    def end(self, now: int) -> int:
        """Returns the channels that had carried the load, and that the turn which ended it left dark."""
        left_dark = 0 if self._false_alarm else self.turn & self._carrying & ~self._up
        if self.turn:
            # An input that returns during a turn looks like a success, so one does not wipe the slate.
            self.false_alarms = self.false_alarms + 1 if self._false_alarm else max(0, self.false_alarms - 1)
        self._clear(now)
        return left_dark
