"""Finds the best rotation period, and the fewest cold spares.

The winner of a noisy search looks better than it is. So a search picks on draws of its own, and every figure
that it returns comes from fresh ones: those that `assess` uses for the same seed.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import takewhile
from typing import Literal

from rota.core.settings import MAX_CHANNELS
from rota_host.analysis import periods
from rota_host.analysis.assessment import Assessment, Comparison, assess, side_by_side, with_policy
from rota_host.analysis.estimates import Estimate
from rota_host.analysis.exact import has_exact_answer
from rota_host.analysis.montecarlo.sampling import FEWEST_MISSIONS, Sampling, check_sampling
from rota_host.config.limits import check_converter
from rota_host.converter import Converter
from rota_host.support.errors import InputError

Goal = Literal["reliability", "wear"]
Finding = Literal["rotate", "do_not_rotate", "too_few_failures", "requirement_not_met"]

_SEARCH_STREAM = 1
_TELLING_FAILURES = 30  # with fewer, not even halving the risk would show
_NEGLIGIBLE_RISK_RATIO = 1.1
_FLAT_PERIOD_RATIO = 2
_FRUITLESS_SPARES = 3


@dataclass(frozen=True)
class Optimum:
    goal: Goal
    finding: Finding  # requirement_not_met: no period met it, so the wear goal gave way to reliability
    best: Assessment
    gain: Estimate  # of `best` over not rotating
    current: Assessment  # the converter as it was given
    gain_over_current: Estimate
    candidates: tuple[Assessment, ...]  # no rotation, then ever shorter periods
    as_reliable_ms: tuple[int, ...]  # the periods around `best` within noise, or a tenth, of its risk

    @property
    def flat(self) -> bool:
        """Whether periods a factor of two apart serve the reliability goal equally well."""
        spans = self.as_reliable_ms
        applies = self.goal == "reliability" and self.finding != "too_few_failures"
        return applies and bool(spans) and max(spans) >= _FLAT_PERIOD_RATIO * min(spans)


@dataclass(frozen=True)
class FewestSpares:
    enough: Assessment | None  # at its most reliable period; None if no number was shown to be enough
    not_shown: tuple[int, ...]  # fewer spares, which more missions might show to be enough
    most_tried: int


def optimize(
    converter: Converter, sampling: Sampling | None = None, *, goal: Goal = "reliability"
) -> Optimum:
    """The fixed period with the best reliability, or with the most even wear that meets the requirement."""
    if goal not in ("reliability", "wear"):
        raise InputError(f"goal is {goal!r}; allowed: reliability, wear")
    converter, sampling = check_converter(converter), check_sampling(sampling)
    tried, picked = periods.ladder(converter), None
    if goal == "wear" or _rotation_may_pay(converter):
        choose = _most_even if goal == "wear" else _most_reliable
        rows = _scan(converter, tried, sampling)
        if rough := choose(rows).converter.period_ms:
            finer = [period for period in periods.around(converter, rough) if period not in tried]
            rows += _scan(converter, finer, sampling)[1:]
            tried = sorted(tried + finer, reverse=True)
        picked = choose(rows).converter.period_ms
    fresh = side_by_side([*_variants(converter, tried), converter], sampling)
    best = tried.index(picked) + 1 if picked else 0
    for_wear = goal == "wear" and any(row.verdict == "met" for row in fresh.assessments[:-1])
    if not for_wear and not (_rotation_may_pay(converter) and fresh.gains[best][0].low > 0):
        best = 0

    finding: Finding = "rotate" if best else "do_not_rotate"
    if goal == "wear" and not for_wear:
        finding = "requirement_not_met"
    elif not best and _rotation_may_pay(converter) and fresh.assessments[0].missions_lost < _TELLING_FAILURES:
        finding = "too_few_failures"
    return Optimum(
        goal=goal,
        finding=finding,
        best=fresh.assessments[best],
        gain=fresh.gains[best][0],
        current=fresh.assessments[-1],
        gain_over_current=fresh.gains[best][-1],
        candidates=fresh.assessments[:-1],
        as_reliable_ms=_as_reliable(fresh, best),
    )


def fewest_spares(converter: Converter, sampling: Sampling | None = None) -> FewestSpares:
    """Counts up from none, since a switch that shorts can make one more spare a loss."""
    converter, sampling = check_converter(converter), check_sampling(sampling)
    not_shown: list[int] = []
    history: list[float] = []
    for spares in range(MAX_CHANNELS - converter.main_channels):
        row = _best_with(replace(converter, cold_spares=spares, wiring=None), sampling)
        if row.verdict == "met":
            return FewestSpares(row, tuple(not_shown), spares)
        if row.verdict == "not_shown":
            not_shown.append(spares)
        history.append(row.reliability.value)
        beyond_resolution = row.method == "simulation" and not row.missions_lost
        if beyond_resolution or max(history[:-_FRUITLESS_SPARES], default=0) >= max(history) > 0:
            break
    return FewestSpares(None, tuple(not_shown), spares)


def _best_with(converter: Converter, sampling: Sampling) -> Assessment:
    """A short run is enough to rule out a hopeless converter, even when the search flatters it."""
    tried = periods.ladder(converter) if _rotation_may_pay(converter) else []
    for fraction in (100, 4):
        pilot = replace(sampling, missions=max(FEWEST_MISSIONS, sampling.missions // fraction))
        best = _most_reliable(_scan(converter, tried, pilot))
        if best.verdict == "missed":
            return best
    return assess(best.converter, sampling)


def _rotation_may_pay(converter: Converter) -> bool:
    return converter.cold_spares > 0 and not has_exact_answer(with_policy(converter, "none"))


def _variants(converter: Converter, periods_ms: Iterable[int]) -> list[Converter]:
    return [
        with_policy(converter, "none"),
        *(with_policy(converter, "fixed", period) for period in periods_ms),
    ]


def _scan(converter: Converter, periods_ms: Iterable[int], sampling: Sampling) -> list[Assessment]:
    return list(side_by_side(_variants(converter, periods_ms), sampling, _SEARCH_STREAM).assessments)


def _most_reliable(rows: Sequence[Assessment]) -> Assessment:
    return max(rows, key=lambda row: (row.reliability.value, -row.switches))


def _most_even(rows: Sequence[Assessment]) -> Assessment:
    """It asks for twice the interval's margin, so that fresh draws will rarely overturn the choice."""
    required = rows[0].converter.required_reliability
    safe = [row for row in rows if 2 * row.reliability.low - row.reliability.value >= required]
    if not safe:
        return _most_reliable(rows)
    return min(safe, key=lambda row: (row.wear_spread_h is None, row.wear_spread_h, row.switches))


def _as_reliable(fresh: Comparison, best: int) -> tuple[int, ...]:
    rows = fresh.assessments[:-1]
    tolerable_risk = (1 - rows[best].reliability.value) * _NEGLIGIBLE_RISK_RATIO

    def close(index: int) -> bool:
        return fresh.gains[index][best].high >= 0 or 1 - rows[index].reliability.value <= tolerable_risk

    near = [*takewhile(close, range(best, -1, -1)), *takewhile(close, range(best + 1, len(rows)))]
    return tuple(period for index in sorted(near) if (period := rows[index].converter.period_ms))
