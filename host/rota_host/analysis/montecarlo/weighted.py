"""The weighted simulator, for repair, for the start-up risk, and for risks too small to sample plainly.

No life is drawn in advance. A channel has an age, and the hazard that it had come through when it was last
seen running. From those follows the exact chance that a leg ends in a loss, and the mission forks: one branch
is made to lose a channel, the other not to, and each takes its share of the weight. Branches are then dropped
or copied at random, with their weights made up for it, so that about as many reach each number of healthy
channels, however unlikely that is. With every weight held at 1 this is plain simulation.

Shorts and failures during a start are not drawn: each switch and each start adds its chance to the risk.
"""

import math
from dataclasses import dataclass, fields, replace

import numpy as np

from rota_host.analysis import rates
from rota_host.analysis.arrays import Flags, Floats, Integers
from rota_host.analysis.montecarlo.legs import Leg
from rota_host.analysis.montecarlo.rotation import Ring
from rota_host.converter import HOUR_MS, Converter

LEAST_WEIGHT = 1e-140  # its square is still a float
_MOST_COPIES = 4  # at one fork, for each mission in the block; it bounds the memory
_MOST_HAZARD = 1e250
_SURE_HAZARD = 50  # exp(-50) is lost in rounding beside 1


@dataclass(frozen=True)
class Scores:
    """Weighted sums over a block of missions; times in hours."""

    risks: Floats  # [mission, step]: of the first loss of the load, since the curve's previous point
    causes: Floats  # [cause, step]: the same, summed the other way
    downtimes: Floats  # [mission]
    replacements: Floats  # [mission]
    switches: float
    running: float  # summed over the channels
    wear_spread: float
    survivors: float


@dataclass(frozen=True)
class _Branches:
    """With one number of healthy channels. The last axis is the branch."""

    mission: Integers
    weight: Floats
    intact: Floats  # the chance that the load has not been lost on this path
    now: Floats
    exposure: Floats
    starting: Flags
    ages: Floats  # [place]
    outlived: Floats  # [place]: the cumulative hazard when it last ran
    due: Floats  # [lost channel]: when it is replaced

    def take(self, which: Integers) -> "_Branches":
        return _Branches(*(getattr(self, field.name).take(which, axis=-1) for field in fields(self)))

    @staticmethod
    def join(parts: list["_Branches"]) -> "_Branches":
        names = [field.name for field in fields(_Branches)]
        return _Branches(*(np.concatenate([getattr(part, name) for part in parts], -1) for name in names))


def simulate_weighted(
    converter: Converter, missions: int, steps: int, generator: np.random.Generator, tilt: bool = True
) -> Scores:
    """Without `tilt` every weight stays 1, which is enough for the means of common events."""
    return _Run(converter, missions, steps, generator, tilt).finish()


