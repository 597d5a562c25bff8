"""The conversation with one supply, as generators: each yields a transaction and is sent its reply.

Only three things are ever written: the multiplexer's port, PAGE 0, and CLEAR_FAULTS for an operator.
"""

from rota.core import pmbus
from rota.core.pmbus import INTERRUPTED, NO_MUX, REFUSED, SILENT, STUCK, linear11

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Generator
    from typing import Any, TypeVar

    from rota.core.pmbus import Reply, Request

    T = TypeVar("T")
    Talk = Generator[Request | None, Reply, T]

_PAGE, _CLEAR_FAULTS, _CAPABILITY, _VOUT_MODE = 0x00, 0x03, 0x19, 0x20
_STATUS_WORD, _STATUS_VOUT, _STATUS_IOUT, _STATUS_INPUT = 0x79, 0x7A, 0x7B, 0x7C
_STATUS_TEMPERATURE, _STATUS_FANS = 0x7D, 0x81
_READ_VIN, _READ_VOUT, _READ_IOUT, _READ_TEMPERATURE, _READ_FAN = 0x88, 0x8B, 0x8C, 0x8D, 0x90
_READ_POUT, _READ_PIN, _MFR_MODEL, _MFR_SERIAL, _MFR_POUT_MAX = 0x96, 0x97, 0x9A, 0x9E, 0xA7

_NUMBERS = ("vin_mv", "vout_mv", "iout_ma", "pin_mw", "pout_mw", "temperature_mdegc", "fan_rpm")
BLANK: "dict[str, Any]" = dict.fromkeys(_NUMBERS + ("status_word", "model", "serial", "rating_mw"))

# In order of precedence: the fault, its own bit in STATUS_WORD, the bit there that points to a register
# with the details, that register, and the fault's bits in it.
_FAULTS = (
    ("input_lost", 0x0008, 0x2000, _STATUS_INPUT, 0x18),
    ("over_voltage", 0x0020, 0x8000, _STATUS_VOUT, 0x80),
    ("over_current", 0x0010, 0x4000, _STATUS_IOUT, 0xC0),
    ("heat", 0, 0x0004, _STATUS_TEMPERATURE, 0x80),
    ("fan", 0, 0x0400, _STATUS_FANS, 0xC0),
)
_BLOCK = 0  # in place of a size
_NO_VOUT_MODE = 0xFF
_IDENTITY_MS = 60_000  # a rating may follow the input voltage
_AFTER_PAGE_MS = 25  # FSP's supplies need 20
_PAGE_TRIES = 3
_EEPROMS = range(0x50, 0x58)  # where a supply keeps its FRU data, whose first byte reads as page 1
_PROBLEM_OF = {SILENT: "silent", STUCK: "stuck", NO_MUX: "no_mux"}


class Gone(Exception):
    """Two transactions in a row came to nothing. It carries the outcome of the second."""


class Supply:
    """What is known of the module in one slot."""

    def __init__(self, channel: int, address: int, port: "int | None") -> None:
        self.channel, self.address, self.port = channel, address, port
        self.read_ms: int | None = None
        self.problem: str | None = "unread"
        self.page_due_ms = 0  # PAGE is not written again before this
        self.forget()

    def forget(self) -> None:
        """Whatever answers next may be another module."""
        self.reading = BLANK
        self.faults: list[str] = []
        self.identified_ms: int | None = None  # when `pec` and the three after it were read; None if in doubt
        self.pec = False
        self.vout_mode: int | None = None
        self.model: str | None = None
        self.rating_mw: int | None = None
        self.looks_linear = False
        self.page = self.page_writes = 0  # the page that it last named; the writes since it was on page 0


