"""rota report: one self-contained HTML page for a design review."""

import argparse
from pathlib import Path

from rota_host.analysis import compare, fewest_spares, optimize, periods
from rota_host.analysis.output import plots, remarks
from rota_host.analysis.output.report import render_report
from rota_host.cli.common import options, sampling_options
from rota_host.sim.plot import picture_format
from rota_host.support.errors import InputError
from rota_host.support.formatting import printable
from rota_host.support.output_file import write_whole


def add_arguments(parser: argparse.ArgumentParser) -> None:
    sampling_options.add_sampling_arguments(parser, sampling_options.SEARCH_MISSIONS)
    sampling_options.add_goal_argument(parser)
    parser.add_argument("-o", "--output", required=True, metavar="OUT.html", help="the page to write")
    parser.add_argument(
        "--plot", metavar="PICTURE", help="also save risk against period, as .png, .svg or .pdf"
    )


def run(args: argparse.Namespace) -> int:
    converter = options.load(args)
    kind = None if args.plot is None else picture_format(args.plot)
    _check_targets(args.file, [args.output, args.plot] if kind else [args.output])
    if kind and not periods.ladder(converter):
        raise InputError(
            "--plot: there are no periods to plot, for lack of a cold spare or of time to rotate"
        )
    with sampling_options.sampling_from(args) as sampling:
        comparison = compare(converter, sampling)
        optimum = optimize(converter, sampling, goal=args.goal)
        fewest = fewest_spares(converter, sampling)
    title = converter.name or Path(args.file).name
    write_whole(args.output, render_report(title, comparison, optimum, fewest, args.seed))
    if kind:
        write_whole(args.plot, plots.render(plots.risk_by_period(optimum), kind))
    if Path(args.output).is_file():  # not when the page itself goes to a pipe
        print(f"{printable(args.output)}: {remarks.verdict(optimum.current)}")
    return 0


def _check_targets(source: str, targets: list[str]) -> None:
    """Before the simulation, so that a slip in a name costs neither the run nor a file."""
    taken = [Path(source).resolve()]
    for target in targets:
        path = Path(target).resolve()
        if path in taken:
            raise InputError(f"{printable(target)}: would overwrite the converter file or the other output")
        if path.is_dir() or not path.parent.is_dir():
            raise InputError(f"{printable(target)}: cannot write: not a file in an existing directory")
        taken.append(path)
