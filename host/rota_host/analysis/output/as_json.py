"""Results as the objects that --json prints."""

from typing import Any

from rota_host.analysis.assessment import Assessment, Comparison
from rota_host.analysis.estimates import Estimate
from rota_host.analysis.output import remarks
from rota_host.analysis.output.tables import policy_name
from rota_host.analysis.search import FewestSpares, Optimum
from rota_host.converter import HOUR_MS

Document = dict[str, Any]


def of_assessment(result: Assessment) -> Document:
    curve = [
        {
            "hours": point.hours,
            **_interval("reliability", point.reliability),
            "lower_bound": point.lower_bound,
            "upper_bound": point.upper_bound,
        }
        for point in result.curve
    ]
    return {**_figures(result), "curve": curve, "notes": list(remarks.notes(result))}


def of_comparison(comparison: Comparison) -> Document:
    names = [policy_name(result.converter) for result in comparison.assessments]
    return {
        "policies": [_figures(result) for result in comparison.assessments],
        "differences": [
            {"name": names[i], "against": names[j], **_interval("gain", comparison.gains[i][j])}
            for j in range(len(names))
            for i in range(j + 1, len(names))
        ],
        "notes": list(remarks.model_notes(comparison.assessments)),
    }


def of_optimum(optimum: Optimum, fewest: FewestSpares) -> Document:
    return {
        "goal": optimum.goal,
        "finding": optimum.finding,
        "best": _figures(optimum.best),
        "lines": remarks.rotation_lines(optimum.best.converter),
        "against_no_rotation": _interval("gain", optimum.gain),
        "against_current": _interval("gain", optimum.gain_over_current),
        "flat": optimum.flat,
        "as_reliable_periods_h": [period / HOUR_MS for period in optimum.as_reliable_ms],
        "current": _figures(optimum.current),
        "candidates": [_figures(result) for result in optimum.candidates],
        "fewest_spares": _figures(fewest.enough) if fewest.enough else None,
        "spares_not_shown": fewest.not_shown,
        "notes": [*remarks.recommendation(optimum), *remarks.spares(fewest)],
    }


def _figures(result: Assessment) -> Document:
    converter, life = result.converter, result.mean_life_h
    return {
        "name": policy_name(converter),
        "policy": converter.policy,
        "period_h": (converter.period_ms or 0) / HOUR_MS if converter.policy == "fixed" else None,
        "cold_spares": converter.cold_spares,
        "method": result.method,
        **_interval("reliability", result.reliability),
        "lower_bound": result.lower_bound,
        "upper_bound": result.upper_bound,
        "required_reliability": float(converter.required_reliability),
        "verdict": result.verdict,
        "mean_life_h": life.value,
        "mean_life_ci_h": [life.low, life.high],
        "expected_switches": result.switches,
        "wear_spread_h": result.wear_spread_h,
        "missions": result.missions,
        "missions_lost": result.missions_lost,
    }


def _interval(name: str, estimate: Estimate) -> Document:
    return {name: estimate.value, "ci_low": estimate.low, "ci_high": estimate.high}
