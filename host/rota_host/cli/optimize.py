"""rota optimize: the best rotation period, the fewest cold spares, and the lines for the converter file."""

import argparse
import json

from rota_host.analysis import fewest_spares, optimize
from rota_host.analysis.output import as_json, remarks, tables
from rota_host.cli.common import options, sampling_options
from rota_host.cli.common.printing import print_paragraphs, print_table
from rota_host.config.rotation_writer import check_writable, write_rotation
from rota_host.support.formatting import printable


def add_arguments(parser: argparse.ArgumentParser) -> None:
    sampling_options.add_sampling_arguments(parser, sampling_options.SEARCH_MISSIONS)
    sampling_options.add_goal_argument(parser)
    parser.add_argument(
        "--write", action="store_true", help="put the advised policy and period in FILE; all else in it stays"
    )
    parser.add_argument("--json", action="store_true", help="print one JSON object")


def run(args: argparse.Namespace) -> int:
    converter = options.load(args)
    if args.write:
        check_writable(args.file)
    with sampling_options.sampling_from(args) as sampling:
        optimum = optimize(converter, sampling, goal=args.goal)
        fewest = fewest_spares(converter, sampling)
    written = args.write and write_rotation(args.file, converter, optimum.best.converter)
    if args.json:
        print(
            json.dumps(
                {**as_json.of_optimum(optimum, fewest), "written": written, "seed": args.seed},
                allow_nan=False,
            )
        )
        return 0
    print(printable(converter.name or args.file))
    *rows, (name, *figures) = tables.policies([*optimum.candidates, optimum.current])
    print_table([*rows, (f"now: {name}", *figures)])
    print_paragraphs(
        [*remarks.recommendation(optimum), remarks.verdict(optimum.best), *remarks.findings(optimum.best)]
    )
    print_paragraphs(remarks.model_notes(optimum.candidates))
    if written:
        heading = f"Written to {printable(args.file)}; flash the board again for it to take effect:"
    elif remarks.rotation_lines(optimum.best.converter) == remarks.rotation_lines(converter):
        heading = "The file needs no change. It has:"
    else:
        heading = "Set these keys in the file's [rotation] table, or run this again with --write:"
    print(f"\n{heading}\n", *remarks.rotation_lines(optimum.best.converter), sep="\n")
    print_paragraphs(remarks.spares(fewest, converter))
    if fewest.enough and (spares := fewest.enough.converter.cold_spares) != converter.cold_spares:
        print(
            "\nFor that, set these keys by hand, with a pair of pins for each channel.",
            "Then run this again, since another period may lower the risk further.\n",
            "[converter]",
            f"cold_spares = {spares}",
            sep="\n",
        )
        print("", *remarks.rotation_lines(fewest.enough.converter), sep="\n")
    return 0
