"""Judges a pin trace against a converter file. It imports nothing from the firmware or the twin."""

from collections.abc import Sequence
from itertools import islice
from typing import Literal, NamedTuple

from rota_host.converter import Converter
from rota_host.hil.judge.debounce import channels_of
from rota_host.hil.judge.initial_state import InitialState, find_initial_state
from rota_host.hil.judge.order_rules import OrderRules
from rota_host.hil.judge.timing_rules import TimingRules
from rota_host.hil.judge.verdict import Limits, Verdict, Violation, seconds
from rota_host.hil.trace import Trace


class Mark(NamedTuple):
    """Something done to the controller that its pins cannot show."""

    t_ms: float
    kind: Literal["reset", "replace"]
    duration_ms: float = 0  # how long its supply was off, or how long the command took
    channel: int = 0


def judge_run(converter: Converter, trace: Trace, limits: Limits, marks: Sequence[Mark] = ()) -> Verdict:
    """For a trace that begins with the first power-up."""
    verdict = Verdict()
    if len(trace):
        initial = InitialState(0, list(range(1, converter.channels + 1)), True)
        _judge(converter, trace, limits, verdict, initial, marks, scheduled=True)
    return verdict


def judge_capture(
    converter: Converter,
    trace: Trace,
    limits: Limits,
    mid_mission: bool = False,
    queue: Sequence[int] = (),
    scheduled: bool = True,
) -> Verdict:
    """For a trace that begins anywhere. `queue` is the controller's own at that time, if it is known."""
    verdict = Verdict()
    initial = find_initial_state(converter, trace, mid_mission or bool(queue))
    if initial is None:
        return verdict
    if not initial.power_up:
        verdict.note(f"judged from {seconds(trace[initial.sample].t_ms)}, in mid-mission")
        absent = sorted(set(range(1, converter.channels + 1)) - set(initial.queue))
        if queue:
            initial = initial._replace(queue=list(queue))
        elif absent:
            verdict.note(f"taken as failed before the capture: channel {', '.join(map(str, absent))}")
    if not scheduled:
        verdict.note("rotation times not checked: the rotations were commanded by hand")
    _judge(converter, trace, limits, verdict, initial, (), scheduled)
    return verdict


def _judge(
    converter: Converter,
    trace: Trace,
    limits: Limits,
    verdict: Verdict,
    initial: InitialState,
    marks: Sequence[Mark],
    scheduled: bool,
) -> None:
    blur_ms = trace.resolution_ms
    limits = Limits(
        limits.timing_ms + blur_ms, limits.early_ms + blur_ms, limits.failover_ms + blur_ms, limits.clock_ppm
    )
    order_rules = OrderRules(converter, limits, verdict, trace[initial.sample], initial.queue)
    if initial.power_up:
        order_rules.power_up()
    pending = sorted(marks, reverse=True)
    try:
        for index, sample in islice(enumerate(trace), initial.sample + 1, None):
            while pending and pending[-1].t_ms <= sample.t_ms:
                _apply(pending.pop(), order_rules, converter, trace, index)
            order_rules.observe(sample)
        while pending:
            _apply(pending.pop(), order_rules, converter, trace, len(trace))
        order_rules.advance(trace.end_ms)
    except Violation as violation:
        verdict.violations.append(violation)
    order_rules.finish()
    if scheduled:
        TimingRules(converter, limits, verdict).check(order_rules.timeline.segments)


def _apply(mark: Mark, order_rules: OrderRules, converter: Converter, trace: Trace, index: int) -> None:
    order_rules.advance(mark.t_ms)
    if mark.kind == "replace":
        order_rules.replace(mark.channel, mark.t_ms + mark.duration_ms)
        return
    later = (trace[later].enables for later in range(index, len(trace)))
    settled = next((mask for mask in later if mask.bit_count() <= converter.main_channels + 1), 0)
    order_rules.reset(mark.duration_ms, set(channels_of(settled)))
