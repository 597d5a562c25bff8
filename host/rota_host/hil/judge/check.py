"""Judges a pin trace against a converter file. It imports nothing from the firmware or the twin."""

import math
from collections.abc import Sequence
from dataclasses import replace

from rota_host.converter import Converter
from rota_host.hil.judge.initial_state import (
    InitialState,
    find_initial_state,
    polarity_in_doubt,
    shows_past_trouble,
)
from rota_host.hil.judge.replay import Mark, Replay
from rota_host.hil.judge.restarts import begin_in_mid_mission
from rota_host.hil.judge.spans import Span
from rota_host.hil.judge.timing_rules import TimingRules
from rota_host.hil.judge.verdict import Limits, Verdict, Violation, seconds
from rota_host.hil.trace import Trace

__all__ = ["Mark", "judge_capture", "judge_run"]


def judge_run(converter: Converter, trace: Trace, limits: Limits, marks: Sequence[Mark] = ()) -> Verdict:
    """For a trace that begins with the first power-up."""
    verdict = Verdict()
    if len(trace):
        replay = Replay(converter, _blurred(limits, trace), verdict, trace, 0)
        powered_ms = trace[0].t_ms if trace.powered_ms is None else trace.powered_ms
        replay.power_up(Span(powered_ms, powered_ms + limits.boot_ms))
        _judge(replay, marks, scheduled=True)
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
    limits = _blurred(limits, trace)
    initial = find_initial_state(converter, trace, mid_mission or bool(queue))
    if initial is None:
        return Verdict(likely_cause=polarity_in_doubt(trace))
    verdict = _judge_from(initial, converter, trace, limits, queue, scheduled)
    if verdict.violations and initial.may_be_a_rotation:
        later = find_initial_state(converter, trace, mid_mission=True)
        if later and (other := _judge_from(later, converter, trace, limits, queue, scheduled)).passed:
            return other
    if not verdict.passed:
        verdict.likely_cause = polarity_in_doubt(trace)
    if converter.pmbus and any(violation.rule == "alarm" for violation in verdict.violations):
        verdict.note(
            "with [pmbus] a supply's warning raises the alarm line too, and pins cannot show one; "
            "if the log has a `warning` at that time, give --signals alarm=none"
        )
    if verdict.violations and not initial.power_up and not queue:
        verdict.note(
            "taken for granted: no channel has rejoined the queue; if one has, give --queue and --by-hand"
        )
        if not verdict.likely_cause and shows_past_trouble(converter, trace, initial):
            verdict.likely_cause = (
                "the capture may not show enough to be judged: it begins with a channel out of service or in "
                "trouble; capture from before that, or give --queue, or --from a calmer time"
            )
    return verdict


def _judge_from(
    initial: InitialState,
    converter: Converter,
    trace: Trace,
    limits: Limits,
    queue: Sequence[int],
    scheduled: bool,
) -> Verdict:
    verdict = Verdict()
    replay = Replay(converter, limits, verdict, trace, initial.sample)
    first_ms = trace[initial.sample].t_ms
    if initial.power_up:  # the controller's supply is not in the capture, and may come at any time
        replay.power_up(Span(first_ms - limits.boot_ms, math.inf))
    else:
        verdict.note(f"judged from {seconds(first_ms)}, in mid-mission")
        absent = sorted(set(range(1, converter.channels + 1)) - set(initial.queue))
        if absent and not queue:
            verdict.note(f"taken as failed before the capture: channel {', '.join(map(str, absent))}")
        begin_in_mid_mission(replay.shelf, queue or initial.queue)
    if not scheduled:
        verdict.note("rotation times not checked: the rotations were commanded by hand")
    _judge(replay, (), scheduled)
    return verdict


def _blurred(limits: Limits, trace: Trace) -> Limits:
    """Every time in the trace may be out by the instrument's sample period."""
    blur_ms = trace.resolution_ms
    return replace(
        limits,
        timing_ms=limits.timing_ms + blur_ms,
        early_ms=limits.early_ms + blur_ms,
        failover_ms=limits.failover_ms + blur_ms,
    )


def _judge(replay: Replay, marks: Sequence[Mark], scheduled: bool) -> None:
    shelf = replay.shelf
    try:
        replay.run(marks)
    except Violation as violation:
        shelf.verdict.violations.append(violation)
    if scheduled:
        TimingRules(shelf.converter, shelf.limits, shelf.verdict, shelf.timeline).check()
