"""What the exact and the simulated models both take from a converter. Rates are per hour."""

import math
from typing import Literal, get_args

from rota_host.analysis.load_sharing import load_factor
from rota_host.converter import HOUR_MS, Converter

# Of a lost load: too few channels left, a switch that shorts, a second failure while a spare starts, ...
Cause = Literal["channels", "short", "start_up", "common_cause", "controller"]
CAUSES: tuple[Cause, ...] = get_args(Cause)


def own_share(converter: Converter) -> float:
    """The share of a channel's failures that strike it alone."""
    return float(1 - converter.risks.common_cause_share)


def mean_life_ms(converter: Converter) -> float:
    return float(HOUR_MS / converter.failure_rate) / own_share(converter)


def switch_hazard(converter: Converter) -> float:
    """n switches all work with the probability exp(-n times this)."""
    return -math.log1p(-float(1 - converter.switch_reliability))


def outside_rates(converter: Converter) -> dict[Cause, float]:
    """These strike whatever state the channels are in."""
    risks = converter.risks
    return {
        "common_cause": float(risks.common_cause_share * converter.failure_rate),
        "controller": float(risks.controller_failure_rate),
    }


def outside_rate(converter: Converter) -> float:
    return math.fsum(outside_rates(converter).values())


def spared_from_outside(converter: Converter) -> float:
    return math.exp(-outside_rate(converter) * converter.duration_h)


def running_count(converter: Converter, healthy: int) -> int:
    return healthy if converter.policy == "all_on" else min(healthy, converter.main_channels + 1)


def running_pace(converter: Converter, running: int) -> float:
    """Too few to carry the load age as they do at their full rating."""
    return load_factor(converter, max(running, converter.main_channels))


def cold_pace(converter: Converter) -> float:
    return float(converter.standby_failure_rate / converter.failure_rate)


def fastest_pace(converter: Converter) -> float:
    counts = range(converter.main_channels, running_count(converter, converter.channels) + 1)
    return max(cold_pace(converter), *(running_pace(converter, running) for running in counts))


def most_switches(converter: Converter) -> float:
    if not may_rotate(converter):
        return converter.cold_spares
    shortest_ms = converter.period_ms if converter.policy == "fixed" else converter.min_period_ms
    rotations = converter.duration_ms / (shortest_ms or 1)
    if converter.policy == "patent" and converter.switch_reliability < 1:  # K plans, each within a budget
        budget = -math.log(converter.required_reliability) / switch_hazard(converter)
        rotations = min(rotations, converter.cold_spares * (budget / 2 + converter.channels))
    return 2 * (rotations + converter.cold_spares)


def most_failures(converter: Converter) -> float:
    """A generous estimate of the channels lost in a mission with repair."""
    shape = converter.weibull_shape
    lives = fastest_pace(converter) * converter.duration_ms / mean_life_ms(converter)
    if shape < 1:  # early failures: two upper bounds on the renewal function
        hazard = (lives * math.gamma(1 + 1 / shape)) ** shape
        lives = min(math.expm1(min(hazard, 700)), lives + _life_variance(shape))
    losses = converter.channels * lives + most_switches(converter) * float(1 - converter.switch_reliability)
    repairs = converter.duration_ms / converter.repair.time_ms if converter.repair else 0
    return min(losses / float(converter.switch_reliability), converter.channels * (1 + repairs))


def _life_variance(shape: float) -> float:
    return math.gamma(1 + 2 / shape) / math.gamma(1 + 1 / shape) ** 2 - 1


def outage_h(converter: Converter) -> float:
    """How long a short, a common cause or a failed controller keeps the load down, if it is repaired."""
    return min(converter.repair.time_ms, converter.duration_ms) / HOUR_MS if converter.repair else 0.0


def may_rotate(converter: Converter) -> bool:
    """The patent's plan counts even with no budget at the start, since a later plan may have one."""
    if converter.policy == "fixed":
        return converter.cold_spares > 0 and (converter.period_ms or 0) <= converter.duration_ms
    return converter.cold_spares > 0 and converter.policy == "patent"


def rotation_may_pay(converter: Converter) -> bool:
    """Only by evening out wear, or by finding a dead spare while that is of some use."""
    finding_pays = converter.repair is not None or converter.risks.start_time_ms > 0
    return converter.cold_spares > 0 and (converter.weibull_shape != 1 or finding_pays)
