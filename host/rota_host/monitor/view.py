"""The live view. Everything in it is a rich Text, so nothing from the board is read as markup."""

import math
import threading
import time
from collections import deque
from collections.abc import Iterator

from rich.console import Console, ConsoleOptions
from rich.text import Text

from rota.core import words
from rota.core.journal import CAPACITY
from rota_host.converter import HOUR_MS
from rota_host.device.protocol import Message
from rota_host.monitor.records import describe, health_line
from rota_host.support.formatting import printable
from rota_host.support.text_table import padded

_STATE_STYLES = {
    "running": "green",
    "cold": "blue",
    "failed": "bold red",
    "stuck_on": "bold red",
    "out": "dim",
}
_BAD_NEWS = {"failure", "stuck_on", "outage", "state_damaged", "save_failed", "stopped"}
_FEWEST_EVENTS = 5
_GUTTER = " | "
# Which of a channel's cells to show, and their headings: all of them, or what fits 32 channels in 80 x 24.
_FULL = {0: "ch", 1: "state", 2: "enable", 3: "good", 4: "hours", 5: "switches"}
_BRIEF = {0: "ch", 1: "state", 4: "hours", 5: "sw"}


class View:
    """Rich draws it from a thread of its own, so it goes stale on time while the watcher waits."""

    def __init__(self, url: str, fresh_s: float) -> None:
        self._url, self._fresh_s = url, fresh_s
        self._lock = threading.Lock()
        self._status: Message | None = None
        self._heard_at = time.monotonic()
        self._trouble = ""
        self._news: deque[Text] = deque(maxlen=CAPACITY)

    def show(self, record: Message) -> None:
        with self._lock:
            if record["type"] == "status":
                self._status, self._heard_at = record, time.monotonic()
            elif record["type"] != "link":
                bad = record["type"] != "event" or record["event"] in _BAD_NEWS
                self._news.append(Text(describe(record), "red" if bad else ""))
            elif record["state"] == "up":
                self._url, self._trouble = record["message"], ""
            else:
                self._trouble = record["message"]

    def __rich_console__(self, console: Console, options: ConsoleOptions) -> Iterator[Text]:
        width, height = options.max_width, options.height or options.size.height
        with self._lock:
            lines = self._lines(console, width, height)
        for line in lines[:height]:
            line.truncate(width, overflow="ellipsis")
        yield Text("\n").join(lines[:height])

    def _lines(self, console: Console, width: int, height: int) -> list[Text]:
        age_s = time.monotonic() - self._heard_at
        stale = self._status is None or bool(self._trouble) or age_s > self._fresh_s
        head = list(self._warning(age_s).wrap(console, width, justify="left"))[:4] if stale else []
        if self._status is None:
            return head
        body = _summary(self._status, self._url, stale)
        room = height - len(head) - len(body) - 2
        body += [Text(), *_channel_grid(self._status["channels"], width, room - _FEWEST_EVENTS), Text()]
        room = height - len(head) - len(body)
        body += [line.copy() for line in self._news][-room:] if room > 0 else []
        return head + ([Text(line.plain, "dim") for line in body] if stale else body)

    def _warning(self, age_s: float) -> Text:
        age = f"{age_s:.0f} s" if age_s < 60 else words.span(int(age_s * 1000))
        opening = f"STALE for {age}" if self._status else f"No status from {self._url} in {age}"
        return Text(
            printable(f"{opening}: {self._trouble or 'waiting for the board'}"), "bold reverse yellow"
        )


def _summary(status: Message, url: str, stale: bool) -> list[Text]:
    calm = "bold green" if status["redundancy"] == "full" else "bold yellow"
    health = f"{'last known ' if stale else ''}{health_line(status)}"
    mission = f"{words.span(status['mission_ms'])} of {words.span(status['duration_ms'])}"
    read_only = ", read-only" if status["read_only"] else ""
    lines = [
        (f"rota {status['firmware']} on {url}, boot {status['boots']}{read_only}", "bold"),
        (health, "bold reverse red" if status["alarms"] else calm),
        (f"mission {status['mission']}: {mission}; {_switches(status)}", ""),
        (f"{_next_rotation(status)}; policy {status['policy']}", "yellow" if status["paused"] else ""),
    ]
    return [Text(printable(text), style) for text, style in lines]


def _switches(status: Message) -> str:
    budget = status["plan"]["max_switches"]
    used = f"switches {status['plan_switches']} of {status['planned_switches']}"
    return used if budget is None else f"{used}, budget {budget if budget >= 0 else 'overspent'}"


def _next_rotation(status: Message) -> str:
    upcoming = status["next_rotation"]
    if upcoming is None:
        return "rotation is PAUSED" if status["paused"] else "no rotation is planned"
    wait = words.span(max(0, upcoming["t_ms"] - status["t_ms"]))
    return f"next rotation in {wait}: channel {upcoming['in']} in, channel {upcoming['out']} out"


def _channel_grid(channels: list[Message], width: int, height: int) -> list[Text]:
    """In as many columns side by side as it takes, and with fewer cells if that is not enough."""
    wanted = math.ceil(len(channels) / max(1, height - 1)) or 1
    for headings in _FULL, _BRIEF:
        heading, *rows = _channel_rows(channels, headings)
        fitting = max(1, (width + len(_GUTTER)) // (len(heading) + len(_GUTTER)))
        if wanted <= fitting:
            break
    depth = math.ceil(len(rows) / min(wanted, fitting)) or 1
    grid = [[heading] * math.ceil(len(rows) / depth)] + [rows[row::depth] for row in range(depth)]
    return [Text(_GUTTER).join(cells) for cells in grid]


def _channel_rows(channels: list[Message], headings: dict[int, str]) -> list[Text]:
    most_hours = max((channel["run_ms"] for channel in channels), default=0) / HOUR_MS
    decimals = 3 if most_hours < 10 else 1 if most_hours < 10_000 else 0
    table = [list(headings.values())] + [[_cells(ch, decimals)[cell] for cell in headings] for ch in channels]
    aligns = "".join("<" if heading in ("state", "enable", "good") else ">" for heading in headings.values())
    styles = ["bold"] + [_STATE_STYLES.get(channel["state"], "yellow") for channel in channels]
    return [Text(" ".join(row), style) for row, style in zip(padded(table, aligns), styles, strict=True)]


def _cells(channel: Message, decimals: int) -> list[str]:
    return [
        str(channel["channel"]),
        printable(channel["state"]).ljust(len("starting")),  # so that columns stay put in a rotation
        "on" if channel["enabled"] else "off",
        "yes" if channel["good"] else "no",
        f"{channel['run_ms'] / HOUR_MS:.{decimals}f}",
        str(channel["switches"]),
    ]
