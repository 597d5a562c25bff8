"""How supplies behave and misbehave: enables in, power-good out.

The test rig runs this very file in MicroPython, whose floats have 32 bits. So whole times must stay ints.
"""

import heapq

_FOR_GOOD = float("inf")
_AT_ONCE = -_FOR_GOOD
UNLATCH_MS = 1000  # off or unfed for this long clears a latch (Intel H2000WP specification)
HICCUP_OFF_MS, HICCUP_ON_MS = 400, 600
BOUNCE_AFTER_MS = 50
NOISE_LOW_MS, NOISE_PERIOD_MS = 2, 3


class Supply:
    """A time that ends in `_until` has passed unless that fault stands."""

    def __init__(self, bit: int, start_delay_ms: float) -> None:
        self.bit, self.start_delay_ms = bit, start_delay_ms
        self.due_ms = _AT_ONCE  # when its outputs or its next change have to be worked out again
        self.enabled = self.delivering = self.dead = self.stuck = self.latched = False
        self.changes_at: float | None = None
        self.idle_since: float | None = None
        self.bounce_ms = self.decay_ms = 0.0
        self.unfed_until = self.stalled_until = self.low_until = self.high_until = self.decaying_until = 0.0


class Supplies:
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
        self.supplies = [Supply(1 << index, start_delay_ms) for index in range(channels)]
        # Time, order, kind, channel, duration, and for a fault that goes on by itself the module that has it.
        self._faults: list[tuple[float, int, str, int, float, Supply | None]] = []
        self._scheduled = 0
        self._outage_until = self._short_until = self._input_low_until = 0.0
        self._enables = self._fading = 0
        self._had_input, self._updated_ms = True, 0.0
        self.good = 0
        self.delivering = 0  # the truth, which a faulty line hides from `good`
        self.input_ok = True
        self.next_change_ms: float | None = None

    def add_fault(
        self, t_ms: float, kind: str, channel: int, duration_ms: float, module: "Supply | None" = None
    ) -> None:
        self._scheduled += 1
        heapq.heappush(self._faults, (t_ms, self._scheduled, kind, channel, duration_ms, module))
        if self.next_change_ms is None or t_ms < self.next_change_ms:
            self.next_change_ms = t_ms

    def set_enables(self, now_ms: float, mask: int) -> None:
        self.advance(now_ms)
        if mask != self._enables:
            changed, self._enables = mask ^ self._enables, mask
            for supply in self.supplies:
                if changed & supply.bit:
                    supply.enabled, supply.due_ms = bool(mask & supply.bit), _AT_ONCE
            self._update(now_ms)
            self.advance(now_ms)

    def advance(self, now_ms: float) -> None:
        while self.next_change_ms is not None and self.next_change_ms <= now_ms:
            at = self.next_change_ms
            for supply in self.supplies:
                if supply.changes_at == at:
                    self._flip(at, supply)
            while self._faults and self._faults[0][0] <= at:
                t_ms, _, kind, channel, duration_ms, module = heapq.heappop(self._faults)
                if module is None or module is self.supplies[channel - 1]:
                    self._apply(t_ms, kind, channel, duration_ms)
            self._update(at)

    def _flip(self, now_ms: float, supply: Supply) -> None:
        supply.delivering, supply.changes_at = not supply.delivering, None
        if not supply.delivering:
            if supply.decay_ms and not supply.enabled:
                supply.decaying_until = now_ms + supply.decay_ms
        elif now_ms < self._short_until:
            supply.delivering, supply.latched = False, True
        elif supply.bounce_ms:
            channel = self.supplies.index(supply) + 1
            self.add_fault(now_ms + BOUNCE_AFTER_MS, "glitch", channel, supply.bounce_ms, supply)

    def _apply(self, t_ms: float, kind: str, channel: int, duration_ms: float) -> None:
        end_ms = t_ms + duration_ms
        lasting_ms = end_ms if duration_ms else _FOR_GOOD
        supply = self.supplies[channel - 1]
        supply.due_ms = _AT_ONCE
        if kind == "noise":  # first, since it comes every 3 ms
            supply.low_until = max(t_ms + NOISE_LOW_MS, supply.low_until)
            self._repeat(t_ms, kind, channel, duration_ms, NOISE_PERIOD_MS)
        elif kind == "outage":
            self._outage_until = max(end_ms, self._outage_until)
        elif kind == "input_dip":
            self._input_low_until = max(end_ms, self._input_low_until)
        elif kind == "short":
            self._short_until = max(end_ms, self._short_until)
            for each in self.supplies:
                each.latched, each.delivering = each.latched or each.delivering, False
                each.due_ms = _AT_ONCE
        elif kind == "fail":
            supply.dead, supply.delivering = True, False
        elif kind == "latch":
            supply.latched, supply.delivering = supply.latched or supply.delivering, False
        elif kind == "stuck_on":
            supply.stuck = True
        elif kind == "slow":
            supply.start_delay_ms = duration_ms
        elif kind == "bounce":
            supply.bounce_ms = duration_ms
        elif kind == "slow_decay":
            supply.decay_ms = duration_ms
        elif kind == "unfed":
            supply.unfed_until = max(lasting_ms, supply.unfed_until)
        elif kind == "glitch":
            supply.low_until = max(end_ms, supply.low_until)
        elif kind == "line_low":
            supply.low_until = max(lasting_ms, supply.low_until)
        elif kind == "line_high":
            supply.high_until = max(lasting_ms, supply.high_until)
        elif kind == "hiccup":
            supply.stalled_until, supply.delivering = max(t_ms + HICCUP_OFF_MS, supply.stalled_until), False
            self._repeat(
                t_ms, kind, channel, duration_ms, HICCUP_OFF_MS + supply.start_delay_ms + HICCUP_ON_MS
            )
        elif kind == "repair":  # the feed belongs to the slot
            new = self.supplies[channel - 1] = Supply(supply.bit, self._start_delay_ms)
            new.enabled, new.unfed_until = supply.enabled, supply.unfed_until
        else:
            raise ValueError("unknown kind of fault: " + kind)

    def _repeat(self, t_ms: float, kind: str, channel: int, left_ms: float, period_ms: float) -> None:
        if left_ms > period_ms:
            self.add_fault(t_ms + period_ms, kind, channel, left_ms - period_ms, self.supplies[channel - 1])

    def _update(self, now_ms: float) -> None:
        """Work out the outputs. Only a supply that is due is looked at, or the rig could not keep up."""
        soonest = self._faults[0][0] if self._faults else _FOR_GOOD
        has_input = now_ms >= self._outage_until
        self.input_ok = has_input and now_ms >= self._input_low_until
        if not self.input_ok:
            for t_ms in (self._outage_until, self._input_low_until):
                if now_ms < t_ms < soonest:
                    soonest = t_ms
        every = has_input != self._had_input or now_ms < self._updated_ms  # a fault may be put in the past
        self._had_input, self._updated_ms, self._fading = has_input, now_ms, 0
        for supply in self.supplies:
            if every or supply.due_ms <= now_ms:
                self._update_supply(now_ms, supply, has_input and now_ms >= supply.unfed_until)
            if supply.due_ms < soonest:
                soonest = supply.due_ms
        self.next_change_ms = None if soonest == _FOR_GOOD else soonest

    def _update_supply(self, now_ms: float, supply: Supply, fed: bool) -> None:
        """Start or cancel its next change, and set its outputs."""
        delivering, changes_at = supply.delivering, supply.changes_at
        commanded = supply.enabled or (supply.stuck and delivering)
        if not (fed and commanded):
            if supply.idle_since is None:
                supply.idle_since = now_ms
        elif supply.idle_since is not None:
            supply.latched = supply.latched and now_ms - supply.idle_since < UNLATCH_MS
            supply.idle_since = None
        able = not (supply.dead or supply.latched or now_ms < supply.stalled_until)
        if (commanded and fed and able) == delivering:
            changes_at = None
        elif not commanded:
            stopped_ms = now_ms + self._stop_delay_ms
            changes_at = stopped_ms if changes_at is None else min(changes_at, stopped_ms)
        elif changes_at is None:
            self._fading += delivering
            changes_at = now_ms + (
                self._fading * self._outage_stagger_ms if delivering else supply.start_delay_ms
            )
        due_ms = _FOR_GOOD if changes_at is None else changes_at
        high_until = max(supply.high_until, supply.decaying_until)
        for t_ms in (supply.unfed_until, supply.stalled_until, supply.low_until, high_until):
            if now_ms < t_ms < due_ms:
                due_ms = t_ms
        supply.changes_at, supply.due_ms = changes_at, due_ms
        good, bit = (delivering or now_ms < high_until) and now_ms >= supply.low_until, supply.bit
        self.delivering = self.delivering | bit if delivering else self.delivering & ~bit
        self.good = self.good | bit if good else self.good & ~bit
