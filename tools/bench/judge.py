"""Counts the judge's wrong verdicts on correct firmware, and times it on captures of growing length."""

import argparse
import contextlib
import random
import runpy
import time
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from unittest import mock

from rota.core import lines, mode, retries
from rota.core.settings import Settings
from rota_host.config.converter_file import parse_converter
from rota_host.config.converter_text import converter_text
from rota_host.hil.bench import Bench, CannotRun
from rota_host.hil.judge.check import judge_capture, judge_run
from rota_host.hil.judge.verdict import Limits
from rota_host.hil.targets.simulated import TwinTarget
from rota_host.hil.trace import Trace
from rota_host.sim.twin import Twin
from rota_host.support.errors import DeviceError
from rota_host.support.resources import resource
from tools.bench.random_runs import EXAMPLE, random_converter, random_run

PERIOD_MS = 2000
LATE_MS = 20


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
            except (AssertionError, DeviceError) as error:
                counts["FAILED"] += 1
                print(f"file {seed}, {name}: {error}")
            else:
                counts[_kind_of_pass(bench.verdict.notes)] += 1
    return counts


def count_runs(seeds: range) -> Counter[str]:
    """Each run is judged again with its last rotation made late, to see that the judge is still looking."""
    counts: Counter[str] = Counter()
    for seed in seeds:
        run = random_run(seed)
        verdict = judge_run(run.converter, run.trace, TwinTarget.limits, run.marks)
        counts["FAILED" if verdict.violations else _kind_of_pass(verdict.notes)] += 1
        for violation in verdict.violations:
            print(f"run {seed}: {violation}")
        counts["rotations"] += len(run.rotations_ms)
        counts["rotations timed"] += verdict.rotations_timed
        last_fault_ms = max(fault.t_ms + fault.duration_ms for fault in run.faults)
        if sum(t_ms > last_fault_ms for t_ms in run.rotations_ms) >= 3:
            late = delayed(run.trace, run.rotations_ms[-1], LATE_MS)
            caught = judge_run(run.converter, late, TwinTarget.limits, run.marks).violations
            counts["late rotation " + ("caught" if caught else "not seen")] += 1
    return counts


def delayed(trace: Trace, from_ms: float, by_ms: float) -> Trace:
    """With all that happens from that time on put off."""
    later = Trace(trace.channels)
    for sample in [*trace, trace[-1]._replace(t_ms=trace.end_ms)]:
        later.record(sample.t_ms + by_ms * (sample.t_ms >= from_ms), *sample[1:])
    later.alarm = [(t_ms + by_ms * (t_ms >= from_ms), raised) for t_ms, raised in trace.alarm]
    later.powered_ms = trace.powered_ms
    return later


@contextlib.contextmanager
def other_waits() -> Iterator[None]:
    """The twin's firmware with another policy that keeps the promises, and other private numbers."""

    def wait_ms(settings: Settings, tries: int) -> int:
        pause_ms = max(settings.off_time_ms, settings.outage_window_ms + settings.start_timeout_ms) + 700
        return pause_ms + min(
            settings.first_wait_ms * (3 ** min(tries, 30) - 1) // 4, settings.longest_wait_ms
        )

    with (
        mock.patch.object(retries, "wait_ms", wait_ms),
        mock.patch.multiple(retries, _BRIEF_TRIES=2, _QUICK_TRIES=1, _FORGETTING_WAITS=3),
        mock.patch.multiple(mode, _SETTLING_GROWTH=2),
        mock.patch.multiple(lines, _PULSES=5, _QUIET_DEBOUNCES=40),
    ):
        yield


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
    parser.add_argument("--other-waits", action="store_true", help="give the firmware another correct policy")
    parser.add_argument("--first-seed", type=int, default=0)
    args = parser.parse_args()
    if not (args.files or args.runs):
        time_captures()
    failed = 0
    for name, many, count in ("files", args.files, count_files), ("runs", args.runs, count_runs):
        if many:
            began = time.process_time()
            with other_waits() if args.other_waits else contextlib.nullcontext():
                counts = count(range(args.first_seed, args.first_seed + many))
            print(f"{many} {name}: {dict(counts)}, in {time.process_time() - began:.0f} s of CPU")
            failed += counts["FAILED"]
    raise SystemExit(bool(failed))


if __name__ == "__main__":
    main()