class Reader:
    def __init__(self, mux_address: "int | None", pec: str) -> None:
        self.mux_address, self._pec = mux_address, pec
        self._selected: int | None = None  # the multiplexer's register, if it is known
        self._unanswered = 0  # reads in a row
        self._corrupt = self._intact = 0  # replies in this visit
        self.bus_works = False  # set by each transaction that runs to its end
        self.rest_ms = 0  # asked for after the last one

    def visit(self, supply: Supply, now: int) -> "Talk[None]":
        """Take a new reading. Its age counts from `now`, however long the visit is held up."""
        self._selected, self._unanswered, self._corrupt, self._intact = None, 0, 0, 0
        try:
            reading = yield from self._take_reading(supply, now)
            supply.reading, supply.read_ms = reading, now
        except Gone as gone:
            supply.forget()
            supply.problem = _PROBLEM_OF[gone.args[0]]

    def confirmed_faults(self, supply: Supply) -> "Talk[list[str]]":
        """Those of the last visit that two more looks find too."""
        faults = supply.faults
        try:
            for _ in range(2):
                status = yield from self._number(supply, _STATUS_WORD, 2)
                again = yield from self._faults(supply, status)
                faults = [fault for fault in faults if fault in again]
        except Gone:
            return []
        return faults

    def clear_faults(self, supply: Supply) -> "Talk[None]":
        return self._write(supply, bytes((_CLEAR_FAULTS,)))

    def _write(self, supply: Supply, data: bytes) -> "Talk[None]":
        if supply.pec:
            data += bytes((pmbus.pec(bytes((supply.address << 1,)) + data),))
        yield from self.transfer(supply.port, (supply.address, data, 0, False))

    def transfer(self, port: "int | None", request: "Request") -> "Talk[Reply]":
        """On that port of the multiplexer, or with none connected."""
        while True:
            reply = yield from self._select(port)
            if reply == STUCK:  # that may be the doing of the port before
                reply = yield from self._select(port)
            if not isinstance(reply, int):
                reply = yield request
                self.bus_works = self.bus_works or reply not in (STUCK, INTERRUPTED)
            if reply in (STUCK, INTERRUPTED):
                self._selected = None  # recovery may reset the multiplexer
            if reply != INTERRUPTED:
                return reply

    def _select(self, port: "int | None") -> "Talk[Reply]":
        """Returns empty bytes, or why the port is not connected."""
        wanted = 0 if port is None else 1 << port
        if self.mux_address is None or self._selected == wanted:
            return b""
        self._selected = None
        reply = yield (self.mux_address, bytes((wanted,)), 0, False)
        if not isinstance(reply, int):
            # It has no PEC, and the wrong port would give another channel's figures.
            reply = yield (self.mux_address, b"", 1, False)
        if reply in (STUCK, INTERRUPTED):
            return reply
        if port is not None and reply != bytes((wanted,)):
            return NO_MUX
        self._selected = wanted
        return b""

    def _take_reading(self, supply: Supply, now: int) -> "Talk[dict[str, Any]]":
        if supply.identified_ms is None or now - supply.identified_ms >= _IDENTITY_MS:
            supply.identified_ms = None
            yield from self._find_pec(supply)
        on_page = yield from self._turn_to_page_0(supply, now)
        serial = pmbus.text((yield from self._read(supply, _MFR_SERIAL, _BLOCK)))
        if serial != supply.reading["serial"]:
            supply.identified_ms, supply.looks_linear = None, False
            if serial != pmbus.text((yield from self._read(supply, _MFR_SERIAL, _BLOCK))):
                serial = None
        if supply.identified_ms is None:
            yield from self._identify(supply, now)
        reading = BLANK.copy()
        reading["model"], reading["serial"] = supply.model, serial
        if on_page:
            reading["status_word"] = yield from self._number(supply, _STATUS_WORD, 2)
        supply.faults = yield from self._faults(supply, reading["status_word"])
        problem = (yield from self._measure(supply, reading)) if on_page else "wrong_page"
        if self._corrupt:
            supply.identified_ms = None
            problem = "bad_pec" if supply.pec and not self._intact else "corrupt"
        supply.problem = problem
        return reading

    def _find_pec(self, supply: Supply) -> "Talk[None]":
        supply.pec = self._pec == "on"
        if self._pec == "auto":  # one look in two is enough to be strict
            first = yield from self._number(supply, _CAPABILITY, 1)
            second = yield from self._number(supply, _CAPABILITY, 1)
            supply.pec, self._intact = bool(((first or 0) | (second or 0)) & 0x80), 0
            self._corrupt += first != second

    def _turn_to_page_0(self, supply: Supply, now: int) -> "Talk[bool]":
        """Another page is another output, such as the standby rail."""
        page = yield from self._read_page(supply)
        if page and page == (yield from self._read_page(supply)) and self._may_write_page(supply, now):
            supply.page_due_ms, supply.page_writes = now + _IDENTITY_MS, supply.page_writes + 1
            yield from self._write(supply, bytes((_PAGE, 0)))
            self.rest_ms = _AFTER_PAGE_MS
            supply.identified_ms = None
            yield from self._read_page(supply)
        return not supply.page

    def _read_page(self, supply: Supply) -> "Talk[int | None]":
        page = yield from self._number(supply, _PAGE, 1)
        if page is not None:
            supply.page = page
        if page == 0:
            supply.page_writes = 0
        return page

    def _may_write_page(self, supply: Supply, now: int) -> bool:
        """Seldom, and not on a bus in doubt: with one bit flipped, PAGE 0 is OPERATION off."""
        return (
            now >= supply.page_due_ms
            and supply.page_writes < _PAGE_TRIES
            and not self._corrupt
            and (supply.pec or supply.address not in _EEPROMS)
        )

    def _identify(self, supply: Supply, now: int) -> "Talk[None]":
        """Each is read twice, since one bad VOUT_MODE would spoil every voltage after it."""
        mode = yield from self._read_twice(supply, _VOUT_MODE, 1)
        if mode is None:
            supply.vout_mode = _NO_VOUT_MODE
        else:
            supply.vout_mode = mode[0] if mode else None
        supply.model = pmbus.text((yield from self._read_twice(supply, _MFR_MODEL, _BLOCK)))
        rating = yield from self._read_twice(supply, _MFR_POUT_MAX, 2)
        rating_mw = linear11(int.from_bytes(rating, "little")) if rating else None
        supply.rating_mw = rating_mw if rating_mw and rating_mw > 0 else None
        supply.identified_ms = now

    def _read_twice(self, supply: Supply, command: int, size: int) -> "Talk[bytes | None]":
        """None if the supply lacks the command, and empty if a reply was corrupt or the two differ."""
        corrupt = self._corrupt
        data = yield from self._read(supply, command, size)
        again = yield from self._read(supply, command, size)
        self._corrupt += data != again
        return data if self._corrupt == corrupt else b""

    def _measure(self, supply: Supply, reading: "dict[str, Any]") -> "Talk[str | None]":
        """Returns why not, if the format is not one that can be decoded."""
        mode = supply.vout_mode
        if mode is None or (mode >> 5 > 1 and mode != _NO_VOUT_MODE):
            return "direct_format" if mode and mode >> 5 == 2 else "unknown_format"
        vin = yield from self._number(supply, _READ_VIN, 2)
        pout = yield from self._number(supply, _READ_POUT, 2)
        # Without VOUT_MODE it may be direct, where a quantity that is never negative has no top bit.
        supply.looks_linear = supply.looks_linear or bool(((vin or 0) | (pout or 0)) & 0x8000)
        if mode == _NO_VOUT_MODE and not supply.looks_linear:
            return "unknown_format"
        reading.update(vin_mv=linear11(vin), pout_mw=linear11(pout), rating_mw=supply.rating_mw)
        for key, command, scale in (
            ("iout_ma", _READ_IOUT, 1000),
            ("pin_mw", _READ_PIN, 1000),
            ("temperature_mdegc", _READ_TEMPERATURE, 1000),
            ("fan_rpm", _READ_FAN, 1),
        ):
            reading[key] = linear11((yield from self._number(supply, command, 2)), scale)
        vout = yield from self._number(supply, _READ_VOUT, 2)
        reading["vout_mv"] = pmbus.linear16(vout, mode)
        if mode == _NO_VOUT_MODE:  # FSP then sends LINEAR11, which is believed if the power bears it out
            vout_mv, pout_mw = linear11(vout), reading["pout_mw"] or 0
            if 4 * abs((vout_mv or 0) * (reading["iout_ma"] or 0) // 1000 - pout_mw) < pout_mw:
                reading["vout_mv"] = vout_mv
        return None

    def _faults(self, supply: Supply, status: "int | None") -> "Talk[list[str]]":
        faults: list[str] = []
        if not status:
            return faults
        for name, own_bit, pointer, register, bits in _FAULTS:
            flagged = status & own_bit
            if not flagged and status & pointer:
                details = yield from self._number(supply, register, 1)
                # With no details to be had, heat and fan have only the pointer to go by.
                flagged = not own_bit if details is None else details & bits
            if flagged:
                faults.append(name)
        return faults

    def _number(self, supply: Supply, command: int, size: int) -> "Talk[int | None]":
        data = yield from self._read(supply, command, size)
        return None if data is None else int.from_bytes(data, "little")

    def _read(self, supply: Supply, command: int, size: int) -> "Talk[bytes | None]":
        request = (supply.address, bytes((command,)), (size or 1) + supply.pec, size == _BLOCK)
        reply = yield from self.transfer(supply.port, request)
        if isinstance(reply, int):
            self._unanswered = 0 if reply == REFUSED else self._unanswered + 1
            if self._unanswered > 1:
                raise Gone(reply)
            self._corrupt += reply != REFUSED
            return None
        self._unanswered = 0
        if pmbus.is_blank(reply, size or 1):
            return None
        data = pmbus.payload(request, reply, supply.pec)
        self._corrupt += data is None
        self._intact += data is not None
        return data
