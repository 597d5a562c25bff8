"""rota soak: many seeded missions, or the replay of one."""

import argparse
import json
import os
import secrets
import signal
import sys
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor

from rota.core import event_words
from rota_host.config import argument_types
from rota_host.soak.mission import MissionResult, run_mission
from rota_host.soak.safety import EXCUSES
from rota_host.support.errors import InputError

_CHUNK = 200
_MOST_MISSIONS = 10_000_000


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--missions", type=argument_types.count, default=1000, help="how many (default 1000)")
    parser.add_argument(
        "--seed", type=argument_types.count, help="of the first mission (default: random); then it counts up"
    )
    parser.add_argument(
        "--replay", type=argument_types.count, metavar="SEED", help="show that one mission in full"
    )
    parser.add_argument(
        "--workers", type=argument_types.count, default=os.cpu_count(), help="default: one a core"
    )
    parser.add_argument("--json", action="store_true", help="print one JSON object")


def run(args: argparse.Namespace) -> int:
    if not 1 <= args.missions <= _MOST_MISSIONS:
        raise InputError(f"--missions {args.missions}: allowed 1 to {_MOST_MISSIONS}")
    if args.replay is not None:
        seeds = range(args.replay, args.replay + 1)
    else:
        first = secrets.randbelow(10**9) if args.seed is None else args.seed
        seeds = range(first, first + args.missions)
    tally: Counter[str] = Counter()
    failure = None
    for chunk_tally, failure in _run_chunks(seeds, args.workers):
        tally += chunk_tally
        if failure:
            break
        if sys.stderr.isatty():
            print(f"{tally['missions']} of {len(seeds)} missions", end="\r", file=sys.stderr)
    missions, steps = tally.pop("missions"), tally.pop("steps")
    excuses = {excuse: tally.pop(excuse, 0) for excuse in EXCUSES}
    if args.json:
        violation = failure and {"seed": failure.seed, "message": failure.violation}
        summary = {
            "seed": seeds[0],
            "missions": missions,
            "steps": steps,
            "events": tally,
            "excuses": excuses,
            "violation": violation,
        }
        print(json.dumps(summary))
    else:
        if failure or args.replay is not None:
            _replay(run_mission(failure.seed if failure else args.replay))
        print(f"twin: {missions} missions from seed {seeds[0]}, {steps} steps")
        print("events: " + ", ".join(f"{count} {name}" for name, count in tally.most_common()))
        for excuse, excused in excuses.items():
            print(f"excused in {excused} missions: {excuse}")
        if failure:
            print(f"VIOLATION {failure.violation}\nreplay it with: rota soak --replay {failure.seed}")
        else:
            print("no violation")
    return 1 if failure else 0


def _run_chunks(seeds: range, workers: int) -> Iterator[tuple[Counter[str], MissionResult | None]]:
    chunks = [seeds[start : start + _CHUNK] for start in range(0, len(seeds), _CHUNK)]
    if workers <= 1 or len(chunks) == 1:
        yield from map(_run_chunk, chunks)
        return
    pool = ProcessPoolExecutor(
        min(workers, len(chunks)), initializer=signal.signal, initargs=(signal.SIGINT, signal.SIG_IGN)
    )
    try:
        yield from pool.map(_run_chunk, chunks)
    finally:
        pool.shutdown(cancel_futures=True)


def _run_chunk(seeds: range) -> tuple[Counter[str], MissionResult | None]:
    tally: Counter[str] = Counter()
    for seed in seeds:
        outcome = run_mission(seed)
        tally += outcome.tally()
        if outcome.violation:
            return tally, outcome
    return tally, None


def _replay(outcome: MissionResult) -> None:
    script = outcome.script
    converter = script.converter
    pin = "an" if converter.wiring and converter.wiring.input_ok_pin is not None else "no"
    print(
        f"seed {outcome.seed}: {converter.main_channels}+1+{converter.cold_spares} channels, {pin} input pin,"
    )
    print(f"  policy {converter.policy}, mission {converter.duration_ms} ms, {converter.timing},")
    print(
        f"  start {script.start_delay_ms} ms, stop {script.stop_delay_ms} ms, stagger {script.stagger_ms} ms"
    )
    print("script, in true time:")
    for _, step in sorted((step.t_ms, str(step)) for step in script.faults + script.actions):
        print(f"  {step[:110]}")
    print("events, by the controller's clock:")
    for event in outcome.events:
        print(f"  {event_words.event_line(event)}")
