"""What the live page shows, ready to display. A new column or fact is a row here; page.js needs no change."""

from collections.abc import Callable, Sequence

from rota.core import event_words
from rota_host.device.protocol import Message, describe_event, out_of_service
from rota_host.monitor import advice, health, telemetry, timeline, wording
from rota_host.monitor.board_state import BoardState, Snapshot
from rota_host.monitor.problems import Problems
from rota_host.monitor.records import body_of, describe
from rota_host.support.formatting import printable


def _state(channel: Message, status: Message) -> str:
    state, detail = channel["state"], wording.channel_state(channel)
    text = state if detail == state else f"{state}, {detail}"
    if (try_ms := channel.get("next_try_ms")) is not None:
        text += f"; next try in {wording.age(max(0, try_ms - status['t_ms']) / 1000)}"
    return str(text).replace("_", " ")


# Heading, CSS classes and the cell. A column is left out if all its cells are None, a minor one on a phone.
_COLUMNS: tuple[tuple[str, str, Callable[[Message, Message], object]], ...] = (
    ("Ch", "number", lambda channel, status: channel["channel"]),
    ("State", "", _state),
    ("Enable", "", lambda channel, status: "on" if channel["enabled"] else "off"),
    ("Good", "", lambda channel, status: "yes" if channel["good"] else "no"),
    ("Hours", "number", wording.hours),
    ("Switches", "number", lambda channel, status: channel["switches"]),
    ("Recovery", "number minor", lambda channel, status: channel.get("recovery_switches") or None),
)
# Left out while None.
_FACTS: tuple[tuple[str, Callable[[Message], object]], ...] = (
    ("Rotation", lambda status: wording.next_rotation(status).removeprefix("next rotation ")),
    ("Switches", wording.switches),
    ("Mission", lambda status: f"number {status['mission']}, {wording.mission(status)}"),
    ("Load losses", wording.load_losses),
    ("Policy", lambda status: status["policy"]),
    ("Mode", lambda status: status.get("mode", "").replace("_", " ") or None),
    ("Retries", lambda status: status.get("retry", "").replace("_", " ") or None),
    ("Repeats", lambda status: f"{status['repeats']} counted, not logged" if status.get("repeats") else None),
    ("Firmware", lambda status: f"{status['firmware']}, boot {status['boots']}"),
    ("Console", lambda status: "read-only" if status["read_only"] else None),
)


def page_state(boards: Sequence[BoardState], problems: Problems, chosen: int) -> Message:
    snapshots = [board.snapshot() for board in boards]
    return {
        "problems": list(problems.standing().values()),
        "boards": [{"name": printable(one.name), "severity": one.severity.name.lower()} for one in snapshots],
        "board": _board(snapshots[chosen]),
    }


def _board(board: Snapshot) -> Message:
    where = [("Port", board.place.url), ("Serial number", board.place.serial_number)]
    shown: Message = {
        "name": printable(board.name),
        "severity": board.severity.name.lower(),
        "stale": None if board.fresh_status else _staleness(board),
        "headline": "No status yet",
        "tally": "",
        "alarms": [],
        "facts": _facts(where),
        "channels": None,
        "supplies": None,
        "timeline": None,
        "events": [_event(record) for record in reversed(board.news)],
    }
    if (status := board.status) is None:
        return shown
    level = status["redundancy"]
    headline = health.REDUNDANCY.get(level) or printable(f"Redundancy: {level}")
    if level == "full" and (status["alarms"] or out_of_service(status)):
        headline += ", but it needs attention"
    if "overload" in status["alarms"] and level != "down":
        headline = "No true spare: the load needs the hot spare too"
    return shown | {
        "headline": headline,
        "tally": _tally(status),
        "alarms": [[printable(title), text] for title, text in advice.for_status(status)],
        "facts": _facts([*((label, read(status)) for label, read in _FACTS), *where]),
        "channels": _channels(status),
        "supplies": _supplies(status) if "telemetry" in status else None,
        "timeline": _timeline(board, status),
    }


def _staleness(board: Snapshot) -> str:
    return printable(f"No status for {wording.age(board.age_s)}: {board.trouble}")


def _tally(status: Message) -> str:
    states = [channel["state"] for channel in status["channels"]]
    counts = f"{states.count('running')} running, {states.count('cold')} cold"
    return f"{counts}, {len(out_of_service(status))} out of service; the load needs {status['main_channels']}"


def _facts(pairs: Sequence[Sequence[object]]) -> list[list[object]]:
    return [[label, printable(str(value))] for label, value in pairs if value is not None]


def _channels(status: Message) -> Message:
    channels = status["channels"]
    columns = [column for column in _COLUMNS if any(column[2](one, status) is not None for one in channels)]
    return {
        "columns": [{"heading": heading, "style": style} for heading, style, _ in columns],
        "rows": [
            {"kind": kind, "cells": [_cell(read(channel, status)) for _, _, read in columns]}
            for channel, kind in zip(channels, timeline.kinds_of(status), strict=True)
        ],
    }


def _supplies(status: Message) -> Message:
    readings = status["telemetry"]
    kinds = dict(enumerate(timeline.kinds_of(status), 1))
    numbers = len(telemetry.HEADINGS) - telemetry.TEXT_COLUMNS
    columns = [
        {"heading": heading, "style": "number" * (index < numbers)}
        for index, heading in enumerate(telemetry.HEADINGS)
    ]
    rows = [
        {"kind": kinds.get(supply["channel"], "resting"), "cells": telemetry.cells(supply)}
        for supply in readings["channels"]
    ]
    return {
        "load": telemetry.load_line(readings),
        "notes": telemetry.notes(readings),
        "table": {"columns": columns, "rows": rows},
    }


def _cell(value: object) -> str:
    return "" if value is None else printable(str(value))


def _timeline(board: Snapshot, status: Message) -> Message | None:
    """Each stretch is its kind, and its start and length in percent."""
    start_ms, end_ms = board.samples[0].t_ms, status["t_ms"]
    if end_ms <= start_ms:
        return None
    scale = 100 / (end_ms - start_ms)
    rows = [
        [
            [kind, round((since - start_ms) * scale, 2), round((until - since) * scale, 2)]
            for kind, since, until in timeline.spans(board.samples, index, end_ms)
        ]
        for index in range(len(status["channels"]))
    ]
    return {"length": event_words.span(end_ms - start_ms), "rows": rows}


def _event(record: Message) -> Message:
    shown = {"bad": wording.is_bad_news(record), "number": "", "at": "", "text": describe(record)}
    if record["type"] != "event":
        return shown
    text = printable(describe_event(body_of(record)))
    return shown | {"number": f"#{record['seq']}", "at": event_words.clock(record["t_ms"]), "text": text}
