"""Supplies that misbehave as real ones are reported to, and what a reading of each must show."""

import copy
from typing import Any

from rota_host.sim.pmbus_supply import SupplyModel

NUMBERS = ("vin_mv", "vout_mv", "iout_ma", "pin_mw", "pout_mw", "temperature_mdegc", "fan_rpm")
# Of a running model that carries 360 W.
USUAL = dict(zip(NUMBERS, (230_000, 12_000, 30_000, 387_000, 360_000, 34_000, 6000), strict=True))
UNDECODED = dict.fromkeys(NUMBERS)

# Name -> the model's fields, and how its reading differs from the usual one.
QUIRKS: dict[str, tuple[dict[str, Any], dict[str, Any]]] = {
    "Delta 3 kW": (
        {"lacks": {0x90, 0xA7, 0x9E}, "blank_if_lacking": True, "replies": {0x8D: [b"\xff\xff\x00"] * 9}},
        {"fan_rpm": None, "temperature_mdegc": None, "serial": None, "rating_mw": None},
    ),
    "FSP/3Y": ({"format": "vout_linear11", "page": 1, "after_page_ms": 20, "pec": "none"}, {}),
    "Delta DPS-920AB": ({"lacks": {0x00, 0x97}, "blank_if_lacking": True, "pec": "none"}, {"pin_mw": None}),
    "Bel PFE3000": ({"page": 1, "complains_of": {0x20}}, {}),
    "Murata MWOCP67": ({"ignores_page": True, "lacks": {0x90}}, {"fan_rpm": None}),
    "IBM": ({"pec": "wrong"}, UNDECODED | {"problem": "bad_pec", "status_word": None, "serial": None}),
    "Cosel CHS": ({"gap_ms": 0.27}, {}),
    "Flex BMR491": (
        {"pec": "none", "replies": {0x20: [b"\x00"]}},
        UNDECODED | {"problem": "corrupt"},
    ),
    "ADM1272": ({"format": "direct"}, UNDECODED | {"problem": "direct_format"}),
    "direct, and no VOUT_MODE": (
        {"format": "direct", "lacks": {0x20}},
        UNDECODED | {"problem": "unknown_format"},
    ),
    "25 ms of stretching": ({"stretch_ms": 25}, {}),
    "absent": ({"present": False}, UNDECODED | {"problem": "silent", "status_word": None, "model": None}),
}


def give(supply: SupplyModel, quirk: str) -> dict[str, Any]:
    """Returns what its first reading must hold."""
    fields, differences = QUIRKS[quirk]
    vars(supply).update(copy.deepcopy(fields))
    return USUAL | {"problem": None, "warnings": []} | differences
