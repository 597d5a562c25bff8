"""The exact reliability for constant failure rates and a perfect switch, in plain Python.

With H healthy channels the next failure comes at the same rate whichever of them run, so the number of
failures is a pure-death Markov chain. Its textbook solution divides by differences of rates and cancels
badly; everything here is a sum of non-negative terms instead.
"""

import math

from rota_host.converter import Converter

_Matrix = list[list[float]]
_EXTRA_TERMS = 20  # 1/20! is below a float's precision


def exact_reliability(converter: Converter, healthy: int | None = None, span_h: float | None = None) -> float:
    """Probability that `healthy` channels (default: all) carry the load for `span_h` (default: the mission).

    Rates are the nominal ones: wear-out, load sharing and switch failures are left out.
    """
    healthy = converter.channels if healthy is None else healthy
    span_h = converter.duration_h if span_h is None else span_h
    if healthy < converter.main_channels:
        return 0.0
    if span_h <= 0:
        return 1.0
    most_running = healthy if converter.policy == "all_on" else converter.main_channels + 1
    hazards = []
    for left in range(healthy, converter.main_channels - 1, -1):
        running = min(left, most_running)
        rate = running * converter.failure_rate + (left - running) * converter.standby_failure_rate
        hazards.append(float(rate) * span_h)
    *up, down = _transitions([*hazards, 0.0])[0]
    return reliability_from(math.fsum(up), down)


def reliability_from(up: float, down: float) -> float:
    """Of two probabilities that add up to 1, trust the smaller; never round a risk away altogether."""
    return up if up < down else min(1 - down, math.nextafter(1, 0))


def _transitions(hazards: list[float]) -> _Matrix:
    """From each state to each, where state i is left for i + 1 at hazards[i]: scaling and squaring."""
    halvings = max(0, math.frexp(max(hazards))[1])
    size = len(hazards)
    small = [math.ldexp(hazard, -halvings) for hazard in hazards]
    matrix = [[0.0] * first + _first_row(small[first:]) for first in range(size)]
    for done in range(1, halvings + 1):
        matrix = [
            [sum(matrix[i][k] * matrix[k][j] for k in range(i, j + 1)) for j in range(size)]
            for i in range(size)
        ]
        for i in range(size):
            matrix[i][i] = math.exp(-math.ldexp(small[i], done))  # squaring would double its error
    return matrix


def _first_row(hazards: list[float]) -> list[float]:
    """Where the chain ends up from state 0, for hazards of at most 1, by uniformization."""
    term = [math.exp(-1)] + [0.0] * (len(hazards) - 1)
    total = term
    for jumps in range(1, len(hazards) + _EXTRA_TERMS):
        arriving = [0.0] + [share * hazard for share, hazard in zip(term, hazards, strict=True)]
        term = [(term[i] * (1 - hazard) + arriving[i]) / jumps for i, hazard in enumerate(hazards)]
        total = [so_far + share for so_far, share in zip(total, term, strict=True)]
    return total