class _Run:
    def __init__(
        self, converter: Converter, missions: int, steps: int, generator: np.random.Generator, tilt: bool
    ) -> None:
        self._converter, self._missions, self._random, self._tilt = converter, missions, generator, tilt
        self._end, self._steps, self._main = float(converter.duration_ms), steps, converter.main_channels
        self._shape = float(converter.weibull_shape)
        self._scale = rates.mean_life_ms(converter) / math.gamma(1 + 1 / self._shape)
        self._switch_hazard = rates.switch_hazard(converter)
        self._short_share = float(converter.switch_short_share)
        self._short = float(1 - converter.switch_reliability) * self._short_share

        channels, zeros = converter.channels, np.zeros(missions)
        new = np.zeros((channels, missions))
        first = _Branches(
            np.arange(missions), zeros + 1, zeros + 1, zeros, zeros, zeros > 0, new, new, new[:0]
        )
        self._waiting: list[list[_Branches]] = [[] for _ in range(channels)] + [[first]]
        self._inflow = [0.0] * channels  # the weight that losses have brought to each number of healthy

        self._risks = np.zeros((missions, steps + 1))
        self._causes = np.zeros((len(rates.CAUSES), steps + 1))
        self._downtimes, self._replacements = np.zeros((2, missions))
        self._switches = self._running = self._spread = self._survivors = 0.0

    def finish(self) -> Scores:
        while any(self._waiting):
            for healthy in range(self._converter.channels, -1, -1):
                if parts := self._waiting[healthy]:
                    self._waiting[healthy] = []
                    self._fork(healthy, parts[0] if len(parts) == 1 else _Branches.join(parts))
        return Scores(
            self._risks,
            self._causes,
            self._downtimes / HOUR_MS,
            self._replacements,
            self._switches,
            self._running / HOUR_MS,
            self._spread / HOUR_MS,
            self._survivors,
        )

    def _fork(self, healthy: int, branches: _Branches) -> None:
        leg, span = self._leg(healthy, branches)
        branches = self._risk_the_start(leg.ring, branches)
        used, when_last_on = leg.wear(leg.rotations, span)
        outlived = self._outlived(branches, when_last_on)
        hazards = np.vstack([outlived - branches.outlived, leg.switches * self._switch_hazard])
        total = hazards.sum(axis=0)
        luck = self._random.random(len(span))

        weights = branches.weight * np.exp(-total)
        self._count_downtime(healthy, branches, weights * span)  # before any branch is dropped
        ends = branches.due.min(axis=0, initial=math.inf) >= self._end
        wanted = np.where(ends, 1, self._wanted_weight(healthy + 1))
        kept = np.flatnonzero(luck * wanted < weights)
        if len(kept):
            quiet = replace(
                branches, weight=np.maximum(weights, wanted), ages=branches.ages + used, outlived=outlived
            )
            self._end_quietly(leg, quiet.take(kept), span[kept], leg.rotations[kept], ends[kept])

        if healthy:
            weights = branches.weight * -np.expm1(-total)
            self._inflow[healthy - 1] += (inflow := float(weights.sum()))
            weight = max(self._wanted_weight(healthy - 1), inflow / (_MOST_COPIES * self._missions))
            copies = np.repeat(np.arange(len(span)), (weights / weight + luck).astype(np.intp))
            if len(copies):
                forced = replace(branches.take(copies), weight=np.full(len(copies), weight))
                self._end_in_a_loss(healthy, forced, hazards.take(copies, axis=1))

    def _leg(self, healthy: int, branches: _Branches) -> tuple[Leg, Floats]:
        span = np.maximum(branches.due.min(axis=0, initial=self._end) - branches.now, 0)
        return Leg(self._converter, healthy, branches.now, span, branches.starting, branches.exposure), span

    def _wanted_weight(self, healthy: int) -> float:
        """So that each number of healthy gets as many branches as there are missions, or first losses."""
        if not self._tilt or healthy >= self._converter.channels:
            return 1
        inflow = self._inflow[max(healthy, self._main - 1)]
        return min(1, max(LEAST_WEIGHT, inflow / max(self._missions, self._inflow[-1])))

    def _end_quietly(
        self, leg: Leg, branches: _Branches, span: Floats, rotations: Floats, ends: Flags
    ) -> None:
        branches = self._travel(leg, branches, span, branches.starting + 2 * rotations)
        over, going_on = branches.take(np.flatnonzero(ends)), np.flatnonzero(~ends)
        if leg.ring.size >= self._main:
            self._survivors += _dot(over.weight, over.intact)
            self._spread += _dot(over.weight * over.intact, np.ptp(over.ages, axis=0))
        if len(going_on):
            self._replace_a_channel(leg.ring, branches.take(going_on), rotations[going_on])

    def _replace_a_channel(self, ring: Ring, branches: _Branches, rotations: Floats) -> None:
        np.add.at(self._replacements, branches.mission, branches.weight)
        cells, new = ring.rotated_cells(rotations), np.zeros(len(rotations))
        due = np.sort(branches.due, axis=0)
        joined = replace(
            branches,
            now=due[0],
            starting=np.full(len(new), rates.running_count(self._converter, ring.size + 1) > ring.running),
            ages=np.vstack([branches.ages.take(cells), new]),
            outlived=np.vstack([branches.outlived.take(cells), new]),
            due=due[1:],
        )
        self._waiting[ring.size + 1].append(joined)

    def _end_in_a_loss(self, healthy: int, branches: _Branches, hazards: Floats) -> None:
        leg, span = self._leg(healthy, branches)
        ring, count = leg.ring, len(span)
        further = self._further_hazards(hazards)
        with np.errstate(over="ignore", divide="ignore"):
            lives = self._scale * (branches.outlived + further[:-1]) ** (1 / self._shape)
            faulty_switch = np.floor(further[-1] / self._switch_hazard) + 1
        loss = leg.first_loss(np.minimum(lives - branches.ages, 1e100), faulty_switch)
        elapsed = np.minimum(loss.elapsed, span)  # beyond it by rounding alone
        used, when_last_on = leg.wear(loss.rotations, elapsed)
        ages, outlived = branches.ages + used, self._outlived(branches, when_last_on)
        branches = self._travel(leg, branches, elapsed, loss.switches)
        self._count_downtime(healthy, branches, branches.weight * elapsed)
        stuck_on = ~loss.was_running & (loss.place == 0)
        self._switches += _dot(branches.weight, ~stuck_on)  # the lost channel goes off
        intact = branches.intact * np.where(faulty_switch <= loss.switches, 1 - self._short_share, 1)
        if healthy == self._main:
            self._score("channels", branches, intact, branches.now)
            intact = np.zeros(count)
            if self._converter.repair is None:
                return

        cells = ring.rotated_cells(loss.rotations)
        cells = np.where(np.arange(healthy - 1)[:, None] < loss.place, cells[:-1], cells[1:])
        ages, outlived = ages.take(cells), outlived.take(cells)
        if stuck_on.any():  # the incoming channel has come up
            outlived[ring.running - 1, stuck_on] = self._hazard(ages[ring.running - 1, stuck_on])
        fewer = replace(
            branches,
            intact=intact,
            starting=loss.was_running & (ring.cold > 0),
            ages=ages,
            outlived=outlived,
            due=np.vstack([branches.due, branches.now + self._repair_times(count)]),
        )
        self._waiting[healthy - 1].append(fewer)

    def _further_hazards(self, hazards: Floats) -> Floats:
        """The hazard that each row outlives, given that at least one does not outlive all of its `hazards`.

        Laid end to end, the hazards are hit at some first point. The rows before it come through whole, and
        those after it are drawn freely.
        """
        before = np.zeros_like(hazards)
        for row in range(1, len(hazards)):
            before[row] = before[row - 1] + np.minimum(hazards[row - 1], _SURE_HAZARD)
        chance = -np.expm1(-before[-1] - hazards[-1])
        into_row = -np.log1p(-chance * self._random.random(len(chance))) - before
        free = self._random.standard_exponential(hazards.shape)
        return np.where(into_row < 0, free, np.where(into_row < hazards, into_row, hazards + free))

    def _travel(self, leg: Leg, branches: _Branches, elapsed: Floats, switches: Floats) -> _Branches:
        self._switches += _dot(branches.weight, switches)
        self._running += leg.ring.running * _dot(branches.weight, elapsed)
        if self._short:
            shorts = switches * self._short
            # At one of the switches, picked at random: the start, or else somewhere among the rotations.
            when = (self._random.random(len(shorts)) * switches - branches.starting).clip(0)
            when *= elapsed / np.maximum(switches - branches.starting, 1)
            self._score("short", branches, branches.intact * shorts, branches.now + when)
            outage = rates.outage_h(self._converter) * HOUR_MS
            np.add.at(self._downtimes, branches.mission, branches.weight * shorts * outage)
        return replace(
            branches, now=branches.now + elapsed, exposure=branches.exposure + elapsed * leg.session_rate
        )

    def _count_downtime(self, healthy: int, branches: _Branches, weighted_spans: Floats) -> None:
        if healthy < self._main:
            np.add.at(self._downtimes, branches.mission, weighted_spans)

    def _risk_the_start(self, ring: Ring, branches: _Branches) -> _Branches:
        start_ms = self._converter.risks.start_time_ms
        if not start_ms or ring.running != self._main + 1:
            return branches
        ages = branches.ages[: self._main]
        later = ages + start_ms * rates.running_pace(self._converter, self._main)
        chance = -np.expm1((self._hazard(ages) - self._hazard(later)).sum(axis=0)) * branches.starting
        self._score("start_up", branches, branches.intact * chance, branches.now)
        np.add.at(self._downtimes, branches.mission, branches.weight * chance * start_ms)
        return replace(branches, intact=branches.intact * (1 - chance))

    def _score(self, cause: rates.Cause, branches: _Branches, chance: Floats, when: Floats) -> None:
        risks = branches.weight * chance
        step = np.ceil(when * (self._steps / self._end)).clip(1, self._steps).astype(np.intp)
        np.add.at(self._risks.reshape(-1), branches.mission * (self._steps + 1) + step, risks)
        self._causes[rates.CAUSES.index(cause)] += np.bincount(step, risks, self._steps + 1)

    def _outlived(self, branches: _Branches, when_last_on: Floats) -> Floats:
        seen = self._hazard(branches.ages + np.maximum(when_last_on, 0)) * (when_last_on >= 0)
        return np.maximum(branches.outlived, seen)

    def _hazard(self, ages: Floats) -> Floats:
        if self._shape == 1:
            return ages / self._scale
        with np.errstate(over="ignore"):
            return np.minimum((ages / self._scale) ** self._shape, _MOST_HAZARD)

    def _repair_times(self, count: int) -> Floats:
        repair = self._converter.repair
        if repair is None or repair.distribution == "fixed":
            return np.full(count, float(repair.time_ms) if repair else math.inf)
        return self._random.standard_exponential(count) * repair.time_ms


def _dot(weights: Floats, values: Floats | Flags) -> float:
    """NumPy's own would sum in an order that depends on its threads."""
    return float((weights * values).sum())
