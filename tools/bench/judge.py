"""Counts the judge's wrong verdicts on correct firmware, and times it on captures of growing length."""

import argparse
import random
import runpy
import time
from collections import Counter
from dataclasses import replace

from rota_host.config.converter_file import parse_converter
from rota_host.config.converter_text import converter_text
from rota_host.hil.bench import Bench, CannotRun
from rota_host.hil.judge.check import judge_capture, judge_run
from rota_host.hil.judge.verdict import Limits
from rota_host.hil.targets.simulated import TwinTarget
from rota_host.hil.trace import Trace
from rota_host.sim.twin import Twin
from rota_host.support.resources import resource
from tools.bench.random_runs import EXAMPLE, random_converter, random_run

PERIOD_MS = 2000


def count_files(seeds: range) -> Counter[str]:
    """Every scenario of the suite, on the twin, for each random converter file."""
    modules = [runpy.run_path(str(path)) for path in sorted(resource("hil_tests").glob("test_*.py"))]
    scenarios = {name: run for module in modules for name, run in module.items() if name.startswith("test_")}
    counts: Counter[str] = Counter()
    for seed in seeds:
        converter = parse_converter(converter_text(random_converter(random.Random(seed))))
        for name, scenario in scenarios.items():
            bench = Bench(TwinTarget(), converter, most_cycles=1)
            try:
                scenario(bench)
            except CannotRun:
                counts["skipped"] += 1
            except AssertionError as error:
                counts["FAILED"] += 1
                print(f"file {seed}, {name}: {error}")
            else:
                counts[_kind_of_pass(bench.verdict.notes)] += 1
    return counts


def count_runs(seeds: range) -> Counter[str]:
    counts: Counter[str] = Counter()
    for seed in seeds:
        converter, _, trace, marks = random_run(seed)
        verdict = judge_run(converter, trace, TwinTarget.limits, marks)
        counts["FAILED" if verdict.violations else _kind_of_pass(verdict.notes)] += 1
        for violation in verdict.violations:
            print(f"run {seed}: {violation}")
    return counts


def _kind_of_pass(notes: list[str]) -> str:
    return "passed with a note" if any("not checked" in note for note in notes) else "passed"


def time_captures() -> None:
    """Ten times the edges should cost ten times as much."""
    for rotations in (1_000, 10_000, 100_000):
        converter = replace(EXAMPLE, policy="fixed", period_ms=PERIOD_MS, duration_ms=rotations * PERIOD_MS)
        twin, trace = Twin(converter, remember=False), Trace(converter.channels)
        twin.on_pins = trace.record
        twin.run_until(converter.duration_ms + PERIOD_MS)
        began = time.process_time()
        verdict = judge_capture(converter, trace, Limits())
        spent = time.process_time() - began
        if not verdict.passed or verdict.rotations != rotations:
            raise SystemExit(f"{verdict.rotations} rotations judged: {verdict.problems}")
        print(f"{len(trace):>7} edges: {spent:6.2f} s of CPU, {spent / len(trace) * 1e6:.0f} us each")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--files", type=int, default=0, help="random converter files, each through the suite")
    parser.add_argument("--runs", type=int, default=0, help="random runs with several faults")
    parser.add_argument("--first-seed", type=int, default=0)
    args = parser.parse_args()
    if not (args.files or args.runs):
        time_captures()
    failed = 0
    for name, many, count in ("files", args.files, count_files), ("runs", args.runs, count_runs):
        if many:
            began, counts = time.process_time(), count(range(args.first_seed, args.first_seed + many))
            print(f"{many} {name}: {dict(counts)}, in {time.process_time() - began:.0f} s of CPU")
            failed += counts["FAILED"]
    raise SystemExit(bool(failed))


if __name__ == "__main__":
    main()
