"""The [load_sharing] table of a converter file."""

import math
from dataclasses import replace
from decimal import Decimal
from fractions import Fraction
from typing import Any

from rota.core.settings import MAX_CHANNELS
from rota_host.config import units
from rota_host.config.toml_table import FieldKind, Kind, Table, one_of, within
from rota_host.converter import LoadSharing
from rota_host.support import checks

_CELSIUS = within(units.parse_number, "-60", "300")
# Zhadnov's operating-mode factor: each constant, and its default if it has one.
_STRESS: dict[str, tuple[Kind[Fraction], int | None]] = {
    "a": (within(units.parse_number, "1e-12", "1e12"), 1),  # cancels between two loads
    "n_t": (within(units.parse_number, "-20000", "0"), None),
    "t_m": (within(units.parse_number, "200", "2000"), None),
    "l": (within(units.parse_number, "0", "50"), None),
    "delta_t": (within(units.parse_number, "0", "300"), None),
    "t_ambient": (_CELSIUS, None),
    "t_jmax": (_CELSIUS, None),
    "t_dec": (_CELSIUS, None),
    "k_es": (within(units.parse_probability, "0.001", "1"), 1),
}
_MODEL_KEYS = {"none": (), "linear": (), "table": ("rates",), "stress": tuple(_STRESS)}
_LARGEST_EXPONENT = 50

STRESS_KEYS = tuple(_STRESS)
KEYS = ("model", "rates", *STRESS_KEYS)


def read_load_sharing(table: Table, running: range, rate: Kind[Fraction], nominal: Fraction) -> LoadSharing:
    """`running` holds every number of channels that the converter's policy can have carrying the load."""
    if not list(table):
        return LoadSharing()
    model = table.require("model", one_of(*_MODEL_KEYS))
    for key in table:
        if key != "model" and key not in _MODEL_KEYS[model]:
            raise table.error(
                key, f'not used by model = "{model}"', ", ".join(("model", *_MODEL_KEYS[model]))
            )
    if model == "table":
        return LoadSharing(model, table=_rates(table.table("rates"), running, rate, nominal))
    if model == "stress":
        return LoadSharing(model, stress=read_stress(table))
    return LoadSharing(model)


def check_load_sharing(name: str, sharing: LoadSharing, main: int, rate: FieldKind[Fraction]) -> LoadSharing:
    """The same limits for a LoadSharing that a program has made."""
    model = checks.choice(f"{name}.model", sharing.model, tuple(_MODEL_KEYS))
    if model == "table":
        rates = {}
        for key, value in _pairs(f"{name}.table", sharing.table).items():
            running = checks.whole(f"a number of channels in {name}.table", key, 1, MAX_CHANNELS)
            rates[running] = rate.check(f"the rate for {running} channels in {name}.table", value)
        if min(rates, default=math.inf) > main:
            raise checks.refusal(
                f"{name}.table", sharing.table, f"rates from {main} channels running upwards"
            )
        return replace(sharing, table=tuple(sorted(rates.items())))
    if model == "stress":
        constants = {}
        for key, value in _pairs(f"{name}.stress", sharing.stress).items():
            checks.choice(f"a constant in {name}.stress", key, tuple(_STRESS))
            checks.number(f"{key} in {name}.stress", value, -1e12, 1e12, _STRESS[key][0].allowed)
            constants[key] = Decimal(repr(float(value)))
        return replace(sharing, stress=read_stress(Table(name, "stress", constants)))
    return sharing


def _pairs(name: str, pairs: Any) -> dict[Any, Any]:
    try:
        return {key: value for key, value in pairs}  # noqa: C416 (dict() would let a mapping through)
    except (TypeError, ValueError):
        raise checks.refusal(name, pairs, "a tuple of pairs") from None


def _rates(
    table: Table, running: range, rate: Kind[Fraction], nominal: Fraction
) -> tuple[tuple[int, Fraction], ...]:
    count = within(units.parse_count, str(running[0]), "32")
    rates = {running[0]: nominal} | table.numbered(count, rate)
    for channels in range(running[0], max(running[-1], *rates) + 1):
        if channels not in rates:
            raise table.error(
                str(channels), f"missing: the rate with {channels} channels running", rate.allowed
            )
    return tuple(sorted(rates.items()))


def ln_mode_factor(constants: dict[str, float], load: float) -> float:
    """Zhadnov's (6) without its factor A, for a channel that carries this share of its rating."""
    heating = constants["delta_t"] * constants["k_es"] * (constants["t_jmax"] - constants["t_dec"]) / 150
    kelvin = 273 + constants["t_ambient"] + 175 - constants["t_jmax"] + heating * load
    return constants["n_t"] / kelvin + math.pow(kelvin / constants["t_m"], constants["l"])


def read_stress(table: Table, blame: str = "model") -> tuple[tuple[str, float], ...]:
    constants = {
        key: float(table.require(key, kind) if default is None else table.get(key, kind, Fraction(default)))
        for key, (kind, default) in _STRESS.items()
    }
    headroom = constants["t_jmax"] - constants["t_dec"]
    if headroom <= 0:
        raise table.error("t_dec", "not below t_jmax", f"-60 to under {constants['t_jmax']:g}")
    if constants["t_ambient"] >= constants["t_jmax"]:
        raise table.error("t_ambient", "not below t_jmax", f"-60 to under {constants['t_jmax']:g}")
    idle = 448 + constants["t_ambient"] - constants["t_jmax"]
    loaded = idle + constants["delta_t"] * constants["k_es"] * headroom / 150
    exponent = constants["n_t"] * (1 / loaded - 1 / idle) + math.pow(
        loaded / constants["t_m"], constants["l"]
    )
    if exponent > _LARGEST_EXPONENT:
        cause = f"with these constants the load changes the rate over e^{_LARGEST_EXPONENT} times; check them"
        raise table.error(blame, cause)
    return tuple(constants.items())
