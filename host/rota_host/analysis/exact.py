"""The exact reliability for constant rates, with load sharing and with failover switches that can fail.

A Markov chain over (running, cold spares, those of them alive). A dead spare matters only because switching
it on can cause a short; where it cannot, the spare leaves the state as it dies, and the chain stays small.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from rota_host.analysis.arrays import Floats
from rota_host.analysis.load_sharing import load_factor
from rota_host.converter import Converter
from rota_host.plan.constant_rate import reliability_from

_State = tuple[int, int, int]
_DOWN: _State = (0, 0, 0)


def has_exact_answer(converter: Converter) -> bool:
    return converter.weibull_shape == 1 and (converter.switch_reliability == 1 or not may_rotate(converter))


def may_rotate(converter: Converter) -> bool:
    """The patent's plan counts even with no budget at the start, since a later plan may have one."""
    if converter.policy == "fixed":
        return converter.cold_spares > 0 and (converter.period_ms or 0) <= converter.duration_ms
    return converter.cold_spares > 0 and converter.policy == "patent"


@lru_cache(maxsize=8)  # a search asks once for each period
def solve(converter: Converter, steps: int) -> tuple[tuple[float, ...], float]:
    """The reliability at 0, T/steps, ..., T, and the mean life in hours."""
    rates = _generator(converter)
    step = _exponential(rates * (converter.duration_h / steps))
    shares: Floats = np.eye(len(rates))[0]
    curve = [1.0]
    for _ in range(steps):
        shares = shares @ step
        curve.append(reliability_from(float(shares[:-1].sum()), float(shares[-1])))
    return tuple(curve), float(np.linalg.solve(-rates[:-1, :-1], np.ones(len(rates) - 1))[0])


def _generator(converter: Converter) -> Floats:
    """Rates per hour between states. It is upper triangular: the start comes first and `_DOWN` last."""
    cold = 0 if converter.policy == "all_on" else converter.cold_spares
    moves: dict[_State, dict[_State, float]] = {_DOWN: {}}
    waiting = [(converter.channels - cold, cold, cold)]
    while waiting:
        if (state := waiting.pop()) not in moves:
            moves[state] = defaultdict(float)
            for target, rate in _moves(converter, state):
                if rate:
                    moves[state][target] += rate
                    waiting.append(target)
    index = {state: row for row, state in enumerate(sorted(moves, reverse=True))}
    rates = np.zeros((len(index), len(index)))
    for state, row in index.items():
        rates[row, row] = -sum(moves[state].values())
        for target, rate in moves[state].items():
            rates[row, index[target]] = rate
    return rates


def _moves(converter: Converter, state: _State) -> Iterator[tuple[_State, float]]:
    running, cold, alive = state
    fault = 1 - converter.switch_reliability
    works, shorts = float(1 - fault), float(fault * converter.switch_short_share)
    opens = float(fault * (1 - converter.switch_short_share))
    yield (running, cold if shorts else cold - 1, alive - 1), alive * float(converter.standby_failure_rate)

    # A running channel fails, and spares are tried in turn: the rate of getting so far, by those alive.
    trying = {alive: running * float(converter.failure_rate) * load_factor(converter, running)}
    for left in range(cold, 0, -1):
        tried, trying = trying, defaultdict(float)
        for living, rate in tried.items():
            yield _DOWN, rate * shorts
            if living:
                yield (running, left - 1, living - 1), rate * living / left * works
                trying[living - 1] += rate * living / left * opens
            if living < left:
                trying[living] += rate * (left - living) / left * (works + opens)
    yield (running - 1, 0, 0) if running > converter.main_channels else _DOWN, sum(trying.values())


def _exponential(rates: Floats) -> Floats:
    """exp(rates) from non-negative terms alone, so that a tiny risk keeps its digits, as Pade's would not."""
    halvings = max(0, math.frexp(-rates.min())[1])
    small = np.ldexp(rates, -halvings)
    term = total = np.eye(len(rates)) / math.e
    jump = small + np.eye(len(rates))
    jumps = 0
    while (term > total * 1e-18).any():
        jumps += 1
        term = term @ jump / jumps
        total = total + term
    for done in range(1, halvings + 1):
        total = total @ total
        np.fill_diagonal(total, np.exp(np.ldexp(small.diagonal(), done)))
    return total
