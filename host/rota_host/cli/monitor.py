"""rota monitor: a live view of a board, or its news line by line."""

import argparse
import contextlib
import json
import math
import signal
import sys
from collections.abc import Callable, Iterator

from rich.console import Console
from rich.live import Live

from rota.core import words
from rota.core.journal import CAPACITY
from rota_host.cli.common import port_options
from rota_host.device.event_follower import EventFollower
from rota_host.device.protocol import Message
from rota_host.monitor.log_file import LogFile
from rota_host.monitor.records import NewsFilter, describe
from rota_host.monitor.view import View
from rota_host.monitor.watcher import Watcher
from rota_host.support.formatting import printable

_RECENT_EVENTS = 20

Show = Callable[[Message], None]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    seconds = port_options.seconds
    parser.add_argument("device", nargs="?", metavar="PORT", help=port_options.PORT_HELP)
    form = parser.add_mutually_exclusive_group()
    form.add_argument("--json", action="store_true", help="print one JSON object a line")
    form.add_argument("--plain", action="store_true", help="print lines, as when piped, in a terminal too")
    parser.add_argument("--log", metavar="FILE", help="append to this JSON-lines log, from where it left off")
    end = parser.add_mutually_exclusive_group()
    end.add_argument("--once", action="store_true", help="print one status and stop")
    end.add_argument(
        "--for", dest="duration", type=seconds, default=math.inf, metavar="TIME", help="stop after this long"
    )
    parser.add_argument(
        "--interval", type=seconds, default=1.0, metavar="TIME", help="between two statuses (default 1 s)"
    )
    port_options.add_port_options(parser)


def run(args: argparse.Namespace) -> int:
    url = port_options.choose_port(args.device, args)
    log = None if args.log is None else LogFile(args.log)
    follower = EventFollower(CAPACITY, log.last_events) if log else EventFollower(_RECENT_EVENTS)
    with contextlib.closing(Watcher(url, follower, args.interval, args.timeout)) as watcher:
        if args.once:
            _report_once(watcher, log, args.json)
            return 0
        try:
            with _display(args, watcher) as show:
                for record in watcher.records(args.duration):
                    if log:
                        log.write(record)
                    show(record)
        except KeyboardInterrupt:
            return 0  # the usual way to stop watching
        if watcher.trouble:
            raise watcher.trouble
    return 0


def _report_once(watcher: Watcher, log: LogFile | None, as_json: bool) -> None:
    status = watcher.status()
    print(json.dumps(status) if as_json else _status_text(status))
    if log:
        for record in watcher.news(status):
            log.write(record)
        log.write(status)


@contextlib.contextmanager
def _display(args: argparse.Namespace, watcher: Watcher) -> Iterator[Show]:
    console = Console()
    if args.json:
        yield lambda record: print(json.dumps(record), flush=True)
    elif args.plain or not sys.stdout.isatty() or console.is_dumb_terminal:
        yield _PlainLines().show
    else:
        view = View(watcher.url, watcher.fresh_s)
        signal.signal(signal.SIGTERM, signal.default_int_handler)  # to give the terminal back as it was
        with Live(view, console=console, screen=True, refresh_per_second=4):
            yield view.show


class _PlainLines:
    """The first status in full, and then one line for each piece of news."""

    def __init__(self) -> None:
        self._news = NewsFilter()
        self._introduced = False

    def show(self, record: Message) -> None:
        if not self._news.passes(record):
            return
        text = describe(record)
        if record["type"] == "status" and not self._introduced:
            self._introduced, text = True, _status_text(record)
        for line in text.split("\n"):
            print(record["time"], line, flush=True)


def _status_text(status: Message) -> str:
    lines = [*words.reply_lines("status", status), *words.reply_lines("plan", status["plan"])]
    return "\n".join(map(printable, lines))
