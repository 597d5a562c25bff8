"""rota contacts: how many contacts to put in parallel, when each can fail open or short."""

import argparse
import json

from rota_host.analysis import Contacts
from rota_host.analysis.output.tables import format_risk
from rota_host.cli.common.printing import print_paragraphs, print_table
from rota_host.config import argument_types
from rota_host.support.errors import InputError
from rota_host.support.formatting import format_probability

_MOST_LISTED = 1000


def add_arguments(parser: argparse.ArgumentParser) -> None:
    rates = parser.add_argument_group("one contact, by its rates", 'Per hour, or such as "484 FIT".')
    rates.add_argument("--open-rate", type=argument_types.rate, metavar="RATE", help="of failing open")
    rates.add_argument("--short-rate", type=argument_types.rate, metavar="RATE", help="of failing short")
    rates.add_argument("--duration", type=argument_types.duration, metavar="TIME", help="such as 8760h")
    chances = parser.add_argument_group("or by its probabilities")
    chances.add_argument(
        "--open-probability", type=argument_types.probability, metavar="P", help="of failing open"
    )
    chances.add_argument(
        "--short-probability", type=argument_types.probability, metavar="P", help="of failing short"
    )
    parser.add_argument(
        "--up-to", type=argument_types.count, default=5, metavar="N", help="contacts to list (default 5)"
    )
    parser.add_argument("--json", action="store_true", help="print one JSON object")


def run(args: argparse.Namespace) -> int:
    if not 1 <= args.up_to <= _MOST_LISTED:
        raise InputError(f"--up-to is {args.up_to}; allowed: 1 to {_MOST_LISTED}")
    contacts = _contacts(args)
    best = contacts.best()
    counts = sorted({*range(1, args.up_to + 1), best or 1})
    if args.json:
        rows = [
            {"contacts": n, "reliability": contacts.reliability(n), "risk": contacts.risk(n)} for n in counts
        ]
        document = {"open_probability": contacts.fails_open, "short_probability": contacts.fails_short}
        print(json.dumps({**document, "best": best, "parallel": rows}, allow_nan=False))
        return 0
    print(
        f"One contact: P(fails open) = {contacts.fails_open:.4g}, P(fails short) = {contacts.fails_short:.4g}"
    )
    print_table(
        [("contacts", "reliability", "risk", "")]
        + [
            (
                str(n),
                format_probability(contacts.reliability(n)),
                format_risk(contacts.risk(n)),
                "best" * (n == best),
            )
            for n in counts
        ]
    )
    never_shorts = "There is no best number: contacts that never short get better with each one added."
    print_paragraphs([f"The best number of parallel contacts is {best}." if best else never_shorts])
    return 0


def _contacts(args: argparse.Namespace) -> Contacts:
    rates = (args.open_rate, args.short_rate, args.duration)
    chances = (args.open_probability, args.short_probability)
    if None not in rates and chances == (None, None):
        return Contacts.from_rates(*rates)
    if None not in chances and rates == (None, None, None):
        return Contacts(*map(float, chances))
    raise InputError(
        "give --open-rate, --short-rate and --duration, or else --open-probability and --short-probability"
    )
