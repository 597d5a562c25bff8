"""rota compare: the four policies on the same random draws."""

import argparse
import json

from rota_host.analysis import compare
from rota_host.analysis.assessment import DAY_MS
from rota_host.analysis.output import as_json, remarks, tables
from rota_host.cli.common import options
from rota_host.cli.common.printing import print_paragraphs, print_table
from rota_host.cli.common.sampling_options import add_sampling_arguments, sampling_from
from rota_host.config import argument_types
from rota_host.support.errors import InputError
from rota_host.support.formatting import format_probability, printable


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_sampling_arguments(parser)
    parser.add_argument(
        "--period",
        type=argument_types.duration,
        default=DAY_MS,
        metavar="TIME",
        help="between rotations, for the fixed policy (default 24h)",
    )
    parser.add_argument("--json", action="store_true", help="print one JSON object")


def run(args: argparse.Namespace) -> int:
    if not args.period:
        raise InputError("--period is 0; allowed: 1 ms to 100 y")
    converter = options.load(args)
    with sampling_from(args) as sampling:
        comparison = compare(converter, sampling, period_ms=args.period)
    if args.json:
        print(
            json.dumps({**as_json.of_comparison(comparison, converter), "seed": args.seed}, allow_nan=False)
        )
        return 0
    print(printable(converter.name or args.file))
    required = format_probability(converter.required_reliability)
    print(f"Required: {required}, a risk of {tables.format_allowed_risk(converter)}.")
    print_table(tables.policies(comparison.assessments))
    print_table(tables.differences(comparison))
    print_paragraphs(remarks.comparison_notes(comparison.assessments, converter))
    return 0
