"""Times the judge on captures of growing length: ten times the edges should cost ten times as much."""

import time
from dataclasses import replace

from rota_host.config.converter_file import load_converter
from rota_host.hil.judge.check import judge_capture
from rota_host.hil.judge.verdict import Limits
from rota_host.hil.trace import Trace
from rota_host.sim.twin import Twin
from rota_host.support.resources import resource

PERIOD_MS = 2000


def main() -> None:
    example = load_converter(resource("boards/examples/server-3+1+2.toml"))
    for rotations in (1_000, 10_000, 100_000):
        converter = replace(example, policy="fixed", period_ms=PERIOD_MS, duration_ms=rotations * PERIOD_MS)
        twin, trace = Twin(converter, remember=False), Trace(converter.channels)
        twin.on_pins = trace.record
        twin.run_until(converter.duration_ms + PERIOD_MS)
        began = time.process_time()
        verdict = judge_capture(converter, trace, Limits())
        spent = time.process_time() - began
        if not verdict.passed or verdict.rotations != rotations:
            raise SystemExit(f"{verdict.rotations} rotations judged: {verdict.problems}")
        print(f"{len(trace):>7} edges: {spent:6.2f} s of CPU, {spent / len(trace) * 1e6:.0f} us each")


if __name__ == "__main__":
    main()
