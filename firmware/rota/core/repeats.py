"""Counts the events of a standing fault instead of logging each, so that they cannot flush the log."""

from rota.core.allowance import Allowance

_BURST = 4  # of one event about one subject, before it is counted instead
_REFILL_MS = 6 * 3_600_000  # and then one in this time
_FIRST_SUMMARY_MS = 15_000  # each summary waits four times as long as the last, up to _REFILL_MS

_OF_A_CHANNEL = ("failure", "pardon", "spare", "stuck_on", "retry", "probation", "rejoined", "noisy")
_OF_THE_CONVERTER = ("redundancy", "plan", "outage", "input_back", "unstable", "rotation_cancelled")


class Repeats:
    def __init__(self) -> None:
        self.total = 0  # since the boot
        self.summary_ms: int | None = None  # when `take_counts` is due
        self._counts: dict[int, int] = {}  # by channel, or 0 for the converter
        self._allowances: dict[tuple[str, int | str], Allowance] = {}
        self._summary_gap_ms = _FIRST_SUMMARY_MS

    def admit(self, now: int, name: str, subject: "int | str") -> bool:
        """Whether to log this event. If not, it has been counted."""
        of_a_channel = name in _OF_A_CHANNEL
        if not (of_a_channel or name in _OF_THE_CONVERTER):
            return True
        allowance = self._allowances.get((name, subject)) or Allowance(_BURST, _REFILL_MS)
        if name == "failure" and allowance.is_whole(now):  # it is news, and so is what follows from it
            self._allowances = {
                key: kept for key, kept in self._allowances.items() if key[0] in _OF_A_CHANNEL
            }
            self._summary_gap_ms = _FIRST_SUMMARY_MS
        self._allowances[name, subject] = allowance
        if allowance.take(now):
            return True
        channel = int(subject) if of_a_channel else 0
        self._counts[channel] = self._counts.get(channel, 0) + 1
        self.total += 1
        if self.summary_ms is None:
            self.summary_ms = now + self._summary_gap_ms
            self._summary_gap_ms = min(4 * self._summary_gap_ms, _REFILL_MS)
        return False

    def start_afresh(self) -> None:
        """An operator has acted, and wants to see what comes of it."""
        self._allowances.clear()
        self._summary_gap_ms = _FIRST_SUMMARY_MS

    def take_counts(self) -> "list[tuple[int, int]]":
        counts, self._counts, self.summary_ms = sorted(self._counts.items()), {}, None
        return counts
