"""rota send: one console command, and its reply."""

import argparse
import contextlib
import json
import time

from rota.core import words
from rota.core.commands import HELP
from rota.core.line_reader import MAX_LINE
from rota_host.cli.common import port_options
from rota_host.device import sharing
from rota_host.device.link import Disconnected, Lent, Link, NoAnswer, Refused
from rota_host.device.protocol import QUERIES, Message
from rota_host.monitor.records import event_line, reply_lines
from rota_host.support.errors import InputError
from rota_host.support.formatting import printable, quoted

_LONGEST_SCAN_S = 60


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s [-h] [--json] [--timeout TIME] [PORT] COMMAND..."
    parser.epilog = f"PORT is {port_options.PORT_HELP}."
    parser.add_argument("first", metavar="COMMAND", help="such as: status, remove 2; help lists them all")
    # With "*" argparse would stop taking words at an option, as in: PORT --json status.
    parser.add_argument("rest", nargs="+", default=[], help=argparse.SUPPRESS).required = False
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    port_options.add_port_options(parser)


def run(args: argparse.Namespace) -> int:
    device = args.first if _names_a_board(args) else None
    request = _parse(" ".join(args.rest if device else [args.first, *args.rest]))
    cmd = request["cmd"]
    place = sharing.locate(port_options.choose_port(device, args), args.timeout)
    with sharing.open_link(place, args.timeout) as link:
        try:
            result = _whole_log(link, request.get("since", 0)) if cmd == "log" else link.request(**request)
            if cmd == "scan":
                result = _whole_scan(link, result, args.timeout)
        except Refused as refusal:
            if args.json:
                print(json.dumps({"ok": False, "error": refusal.error, "message": refusal.message}))
            if refusal.error == "bad_request":
                raise InputError(printable(refusal.message)) from refusal
            raise
        except (NoAnswer, Disconnected, Lent) as error:
            held_back = isinstance(link, sharing.SharedLink) and link.trouble and not link.trouble.get("sent")
            if cmd in QUERIES or held_back:
                raise
            raise NoAnswer(f"{cmd} may or may not have been carried out: {error}") from error
    print(json.dumps({"ok": True, "result": result}) if args.json else "\n".join(_lines(request, result)))
    return 0


def _names_a_board(args: argparse.Namespace) -> bool:
    """Whether the first word does. A command wins over a board of the same name."""
    if sharing.is_port(args.first):
        return True
    if not args.rest or _is_command([args.first, *args.rest]):
        return False
    if _is_command(args.rest) and args.first.lower() not in (usage.split()[0] for usage, _ in HELP):
        return True  # also while its monitor is down
    return sharing.locate(args.first, args.timeout) != sharing.Place(args.first)


def _is_command(typed: list[str]) -> bool:
    with contextlib.suppress(InputError):
        return bool(_parse(" ".join(typed)))
    return False


def _parse(line: str) -> Message:
    """Only the request is sent, never the typed text."""
    try:
        if not (line.isascii() and line.isprintable()):
            raise ValueError("a command is one line of plain ASCII text")
        if len(line) > MAX_LINE:
            raise ValueError(f"a command holds at most {MAX_LINE} characters")
        return words.parse_words(line)
    except ValueError as error:
        raise InputError(f"{quoted(line)}: {error}") from None


def _whole_log(link: Link, since: int) -> Message:
    """Page by page, up to what was the last event at first: a busy board may never run out."""
    log = page = link.request("log", since=since)
    while page["events"] and since < (since := page["events"][-1]["seq"]) < log["last"]:
        page = link.request("log", since=since)
        log["events"] += page["events"]
    return log


def _whole_scan(link: Link, result: Message, timeout_s: float) -> Message:
    patience_s = max(timeout_s, _LONGEST_SCAN_S)
    end = time.monotonic() + patience_s
    while not result["done"]:
        if time.monotonic() > end:
            raise NoAnswer(f"the scan has not ended in {patience_s:.0f} s; it waits for every switchover")
        time.sleep(0.25)
        result = link.request("scan")
    return result


def _lines(request: Message, result: Message) -> list[str]:
    if request["cmd"] == "log":
        return _log_lines(request.get("since", 0), result["events"])
    if request["cmd"] == "remove":
        return [f"ok; leave channel {request['channel']} alone until status shows it as out"]
    return reply_lines(request["cmd"], result)


def _log_lines(since: int, events: list[Message]) -> list[str]:
    lines = []
    for event in events:
        if event["seq"] > since + 1:
            lines.append(f"the board no longer holds events #{since + 1} to #{event['seq'] - 1}")
        lines.append(event_line(event))
        since = event["seq"]
    return lines or [f"no events after #{since}"]
