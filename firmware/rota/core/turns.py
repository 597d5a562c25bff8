"""In a shortage: which dark channels are cycled together, and when not to begin."""

from rota.core.masks import count, mask_of
from rota.core.settings import Settings
from rota.core.shortage import Shortage


class Turns:
    def __init__(self, settings: Settings, shortage: Shortage, now: int) -> None:
        self._settings, self._shortage = settings, shortage
        self.turn_end_ms = now  # until then, the channels that were cycled last may be starting
        self.grace_end_ms = now  # until then, all may be about to come back by themselves
        self._input_lost_ms = now
        self._dip_had_grace = False  # in this shortage, since the last turn

    def choose(self, now: int, dark: int, due: list[int], starting: int) -> int:
        """The dark channels may all be delivering behind a cable that has come off. So they are cycled one at
        a time, in the order of `due`, and faster only as fast as they are seen to come up. Those that have
        come back and dropped again go together, since the load may be too much for a few.
        """
        shortage = self._shortage
        if now < self.grace_end_ms or (now < self.turn_end_ms and shortage.awaited):
            return 0
        together = dark if self._settings.restart_together else dark & shortage.revived
        alone = [channel for channel in due if not together >> channel - 1 & 1]
        turn = mask_of(alone[: max(1, count(shortage.started))])
        return turn | together if len(alone) < len(due) and not together & starting else turn

    def begin(self, turn: int, on_again_ms: int) -> None:
        self._shortage.note_turn(turn)
        self.turn_end_ms, self._dip_had_grace = on_again_ms + self._settings.start_timeout_ms, False

    def observe(self, now: int, up: int, too_few: bool) -> None:
        """At each step of a shortage, and at the first one after."""
        settings, shortage = self._settings, self._shortage
        back = shortage.observe(up, now < self.turn_end_ms)
        if back:  # others may follow: a cable is going back in, or the input has returned
            self.hold(now, settings.start_timeout_ms if back & ~shortage.turn else settings.outage_window_ms)
        if not too_few:
            self._dip_had_grace = False

    def note_input(self, now: int, input_ok: bool, too_few: bool) -> None:
        """When input-ok changes. All get time to start, but dips must not put a try off for ever."""
        settings = self._settings
        if not input_ok:
            self._input_lost_ms = now
            return
        was_dip = now - self._input_lost_ms < settings.off_time_ms
        if not (was_dip and self._dip_had_grace):
            self.hold(now, settings.outage_window_ms + settings.start_timeout_ms + settings.bounce_ms)
        if was_dip:
            self._dip_had_grace = too_few
        else:
            self._shortage.note_outage()

    def hold(self, now: int, grace_ms: int) -> None:
        self.grace_end_ms = max(self.grace_end_ms, now + grace_ms)
