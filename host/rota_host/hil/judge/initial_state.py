"""Works out where a capture begins, and the order of the queue there."""

from itertools import islice, pairwise
from typing import NamedTuple

from rota_host.converter import Converter
from rota_host.hil.judge.debounce import channels_of
from rota_host.hil.trace import Trace


class InitialState(NamedTuple):
    sample: int  # the first to judge
    queue: list[int]
    power_up: bool
    may_be_a_rotation: bool = False  # with one cold spare, that too has every channel on for a moment


def find_initial_state(converter: Converter, trace: Trace, mid_mission: bool) -> InitialState | None:
    """A mission starts with every channel on and leaves the first N+1 running. None if nothing ever runs."""
    needed, channels = converter.main_channels, list(range(1, converter.channels + 1))
    running = converter.channels if converter.policy == "all_on" else needed + 1
    all_on_index, all_on_ms = None, 0.0
    undecided_ms = trace[0].t_ms + converter.timing.stop_timeout_ms if len(trace) else 0
    for index, sample in enumerate(trace):
        if all_on_index is not None:
            all_on_ms = sample.t_ms - trace[all_on_index].t_ms
        # A line that is high while its channel is off may yet be found stuck, which brings a new plan.
        stopping = sample.good & ~sample.enables and sample.t_ms < undecided_ms and all_on_index is None
        if needed <= sample.enables.bit_count() <= running and not (
            sample.enables & ~sample.good or stopping
        ):
            if all_on_index is None or mid_mission or channels_of(sample.enables) != channels[:running]:
                return InitialState(index, _infer_queue(converter, trace, index), False)
            break
        if all_on_index is None and sample.enables.bit_count() == converter.channels > running:
            all_on_index = index
    if all_on_index is None:
        return None
    brief = all_on_ms <= converter.timing.start_timeout_ms + converter.timing.overlap_ms
    running_before = (trace[all_on_index].good & (1 << running) - 1).bit_count() >= needed
    return InitialState(all_on_index, channels, True, converter.cold_spares == 1 and brief and running_before)


def shows_past_trouble(converter: Converter, trace: Trace, initial: InitialState) -> bool:
    """Whether there are signs that a channel was being tried, or the spares kept on, as the capture began."""
    if trace.alarm:
        return _alarm_at_first(trace)
    before = islice(trace, initial.sample + 1)
    if any((sample.enables & sample.good).bit_count() <= converter.main_channels for sample in before):
        return True
    if any(
        sample.enables.bit_count() > converter.main_channels + 2 for sample in islice(trace, initial.sample)
    ):
        return True
    seen_good = tried_in_vain = 0
    for old, new in pairwise(trace):
        seen_good |= old.good
        tried_in_vain |= old.enables & ~new.enables & ~seen_good
    return bool(tried_in_vain)


def _alarm_at_first(trace: Trace) -> bool:
    return bool(trace.alarm) and trace.alarm[0][1]


def _infer_queue(converter: Converter, trace: Trace, index: int) -> list[int]:
    """Rotations and failures keep the channels in a ring. One that is passed over had failed before."""
    running = channels_of(trace[index].enables)
    if converter.policy == "all_on" or len(running) == converter.main_channels:
        return running
    incoming = _first_incoming(converter, trace, index)
    ring = list(range(1, converter.channels + 1))
    after_running = [c for c in ring if c not in running and ring[c - 2] in running]
    first = next((c for c in incoming + after_running if c not in running), 1)
    ring = ring[first - 1 :] + ring[: first - 1]
    cold = ring[: min(map(ring.index, running))]
    if trace.alarm and not _alarm_at_first(trace):  # so none had failed
        return [channel for channel in ring if channel in running] + [c for c in ring if c not in running]
    if set(incoming) - set(cold) or len(incoming) > len(set(incoming)):  # the ring has come round
        reached = len(cold)
    else:
        reached = max((cold.index(channel) for channel in incoming), default=0)
    cold = [channel for channel in cold[:reached] if channel in incoming] + cold[reached:]
    return [channel for channel in ring if channel in running] + cold


def _first_incoming(converter: Converter, trace: Trace, index: int) -> list[int]:
    """The channels switched on during one turn of the ring, or until an outage switches them all on."""
    incoming: list[int] = []
    enables = trace[index].enables
    for sample in islice(trace, index, None):
        if len(incoming) >= converter.channels or sample.enables.bit_count() > converter.main_channels + 2:
            break
        incoming += channels_of(sample.enables & ~enables)
        enables = sample.enables
    return incoming


def polarity_in_doubt(trace: Trace) -> str:
    """Power-good follows its enable. If it mostly does the opposite, one of them is read upside down."""
    all_channels, agree, differ = (1 << trace.channels) - 1, 0, 0
    for old, new in pairwise(trace):
        moved = old.good ^ new.good
        agree += (moved & ~(new.good ^ new.enables) & all_channels).bit_count()
        differ += (moved & (new.good ^ new.enables)).bit_count()
    if differ < 2 or differ <= 3 * agree:
        return ""
    return (
        "the polarity is the likely cause: power-good rises when a channel is off and falls when it is on; "
        "check enable_active and good_active, and whether the probes are behind an inverting buffer"
    )
