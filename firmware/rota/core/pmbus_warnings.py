"""Which warnings stand, and which of their changes the log has room for."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from rota.core.journal import Report

    Key = tuple[int, str]  # the channel, or 0 for the converter; and the cause

_POLLS = 3  # in a row, to raise a warning or to end it, as in OpenBMC's phosphor-power
_HOUR_MS = 3_600_000
# A burst, and then one in that time. An end is logged if its beginning was, so each stands for two events.
_EACH = (2, 24 * _HOUR_MS)
_ALL = (24, 6 * _HOUR_MS)


class Warnings:
    def __init__(self, report: "Report") -> None:
        self._report = report
        self.standing: list[Key] = []
        self.unlogged = 0  # warnings and faults that found no room in the log when they came
        self.hushed = False  # in a boot loop, where each boot would bring a new allowance
        self._logged: list[Key] = []
        self._doubts: dict[Key, int] = {}
        self._spent_until: dict[object, int] = {}

    def observe(self, now: int, channel: int, cause: str, present: "bool | None") -> None:
        """One poll. None is no evidence either way: it breaks a run, and changes nothing."""
        key = (channel, cause)
        stands = key in self.standing
        polls = self._doubts.pop(key, 0) + 1
        if present is None or present == stands:
            if stands and present:
                self._log(now, key)  # there may be room by now
        elif polls < _POLLS:
            self._doubts[key] = polls
        elif present:
            self.standing.append(key)
            self.unlogged += not self._log(now, key)
        else:
            self.end(channel, cause)

    def end(self, channel: int, cause: str) -> None:
        key = (channel, cause)
        self._doubts.pop(key, 0)
        if key in self.standing:
            self.standing.remove(key)
        if key in self._logged:
            self._logged.remove(key)
            self._report("warning_over", channel, cause)

    def tell_fault(self, now: int, channel: int, cause: str) -> None:
        if self._admit(now, (-channel, cause)):
            self._report("supply_fault", channel, cause)
        else:
            self.unlogged += 1

    def of(self, channel: int) -> list[str]:
        return [cause for subject, cause in self.standing if subject == channel]

    def start_afresh(self, channel: int) -> None:
        """A new module has an allowance of its own."""
        self._spent_until = {
            key: t_ms
            for key, t_ms in self._spent_until.items()
            if not (isinstance(key, tuple) and abs(key[0]) == channel)
        }

    def _log(self, now: int, key: "Key") -> bool:
        if key not in self._logged and self._admit(now, key):
            self._logged.append(key)
            self._report("warning", *key)
        return key in self._logged

    def _admit(self, now: int, key: "Key") -> bool:
        spent: dict[object, int] = {}
        for account, (burst, refill_ms) in ((key, _EACH), (None, _ALL)):
            spent[account] = max(now, self._spent_until.get(account, now)) + refill_ms
            if self.hushed or spent[account] > now + burst * refill_ms:
                return False
        spent.update(item for item in self._spent_until.items() if item[1] > now and item[0] not in spent)
        self._spent_until = spent
        return True
