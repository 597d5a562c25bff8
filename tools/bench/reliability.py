"""Speed and memory of the simulator, beside RePyability in the same run. Exits 1 on a missed target."""

import argparse
import math
import resource
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import replace
from fractions import Fraction
from functools import partial
from pathlib import Path
from typing import NamedTuple

from rota_host.analysis import Sampling, assess
from rota_host.config.converter_file import load_converter
from rota_host.converter import HOUR_MS, Converter
from rota_host.support.errors import import_extra

FILE = Path(__file__).parents[2] / "boards/examples/wear-out.toml"
MISSIONS = 4_000_000
PEER_BATCHES = (10_000, 100_000, 500_000)  # its speed depends on the batch, and its best counts
MOST_MEGABYTES = 500


class Rate(NamedTuple):
    """Missions a second. The targets are for `wall`, and need an idle machine."""

    wall: float
    cpu: float


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=5, help="the best round counts")
    parser.add_argument("--memory-missions", default="1e8", help="0 skips the memory run")
    args = parser.parse_args()
    # First, while this process is small: a child's peak starts from its parent's.
    memory_ok = args.memory_missions == "0" or measure_memory(args.memory_missions)
    return 0 if measure_speed(load_converter(FILE), args.rounds) and memory_ok else 1


def measure_memory(missions: str) -> bool:
    start = time.perf_counter()
    command = [sys.executable, "-m", "rota_host", "reliability", str(FILE), "--missions", missions]
    subprocess.run(command, check=True, capture_output=True)
    megabytes = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / (
        1e6 if sys.platform == "darwin" else 1e6 / 1024
    )
    seconds = time.perf_counter() - start
    print(f"{missions} missions: {megabytes:.0f} MB peak (limit {MOST_MEGABYTES}), {seconds:.0f} s\n")
    return megabytes < MOST_MEGABYTES


def measure_speed(converter: Converter, rounds: int) -> bool:
    cases = {  # name: converter, workers, least ratio
        "no rotation": (replace(converter, policy="none"), None, 15),
        "24 h period": (replace(converter, period_ms=24 * HOUR_MS), None, 6),
        "patent": (replace(converter, policy="patent"), None, 0),
        "no rotation, one thread": (replace(converter, policy="none"), 1, 0),
        "24 h period, one thread": (replace(converter, period_ms=24 * HOUR_MS), 1, 0),
        "no rotation, 20 years": (replace(converter, policy="none", duration_ms=175_200 * HOUR_MS), None, 0),
        "1460 h, perfect switch": (replace(converter, switch_reliability=Fraction(1)), None, 0),
        "1 min, perfect switch": (
            replace(converter, switch_reliability=Fraction(1), period_ms=60_000),
            None,
            0,
        ),
    }
    draw_lives = peer(converter)
    theirs: list[Rate] = []
    ours: dict[str, list[Rate]] = {name: [] for name in cases}
    for _ in range(rounds):  # interleaved, so that a busy machine slows both alike
        theirs += [rate(partial(draw_lives, size), size) for size in PEER_BATCHES]
        for name, (variant, workers, _) in cases.items():
            ours[name].append(rate(partial(assess, variant, Sampling(MISSIONS, workers=workers)), MISSIONS))
    reference, passed = best(theirs), True
    print(f"{'':26}{'missions/s':>12}{'ratio':>7}{'target':>8}{'ratio per CPU second':>22}")
    print(f"{'RePyability':26}{reference.wall:12.0f}")
    for name, (_, _, least) in cases.items():
        wall, cpu = best(ours[name])
        print(f"{name:26}{wall:12.0f}{wall / reference.wall:7.1f}{least or '':>8}{cpu / reference.cpu:22.1f}")
        passed &= wall >= least * reference.wall
    return passed


def peer(converter: Converter) -> Callable[[int], object]:
    surpyval, repyability = import_extra("surpyval", "dev"), import_extra("repyability", "dev")
    shape = converter.weibull_shape
    unit = surpyval.Weibull.from_params(
        [1 / float(converter.failure_rate) / math.gamma(1 + 1 / shape), shape]
    )
    ageing = float(converter.standby_failure_rate / converter.failure_rate)
    model = repyability.StandbyModel(
        [unit] * converter.channels, k=converter.main_channels + 1, dormancy_factor=ageing
    )
    return lambda size: model.random(size)


def rate(work: Callable[[], object], missions: int) -> Rate:
    wall, cpu = time.perf_counter(), time.process_time()
    work()
    return Rate(missions / (time.perf_counter() - wall), missions / (time.process_time() - cpu))


def best(rates: list[Rate]) -> Rate:
    return Rate(max(one.wall for one in rates), max(one.cpu for one in rates))


if __name__ == "__main__":
    sys.exit(main())
