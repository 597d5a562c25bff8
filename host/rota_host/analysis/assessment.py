"""The reliability of one converter, and of several ways to rotate it side by side."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from rota_host.analysis import estimates
from rota_host.analysis.bounds import bounds
from rota_host.analysis.estimates import Compliance, Estimate
from rota_host.analysis.exact import has_exact_answer, may_rotate, solve
from rota_host.analysis.montecarlo.sampling import CURVE_STEPS, Sampling, Tally, check_sampling, sample
from rota_host.config.limits import SPAN, check_converter
from rota_host.config.toml_table import BOOLEAN
from rota_host.converter import HOUR_MS, Converter

DAY_MS = 24 * HOUR_MS


@dataclass(frozen=True)
class CurvePoint:
    hours: float
    reliability: Estimate
    lower_bound: float
    upper_bound: float


@dataclass(frozen=True)
class Assessment:
    """`method` says where the curve and the mean life come from; the rest is always simulated."""

    converter: Converter
    method: Literal["exact", "simulation"]
    curve: tuple[CurvePoint, ...]  # from 0 to the end of the mission
    mean_life_h: Estimate  # with rotation ending at the end of the mission, and failover going on
    switches: float  # mean enable changes in a mission
    wear_spread_h: float | None  # mean of most minus least worn channel at the end; None if none was seen
    missions: int
    missions_lost: int
    ceiling: float | None  # for constant rates, the exact reliability without rotation, which none can beat

    @property
    def reliability(self) -> Estimate:
        return self.curve[-1].reliability

    @property
    def lower_bound(self) -> float:
        return self.curve[-1].lower_bound

    @property
    def upper_bound(self) -> float:
        return self.curve[-1].upper_bound

    @property
    def verdict(self) -> Compliance:
        """The verdict is "not_shown" when the requirement lies inside the interval."""
        if self.ceiling is not None and self.ceiling < self.converter.required_reliability:
            return "missed"
        return estimates.compliance(self.reliability, self.converter.required_reliability)


@dataclass(frozen=True)
class Comparison:
    """`gains[i][j]` is the reliability of `assessments[i]` minus that of `assessments[j]`."""

    assessments: tuple[Assessment, ...]
    gains: tuple[tuple[Estimate, ...], ...]


def assess(converter: Converter, sampling: Sampling | None = None, *, exact: bool = True) -> Assessment:
    """With `exact=False`, simulate even where there is an exact answer."""
    converter, sampling = check_converter(converter), check_sampling(sampling)
    BOOLEAN.check("exact", exact)
    return _assessment(converter, sample([converter], sampling), 0, sampling.missions, exact)


def compare(converter: Converter, sampling: Sampling | None = None, *, period_ms: int = DAY_MS) -> Comparison:
    """none, all_on, fixed at `period_ms`, patent, and any other fixed period that the converter has."""
    converter, sampling = check_converter(converter), check_sampling(sampling)
    period_ms = SPAN.check("period_ms", period_ms)
    variants = [
        with_policy(converter, "none"),
        with_policy(converter, "all_on"),
        with_policy(converter, "fixed", period_ms),
        with_policy(converter, "patent"),
    ]
    if converter.policy == "fixed" and converter.period_ms != period_ms:
        variants.append(converter)
    return side_by_side(variants, sampling)


def with_policy(converter: Converter, policy: str, period_ms: int | None = None) -> Converter:
    return replace(converter, policy=policy, period_ms=period_ms)


def side_by_side(variants: Sequence[Converter], sampling: Sampling, stream: int = 0) -> Comparison:
    tally = sample(variants, sampling, stream)
    rows = [
        _assessment(variant, tally, i, sampling.missions, exact=True) for i, variant in enumerate(variants)
    ]

    def gain(i: int, j: int) -> Estimate:
        if i == j or rows[i].method == rows[j].method == "exact":
            return estimates.exactly(rows[i].reliability.value - rows[j].reliability.value)
        both = int(tally.down_together[i, j])
        return estimates.paired_difference(
            rows[j].missions_lost - both, rows[i].missions_lost - both, sampling.missions
        )

    indices = range(len(rows))
    return Comparison(tuple(rows), tuple(tuple(gain(i, j) for j in indices) for i in indices))


def _ceiling(converter: Converter) -> float | None:
    unrotated = with_policy(converter, "none")
    return (
        solve(unrotated, CURVE_STEPS)[0][-1]
        if may_rotate(converter) and has_exact_answer(unrotated)
        else None
    )


def _assessment(converter: Converter, tally: Tally, row: int, missions: int, exact: bool) -> Assessment:
    survivors: list[int] = (missions - tally.downs[row].cumsum()).tolist()
    exact = exact and has_exact_answer(converter)
    if exact:
        values, hours = solve(converter, CURVE_STEPS)
        curve, mean_life = [estimates.exactly(value) for value in values], estimates.exactly(hours)
    else:
        curve = [estimates.share(count, missions) for count in survivors]
        mean_life = estimates.positive_mean(float(tally.life[row]), float(tally.life_squared[row]), missions)
    times = np.linspace(0, converter.duration_h, CURVE_STEPS + 1)
    lower, upper = bounds(converter, times)
    return Assessment(
        converter=converter,
        method="exact" if exact else "simulation",
        curve=tuple(map(CurvePoint, times.tolist(), curve, lower.tolist(), upper.tolist())),
        mean_life_h=mean_life,
        switches=float(tally.switches[row]) / missions,
        wear_spread_h=float(tally.wear_spread[row] / tally.wear_count[row])
        if tally.wear_count[row]
        else None,
        missions=missions,
        missions_lost=missions - survivors[-1],
        ceiling=_ceiling(converter),
    )
