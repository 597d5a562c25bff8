"""Limits how often something may happen."""


class Allowance:
    """A burst of so many, and then one in each gap."""

    def __init__(self, burst: int, gap_ms: int) -> None:
        self._burst, self._gap_ms = burst, gap_ms
        self._spent_until_ms = 0

    def is_whole(self, now: int) -> bool:
        return self._spent_until_ms <= now

    def is_used_up(self, now: int) -> bool:
        return self._spent_until_ms > now + (self._burst - 1) * self._gap_ms

    def use_up(self, now: int) -> None:
        self._spent_until_ms = now + self._burst * self._gap_ms

    def take(self, now: int) -> bool:
        if self.is_used_up(now):
            return False
        self._spent_until_ms = max(now, self._spent_until_ms) + self._gap_ms
        return True
