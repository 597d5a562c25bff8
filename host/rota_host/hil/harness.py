"""The pytest plugin behind hil_tests: it opens the targets, hands out benches and keeps the outcomes."""

import argparse
import contextlib
import json
from collections.abc import Callable, Generator, Iterator, Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Self

import pytest

from rota_host.config.converter_text import converter_text
from rota_host.converter import Converter
from rota_host.hil.bench import Bench, CannotRun
from rota_host.hil.judge.verdict import Measure
from rota_host.hil.options import input_files, make_target
from rota_host.hil.results import files
from rota_host.hil.results.outcomes import ScenarioResult, summary
from rota_host.hil.targets.base import Target
from rota_host.support.errors import InputError, RotaError, import_extra
from rota_host.support.output_file import refuse_overwriting


class Harness:
    """Use it in `with`. An outcome travels in its report's properties, which also works under xdist."""

    def __init__(self, converter: Converter, args: argparse.Namespace, only: Sequence[str] = ()) -> None:
        # The scenarios judge pins, and a bench has no supplies that would answer on a bus.
        self._converter, self._args, self._only = replace(converter, pmbus=None), args, only
        self._names = list(dict.fromkeys(args.target or ["twin", "micropython", "emulator"]))
        self._targets: dict[str, Target] = {}
        self._missing: dict[str, str] = {}
        self._under_way: dict[str, ScenarioResult] = {}
        self.refusal: InputError | None = None  # why pytest was stopped before the first scenario
        self.outcomes: list[ScenarioResult] = []
        self.on_outcome: Callable[[ScenarioResult], object] | None = None

    def __enter__(self) -> Self:
        """Only the emulator may be missing, and only if nobody asked for it."""
        if self._args.results:
            import_extra("vcd", "hil")
            files.make_directory(self._args.results)
        with contextlib.ExitStack() as stack:
            for name in self._names:
                try:
                    target = stack.enter_context(contextlib.closing(make_target(name, self._args)))
                    target.open(self._converter)
                except RotaError as error:
                    if self._args.target or name != "emulator":
                        raise
                    self._missing[name] = str(error)
                else:
                    self._targets[name] = target
            self._close_targets = stack.pop_all().close
        return self

    def __exit__(self, *exception: object) -> None:
        self._close_targets()

    def pytest_generate_tests(self, metafunc: pytest.Metafunc) -> None:
        if "hil_target" in metafunc.fixturenames:
            metafunc.parametrize("hil_target", self._names, scope="session")

    @pytest.hookimpl(trylast=True)  # after -k
    def pytest_collection_modifyitems(self, items: list[pytest.Function]) -> None:
        if self._only:
            items[:] = [item for item in items if any(word in _scenario(item) for word in self._only)]
        if self._args.results:
            stems = [
                Path(self._args.results, name, _scenario(item)) for name in self._names for item in items
            ]
            paths = [path for stem in stems for path in files.scenario_paths(stem)]
            try:
                refuse_overwriting([*files.report_paths(self._args.results), *paths], input_files(self._args))
            except InputError as error:
                self.refusal = error
                pytest.exit(str(error), pytest.ExitCode.USAGE_ERROR)

    @pytest.fixture
    def bench(self, request: pytest.FixtureRequest, hil_target: str) -> Iterator[Bench]:
        scenario = _scenario(request.node)
        properties = request.node.user_properties
        properties += [("scenario", scenario), ("target", hil_target)]
        if hil_target in self._missing:
            pytest.skip(self._missing[hil_target])
        target = self._targets[hil_target]
        bench = Bench(target, self._converter, self._args.max_cycles)
        try:
            yield bench
        finally:
            target.stop()
        if bench.started:
            properties += [
                ("clock", target.clock),
                ("firmware", bench.firmware),
                ("settings", converter_text(bench.converter)),
                ("notes", json.dumps(bench.verdict.notes)),
                ("measures", json.dumps([asdict(measure) for measure in bench.verdict.measures.values()])),
            ]
        if self._args.results:
            stem = Path(self._args.results, hil_target, scenario)
            with contextlib.ExitStack() as unless_written:  # replacing a file keeps its permissions
                unless_written.callback(files.discard, stem)
                if bench.started:
                    files.write(stem, bench.converter, target.trace, bench.verdict, bench.console.log)
                    unless_written.pop_all()

    @pytest.hookimpl(wrapper=True)
    def pytest_pyfunc_call(self) -> Generator[None, object, object]:
        try:
            return (yield)
        except CannotRun as reason:
            pytest.skip(str(reason))

    def pytest_runtest_logreport(self, report: pytest.TestReport) -> None:
        properties = {name: str(value) for name, value in report.user_properties}
        if "scenario" not in properties:
            return
        unfinished = ScenarioResult(properties.pop("scenario"), properties["target"], "error", "interrupted")
        outcome = self._under_way.setdefault(report.nodeid, unfinished)
        outcome.seconds += report.duration
        if report.when == "call" or not report.passed:
            outcome.status, outcome.message = _status_of(report)
        if report.when == "teardown":
            outcome.notes = json.loads(properties.pop("notes", "[]"))
            outcome.measures = [Measure(**fields) for fields in json.loads(properties.pop("measures", "[]"))]
            outcome.properties = properties
            self.outcomes.append(self._under_way.pop(report.nodeid))
            if self.on_outcome:
                self.on_outcome(outcome)

    def pytest_sessionfinish(self, session: pytest.Session) -> None:
        if self._args.results and self.outcomes and not hasattr(session.config, "workerinput"):
            files.write_reports(self._args.results, self.outcomes)

    def pytest_terminal_summary(self, terminalreporter: "pytest.TerminalReporter") -> None:
        if self.outcomes:
            terminalreporter.section("measured against limits")
            terminalreporter.line(summary(self.outcomes))


def _scenario(item: pytest.Function) -> str:
    return item.originalname.removeprefix("test_")


def _status_of(report: pytest.TestReport) -> tuple[str, str]:
    if report.passed:
        return "passed", ""
    if isinstance(report.longrepr, tuple):
        return "skipped", report.longrepr[2].removeprefix("Skipped: ")
    crash = getattr(report.longrepr, "reprcrash", None)
    kind, _, message = (crash.message if crash else report.longreprtext).partition(": ")
    if kind == "AssertionError":
        return "failed", message
    return "error", message if kind.startswith("rota_host.") else f"{kind}: {message}"
