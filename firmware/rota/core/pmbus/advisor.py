"""What the readings mean: warnings, the reason for a failure, and the load against the ratings."""

import json

from rota.core.masks import bit, channels_in
from rota.core.mode import OUTAGE, SHORT
from rota.core.pmbus.plausibility import output_mw
from rota.core.pmbus.reader import BLANK, Bay
from rota.core.pmbus.warnings import Warnings
from rota.core.pmbus.witness import Witness
from rota.core.states import OUT, failed, in_service, suspected

TYPE_CHECKING = False
if TYPE_CHECKING:
    from rota.core.journal import Report
    from rota.core.store import Files
    from rota.core.supervisor import Supervisor

SERIALS_FILE = "serials.json"
_FANS, _TEMPERATURE = 0x0400, 0x0004  # in STATUS_WORD
_CLEAR_PERCENT = 95  # of the capacity, so that a load at the limit is one warning


class Advisor:
    def __init__(
        self,
        supervisor: "Supervisor",
        report: "Report",
        bays: list[Bay],
        rating_mw: "int | None",
        files: "Files | None",
    ) -> None:
        self._controller, self._main_channels = supervisor.controller, supervisor.settings.main_channels
        self._bays, self._rating_mw, self._files = bays, rating_mw, files
        self.warnings = Warnings(report)
        self.witness = Witness(self._controller, len(bays), self._main_channels)
        self.reasons: dict[int, str] = {}  # by channel, while it is down
        self.registers: dict[int, dict[str, int]] = {}  # likewise, as they were when it went down
        self.load_mw: int | None = None
        self.capacity_mw: int | None = None
        self._old_faults: dict[int, list[str]] = {}  # latched while it still delivered, so no reason to stop
        self._good_vin_mv: dict[int, int] = {}
        self._saved_serials = self._load_serials()
        self._serials = self._saved_serials[:]  # of the modules whose hours are being counted

    def good(self) -> int:
        channels = self._controller.channels
        return channels.lines.stable & channels.all

    def down(self) -> int:
        """The channels that have a failure to explain."""
        controller, states = self._controller, self._controller.channels.states
        wanted = controller.enables if controller.mode >= SHORT else 0
        unfit = sum(bit(channel) for channel, cause in self.warnings.standing if cause == "unfit")
        return (failed(states) | suspected(states) | wanted) & ~self.good() | unfit

    def consider(self, now: int, bay: Bay) -> None:
        """After each visit of a round."""
        channel, mask, reading = bay.channel, bit(bay.channel), bay.reading
        states, observe = self._controller.channels.states, self.warnings.observe
        status, good = reading["status_word"], self.good() & ~self.witness.moved & mask
        if in_service(states) & mask & ~self.down():
            self.forget_failure(channel)
        serial = reading["serial"]
        self._serials[channel - 1] = self._serials[channel - 1] or serial
        observe(now, channel, "new_serial", serial and serial != self._serials[channel - 1])
        if status is None or states[OUT] & mask:
            fan = temperature = input_lost = None
        else:
            fan, temperature = bool(status & _FANS), bool(status & _TEMPERATURE)
            input_lost = None if self._controller.mode == OUTAGE else not good and self._lacks_input(bay)
        observe(now, channel, "fan", fan)
        observe(now, channel, "temperature", temperature)
        observe(now, channel, "input_lost", input_lost)
        dead = self.witness.note_fitness(now, bay, input_lost)
        works = good and not dead
        if status is not None and works:
            self._old_faults[channel] = bay.faults
        if reading["vin_mv"] and (works or (status is not None and "input_lost" not in bay.faults)):
            self._good_vin_mv[channel] = abs(reading["vin_mv"])
        self.tell_fitness(now, channel)

    def tell_fitness(self, now: int, channel: int) -> None:
        """A spare without input has a warning already."""
        unfit = bool(self._controller.evidence.unfit & bit(channel))
        if not (unfit and (channel, "input_lost") in self.warnings.standing):
            self.warnings.settle(now, channel, "unfit", unfit)

    def consider_presence(self, now: int, bay: Bay, bus_works: bool) -> None:
        """After the round, when it is known whether the bus is to blame."""
        missing: bool | None = bay.reading is BLANK
        removed = self._controller.channels.states[OUT] & bit(bay.channel)
        if missing and (removed or not bus_works or self._controller.mode == OUTAGE):
            missing = None
        self.warnings.observe(now, bay.channel, "missing", missing)

    def excuse_removed(self) -> None:
        """An operator has seen to them, and may pull them out."""
        for channel in channels_in(self._controller.channels.states[OUT]):
            for cause in self.warnings.of(channel):
                if cause != "new_serial":
                    self.warnings.end(channel, cause)

    def explain(self, now: int, bay: Bay, faults: list[str]) -> None:
        """Take the first of `faults` that is news as the reason why the supply is down."""
        channel = bay.channel
        for fault in faults:
            # A supply may run on for a while with a dead fan or too hot, and then stop for it.
            old = fault in self._old_faults.get(channel, ()) and fault not in ("heat", "fan")
            if fault == "input_lost":
                if self._controller.mode >= SHORT:  # an outage has its own event, and leaves this flag behind
                    self._old_faults[channel] = faults
                    return
                old = old and not self._lacks_input(bay)
            if not old:
                self.reasons[channel] = fault
                self.warnings.tell_fault(now, channel, fault)
                return

    def forget_failure(self, channel: int) -> None:
        self.reasons.pop(channel, "")
        self.registers.pop(channel, {})

    def weigh_load(self, now: int, steady: bool) -> None:
        """A sum with gaps is too low, and a capacity with gaps too high: they can warn, and not reassure."""
        evidence, channels, main = self._controller.evidence, self._controller.channels, self._main_channels
        usable = (in_service(channels.states) | channels.up) & ~evidence.unfit
        carrying = self.good() | evidence.delivering
        powers, ratings = [], []
        for bay in self._bays:
            reading = bay.trusted(now)
            if carrying & bit(bay.channel):
                powers.append(output_mw(reading))
            if usable & bit(bay.channel):
                ratings.append(self._rating_mw or reading["rating_mw"])
        measured = [power for power in powers if power is not None]
        load_mw, known = sum(measured), sorted(filter(None, ratings))
        if evidence.awaited and measured:  # spares are about to go off, and the unread ones have a share too
            load_mw += min(measured) * powers.count(None)
        self.load_mw = load_mw if steady and powers and None not in powers else None
        self.capacity_mw = sum(known[:main]) if len(known) == len(ratings) >= main else None
        at_least, at_most = 0, None
        if steady and len(known) >= main:  # or else the load moved between the channels while they were read
            at_least = self._channels_for(load_mw, known)
            if self.load_mw is not None and self.capacity_mw:
                at_most = self._channels_for(100 * load_mw // _CLEAR_PERCENT, known)
        self.witness.need.observe(now, at_least, at_most)
        self._tell_need(now)

    def end_overload(self, now: int) -> None:
        """It comes back if the readings still show it."""
        self.witness.need.set(self._main_channels)
        self._tell_need(now)

    def new_module(self, channel: int) -> None:
        self._old_faults.pop(channel, ())
        self.accept_serial(channel)
        self.warnings.start_afresh(channel)

    def accept_serial(self, channel: int) -> None:
        """Whichever serial number is read next is the right one."""
        self._serials[channel - 1] = None
        self.warnings.end(channel, "new_serial")

    def save(self) -> None:
        """With a checkpoint. Only a first reading or an operator changes these, so it wears nothing."""
        if self._files is not None and self._serials != self._saved_serials:
            self._files.write(SERIALS_FILE, json.dumps(self._serials).encode())
            self._saved_serials = self._serials[:]

    def _load_serials(self) -> "list[str | None]":
        count = len(self._bays)
        try:
            if self._files is not None and SERIALS_FILE in self._files.names():
                saved = json.loads(self._files.read(SERIALS_FILE))
                if isinstance(saved, list) and len(saved) == count:
                    return [serial if isinstance(serial, str) else None for serial in saved]
        except (OSError, ValueError):
            pass  # they are learnt again
        return [None] * count

    def _tell_need(self, now: int) -> None:
        needed = self._controller.evidence.needed = self.witness.need.level
        self.warnings.settle(now, 0, "overload", needed > self._main_channels)

    def _channels_for(self, load_mw: int, ratings: list[int]) -> int:
        """However they are chosen, so the weakest count first. Any beyond `ratings` count as the weakest."""
        ratings = ratings + ratings[:1] * len(self._bays)
        channels = self._main_channels
        while channels < len(self._bays) and load_mw > sum(ratings[:channels]):
            channels += 1
        return channels

    def _lacks_input(self, bay: Bay) -> "bool | None":
        """The flag is latched, so a voltage near the last good one overrules it."""
        known, vin_mv = self._good_vin_mv, bay.reading["vin_mv"]
        if "input_lost" not in bay.faults:
            return False
        if "vin_mv" in bay.reading["implausible"]:
            return None
        usual_mv = known.get(bay.channel) or min(list(known.values()) or [0])
        return not (vin_mv and usual_mv and 10 * abs(vin_mv) >= 9 * usual_mv)
