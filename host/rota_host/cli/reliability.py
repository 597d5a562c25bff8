"""rota reliability: whether the converter meets its requirement, exactly where that can be known."""

import argparse
import json

from rota_host.analysis import assess, sensitivity
from rota_host.analysis.output import as_json, remarks, tables
from rota_host.cli.common import options
from rota_host.cli.common.printing import print_paragraphs, print_table
from rota_host.cli.common.sampling_options import add_sampling_arguments, sampling_from
from rota_host.support.formatting import printable


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_sampling_arguments(parser)
    parser.add_argument(
        "--simulate", action="store_true", help="simulate even where there is an exact answer"
    )
    parser.add_argument("--json", action="store_true", help="print one JSON object")


def run(args: argparse.Namespace) -> int:
    converter = options.load(args)
    with sampling_from(args) as sampling:
        result = assess(converter, sampling, exact=not args.simulate)
        variations = sensitivity(converter, sampling)
    if args.json:
        print(json.dumps({**as_json.of_assessment(result, variations), "seed": args.seed}, allow_nan=False))
        return 0
    print(printable(converter.name or args.file))
    print_table(tables.summary(result))
    print_table(tables.over_time(result))
    if causes := tables.causes(result):
        print_table(causes)
    print_table(tables.sensitivity(variations))
    print_paragraphs(
        [remarks.verdict(result), *remarks.fragile_inputs(result, variations), *remarks.notes(result)]
    )
    return 0
