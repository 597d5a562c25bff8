"""The report's plots. Nothing that a user wrote goes into them, since Matplotlib would read it as markup."""

from collections.abc import Sequence

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from rota_host.analysis.assessment import Assessment
from rota_host.analysis.output.tables import policy_name
from rota_host.analysis.search import Optimum
from rota_host.converter import HOUR_MS

_BLUE, _GREY, _RED, _GREEN = "#1f63a8", "#6b7280", "#b3261e", "#1b7a43"
_ORANGE, _PURPLE = "#d97706", "#7c3aed"
_LETTERS_IN_A_LEGEND_ROW = 72


def reliability_over_time(result: Assessment) -> Figure:
    figure, axes = _figure()
    hours = [point.hours for point in result.curve]
    values = [point.reliability for point in result.curve]
    axes.plot(hours, [value.value for value in values], color=_BLUE, label=f"reliability ({result.method})")
    if result.method == "simulation":
        lows, highs = [value.low for value in values], [value.high for value in values]
        axes.fill_between(hours, lows, highs, color=_BLUE, alpha=0.25, linewidth=0, label="95% interval")
    axes.plot(hours, [point.upper_bound for point in result.curve], "--", color=_GREY, label="upper bound")
    axes.plot(hours, [point.lower_bound for point in result.curve], ":", color=_GREY, label="lower bound")
    required = float(result.converter.required_reliability)
    if 1 - required < 4 * (1 - axes.get_ylim()[0]):  # further down, it would flatten the curves
        axes.axhline(required, color=_RED, linewidth=1, label="required")
    axes.set(xlabel="mission time, h", ylabel="reliability", xlim=(0, hours[-1]))
    if axes.get_ylim()[0] < 0.99999:
        axes.ticklabel_format(axis="y", useOffset=False)
    return _with_legend(figure)


def risk_by_policy(results: Sequence[Assessment]) -> Figure:
    """Over time. A curve starts where the simulation has lost its first mission."""
    figure, axes = _figure()
    axes.set_prop_cycle(color=[_GREY, _ORANGE, _GREEN, _BLUE, _PURPLE], linestyle=["-", "--", "-.", ":", "-"])
    for result in results:
        points = [point for point in result.curve if point.reliability.value < 1]
        hours, risks = [point.hours for point in points], [1 - point.reliability.value for point in points]
        axes.plot(hours, risks, label=policy_name(result.converter) + ("" if points else " (none lost)"))
    _risk_axis(axes, results, headroom_below=100)
    axes.set(xlabel="mission time, h", xlim=(0, results[0].converter.duration_h))
    return _with_legend(figure)


def risk_by_period(optimum: Optimum) -> Figure:
    figure, axes = _figure()
    unrotated, *rows = optimum.candidates
    hours = [(row.converter.period_ms or 0) / HOUR_MS for row in rows]
    risks = [_plotted_risk(row) for row in rows]
    axes.fill_between(
        hours,
        [
            1 - row.reliability.high if row.reliability.high < 1 else risk
            for row, risk in zip(rows, risks, strict=True)
        ],
        [1 - row.reliability.low for row in rows],
        color=_BLUE,
        alpha=0.2,
        linewidth=0,
    )
    simulated = any(row.method == "simulation" for row in rows)
    axes.plot(hours, risks, ".-", color=_BLUE, label="fixed period" + (", 95% interval" if simulated else ""))
    unseen = [(x, y) for x, y, row in zip(hours, risks, rows, strict=True) if row.reliability.value == 1]
    if unseen:
        axes.plot(*zip(*unseen, strict=True), "v", color=_BLUE, label="none lost: upper limit")
    limit = ": upper limit" if unrotated.reliability.value == 1 else ""
    axes.axhline(_plotted_risk(unrotated), color=_GREY, linestyle="--", label=f"no rotation{limit}")
    if period := optimum.best.converter.period_ms:
        label = f"chosen: {policy_name(optimum.best.converter)}"
        axes.plot(period / HOUR_MS, _plotted_risk(optimum.best), "o", color=_GREEN, markersize=8, label=label)
    axes.set(xlabel="rotation period, h", xscale="log")
    axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    _risk_axis(axes, optimum.candidates, headroom_below=2)
    return _with_legend(figure)


def _plotted_risk(result: Assessment) -> float:
    return 1 - (result.reliability.value if result.reliability.value < 1 else result.reliability.low)


def _risk_axis(axes: Axes, results: Sequence[Assessment], headroom_below: float) -> None:
    allowed = float(1 - results[0].converter.required_reliability)
    risks = [_plotted_risk(result) for result in results]
    if allowed < 5 * max(risks):  # further up, it would flatten the curves
        axes.axhline(allowed, color=_RED, linewidth=1, label="allowed")
        risks.append(allowed)
    axes.set(ylabel="risk of losing the load", yscale="log")
    low, high = min(risks) / headroom_below, max(risks) * 1.5
    axes.set_ylim(low, high)
    if high < 300 * low:
        axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}" if value <= 1 else ""))
    axes.yaxis.set_minor_formatter(NullFormatter())


def _figure() -> tuple[Figure, Axes]:
    figure = Figure(figsize=(8, 3.6), layout="constrained")
    axes = figure.subplots()
    axes.grid(color="#e5e7eb")
    axes.spines[["top", "right"]].set_visible(False)
    return figure, axes


def _with_legend(figure: Figure) -> Figure:
    _, labels = figure.axes[0].get_legend_handles_labels()
    columns = len(labels) if len("".join(labels)) < _LETTERS_IN_A_LEGEND_ROW else 3
    figure.legend(loc="outside upper center", ncols=columns, frameon=False, fontsize=9, columnspacing=1.2)
    return figure
