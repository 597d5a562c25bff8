"""Runs many missions in blocks, on any executor, in bounded memory.

A block's draws depend on the seed and the block's number alone, and its sums are added in that order. So the
result is the same to the last bit however many workers there are.
"""

import os
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import ExitStack, closing
from dataclasses import dataclass, fields
from functools import partial
from itertools import accumulate

import numpy as np

from rota_host.analysis.arrays import Floats, Integers
from rota_host.analysis.montecarlo.draws import Draws, draw
from rota_host.analysis.montecarlo.missions import simulate
from rota_host.converter import HOUR_MS, Converter
from rota_host.support import checks
from rota_host.support.errors import InputError

CURVE_STEPS = 100
FEWEST_MISSIONS = 100  # the intervals of means need about as many
MOST_MISSIONS = 10**12
MOST_WORKERS = 4096

_BLOCK_CELLS = 3 * 2**15  # channels times missions. Changing it changes every seed's result.
_BLOCKS_TO_ONE_WITH_WEAR = 8  # a mean needs far fewer missions than a small risk does
_MOST_BLOCKS_IN_A_TASK = 16  # worth a trip to a cluster, and short enough to wait for after Ctrl-C
_MOST_DEFAULT_WORKERS = 8  # bounds the memory, and more threads would mostly wait for the interpreter


@dataclass(frozen=True)
class Sampling:
    """How to simulate. Only `missions` and `seed` bear on the result.

    Without an `executor`, `workers` threads do the work (default: one for each core, up to 8). With one,
    it is the number that executor has. `progress` gets the missions done and due in each run.
    """

    missions: int = 1_000_000
    seed: int = 0
    workers: int | None = None
    executor: Executor | None = None
    progress: Callable[[int, int], None] | None = None

    def __post_init__(self) -> None:
        for name, value, low, high in (
            ("missions", self.missions, FEWEST_MISSIONS, MOST_MISSIONS),
            ("seed", self.seed, 0, 2**64 - 1),
            ("workers", 1 if self.workers is None else self.workers, 1, MOST_WORKERS),
        ):
            if not isinstance(value, int) or not low <= value <= high:
                raise InputError(f"{name} is {value!r}; allowed: a whole number from {low} to {high}")
        if self.executor is not None and not hasattr(self.executor, "submit"):
            raise checks.refusal("executor", self.executor, "a concurrent.futures.Executor, or None")
        checks.optional_function("progress", self.progress)


def check_sampling(sampling: Sampling | None) -> Sampling:
    checks.instance("sampling", sampling, Sampling | None, "a Sampling, or None")
    return sampling or Sampling()


@dataclass(frozen=True)
class Tally:
    """Sums over missions. The first axis is the converter; times are hours."""

    downs: Integers  # [converter, step]: missions lost since the curve's previous point
    down_together: Integers  # [converter, converter]: missions that both lost
    life: Floats
    life_squared: Floats
    switches: Floats
    wear_spread: Floats
    wear_count: Floats  # the missions in `wear_spread`

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(*(getattr(self, field.name) + getattr(other, field.name) for field in fields(self)))


def sample(converters: Sequence[Converter], sampling: Sampling, stream: int = 0) -> Tally:
    """Converters that differ only in policy, on the same draws. Each `stream` has draws of its own."""
    size = _block_size(converters[0])
    blocks = range(-(-sampling.missions // size))
    workers = sampling.workers or min(_cores(), _MOST_DEFAULT_WORKERS)
    per_task = max(1, min(_MOST_BLOCKS_IN_A_TASK // len(converters), len(blocks) // (8 * workers)))
    work = partial(_run_blocks, tuple(converters), sampling.missions, sampling.seed, stream)
    tasks = (blocks[first : first + per_task] for first in blocks[::per_task])
    with ExitStack() as stack:
        executor = sampling.executor or stack.enter_context(ThreadPoolExecutor(workers))
        tallies = stack.enter_context(closing(_in_order(executor, work, tasks, ahead=2 * workers + 1)))
        for block, so_far in enumerate(accumulate(tallies)):
            total = so_far
            if sampling.progress:
                sampling.progress(min((block + 1) * size, sampling.missions), sampling.missions)
    return total


def _in_order(
    executor: Executor, work: Callable[[range], list[Tally]], tasks: Iterator[range], ahead: int
) -> Generator[Tally, None, None]:
    """Like Executor.map, which would submit every task at once."""
    pending: deque[Future[list[Tally]]] = deque()
    try:
        for task in tasks:
            pending.append(executor.submit(work, task))
            if len(pending) > ahead:
                yield from pending.popleft().result()
        while pending:
            yield from pending.popleft().result()
    finally:
        for future in pending:
            future.cancel()


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _block_size(converter: Converter) -> int:
    return _BLOCK_CELLS // converter.channels


def _run_blocks(
    converters: Sequence[Converter], missions: int, seed: int, stream: int, blocks: range
) -> list[Tally]:
    # Once glibc has freed this much at once, it keeps temporaries' pages rather than fault them in anew.
    np.empty(24 << 20, dtype=np.uint8)
    size = _block_size(converters[0])
    tallies = []
    for block in blocks:
        generator = np.random.Generator(
            np.random.SFC64(np.random.SeedSequence(seed, spawn_key=(stream, block)))
        )
        draws = draw(converters[0], min(size, missions - block * size), generator)
        tallies.append(_tally(converters, draws, with_wear=block % _BLOCKS_TO_ONE_WITH_WEAR == 0))
    return tallies


def _tally(converters: Sequence[Converter], draws: Draws, with_wear: bool) -> Tally:
    lost, downs, sums = [], [], []
    for converter in converters:
        results = simulate(converter, draws, follow_channels=with_wear)
        lost.append(results.life <= converter.duration_ms)
        steps = np.ceil(results.life[lost[-1]] / converter.duration_ms * CURVE_STEPS).astype(np.intp)
        downs.append(np.bincount(steps, minlength=CURVE_STEPS + 1))
        life, spreads = results.life / HOUR_MS, results.wear_spreads / HOUR_MS
        sums.append([life.sum(), (life * life).sum(), results.switches.sum(), spreads.sum(), len(spreads)])
    together = [[np.count_nonzero(one & other) for other in lost] for one in lost]
    return Tally(np.array(downs), np.array(together), *np.array(sums).T)
