"""Reads [pmbus]: the bus on which the supplies are read."""

import re
from collections.abc import Container
from dataclasses import replace
from functools import partial
from pathlib import Path

from rota_host.config import limits, units
from rota_host.config.board_table import read_profile
from rota_host.config.profiles import or_none, pin_kind
from rota_host.config.toml_table import Kind, Table, within
from rota_host.converter import Converter, Pmbus

KEYS = (
    "sda_pin",
    "scl_pin",
    "addresses",
    "mux_address",
    "mux_ports",
    "mux_reset_pin",
    "rating",
    "pec",
    "ignore",
)
_LINES = ("enable_pins", "good_pins", "input_ok_pin", "bus_ok_pin", "alarm_pin", "led_pin")


def _address(text: str) -> int:
    hexadecimal = re.fullmatch(r"0x([0-9a-f]{1,4})|([0-9a-f]{1,4})h", units.parse_word(text))
    address = int(hexadecimal[1] or hexadecimal[2], 16) if hexadecimal else units.parse_count(text)
    if limits.HIGHEST_ADDRESS < address < 0xF0 and address % 2 == 0:
        raise units.SpellingError(text, f"0x{address:02X} is in the 8-bit form; write 0x{address >> 1:02X}")
    if not limits.LOWEST_ADDRESS <= address <= limits.HIGHEST_ADDRESS:
        raise units.SpellingError(text, "out of range")
    return address


def _doubt_address(text: str, address: int, usual: Container[int]) -> str | None:
    """TOML forgets the base, so only an address in quotes is known to be meant as it is."""
    if address in _EEPROMS:
        return f"0x50 to 0x57 is usually a supply's EEPROM, whose PMBus is then at 0x{address + 8:02X}"
    if text.strip().isdigit() and int(str(address), 16) in usual:
        return (
            f"that is {address} in decimal; you probably mean 0x{address}."
            f' If not, write "0x{address:02X}" in quotes'
        )
    return None


def _model(text: str) -> str:
    if not re.fullmatch(limits.PMBUS_MODEL, text.strip()):
        raise units.SpellingError(text, "no supply can report this model")
    return text.strip()


_EEPROMS = range(0x50, 0x58)
_ADDRESS = Kind(
    _address,
    f"7-bit addresses, 0x{limits.LOWEST_ADDRESS:02X} to 0x{limits.HIGHEST_ADDRESS:02X}",
    doubt=partial(_doubt_address, usual={*range(0x40, 0x48), *range(0x58, 0x60)}),
    show_integer="0x{:02X}".format,
)
_MUX_ADDRESS = replace(_ADDRESS, doubt=partial(_doubt_address, usual=range(0x70, 0x78)))
_MODEL = Kind(_model, limits.PMBUS_MODELS_ALLOWED)
_PORT = within(units.parse_count, "0", str(limits.HIGHEST_MUX_PORT))


def read_pmbus(table: Table, board: Table, converter: Converter, directory: Path) -> Pmbus | None:
    """None if the table is empty, as in the template."""
    if not any(table):
        return None
    profile = read_profile(board, directory)
    pin = pin_kind(profile.gpios, profile.reserved)
    mux_reset_pin = table.get("mux_reset_pin", or_none(pin), None)
    muxed = "mux_address" in table or "mux_ports" in table or mux_reset_pin is not None
    pmbus = Pmbus(
        sda_pin=table.require("sda_pin", pin),
        scl_pin=table.require("scl_pin", pin),
        addresses=_one_each(table, "addresses", _ADDRESS, converter.channels),
        mux_address=table.require("mux_address", _MUX_ADDRESS) if muxed else None,
        mux_ports=_one_each(table, "mux_ports", _PORT, converter.channels) if muxed else (),
        mux_reset_pin=mux_reset_pin,
        rating_w=table.require("rating", limits.RATING) if "rating" in table else None,
        pec=table.get("pec", limits.PEC, Pmbus.pec),
        ignore=_ignored(table),
    )
    _refuse_shared_pins(table, board, pmbus, converter)
    _refuse_shared_addresses(table, pmbus)
    return pmbus


def _one_each(table: Table, key: str, kind: Kind[int], channels: int) -> tuple[int, ...]:
    values = table.items(key, kind)
    if len(values) != channels:
        cause = f"{len(values)} for {channels} channels (main_channels + hot_spares + cold_spares)"
        raise table.error(key, cause, f"exactly {channels}")
    return values


def _ignored(table: Table) -> tuple[tuple[str, str], ...]:
    rows = table.rows("ignore", ("model", "reading"), may_be_empty=True) if "ignore" in table else []
    return tuple((row.require("model", _MODEL), row.require("reading", limits.PMBUS_READING)) for row in rows)


def _refuse_shared_pins(table: Table, board: Table, pmbus: Pmbus, converter: Converter) -> None:
    """A default gives way to nothing here: nobody should lose the alarm line without saying so."""
    owners: dict[object, str] = {}
    for key in _LINES if converter.wiring else ():
        used = getattr(converter.wiring, key)
        owner = f"board.{key}" if key in board else f"the profile's {key}"
        hint = f' (board.{key} = "none" frees it)' if key in ("alarm_pin", "led_pin") else ""
        owners |= dict.fromkeys(used if isinstance(used, tuple) else (used,), owner + hint)
    for key in ("sda_pin", "scl_pin", "mux_reset_pin"):
        pin = getattr(pmbus, key)
        if pin is not None and pin in owners:
            raise table.error(key, f"GP{pin} is also used by {owners[pin]}", "each pin once")
        owners[pin] = key


def _refuse_shared_addresses(table: Table, pmbus: Pmbus) -> None:
    if pmbus.mux_address in pmbus.addresses:
        raise table.error("mux_address", "a supply has that address too", "one of its own")
    places = list(zip(pmbus.addresses, pmbus.mux_ports or [None] * len(pmbus.addresses), strict=True))
    for channel, (address, port) in enumerate(places, 1):
        if (first := places.index((address, port)) + 1) != channel:
            where = "" if port is None else f" on port {port}"
            raise table.error(
                "addresses",
                f"channels {first} and {channel} are both at 0x{address:02X}{where}",
                "each address once, or once on each port of a multiplexer (mux_address, mux_ports)",
            )
