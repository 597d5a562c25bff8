"""Reads the supplies in rounds, one transaction at a time, and answers the console. docs/pmbus.md explains.

Board and twin drive it alike: when `due_ms` has come, put `request()` on the bus and pass on its reply.
"""

import json

from rota.core.masks import bit, channels_in
from rota.core.pmbus import INTERRUPTED, SILENT, STUCK
from rota.core.pmbus_advisor import STALE_MS, Advisor, fresh
from rota.core.pmbus_reader import BLANK, Reader, Supply
from rota.core.settings import SettingsError, choice

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterable, Iterator
    from typing import Any

    from rota.core.pmbus import Reply, Request
    from rota.core.pmbus_reader import Talk
    from rota.core.store import Files
    from rota.core.supervisor import Supervisor

_ADDRESSES = range(0x08, 0x78)  # I2C reserves the others
_MUX_PORTS = 8
_ROUND_MS = 4000  # leaves room in STALE_MS for the round itself and a switchover
_GAP_MS = 2  # at least 1 ms on a clock that ticks in ms; Cosel's supplies need 270 us
_RESET_MS = 40  # the clock stays low after a broken transaction, and 35 ms of that resets an SMBus device
_TRIES, _MOST_ROUNDS_LEFT_OUT = 3, 7
_SCAN_KEPT_MS = 30_000
_MOST_FOUND = 48  # more would be a device that answers to everything, and too long a reply


