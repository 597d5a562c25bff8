"""Runs many missions in blocks, on any executor, in bounded memory.

A block's draws depend on the seed and the block's number alone, and its sums are added in that order. So the
result is the same to the last bit however many workers there are.
"""

import os
from collections import deque
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace
from functools import partial, reduce
from operator import add
from typing import NamedTuple, Protocol, Self, TypeVar

import numpy as np

from rota_host.support import checks
from rota_host.support.errors import InputError

FEWEST_MISSIONS = 100  # the intervals of means need about as many
MOST_MISSIONS = 10**12
MOST_WORKERS = 4096

_MOST_BLOCKS_IN_A_TASK = 64  # worth a trip to a cluster, and short enough to wait for after Ctrl-C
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


def at_most(sampling: Sampling, missions: int) -> Sampling:
    return replace(sampling, missions=max(FEWEST_MISSIONS, min(missions, sampling.missions)))


def check_sampling(sampling: Sampling | None) -> Sampling:
    checks.instance("sampling", sampling, Sampling | None, "a Sampling, or None")
    return sampling or Sampling()


class _Summable(Protocol):
    def __add__(self, other: Self, /) -> Self: ...


_Sum = TypeVar("_Sum", bound=_Summable)


class Block(NamedTuple):
    number: int
    missions: int
    generator: np.random.Generator


# It has to pickle. It may merge blocks' whole numbers, but floats keep to a sum for each block, in order.
_BlockWork = Callable[[Iterator[Block]], list[_Sum]]


def sum_over_blocks(
    work: _BlockWork[_Sum], missions: int, size: int, sampling: Sampling, stream: int, cost: int
) -> _Sum:
    """Each `stream` has draws of its own. `cost` is a block's, in blocks of one plainly simulated policy."""
    blocks = range(-(-missions // size))
    workers = sampling.workers or min(_cores(), _MOST_DEFAULT_WORKERS)
    per_task = max(1, min(_MOST_BLOCKS_IN_A_TASK // cost, len(blocks) // (8 * workers)))
    task = partial(_run_blocks, work, missions, size, sampling.seed, stream)
    parts = (blocks[first : first + per_task] for first in blocks[::per_task])
    with ExitStack() as stack:
        executor = sampling.executor or stack.enter_context(ThreadPoolExecutor(workers))
        sums = stack.enter_context(closing(_in_order(executor, task, parts, ahead=2 * workers + 1)))
        total, done = None, 0
        for task_sums in sums:
            total = reduce(add, task_sums if total is None else [total, *task_sums])
            done = min(done + per_task * size, missions)
            if sampling.progress:
                sampling.progress(done, missions)
    assert total is not None
    return total


def _in_order(
    executor: Executor, task: Callable[[range], list[_Sum]], parts: Iterator[range], ahead: int
) -> Generator[list[_Sum], None, None]:
    """Like Executor.map, which would submit every task at once."""
    pending: deque[Future[list[_Sum]]] = deque()
    try:
        for part in parts:
            pending.append(executor.submit(task, part))
            if len(pending) > ahead:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        for future in pending:
            future.cancel()


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _run_blocks(
    work: _BlockWork[_Sum], missions: int, size: int, seed: int, stream: int, blocks: range
) -> list[_Sum]:
    # Once glibc has freed this much at once, it keeps temporaries' pages rather than fault them in anew.
    np.empty(24 << 20, dtype=np.uint8)
    return work(_block(number, min(size, missions - number * size), seed, stream) for number in blocks)


def _block(number: int, missions: int, seed: int, stream: int) -> Block:
    bits = np.random.SFC64(np.random.SeedSequence(seed, spawn_key=(stream, number)))
    return Block(number, missions, np.random.Generator(bits))
