"""Weighs bus-ok against the power-good lines. Only when both say so is the load known to be down."""

from rota.core.channels import Channels
from rota.core.masks import count
from rota.core.settings import Settings
from rota.core.states import switched_on


class Bus:
    def __init__(self, settings: Settings, channels: Channels) -> None:
        self._settings, self._channels = settings, channels
        self.needs_spares = False  # it fell as we switched a channel off, and would do so again
        self.rests_on = 0  # those that were not good then. They are not cycled until their lines work.
        self._released = 0  # of the channels that went off last, those that were not good
        self._fell_late = 0  # of those, the ones that may have been stopping when it last fell
        self._released_ms: int | None = None
        # While the load is known to be down: since when, had it not come up in between. Supplies that hiccup
        # out of step lift the bus again and again, and only a restart of them all ends that.
        self.down_since_ms: int | None = None
        self._down_for_ms = 0
        self.first_down_ms: int | None = None  # since the last restart, or the last recovery that held
        self._up_since_ms: int | None = None  # by both witnesses
        self._end_dispute()

    def _end_dispute(self) -> None:
        self.forbids_cycling = False
        self.disputed = False  # the two have disagreed for longer than a start takes
        self.dispute_ms: int | None = None  # when they will have
        self._distrusted = False  # it was down in a dispute, and confirms nothing until it has been up

    def observe(self, now: int) -> None:
        channels, lines = self._channels, self._channels.lines
        if self.rests_on:  # a later pulse may be only a loose wire
            self.rests_on &= ~(channels.up | channels.rising & channels.may_yet_start())
        if channels.stopping() and self._released_ms is not None:  # it may deliver until its line falls
            self._released_ms = now
        self._time_recovery(now)
        if not channels.short:
            self._end_dispute()
            self._time_downtime(now, False)
            return
        if lines.bus_ok:
            self._distrusted = False
        elif self._released_ms is not None:
            if lines.input_ok:
                self._blame_release(now, now - self._released_ms)
            self._released_ms = None
        agree = channels.too_few and lines.bus_is_dark()
        self._time_dispute(now, agree)
        if self.disputed and not channels.too_few:
            self._distrusted = True
        ignored = self._distrusted and not channels.rising  # or else it may be about to count again
        self.forbids_cycling = not (agree or (channels.too_few and ignored))
        self._time_downtime(now, agree and not self._distrusted)

    def may_rest_on(self) -> int:
        """The channels not to cycle, unless the load is known to be down."""
        return self._channels.all if self.forbids_cycling else self.rests_on

    def to_restart(self, dark: int) -> int:
        """The channels to cycle together, once the load is known to be down."""
        on, lines = switched_on(self._channels.states), self._channels.lines
        if count(on & (lines.stable | lines.noisy)) >= self._settings.main_channels:
            return dark  # it may be bus-ok that lies, and lines in doubt that are right
        return on  # a latch may hide behind a line that is high

    def note_release(self, now: int, not_good: int) -> None:
        """Channels have been switched off, with these among them."""
        self._released = not_good | (self._released if self._follows_release(now) else 0)
        self._released_ms = now

    def note_put_back(self, channels: int) -> None:
        """An operator has seen to them."""
        self.rests_on &= ~channels
        self._released &= ~channels
        self._fell_late &= ~channels

    def release_spares(self) -> bool:
        """Returns whether they were being kept on."""
        were_needed, self.needs_spares, self.rests_on = self.needs_spares, False, 0
        return were_needed

    def note_restart(self, on_again_ms: int) -> None:
        self.down_since_ms = self.first_down_ms = on_again_ms

    def _blame_release(self, now: int, age_ms: int) -> None:
        """A line that was not good cannot show when its supply stops, so a later fall counts if it recurs."""
        stopping = self._released if age_ms <= self._settings.stop_timeout_ms else 0
        if self._follows_release(now) or stopping & self._fell_late:
            self.needs_spares, self.rests_on = True, self.rests_on | self._released
        self._fell_late = stopping

    def _follows_release(self, now: int) -> bool:
        return self._released_ms is not None and now - self._released_ms <= self._settings.outage_window_ms

    def _time_dispute(self, now: int, agree: bool) -> None:
        if agree:
            self.disputed, self.dispute_ms = False, None
        elif self.dispute_ms is None and not self.disputed:
            self.dispute_ms = now + self._settings.start_timeout_ms
        elif self.dispute_ms is not None and now >= self.dispute_ms:
            self.disputed, self.dispute_ms = True, None

    def _time_recovery(self, now: int) -> None:
        """One that lasts for less than a start may be only hiccups that have met."""
        if self._up_since_ms is not None and now - self._up_since_ms >= self._settings.start_timeout_ms:
            self._down_for_ms, self.first_down_ms = 0, None
        if self._channels.short:
            self._up_since_ms = None
        elif self._up_since_ms is None:
            self._up_since_ms = now

    def _time_downtime(self, now: int, is_down: bool) -> None:
        if is_down and self.down_since_ms is None:
            self.down_since_ms = now - self._down_for_ms
            if self.first_down_ms is None:
                self.first_down_ms = now
        elif not is_down and self.down_since_ms is not None:
            self._down_for_ms, self.down_since_ms = now - self.down_since_ms, None
