"""rota plan: the schedule that the board will compute, and what it costs."""

import argparse
import json
import textwrap
from collections.abc import Iterator

from rota_host.cli.common import options
from rota_host.config import argument_types
from rota_host.converter import HOUR_MS, Converter
from rota_host.plan import remarks
from rota_host.plan.constant_rate import exact_reliability
from rota_host.plan.summary import PlanSummary, plan_mission
from rota_host.support.errors import InputError
from rota_host.support.formatting import format_duration, format_probability, printable
from rota_host.support.text_table import table_lines

_WIDTH = 79


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_converter_argument(parser)
    parser.add_argument(
        "--failed-at",
        type=argument_types.duration,
        action="append",
        default=[],
        metavar="TIME",
        help="show the new plan after a failure at this mission time, such as 4000h; may be repeated",
    )
    parser.add_argument("--json", action="store_true", help="print one JSON object")


def run(args: argparse.Namespace) -> int:
    converter = options.load(args)
    try:
        plan = plan_mission(converter, args.failed_at)
    except InputError as error:
        raise InputError(f"--failed-at: {error}") from None
    exact = exact_reliability(converter, plan.healthy, plan.remaining_ms / HOUR_MS)
    warnings = list(remarks.warnings(converter, plan, exact))
    notes = list(remarks.notes(converter, plan))
    lead = remarks.lead(converter)
    if args.json:
        notes = [lead, *notes] if lead else notes
        print(json.dumps({**_figures(converter, plan, exact), "warnings": warnings, "notes": notes}))
        return 0
    print(printable(converter.name or args.file))
    mission, figures = _mission_rows(converter, plan), _constant_rate_rows(converter, plan, exact)
    if lead:
        print(f"\n{textwrap.fill(lead, _WIDTH, break_on_hyphens=False)}\n")
        print(*table_lines([*mission, *_schedule_rows(plan)], indent="  "), sep="\n")
        print("\nWhat the patent goes by, with constant rates and no repair:")
        print(*table_lines(list(figures), indent="  "), sep="\n")
    else:
        print(*table_lines([*mission, *figures, *_schedule_rows(plan)], indent="  "), sep="\n")
    for remark in [f"Warning: {warning}" for warning in warnings] + notes:
        print("\n" + textwrap.fill(remark, _WIDTH))
    return 0


def _figures(converter: Converter, plan: PlanSummary, exact: float) -> dict[str, object]:
    return {
        "policy": converter.policy,
        "start_h": plan.start_ms / HOUR_MS,
        "healthy": plan.healthy,
        "required_reliability": float(converter.required_reliability),
        "upper_bound": plan.upper_bound,
        "exact_reliability": exact,
        "max_switches": plan.max_switches,
        "cycles": plan.cycles,
        "rotations": plan.rotations,
        "planned_switches": plan.planned_switches,
        "first_period_h": plan.first_period_h,
        "last_period_h": plan.last_period_h,
        "limit": plan.limit,
    }


def _mission_rows(converter: Converter, plan: PlanSummary) -> Iterator[tuple[str, str]]:
    yield "channels", f"{converter.main_channels} main + 1 hot spare + {converter.cold_spares} cold"
    yield "mission", format_duration(converter.duration_ms)
    if plan.healthy < converter.channels:
        start, left = format_duration(plan.start_ms), format_duration(plan.remaining_ms)
        yield "planned anew at", f"{start}, with {plan.healthy} healthy, for the {left} left"
    yield "policy", converter.policy
    yield "required reliability", format_probability(converter.required_reliability)


def _constant_rate_rows(converter: Converter, plan: PlanSummary, exact: float) -> Iterator[tuple[str, str]]:
    yield "patent's upper bound", format_probability(plan.upper_bound)
    yield "exact reliability", f"{format_probability(exact)} (constant nominal rates, perfect switch)"
    if plan.max_switches is not None:
        yield "switch budget", remarks.format_budget(plan.max_switches)
    else:
        yield "switch budget", "unlimited" if plan.upper_bound > converter.required_reliability else "0"


def _schedule_rows(plan: PlanSummary) -> Iterator[tuple[str, str]]:
    yield "planned switches", str(plan.planned_switches)
    if plan.first_period_h is None or plan.last_period_h is None:
        return
    yield "rotations", f"{plan.rotations}, {plan.healthy} to a cycle"
    yield "whole cycles", str(plan.cycles)
    first, last = (format_duration(hours * HOUR_MS) for hours in (plan.first_period_h, plan.last_period_h))
    yield "period", first if first == last else f"{first} at first, {last} at the end"
