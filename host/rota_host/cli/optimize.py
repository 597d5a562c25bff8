"""rota optimize: the best rotation period, the fewest cold spares, and the lines for the converter file."""

import argparse
import json

from rota_host.analysis import fewest_spares, optimize
from rota_host.analysis.output import as_json, remarks, tables
from rota_host.cli.common import options, sampling_options
from rota_host.cli.common.printing import print_paragraphs, print_table
from rota_host.support.formatting import printable


def add_arguments(parser: argparse.ArgumentParser) -> None:
    sampling_options.add_sampling_arguments(parser, sampling_options.SEARCH_MISSIONS)
    sampling_options.add_goal_argument(parser)
    parser.add_argument("--json", action="store_true", help="print one JSON object")


def run(args: argparse.Namespace) -> int:
    converter = options.load(args)
    with sampling_options.sampling_from(args) as sampling:
        optimum = optimize(converter, sampling, goal=args.goal)
        fewest = fewest_spares(converter, sampling)
    if args.json:
        print(json.dumps({**as_json.of_optimum(optimum, fewest), "seed": args.seed}, allow_nan=False))
        return 0
    print(printable(converter.name or args.file))
    *rows, (name, *figures) = tables.policies([*optimum.candidates, optimum.current])
    print_table([*rows, (f"now: {name}", *figures)])
    print_paragraphs([*remarks.recommendation(optimum), remarks.verdict(optimum.best)])
    print_paragraphs(remarks.model_notes(optimum.candidates))
    print("\nFor the converter file:\n", *remarks.rotation_lines(optimum.best.converter), sep="\n")
    print_paragraphs(remarks.spares(fewest))
    if fewest.enough and (spares := fewest.enough.converter.cold_spares) != converter.cold_spares:
        print(
            "\nFor that, with a pair of pins for each channel:\n",
            "[converter]",
            f"cold_spares = {spares}",
            sep="\n",
        )
        print("", *remarks.rotation_lines(fewest.enough.converter), sep="\n")
    return 0
