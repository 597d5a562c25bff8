"""One self-contained HTML page for a design review. It is built as a tree, so that all text stays text."""

import base64
from collections.abc import Iterable
from importlib import resources
from xml.etree.ElementTree import Element, SubElement, tostring

from matplotlib.figure import Figure

from rota import __version__
from rota_host.analysis.assessment import Assessment, Comparison
from rota_host.analysis.output import plots, remarks, tables
from rota_host.analysis.search import FewestSpares, Optimum
from rota_host.converter import HOUR_MS, Converter
from rota_host.plan import remarks as plan_remarks
from rota_host.plan.constant_rate import exact_reliability
from rota_host.plan.summary import PlanSummary, plan_mission
from rota_host.support.formatting import format_duration, format_probability, printable
from rota_host.support.pictures import render_figure

_NOTHING_FROM_OUTSIDE = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_ROTATIONS_SHOWN = 6
_ASSUMPTIONS = (
    "The figures are only as good as the rates, the Weibull shape and the switch reliability that were put"
    " in.",
    "Channels are alike and fail independently. Common causes are left out: the input, the bus, cooling,"
    " the controller itself.",
    "Nothing is repaired during the mission. The converter is down once fewer than its main channels are"
    " good.",
    "A cold channel ages at the standby rate. One that dies cold is found when it is next switched on.",
    "Failures are detected, and spares come up, at once. A second failure during a real switchover is left"
    " out.",
    "Each switch after power-up can fail, except switching off a failed channel. The short share of those"
    " faults brings the converter down, and the rest lose that channel.",
    "Wear is running hours at the nominal rate, with cold hours counted in proportion to the standby rate."
    " Its spread is the most worn minus the least worn channel in service at the end of a survived mission.",
    "The mean life runs on past the mission, with failover and without rotation.",
    "The bounds assume constant nominal rates, a perfect switch and even wear.",
    "Intervals cover the simulation's noise alone. Each holds with 95% confidence, taken by itself.",
)


def render_report(
    title: str, comparison: Comparison, optimum: Optimum, fewest: FewestSpares, seed: int
) -> str:
    result = optimum.current
    page = Element("html", lang="en")
    head, body = SubElement(page, "head"), SubElement(page, "body")
    SubElement(head, "meta", charset="utf-8")
    SubElement(head, "meta", {"http-equiv": "Content-Security-Policy"}, content=_NOTHING_FROM_OUTSIDE)
    SubElement(head, "meta", name="viewport", content="width=device-width, initial-scale=1")
    for parent, tag in (head, "title"), (body, "h1"):
        _add(parent, tag, f"Reliability report: {printable(title)}")
    _add(head, "style", resources.files(__package__).joinpath("report.css").read_text(encoding="utf-8"))

    _add(body, "h2", "Verdict")
    _add(body, "p", remarks.verdict(result)).set("class", f"verdict {result.verdict}")
    _table(body, tables.summary(result), headed=False)
    _paragraphs(body, remarks.notes(result))

    _add(body, "h2", "Inputs")
    _table(body, _inputs(result.converter), headed=False)
    _schedule(body, result.converter)

    _add(body, "h2", "Reliability over time")
    _picture(body, plots.reliability_over_time(result), "Reliability over the mission, with its bounds")
    _table(body, tables.over_time(result))

    _add(body, "h2", "Policies compared")
    if any(row.reliability.value < 1 for row in comparison.assessments):
        _picture(
            body, plots.risk_by_policy(comparison.assessments), "Risk over the mission under each policy"
        )
    _table(body, tables.policies(comparison.assessments))
    _add(
        body,
        "p",
        "All policies meet the same random lives and switch faults, which sharpens the differences.",
    )
    _table(body, tables.differences(comparison))
    _paragraphs(body, _further_notes(comparison, result))
    _periods(body, optimum, fewest)

    _add(body, "h2", "Assumptions")
    items = SubElement(body, "ul")
    for assumption in _ASSUMPTIONS:
        _add(items, "li", assumption)
    _add(
        body,
        "footer",
        f"rota {__version__}, {result.missions} missions for each policy and period, seed {seed}.",
    )
    return f"<!DOCTYPE html>\n{tostring(page, encoding='unicode', method='html')}\n"


