"""Results as rows of text, for the terminal and the report alike. Rounding never favours the converter."""

from collections.abc import Sequence
from decimal import ROUND_CEILING, Context, Decimal

from rota_host.analysis.assessment import Assessment, Comparison
from rota_host.analysis.estimates import Estimate
from rota_host.converter import Converter
from rota_host.support.formatting import format_duration, format_probability

Rows = Sequence[tuple[str, ...]]

_CURVE_ROWS = 5


def policy_name(converter: Converter) -> str:
    if converter.policy == "fixed":
        return f"fixed {format_duration(converter.period_ms or 0)}"
    return converter.policy


def format_risk(risk: float) -> str:
    return f"{float(Context(3, ROUND_CEILING).create_decimal(Decimal(f'{risk:.10g}'))):.2e}" if risk else "0"


def format_amount(amount: float) -> str:
    return f"{amount:.0f}" if 100 <= amount < 1e9 else f"{amount:.3g}"


def format_reliability(reliability: Estimate) -> str:
    """With no failure seen, the estimate is 1, which nobody should quote."""
    if reliability.low < reliability.value == 1:
        return f"at least {format_probability(reliability.low)}"
    return format_probability(reliability.value)


def format_interval(reliability: Estimate) -> str:
    if reliability.low == reliability.high:
        return "exact"
    return f"{format_probability(reliability.low)} to {format_probability(reliability.high)}"


def format_gain(gain: Estimate) -> str:
    if gain.low == gain.high:
        return f"{gain.value:+.2e} (exact)" if gain.value else "0 (exact)"
    return f"{gain.value:+.2e} ({gain.low:+.2e} to {gain.high:+.2e})"


def summary(result: Assessment) -> Rows:
    converter, life = result.converter, result.mean_life_h
    if result.method == "exact":
        how, life_interval, simulated = "exact", "exact", " (simulated)"
    else:
        how = f"95%: {format_interval(result.reliability)}"
        life_interval, simulated = f"95%: {format_amount(life.low)} to {format_amount(life.high)} h", ""
    lost = [] if simulated else [("missions lost", f"{result.missions_lost} of {result.missions} simulated")]
    return [
        ("channels", f"{converter.main_channels} main + 1 hot spare + {converter.cold_spares} cold"),
        ("mission", format_duration(converter.duration_ms)),
        ("policy", policy_name(converter)),
        ("required", format_probability(converter.required_reliability)),
        ("reliability", f"{format_reliability(result.reliability)} ({how})"),
        *lost,
        ("lower bound", format_probability(result.lower_bound)),
        ("upper bound", format_probability(result.upper_bound)),
        ("mean life", f"{format_amount(life.value)} h ({life_interval})"),
        ("switches", format_amount(result.switches) + simulated),
        ("wear spread", _wear(result) + simulated),
    ]


def over_time(result: Assessment) -> Rows:
    stride = (len(result.curve) - 1) // _CURVE_ROWS
    return [("hours", "reliability", "95% interval", "lower bound", "upper bound")] + [
        (
            format_amount(point.hours),
            format_reliability(point.reliability),
            format_interval(point.reliability),
            format_probability(point.lower_bound),
            format_probability(point.upper_bound),
        )
        for point in result.curve[stride::stride]
    ]


def policies(results: Sequence[Assessment]) -> Rows:
    heading = ("policy", "reliability", "95% interval", "requirement", "mean life", "switches", "wear spread")
    return [heading] + [
        (
            policy_name(result.converter),
            format_reliability(result.reliability),
            format_interval(result.reliability),
            result.verdict.replace("_", " "),
            f"{format_amount(result.mean_life_h.value)} h",
            format_amount(result.switches),
            _wear(result),
        )
        for result in results
    ]


def differences(comparison: Comparison) -> Rows:
    names = [policy_name(result.converter) for result in comparison.assessments]
    rows = [("policy", "against", "gain in reliability (95% interval)", "")]
    for j, against in enumerate(names):
        for i in range(j + 1, len(names)):
            gain = comparison.gains[i][j]
            same = "the same" if gain.low == gain.high else "no difference shown"
            word = "better" if gain.low > 0 else "worse" if gain.high < 0 else same
            rows.append((names[i], against, format_gain(gain), word))
    return rows


def _wear(result: Assessment) -> str:
    return "-" if result.wear_spread_h is None else f"{format_amount(round(result.wear_spread_h, 6))} h"
