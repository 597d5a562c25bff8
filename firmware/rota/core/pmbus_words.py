"""The replies to `telemetry` and `scan`, for people. The monitor and the page use the same phrases."""

from rota.core.words import warning_phrase

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterator
    from typing import Any

HELP = (
    ("telemetry", "what each supply reports over PMBus"),
    ("scan", "who answers on the bus; ask again for the result"),
)
# Heading, key, what to divide by, decimals.
COLUMNS = (
    ("V in", "vin_mv", 1000, 1),
    ("V out", "vout_mv", 1000, 2),
    ("A out", "iout_ma", 1000, 1),
    ("W in", "pin_mw", 1000, 0),
    ("W out", "pout_mw", 1000, 0),
    ("deg C", "temperature_mdegc", 1000, 0),
    ("rpm", "fan_rpm", 1, 0),
)
PROBLEMS = {
    "unread": "not read yet",
    "silent": "no answer",
    "stuck": "the bus is stuck",
    "stale": "the reading is stale",
    "corrupt": "a reply was corrupt",
    "bad_pec": "every PEC is wrong",
    "wrong_page": "it will not turn to page 0",
    "direct_format": "unsupported: direct format",
    "unknown_format": "unsupported: unknown format",
}
_ROW = "%7s" + " %6s" * 8 + "  %s"


def decimal(value: "int | None", divisor: int = 1000, places: int = 0) -> str:
    if value is None:
        return "-"
    unit = 10**places
    whole, rest = divmod((abs(value) * unit + divisor // 2) // divisor, unit)
    return ("-" if value < 0 and (whole or rest) else "") + str(whole) + ("." + str(unit + rest)[1:]) * (unit > 1)


def cells(channel: "dict[str, Any]") -> list[str]:
    """Under COLUMNS, and then the status word."""
    status = channel["status_word"]
    numbers = [decimal(channel[key], divisor, places) for _, key, divisor, places in COLUMNS]
    return numbers + ["-" if status is None else "%04X" % status]


def notes(channel: "dict[str, Any]") -> list[str]:
    found = [warning_phrase(cause, channel["channel"]) for cause in channel["warnings"]]
    if channel["fault"]:
        found.insert(0, "failed with " + channel["fault"].replace("_", " "))
    if channel["problem"] and not (channel["problem"] == "silent" and "missing" in channel["warnings"]):
        found.append(PROBLEMS.get(channel["problem"], channel["problem"]))
    return found


def load_line(result: "dict[str, Any]") -> str:
    load, capacity = (
        "unknown" if result[key] is None else decimal(result[key]) + " W" for key in ("load_mw", "capacity_mw")
    )
    return "load %s; capacity without a spare %s" % (load, capacity)


def reply_lines(cmd: str, result: "dict[str, Any]") -> "Iterator[str]":
    return _scan_lines(result) if cmd == "scan" else _telemetry_lines(result)


def _telemetry_lines(result: "dict[str, Any]") -> "Iterator[str]":
    yield load_line(result)
    yield _ROW % tuple(["channel"] + [column[0] for column in COLUMNS] + ["status", "age, model, serial"])
    for channel in result["channels"]:
        age = "-" if channel["age_ms"] is None else decimal(channel["age_ms"]) + " s"
        module = "%s, %s, %s" % (age, channel["model"] or "-", channel["serial"] or "-")
        yield _ROW % tuple([channel["channel"]] + cells(channel) + [module])
    for cause in result["warnings"]:
        yield "WARNING: " + warning_phrase(cause, 0)
    for channel in result["channels"]:
        for note in notes(channel):
            yield "channel %d: %s" % (channel["channel"], note)
    if result["unlogged"]:
        yield "%d warnings or faults were counted and not logged" % result["unlogged"]
    if result["error"]:
        yield "the reader crashed, and has started again: " + result["error"]


def _scan_lines(result: "dict[str, Any]") -> "Iterator[str]":
    if not result["done"]:
        yield "scanning; send scan again in a few seconds"
        return
    for device in result["devices"]:
        owner = "channel %d" % device["channel"] if device["channel"] else "no channel"
        yield "0x%02X%s: %s" % (device["address"], _on_port(device["mux_port"]), owner)
    for port in result["stuck"]:
        yield "the bus is STUCK%s" % _on_port(port)
    for channel in result["missing"]:
        yield "channel %d does NOT ANSWER" % channel
    if not result["missing"]:
        yield "every channel answers"


def _on_port(port: "int | None") -> str:
    return "" if port is None else " on port %d" % port
