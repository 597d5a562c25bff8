"""Runs collected tests against one mutant at a time, each in a fork.

mutmut's own runner sends every call of the core through a dispatcher, starts pytest for each mutant, and
picks tests by function. Here the one function is swapped in place, and tests are picked by line.
"""

import gc
import os
import pickle
import resource
import signal
import sys
import time
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from types import FrameType
from typing import Any

import pytest

from tools.mutation.mutants import CORE, Mutant

_MOST_MEMORY = 2 << 30


@dataclass
class Test:
    item: pytest.Item
    seconds: float
    lines: dict[str, set[int]]  # by module


class Trials:
    def __init__(self, items: list[pytest.Item], known: dict[str, Any]) -> None:
        """`known` holds the time and the lines of tests from an earlier run, and gains the others."""
        gc.freeze()
        for item in items:
            if item.nodeid not in known:
                # Alone, since for some mutant it will be the first.
                measured = _in_a_fork(map(_measure, [item]))
                if not measured:
                    raise SystemExit(f"{item.nodeid} fails with no mutant")
                known[item.nodeid] = measured[0]
        self._tests = [Test(item, *known[item.nodeid]) for item in items]
        self._kills: Counter[tuple[str, ...]] = Counter()

    def note_kill(self, mutant: Mutant, test: str) -> None:
        self._kills.update([(test, mutant.module), (test, mutant.module, mutant.owner)])

    def covering(self, mutant: Mutant) -> list[Test]:
        """The quick ones first, and those that have killed its neighbours."""

        def promise(test: Test) -> float:
            key = test.item.nodeid, mutant.module
            return (1 + self._kills[key] + 20 * self._kills[*key, mutant.owner]) / (test.seconds + 0.002)

        tests = [test for test in self._tests if mutant.module in test.lines or not mutant.lines]
        if mutant.lines:
            tests = [test for test in tests if not test.lines[mutant.module].isdisjoint(mutant.lines)]
        return sorted(tests, key=promise, reverse=True)

    def run(self, mutant: Mutant, tests: list[Test]) -> tuple[list[str], str]:
        """The tests that passed, and the one that then failed or hung, if any."""

        def passes() -> Iterator[str]:
            resource.setrlimit(resource.RLIMIT_AS, (_MOST_MEMORY, _MOST_MEMORY))
            mutant.apply()
            yield "applied"
            for test in tests:
                signal.setitimer(signal.ITIMER_PROF, 0.2 + 5 * test.seconds)  # CPU time; it ends the process
                _run(test.item)
                yield test.item.nodeid

        results = _in_a_fork(passes()) if tests else ["applied"]
        if not results and mutant.lines:  # a constant may well fail as it is worked out
            raise SystemExit(f"cannot apply {mutant.name}")
        passed = results[1:]
        return passed, tests[len(passed)].item.nodeid if len(passed) < len(tests) else ""


def _run(item: pytest.Item) -> None:
    item.ihook.pytest_runtest_setup(item=item)
    item.runtest()
    item.ihook.pytest_runtest_teardown(item=item, nextitem=None)


def _measure(item: pytest.Item) -> tuple[float, dict[str, set[int]]]:
    core, seen = str(CORE.resolve()), set()

    def on_line(frame: FrameType, event: str, argument: object) -> Any:
        seen.add((frame.f_code.co_filename, frame.f_lineno))
        return on_line

    began = time.process_time()
    _run(item)
    seconds = time.process_time() - began
    item._initrequest()  # type: ignore[attr-defined]
    sys.settrace(lambda frame, *_: on_line if frame.f_code.co_filename.startswith(core) else None)
    _run(item)
    sys.settrace(None)
    lines: dict[str, set[int]] = {}
    for path, line in seen:
        lines.setdefault(Path(path).stem, set()).add(line)
    return seconds, lines


def _in_a_fork(work: Iterator[Any]) -> list[Any]:
    """What `work` yields in a child process, until it ends, raises or is killed."""
    reader, writer = os.pipe()
    child = os.fork()
    if not child:
        try:
            with open(writer, "wb") as pipe:
                for result in work:
                    pickle.dump(result, pipe)
                    pipe.flush()
        finally:
            os._exit(0)
    os.close(writer)
    results = []
    with open(reader, "rb") as answers:
        while answers.peek():
            results.append(pickle.load(answers))
    os.waitpid(child, 0)
    return results
