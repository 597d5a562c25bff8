"""What a scenario works with: one controller on one target, its channels, its console and the judge."""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from itertools import dropwhile, pairwise
from typing import NoReturn

from rota_host.converter import Converter
from rota_host.device.protocol import Message
from rota_host.hil.judge.check import Mark, judge_run
from rota_host.hil.judge.cover import Cover
from rota_host.hil.judge.reference_plan import ReferencePlan
from rota_host.hil.judge.service import longest_wait_ms
from rota_host.hil.judge.verdict import Measure, Verdict
from rota_host.hil.logged_console import LoggedConsole
from rota_host.hil.shortening import shorten, shorten_recovery
from rota_host.hil.targets.base import Ability, Target, channel_delays
from rota_host.hil.trace import Sample, channels_of
from rota_host.sim.plant import Fault
from rota_host.support.errors import DeviceError

_STEP_MS = 50
_LATE_IN_THE_GAP = 0.85  # where a fault is put: by then a controller has stopped saving for the rotation


class CannotRun(Exception):
    """This converter or this target cannot show what the scenario is about. The message says why."""


class Bench:
    """Times are mission time as the first plan has it: ms since the controller first started."""

    def __init__(self, target: Target, source: Converter, most_cycles: int | None = None) -> None:
        self.target, self.source = target, source
        self.limits = target.limits
        self.console = LoggedConsole(target, source.timing)
        self.converter = source
        self.cover = Cover(source)
        self.verdict = Verdict()
        self.firmware = ""
        self.started = False
        self._most_cycles = most_cycles
        self.delays = channel_delays(source.timing, source.channels)
        self._marks: list[Mark] = []
        self._origin_ms = 0.0
        self._first_fault_ms = math.inf
        self._powering_up = 0  # samples before the first switch that counts

    @property
    def switchover_ms(self) -> int:
        timing = self.source.timing
        return self.delays.start_ms + self.delays.stop_ms + 2 * timing.debounce_ms + timing.overlap_ms

    @property
    def period_ms(self) -> float:
        """A typical time between rotations, also where there are none."""
        return 2 * (self.switchover_ms + self.target.pace.room_ms)

    @property
    def settling_ms(self) -> float:
        """For a failure to become final, and to be saved."""
        timing = self.source.timing
        second_chance_ms = timing.start_timeout_ms if self.source.feeds else 0  # its feed may have dipped
        return self.switchover_ms + timing.outage_window_ms + second_chance_ms + self.period_ms / 2

    @property
    def clear_pulse_ms(self) -> float:
        """A pulse that no correct controller can miss."""
        return self.source.timing.debounce_ms + self.limits.failover_ms + 2 * self.limits.early_ms + 5

    @property
    def shortest_wait_ms(self) -> int:
        """For which dark channels may still come good by themselves, so that no try is due."""
        timing = self.converter.timing
        return max(timing.outage_window_ms + timing.start_timeout_ms, self.converter.recovery.off_time_ms)

    @property
    def turn_ms(self) -> int:
        """From cycling one channel to the next, which is held back in case other lines follow this one up."""
        timing = self.converter.timing
        held_ms = max(timing.start_timeout_ms, timing.outage_window_ms)
        return self.converter.recovery.off_time_ms + held_ms + self.switchover_ms

    @property
    def healing_ms(self) -> float:
        """From now until the judge would have failed a controller that has not brought every channel back."""
        converter, recovery = self.converter, self.converter.recovery
        turns_ms = converter.channels * (self.shortest_wait_ms + recovery.off_time_ms + self.switchover_ms)
        wait_ms = longest_wait_ms(converter, self.now_ms - self._first_fault_ms) + turns_ms
        return 2 * wait_ms + recovery.probation_ms + recovery.settle_ms

    @property
    def now_ms(self) -> float:
        return self.target.trace.end_ms - self._origin_ms

    def prepare(self, *needs: Ability, converter: Converter | None = None, whole: bool = False) -> None:
        """Shorten the user's converter, or a variant of it. `whole` allows more cycles."""
        for need in needs:
            if need in self.target.lacks:
                self.cannot_run(self.target.lacks[need])
        converter, pace = converter or self.source, self.target.pace
        rotations = pace.long_rotations if whole else pace.short_rotations
        cycles = self._most_cycles or max(1, rotations // converter.channels)
        short, self.verdict.notes = shorten(converter, self.switchover_ms + pace.room_ms, cycles)
        if "reset" in needs:
            checkpoint_ms = min(short.timing.checkpoint_ms, round(2 * self.period_ms))
            short = replace(short, timing=replace(short.timing, checkpoint_ms=checkpoint_ms))
        self.converter = self.target.adapt(short)
        self.plan = ReferencePlan(self.converter)

    def prepare_for_recovery(self, *needs: Ability) -> None:
        """With the waits cut to what the played channels need, so that a recovery takes seconds."""
        if self.source.recovery.retry == "never":
            self.cannot_run('the file says retry = "never"')
        self.prepare("faults", *needs, converter=shorten_recovery(self.source, self.switchover_ms))
        self.verdict.notes.append("the waits, the probation and the settling are shortened")

    def cannot_run(self, reason: str) -> NoReturn:
        raise CannotRun(reason)

    def need_rotations(self) -> None:
        if not self.plan.rotations:
            self.cannot_run("this converter's plan has no rotation")

    def need_cold_spares(self, count: int = 1) -> None:
        if self.converter.channels - self.plan.size.running < count:
            self.cannot_run(
                "this converter keeps " + ("no spare" if count == 1 else "too few spares") + " cold"
            )

    def need_bus_ok(self) -> None:
        if self.converter.wiring is None or self.converter.wiring.bus_ok_pin is None:
            self.cannot_run("the file has no bus_ok_pin")

    def need_switches(self) -> None:
        if not self.switches():
            self.cannot_run("this converter keeps every channel on through these faults")

    def start(self, overload: str = "harmless") -> None:
        """Returns when the controller has taken over. `overload` is what overloaded supplies do."""
        target, converter = self.target, self.converter
        target.start(converter, overload)
        self.started = True
        running = self.plan.size.running
        if running == converter.channels:
            self._origin_ms = target.trace.end_ms
            # No enable will show the start, and no time depends on it.
            self.wait_for(lambda: not self.alarm_raised(), self.limits.boot_ms)
            self.wait(self.period_ms + converter.recovery.bounce_ms)
            return
        deadline_ms = target.trace.end_ms + self.limits.boot_ms + self.period_ms
        while target.trace[-1].enables.bit_count() > running and target.trace.end_ms < deadline_ms:
            self.wait(_STEP_MS)
        taken_over = (i for i, sample in enumerate(target.trace) if sample.enables.bit_count() <= running)
        self._powering_up = next(taken_over, 0)
        if not self._powering_up:
            self.judge()
            raise DeviceError("the controller has not taken over: every channel is still on")
        self._origin_ms = target.trace[self._powering_up].t_ms - converter.timing.overlap_ms

    def run_until(self, t_ms: float) -> None:
        self.target.run_until(math.ceil(self._origin_ms + t_ms))
        self.console.take()

    def wait(self, span_ms: float) -> None:
        self.run_until(self.now_ms + span_ms)

    def wait_for(self, condition: Callable[[], object], most_ms: float) -> float:
        """Returns how long it took, which is more than `most_ms` if it has not come about."""
        began_ms = self.now_ms
        while not condition() and self.now_ms - began_ms <= most_ms:
            self.wait(max(_STEP_MS, most_ms / 500))
        return self.now_ms - began_ms

    def run_into_gap(self, share: float) -> None:
        """Run to about this share of the mission, and stop shortly before a rotation."""
        plan, t_ms = self.plan, max(share * self.converter.duration_ms, self.period_ms)
        if plan.rotations:
            number = max(1, min(round(share * plan.rotations), plan.rotations))
            last_ms, next_ms = plan.time_ms(number - 1), plan.time_ms(number)
            t_ms = last_ms + _LATE_IN_THE_GAP * (next_ms - last_ms)
        self.run_until(t_ms)

    def run_to_the_end(self) -> None:
        """Past the rotation that falls at the very end, and short of a renewed mission's first."""
        self.run_until(self.converter.duration_ms)
        self.wait(self.switchover_ms + self.target.pace.room_ms / 2)

    def running(self) -> list[int]:
        """The channels that are on and good, going by the pins."""
        last = self.target.trace[-1]
        return channels_of(last.enables & last.good)

    def first_rotation(self) -> tuple[int, int]:
        """The outgoing and the incoming channel, going by their numbers. Ask before anything has moved."""
        running, gaps = self.target.trace[-1].enables, self.cover.gaps
        return next(
            (outgoing, incoming)
            for outgoing in channels_of(running)
            for incoming in channels_of(self.cover.everyone & ~running)
            if gaps(running ^ 1 << outgoing - 1 ^ 1 << incoming - 1) <= gaps(running)
        )

    def alarm_raised(self) -> bool:
        """Also where the line is not recorded, as a relay would have it."""
        alarm = self.target.trace.alarm
        return not alarm or alarm[-1][1]

    def steadily_running(self) -> int:
        """Wait for any switchover to end, and name a channel that runs."""
        trace, deadline_ms = self.target.trace, self.now_ms + self.period_ms
        while self.now_ms < deadline_ms and trace.end_ms - trace[-1].t_ms < self.switchover_ms:
            self.wait(_STEP_MS)
        return self.running()[0]

    def switches(self) -> Counter[int]:
        """Each channel's enable edges since the power-up."""
        samples = list(self.target.trace)[self._powering_up :]
        return Counter(c for old, new in pairwise(samples) for c in channels_of(old.enables ^ new.enables))

    def fewest_good(self) -> int:
        """Channels on and good, at the worst moment since N+1 first were."""
        delivering = [(sample.enables & sample.good).bit_count() for sample in self.target.trace]
        return min(dropwhile(lambda count: count <= self.converter.main_channels, delivering), default=0)

    def waits(self, channel: int, since_ms: float) -> list[float]:
        """From one switch-on of the channel to the next."""
        bit, trace = 1 << channel - 1, self.target.trace
        ons = [new.t_ms for old, new in pairwise(trace) if new.enables & ~old.enables & bit]
        return [later - t_ms for t_ms, later in pairwise(ons) if t_ms >= self._origin_ms + since_ms]

    def samples_since(self, t_ms: float) -> list[Sample]:
        return list(self.target.trace.between(self._origin_ms + t_ms, math.inf))

    def time_with(self, holds: Callable[[Sample], object], since_ms: float) -> float:
        """For how long the pins have been so, in all."""
        samples = self.samples_since(since_ms)
        ends = [*(sample.t_ms for sample in samples[1:]), self.target.trace.end_ms]
        return sum(end - sample.t_ms for sample, end in zip(samples, ends, strict=True) if holds(sample))

    def inject(self, kind: str, channel: int = 0, duration_ms: float = 0, at_ms: float | None = None) -> None:
        t_ms = math.ceil(self._origin_ms + (self.now_ms if at_ms is None else at_ms))
        self._first_fault_ms = min(self._first_fault_ms, t_ms - self._origin_ms)
        self.target.inject(Fault(t_ms, kind, channel, math.ceil(duration_ms)))

    def fail(self, channel: int) -> None:
        self.inject("fail", channel)
        self.wait(self.settling_ms)

    def wait_until_healed(self) -> None:
        """Every channel is back in service, and no more run than at the start."""
        deadline_ms, alarms = self.now_ms + self.healing_ms, self._alarms_when_well
        while self.now_ms < deadline_ms:
            self.wait(self.period_ms / 2)
            if self.converter.timing.outage_window_ms > self.target.pace.room_ms / 2:
                self._clear_a_coincidence()
            if len(self.running()) == self.plan.size.running and self.alarms() == alarms:
                break
        self.expect_status("alarms", alarms)

    def _clear_a_coincidence(self) -> None:
        """Any fault comes so soon after a rotation that the controller may blame its own switch-off."""
        if "needs_spares" in self.alarms():
            if self.converter.read_only_console:
                self.cannot_run("with this outage_window it takes a `clear`, and the console is read-only")
            self.console.request("clear", force=True)

    def alarms(self) -> list[str]:
        return list(self.console.request("status")["alarms"])

    @property
    def _alarms_when_well(self) -> list[str]:
        names = self.converter.feeds.channels if self.converter.feeds else ()
        vital = {name for name in names if len(names) - names.count(name) < self.converter.main_channels}
        return [f"needs_feed:{name}" for name in sorted(vital)]

    def restart(self, off_ms: int) -> None:
        self._marks.append(Mark(self.target.trace.end_ms, "reset", off_ms))
        self.target.restart(off_ms)

    def replace(self, channel: int) -> None:
        # The command would wait for a rotation, and a retry could find the new module first.
        self.wait_for(lambda: self.console.request("status")["mode"] != "rotating", self.period_ms)
        self.inject("repair", channel)
        self.console.request("replace", channel=channel)
        sent_ms = self.console.sent_ms
        self._marks.append(Mark(sent_ms, "replace", self.target.trace.end_ms - sent_ms, channel))

    def allow_console_delay(self) -> None:
        """A reply being formatted holds a rotation up as it would a failover."""
        self.limits = replace(self.limits, timing_ms=self.limits.failover_ms)

    def expect(self, name: str, value: float, relation: str, limit: float, unit: str = "") -> None:
        measure = Measure(name, value, relation, limit, unit)
        self.verdict.add(measure)
        if measure.slack < 0:
            raise AssertionError(f"{name}: expected {relation} {limit:g} {unit}; saw {value:g} {unit}")

    def expect_status(self, key: str, value: object) -> None:
        seen = self.console.request("status")[key]
        if seen != value:
            self.judge()  # its message is the more telling
            raise AssertionError(f"status: expected {key} {value}; saw {seen}")

    def judge(self) -> None:
        """Hold the trace so far to the judge's rules."""
        notes = self.verdict.notes
        self.verdict = verdict = judge_run(self.converter, self.target.trace, self.limits, self._marks)
        if (
            self.converter.wiring
            and self.converter.wiring.alarm_pin is not None
            and not self.target.trace.alarm
        ):
            verdict.note("the alarm line is not checked: it could not be read; is its wire there?")
        verdict.notes = list(dict.fromkeys(notes + verdict.notes))
        if self.limits != self.target.limits:  # under their own names, or the looser limit would hide them
            for name in {"rotation time error", "period error"}.intersection(verdict.measures):
                verdict.measures[name].name += ", console busy"
        if verdict.problems:
            raise AssertionError("\n".join(verdict.problems))

    def finish(self, **states: list[int]) -> Message:
        """Judge, then hold the controller's own status to the pins. `states` name the unfit channels."""
        if not self._powering_up and not self.switches():
            states["failed"] = self._prove_alive(states.get("failed", []))
        self.judge()
        before = self.switches()
        status = self.console.request("status")
        self.firmware = status["firmware"]
        for state in ("failed", "stuck_on"):
            seen = [row["channel"] for row in status["channels"] if row["state"] == state]
            if seen != sorted(states.get(state, [])):
                raise AssertionError(f"status: expected {state} channels {states.get(state, [])}; saw {seen}")
        if not self._marks:
            self.wait(_STEP_MS)
            after = self.switches()
            for row in status["channels"]:
                on_pins = min(max(row["switches"], before[row["channel"]]), after[row["channel"]])
                self.expect("switches counted less switches seen", row["switches"] - on_pins, "==", 0)
        return status

    def _prove_alive(self, failed: list[int]) -> list[int]:
        """Where every channel stays on, a dead controller would leave the same trace."""
        if "faults" in self.target.lacks:
            self.cannot_run("no enable line moves without a fault, and " + self.target.lacks["faults"])
        if not failed:
            failed = self.running()[:1]
            self.fail(failed[0])
        self.wait_for(self.switches, 2 * self.shortest_wait_ms)  # it may be kept on until its first try
        self.need_switches()
        return failed
