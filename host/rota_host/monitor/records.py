"""What the monitor learns, one JSON object at a time. docs/monitoring.md lists the keys."""

import math
import time
from datetime import UTC, datetime

from rota.core import words
from rota.core.journal import CAPACITY
from rota_host.device.protocol import Message, describe_event
from rota_host.support.formatting import printable

VERSION = 1
_RETELL_STATUS_S = 3600


def make_record(kind: str, body: Message) -> Message:
    stamp = {"v": VERSION, "time": datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%SZ"), "type": kind}
    return stamp | body | stamp  # first on the line, and not the board's to overwrite


def body_of(record: Message) -> Message:
    return {key: value for key, value in record.items() if key not in ("v", "time", "type")}


def event_line(event: Message) -> str:
    return printable(f"#{event['seq']} {words.clock(event['t_ms'])} {describe_event(event)}")


def health_line(status: Message) -> str:
    alarms = ", ".join(status["alarms"]) or "none"
    return printable(f"redundancy: {status['redundancy']}; alarms: {alarms}".replace("_", " "))


def describe(record: Message) -> str:
    """One line, safe for a terminal."""
    match record["type"]:
        case "event":
            return event_line(record)
        case "status":
            return health_line(record)
        case "gap":
            return f"MISSED events #{record['first']} to #{record['last']}: the board keeps only {CAPACITY}"
        case "reset":
            return "the board was RESET; any events that it had not saved are gone from its log"
    return printable(f"{'connected to' if record['state'] == 'up' else 'NO STATUS:'} {record['message']}")


class NewsFilter:
    """Passes everything but a status that says nothing new. One an hour shows that the watch went on."""

    def __init__(self) -> None:
        self._health = ""
        self._told_at = -math.inf

    def passes(self, record: Message) -> bool:
        if record["type"] == "link":
            self._health = ""
        elif record["type"] == "status":
            health, now = health_line(record), time.monotonic()
            if health == self._health and now - self._told_at < _RETELL_STATUS_S:
                return False
            self._health, self._told_at = health, now
        return True
