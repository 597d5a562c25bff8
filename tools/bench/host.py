"""Times the twin and the start of `rota plan`, and shows how a simulation's cost grows with its length."""

import subprocess
import sys
import time
import tracemalloc
from collections.abc import Callable
from dataclasses import replace
from fractions import Fraction
from functools import partial

from rota_host import load_converter, simulate
from rota_host.converter import HOUR_MS
from rota_host.support.resources import resource

EXAMPLE = resource("boards/examples/server-3+1+2.toml")


def best_seconds(job: Callable[[], object], repeats: int = 5) -> float:
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        job()
        times.append(time.perf_counter() - started)
    return min(times)


def peak_bytes(job: Callable[[], object]) -> int:
    tracemalloc.start()
    job()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def python(*arguments: str) -> str:
    return subprocess.run([sys.executable, *arguments], check=True, capture_output=True, text=True).stderr


def main() -> None:
    example = load_converter(EXAMPLE)
    year = replace(example, switch_reliability=Fraction("0.99998"), required_reliability=Fraction("0.95"))
    print(f"twin, one year, {simulate(year).switches} switches: {best_seconds(lambda: simulate(year)):.3f} s")

    costs = []
    for years in (1, 10):
        converter = replace(
            example, policy="fixed", period_ms=4 * HOUR_MS, duration_ms=years * 8760 * HOUR_MS
        )
        job = partial(simulate, converter)
        costs.append((best_seconds(job, 3), peak_bytes(job)))
    print(f"10x the mission: {costs[1][0] / costs[0][0]:.1f}x time, {costs[1][1] / costs[0][1]:.1f}x memory")

    plan = ("-m", "rota_host", "plan", str(EXAMPLE))
    loaded = python("-X", "importtime", *plan)
    heavy = [name for name in ("numpy", "matplotlib", "rich", "numba") if f" {name}\n" in loaded]
    print(f"rota plan: {best_seconds(lambda: python(*plan)):.3f} s; heavy imports: {heavy}")


if __name__ == "__main__":
    main()
