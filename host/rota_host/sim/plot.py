"""A picture of who ran when."""

from typing import Any

from matplotlib.figure import Figure

from rota_host.converter import HOUR_MS, Converter
from rota_host.sim.simulation import Simulation
from rota_host.support.pictures import save_figure

_MARKS = {"failure": ("X", "#c62828", "failure"), "stuck_on": ("D", "#ef6c00", "stuck on")}
_MOST_BARS = 2000  # in one row; more would be thinner than a pixel


def save_picture(converter: Converter, result: Simulation, path: str) -> None:
    unit, unit_ms = ("h", HOUR_MS) if result.end_ms >= 2 * HOUR_MS else ("s", 1000)
    figure = Figure(figsize=(10, 1.6 + 0.3 * converter.channels), layout="constrained")
    axes = figure.subplots()
    for channel in result.channels:
        runs, alpha, meaning = channel.runs, 1.0, "running"
        if len(runs) > _MOST_BARS:
            runs, meaning = [(runs[0][0], runs[-1][1])], "in rotation, too fast to draw"
            alpha = min(1.0, channel.run_ms / (runs[0][1] - runs[0][0]))
        bars = [(start / unit_ms, (end - start) / unit_ms) for start, end in runs]
        label = None if meaning in axes.get_legend_handles_labels()[1] else meaning
        axes.broken_barh(
            bars, (channel.channel - 0.35, 0.7), color="#3b78b0", alpha=alpha, linewidth=0, label=label
        )
    for name, (marker, colour, label) in _MARKS.items():
        events = [event for event in _without_pardoned(result.events) if event["event"] == name]
        if events:
            times, rows = (
                [event["t_ms"] / unit_ms for event in events],
                [event["channel"] for event in events],
            )
            axes.scatter(
                times, rows, s=70, marker=marker, color=colour, edgecolors="white", label=label, zorder=3
            )
    for number, (start, end) in enumerate(result.down):
        label = None if number else "load down"
        axes.axvspan(start / unit_ms, end / unit_ms, color="#c62828", alpha=0.3, linewidth=1.5, label=label)
    axes.set(xlabel=f"time, {unit}", ylabel="channel", yticks=range(1, converter.channels + 1))
    axes.set(xlim=(0, max(1, result.end_ms) / unit_ms), ylim=(converter.channels + 0.6, 0.4))
    axes.set_title(
        f"Twin, policy {converter.policy}: {result.rotations} rotations, {result.switches} switches",
        loc="left",
    )
    figure.legend(loc="outside upper right", ncols=4, frameon=False)
    save_figure(figure, path, dpi=110)


def _without_pardoned(events: list[dict[str, Any]]) -> list[dict[str, Any]]:
    kept, pardoned = [], set()
    for event in reversed(events):
        if event["event"] == "pardon":
            pardoned.add(event["channel"])
        elif event["event"] == "failure" and event["channel"] in pardoned:
            pardoned.remove(event["channel"])
        else:
            kept.append(event)
    return kept
