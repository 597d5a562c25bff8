"""Judges a pin trace against a converter file. It imports nothing from the firmware or the twin."""

from collections.abc import Sequence
from itertools import islice
from typing import Literal, NamedTuple

from rota_host.converter import Converter
from rota_host.hil.lines import channels_of
from rota_host.hil.opening import Opening, find_opening
from rota_host.hil.referee import Referee
from rota_host.hil.timetable import Timetable
from rota_host.hil.trace import Trace
from rota_host.hil.verdict import Limits, Verdict, Violation, seconds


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
        opening = Opening(0, list(range(1, converter.channels + 1)), True)
        _judge(converter, trace, limits, verdict, opening, marks, scheduled=True)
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
    opening = find_opening(converter, trace, mid_mission or bool(queue))
    if opening is None:
        return verdict
    if not opening.power_up:
        verdict.note(f"judged from {seconds(trace[opening.sample].t_ms)}, in mid-mission")
        absent = sorted(set(range(1, converter.channels + 1)) - set(opening.queue))
        if queue:
            opening = opening._replace(queue=list(queue))
        elif absent:
            verdict.note(f"taken as failed before the capture: channel {', '.join(map(str, absent))}")
    if not scheduled:
        verdict.note("rotation times not checked: the rotations were commanded by hand")
    _judge(converter, trace, limits, verdict, opening, (), scheduled)
    return verdict


def _judge(
    converter: Converter,
    trace: Trace,
    limits: Limits,
    verdict: Verdict,
    opening: Opening,
    marks: Sequence[Mark],
    scheduled: bool,
) -> None:
    blur_ms = trace.resolution_ms
    limits = Limits(
        limits.timing_ms + blur_ms, limits.early_ms + blur_ms, limits.failover_ms + blur_ms, limits.clock_ppm
    )
    referee = Referee(converter, limits, verdict, trace[opening.sample], opening.queue)
    if opening.power_up:
        referee.power_up()
    pending = sorted(marks, reverse=True)
    try:
        for index, sample in islice(enumerate(trace), opening.sample + 1, None):
            while pending and pending[-1].t_ms <= sample.t_ms:
                _apply(pending.pop(), referee, converter, trace, index)
            referee.observe(sample)
        while pending:
            _apply(pending.pop(), referee, converter, trace, len(trace))
        referee.advance(trace.end_ms)
    except Violation as violation:
        verdict.violations.append(violation)
    referee.finish()
    if scheduled:
        Timetable(converter, limits, verdict).check(referee.chronicle.stretches)


def _apply(mark: Mark, referee: Referee, converter: Converter, trace: Trace, index: int) -> None:
    referee.advance(mark.t_ms)
    if mark.kind == "replace":
        referee.replace(mark.channel, mark.t_ms + mark.duration_ms)
        return
    later = (trace[later].enables for later in range(index, len(trace)))
    settled = next((mask for mask in later if mask.bit_count() <= converter.main_channels + 1), 0)
    referee.reset(mark.duration_ms, set(channels_of(settled)))