class Telemetry:
    help = (("telemetry", "what the supplies report"), ("scan", "who is on the bus; ask again until done"))

    def __init__(self, supervisor: "Supervisor", table: "dict[str, Any]", files: "Files | None") -> None:
        _check(table, supervisor.settings.channels)
        self._supervisor, self._mux_address = supervisor, table["mux_address"]
        ports = table["mux_ports"] or [None] * len(table["addresses"])
        self._supplies = [Supply(at + 1, address, ports[at]) for at, address in enumerate(table["addresses"])]
        self._reader = Reader(self._mux_address, table["pec"])
        self._advisor = Advisor(supervisor, self._report, self._supplies, table["rating_mw"], files)
        self.save = self._advisor.save
        self.due_ms: int | None = None  # None during a switchover
        self.alarms: list[str] = []
        self.news = False  # an event or a change of the alarms waits for the supervisor's `attend`
        self._now = self._next_ms = self._round_ms = self._weighed_ms = supervisor.now
        self._misses = [0] * len(self._supplies)
        self._rounds = self._down = self._urgent = self._to_clear = self._good = self._changes = 0
        self._error: str | None = None
        self._scan_ports: list[int | None] = []  # still to do
        self._found: list[tuple[int | None, int]] = []  # the address is 0 where the bus was stuck
        self._scanned_ms: int | None = None
        self._work = self._run()
        self._request: Request | None = None

    def attend(self, now: int) -> None:
        """After each step of the controller."""
        controller, self._now = self._supervisor.controller, now
        self.due_ms, self.news = None, False
        if controller.channels.falling:
            return
        good, down = self._advisor.good(), self._advisor.down()
        for channel in channels_in(good & ~self._good):
            self._misses[channel - 1] = 0
        self._changes += good != self._good
        self._urgent |= down & ~self._down  # a retry may soon wipe the supply's record of why
        self._good, self._down = good, down
        if not (controller.busy() or controller.mission.working):
            called = self._request is None and (self._urgent or self._to_clear or self._scan_ports)
            self.due_ms = self._next_ms if self._request or called else max(self._next_ms, self._round_ms)

    def request(self, now: int) -> "Request | None":
        """None if there turns out to be nothing to do."""
        self._now = now
        if self._request is None:
            self._advance(None)
            if self._request is None:
                self.due_ms = max(now + _GAP_MS, self._round_ms)
        return self._request

    def answer(self, now: int, reply: "Reply") -> None:
        """A slow device leaves the console a fifth of the time."""
        gap_ms = _RESET_MS if reply in (STUCK, INTERRUPTED) else (now - self._now) // 4
        self._now, self._reader.rest_ms = now, 0
        self._advance(reply)
        self._next_ms = now + max(_GAP_MS, gap_ms, self._reader.rest_ms)
        self.due_ms = self._next_ms if self._request else max(self._next_ms, self._round_ms)

    def put_back(self, channel: int, is_new: bool) -> None:
        """For `replace` and `restore`."""
        self._misses[channel - 1] = 0
        self._advisor.reasons.pop(channel, "")
        if is_new:
            self._supplies[channel - 1].identified_ms = None
            self._advisor.accept_module(channel)
            self._advisor.warnings.start_afresh(channel)
            self._list_alarms()

    def clear(self) -> None:
        """For `clear`. Whatever is still true comes back."""
        for channel, cause in self._advisor.warnings.standing[:]:
            if cause == "new_serial":
                self._advisor.accept_module(channel)
            elif cause == "overload" and None in (self._advisor.load_mw, self._advisor.capacity_mw):
                self._advisor.warnings.end(channel, cause)
            elif cause in ("fan", "temperature", "input_lost"):
                self._to_clear |= bit(channel)
        self._error = None
        self._list_alarms()

    def readings(self) -> "dict[str, Any]":
        """`channels` is an iterator: all at once, they would keep a board from its pins for too long."""
        advisor, weighed = self._advisor, self._now - self._weighed_ms <= STALE_MS
        return {
            "channels": map(self._entry, self._supplies),
            "load_mw": advisor.load_mw if weighed else None,
            "capacity_mw": advisor.capacity_mw if weighed else None,
            "warnings": advisor.warnings.of(0),
            "unlogged": advisor.warnings.unlogged,
            "error": self._error,
        }

    @staticmethod
    def json_pieces(line: str, key: str, rows: "Iterable[object]") -> "Iterator[bytes | str]":
        """`line` with the rows under its `key`, which is null there. All pieces but the last are bytes."""
        head, tail = line.split('"%s":null' % key)
        yield ('%s"%s":[' % (head, key)).encode()
        comma = b""
        for row in rows:
            yield comma + json.dumps(row, separators=(",", ":")).encode()
            comma = b","
        yield "]" + tail

    def scan(self) -> "dict[str, Any]":
        """It takes seconds, so the first call starts it, and one after its end gets the result."""
        scanned_ms, self._scanned_ms = self._scanned_ms, None
        if scanned_ms is None or self._supervisor.now - scanned_ms > _SCAN_KEPT_MS:
            if not self._scan_ports:
                self._found = []
                self._scan_ports = [None]
                self._scan_ports.extend(range(_MUX_PORTS if self._mux_address else 0))
                self.attend(self._now)
            return {"done": False, "devices": [], "missing": [], "stuck": []}
        owners = {(supply.port, supply.address): supply.channel for supply in self._supplies}
        return {
            "done": True,
            "devices": (
                {"mux_port": port, "address": address, "channel": owners.get((port, address))}
                for port, address in self._found
                if address
            ),
            "missing": sorted(channel for place, channel in owners.items() if place not in self._found),
            "stuck": [port for port, address in self._found if not address],
        }

    def _entry(self, supply: Supply) -> "dict[str, Any]":
        advisor, reading = self._advisor, fresh(supply, self._now)
        entry = reading.copy()
        entry["channel"] = supply.channel
        entry["age_ms"] = None if supply.read_ms is None else self._now - supply.read_ms
        entry["rating_mw"] = advisor.rating_mw(reading)
        entry["problem"] = supply.problem if reading is supply.reading else "stale"
        entry["warnings"] = advisor.warnings.of(supply.channel)
        entry["fault"] = advisor.reasons.get(supply.channel)
        return entry

    def _report(self, name: str, channel: "int | str", cause: "int | str") -> None:
        self._supervisor.report(name, channel, cause)
        self.news = True

    def _advance(self, reply: "Any") -> None:
        try:
            self._request = self._work.send(reply)
        except Exception as error:  # a crash would switch every channel on, and advice is not worth that
            self._error, self._request, self._work = repr(error), None, self._run()
            self._round_ms, self._urgent, self._to_clear = self._now + _ROUND_MS, 0, 0
            self._scan_ports = []
            self._list_alarms()

    def _run(self) -> "Talk[None]":
        while True:
            if self._urgent:
                yield from self._visit_failures()
            elif self._now >= self._round_ms:
                yield from self._round()
            elif self._to_clear:
                yield from self._clear_faults(self._supplies[channels_in(self._to_clear)[0] - 1])
            elif self._scan_ports:
                yield from self._scan_port(self._scan_ports[0])
            else:
                yield None

    def _round(self) -> "Talk[None]":
        advisor, reader, changes = self._advisor, self._reader, self._changes
        self._round_ms, self._rounds, reader.bus_works = self._now + _ROUND_MS, self._rounds + 1, False
        advisor.warnings.hushed = "boot_loop" in self._supervisor.alarms()
        visited = []
        for supply in self._supplies:
            yield from self._visit_failures()
            left_out = min(
                (1 << max(0, self._misses[supply.channel - 1] - _TRIES)) - 1, _MOST_ROUNDS_LEFT_OUT
            )
            if not self._rounds & left_out:
                good = self._good
                yield from self._visit(supply)
                advisor.consider(self._now, supply, good)
                visited.append(supply)
        # A stuck bus is no supply's fault, and one that is not tried cannot be found working again.
        stuck = not reader.bus_works and len(visited) > 0
        for supply in visited:
            advisor.consider_presence(self._now, supply, not stuck)
            misses = self._misses[supply.channel - 1] + 1 if supply.reading is BLANK and not stuck else 0
            self._misses[supply.channel - 1] = min(misses, 2 * _TRIES)
        advisor.warnings.observe(self._now, 0, "bus_stuck", stuck if visited else None)
        advisor.weigh_load(self._now, changes == self._changes)
        self._weighed_ms = self._round_ms - _ROUND_MS
        self._list_alarms()

    def _visit_failures(self) -> "Talk[None]":
        while self._urgent:
            channel = channels_in(self._urgent)[0]
            self._urgent ^= bit(channel)
            if self._down & bit(channel):
                yield from self._visit(self._supplies[channel - 1])

    def _visit(self, supply: Supply) -> "Talk[None]":
        yield from self._reader.visit(supply, self._now)
        if supply.faults and self._down & bit(supply.channel) and supply.channel not in self._advisor.reasons:
            faults = yield from self._reader.confirmed_faults(supply)
            self._advisor.explain(self._now, supply, faults)

    def _clear_faults(self, supply: Supply) -> "Talk[None]":
        """Not while it is enabled and dark, when a careless supply might take that as leave to restart."""
        mask = bit(supply.channel)
        self._to_clear ^= mask
        if not self._supervisor.controller.enables & ~self._good & mask:
            yield from self._reader.clear_faults(supply)

    def _scan_port(self, port: "int | None") -> "Talk[None]":
        for address in _ADDRESSES:
            if (None, address) not in self._found and len(self._found) < _MOST_FOUND:
                reply = yield from self._reader.transfer(port, (address, b"", 0, False))
                if reply != SILENT:
                    self._found.append((port, 0 if reply == STUCK else address))
                if reply == STUCK:
                    break
        self._scan_ports.pop(0)
        if not self._scan_ports:
            self._scanned_ms = self._now

    def _list_alarms(self) -> None:
        standing = self._advisor.warnings.standing
        conditions = (
            ("overload", (0, "overload") in standing),
            ("supply_warning", any(channel for channel, _ in standing)),
            ("no_telemetry", (0, "bus_stuck") in standing or self._error),
        )
        alarms = [name for name, raised in conditions if raised]
        self.alarms, self.news = alarms, self.news or alarms != self.alarms


def _check(table: "dict[str, Any]", channels: int) -> None:
    try:
        choice(table, "pec", ("auto", "on", "off"))
        muxed = table["mux_address"] is not None
        fits = (
            len(table["addresses"]) == channels
            and len(table["mux_ports"]) == channels * muxed
            and all(type(address) is int and address in _ADDRESSES for address in table["addresses"])
            and all(type(port) is int and 0 <= port < _MUX_PORTS for port in table["mux_ports"])
            and (not muxed or table["mux_address"] in _ADDRESSES)
            and (table["rating_mw"] is None or table["rating_mw"] > 0)
        )
    except (KeyError, TypeError, AttributeError):
        fits = False
    if not fits:
        raise SettingsError("settings: pmbus does not fit %d channels" % channels)