def _further_notes(comparison: Comparison, result: Assessment) -> list[str]:
    said = set(remarks.notes(result))
    return [note for note in remarks.model_notes(comparison.assessments) if note not in said]


def _inputs(converter: Converter) -> tables.Rows:
    sharing = converter.load_sharing
    return [
        ("main_channels", str(converter.main_channels)),
        ("cold_spares", str(converter.cold_spares)),
        ("failure_rate", f"{float(converter.failure_rate):.6g} /h"),
        ("standby_failure_rate", f"{float(converter.standby_failure_rate):.6g} /h"),
        ("weibull_shape", f"{converter.weibull_shape:g}"),
        ("switch_reliability", format_probability(converter.switch_reliability)),
        ("switch_short_share", f"{float(converter.switch_short_share):g}"),
        ("load_sharing", sharing.model),
        *((f"rate with {running} running", f"{float(rate):.6g} /h") for running, rate in sharing.table),
        *((name, f"{value:g}") for name, value in sharing.stress),
        ("duration", format_duration(converter.duration_ms)),
        ("required_reliability", format_probability(converter.required_reliability)),
        ("policy", tables.policy_name(converter)),
        ("min_period", format_duration(converter.min_period_ms)),
        ("strict_budget", str(converter.strict_budget).lower()),
        ("after_mission", converter.after_mission),
    ]


def _schedule(body: Element, converter: Converter) -> None:
    plan = plan_mission(converter)
    _add(body, "h2", "Schedule")
    if plan.first_period_h is None or plan.last_period_h is None:
        _add(body, "p", "No rotation is planned at the start of the mission.")
    else:
        first, last = (
            format_duration(hours * HOUR_MS) for hours in (plan.first_period_h, plan.last_period_h)
        )
        period = f"every {first}" if first == last else f"every {first} at first and every {last} at the end"
        _add(
            body,
            "p",
            f"If nothing fails: {plan.rotations} rotations ({plan.planned_switches} switches), {period}."
            " The controller plans anew after each failure.",
        )
        _table(body, _rotations(converter, plan))
    if warnings := list(plan_remarks.warnings(converter, plan, exact_reliability(converter))):
        _add(body, "p", " ".join(["Going by constant nominal rates, as the patent does:", *warnings]))


def _rotations(converter: Converter, plan: PlanSummary) -> tables.Rows:
    rows = [("rotation", "at", "channel on", "channel off")]
    for number in sorted({*range(1, min(plan.rotations, _ROTATIONS_SHOWN) + 1), plan.rotations}):
        if number > _ROTATIONS_SHOWN + 1:
            rows.append(("...", "", "", ""))
        on, off = ((number - 1 + place) % plan.healthy + 1 for place in (converter.main_channels + 1, 0))
        rows.append((str(number), format_duration(plan.rotation_ms(number)), str(on), str(off)))
    return rows


def _periods(body: Element, optimum: Optimum, fewest: FewestSpares) -> None:
    _add(body, "h2", "Risk against period")
    if len(optimum.candidates) > 1:
        _picture(body, plots.risk_by_period(optimum), "Risk over the mission against the rotation period")
    _paragraphs(body, remarks.recommendation(optimum))
    _add(body, "pre", "\n".join(remarks.rotation_lines(optimum.best.converter)))
    _table(body, tables.policies(optimum.candidates))
    _paragraphs(body, remarks.spares(fewest))


def _add(parent: Element, tag: str, text: str) -> Element:
    element = SubElement(parent, tag)
    element.text = text
    return element


def _paragraphs(parent: Element, texts: Iterable[str]) -> None:
    for text in texts:
        _add(parent, "p", text)


def _table(parent: Element, rows: tables.Rows, headed: bool = True) -> None:
    """The headings are the first row, or else the first column."""
    table = SubElement(SubElement(parent, "div", {"class": "scroll"}), "table")
    for row_number, row in enumerate(rows):
        line = SubElement(table, "tr")
        for column, cell in enumerate(row):
            _add(line, "td" if (row_number if headed else column) else "th", cell)


def _picture(parent: Element, figure: Figure, description: str) -> None:
    data = base64.b64encode(render_figure(figure, "svg")).decode()
    SubElement(parent, "img", src=f"data:image/svg+xml;base64,{data}", alt=description)
