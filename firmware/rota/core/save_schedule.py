"""Decides when to save. Erasing flash wears it, and stops the processor for up to 400 ms a block."""

from rota.core.allowance import Allowance

_FIRST_INTERVAL_MS = 1000  # doubles at each save, so that short power-ups still advance the mission
BOOT_LOOP_MS = 300_000  # a boot that lasts this long ends a loop; until then a loop makes no checkpoint
_LEAST_GAP_MS = 1000  # a script that repeats a command must not wear the flash out
_GUARD_MS = 1000  # room for two erases before a rotation
_LEAST_ROOM_MS = 200
_PATIENCE_MS = 10_000  # then a rotation waits for the save, not the save for a gap between rotations


class SaveSchedule:
    def __init__(self, checkpoint_ms: int, now: int, boot_loop: bool) -> None:
        self._checkpoint_ms = checkpoint_ms
        # Early enough that waiting out the patience and a switchover still keeps the promise.
        self._longest_ms = checkpoint_ms - min(2 * _PATIENCE_MS, checkpoint_ms // 2)
        self._interval_ms = BOOT_LOOP_MS if boot_loop else min(_FIRST_INTERVAL_MS, self._longest_ms)
        self._saved_ms = now - _LEAST_GAP_MS
        self._routine = Allowance(1, checkpoint_ms)
        self._grave = Allowance(8, 300_000)
        self.out_of_turn = Allowance(32, 10_000)  # every channel may be removed, but not again and again
        self._quiet_since_ms: int | None = None
        self._due_ms = now + self._interval_ms

    def urgent_change(self, now: int) -> None:
        self._due_ms = min(self._due_ms, max(now, self._saved_ms + _LEAST_GAP_MS))

    def grave_change(self, now: int) -> None:
        """Urgent, but a flapping fault can repeat it."""
        if self._grave.take(now):
            self.urgent_change(now)

    def routine_change(self, now: int) -> None:
        """Saved at once, but only one in each checkpoint interval: rotations may come every minute."""
        if self._routine.take(now):
            self.urgent_change(now)

    def overdue(self, now: int) -> bool:
        return now >= self._due_ms + _PATIENCE_MS

    def next_save(self, now: int, quiet: bool, rotation_ms: "int | None") -> "int | None":
        """None means not before the present switchover, or the next one, has ended."""
        if not quiet:
            self._quiet_since_ms = None
            return None
        if self._quiet_since_ms is None:
            self._quiet_since_ms = now
        at = max(now, self._due_ms)
        if rotation_ms is None or self.overdue(now):
            return at
        room = rotation_ms - self._quiet_since_ms
        return at if room >= _LEAST_ROOM_MS and at <= rotation_ms - min(_GUARD_MS, room // 2) else None

    def saved(self, now: int) -> None:
        self._saved_ms = now
        self._due_ms = now + self._interval_ms
        self._interval_ms = min(2 * self._interval_ms, self._longest_ms)
