"""Reads the power-good lines and input-ok as a controller has to: debounced, and low while they are noisy."""

import bisect
import math
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

from rota_host.hil.judge.spans import MAYBE, NO, YES, Known, Span
from rota_host.hil.judge.verdict import Limits
from rota_host.hil.trace import Trace

INPUT_OK = 0  # its place among the lines, beside channels 1 and up
_NOISY_PULSES = 8
_QUIET_DEBOUNCES = 20


def channels_of(mask: int) -> list[int]:
    return [index + 1 for index in range(mask.bit_length()) if mask >> index & 1]


class LineChange(NamedTuple):
    """They sort into the order in which they are replayed."""

    t_ms: float  # the earliest that a controller may act on it
    place: float  # among the trace's samples, for ties
    line: int
    up: Known | None  # None while the level stays, and only `falling` changes
    edge_ms: float  # on the wire
    sample: int
    seen: Span  # when the controller takes it in
    falling: bool = False  # the wire is low, and the debounce has yet to run out
    noisy: bool = False
    flicker: bool = False  # the end of a pulse on a dark line, too short to count


class _Edge(NamedTuple):
    t_ms: float
    sample: int
    high: bool


class Wires:
    """A trace from sample `start` on, line by line."""

    def __init__(self, trace: Trace, start: int, debounce_ms: int, limits: Limits) -> None:
        self._debounce_ms, self._limits = debounce_ms, limits
        self._edges: list[list[_Edge]] = [[] for _ in range(trace.channels + 1)]
        self._offs: list[list[_Edge]] = [[] for _ in range(trace.channels + 1)]
        self._first = old = trace[start]
        for index in range(start + 1, len(trace)):
            new = trace[index]
            levels = new.good << 1 | new.input_ok
            for place in channels_of(levels ^ (old.good << 1 | old.input_ok)):
                self._edges[place - 1].append(_Edge(new.t_ms, index, bool(levels >> place - 1 & 1)))
            for channel in channels_of(old.enables & ~new.enables):
                self._offs[channel].append(_Edge(new.t_ms, index, False))
            old = new

    def goes_off(self, channel: int, first_ms: float, last_ms: float) -> float | None:
        """When the channel is first switched off between the two times."""
        off = self._off_between(channel, first_ms, last_ms)
        return None if off is None else off.t_ms

    def are_still(self, first_ms: float, last_ms: float) -> bool:
        """Whether no input line moves from the first time until just before the second."""
        return all(
            bisect.bisect_left(edges, (first_ms,)) == bisect.bisect_left(edges, (last_ms,))
            for edges in self._edges
        )

    def stays_low(self, line: int, t_ms: float) -> bool:
        """Whether a line that is down cannot have come up, in a controller's eyes, by this time."""
        edge_ms = t_ms - self._debounce_ms + self._limits.early_ms
        return self.holds(line, False, Span(edge_ms, edge_ms))

    def in_one_sample(self, channel: int, fall: LineChange) -> bool:
        """Whether the enable went off in the very sample in which the line fell."""
        off = self._off_between(channel, fall.edge_ms, fall.edge_ms)
        return off is not None and off.sample == fall.sample

    def changes(self) -> list[LineChange]:
        found: list[LineChange] = []
        for line in range(len(self._edges)):
            order = (-math.inf, 0.0)
            for change in self._read(line):
                order = max((change.t_ms, change.place), (order[0], order[1] + 1e-6))
                found.append(change._replace(t_ms=order[0], place=order[1]))
        return sorted(found)

    def _read(self, line: int) -> Iterator[LineChange]:
        edges, debounce_ms, limits = self._edges[line], self._debounce_ms, self._limits
        up = YES if (self._first.good << 1 | self._first.input_ok) >> line & 1 else NO
        burst_gap_ms = _QUIET_DEBOUNCES * debounce_ms + limits.failover_ms
        pulses, pulse_ms, at = 0, -math.inf, 0
        while at < len(edges):
            first, edge = at, edges[at]
            at += 1
            ends_ms = edges[at].t_ms if at < len(edges) else math.inf
            level, seen = YES if edge.high else NO, limits.edge(edge.t_ms + debounce_ms)
            if up == YES:
                yield self._change(line, edge, None, limits.edge(edge.t_ms))._replace(falling=not edge.high)
            if level == up:
                continue
            if ends_ms > seen.last_ms:
                up = level
                yield self._change(line, edge, up, seen)
                continue
            # A pulse. A busy controller may miss the gaps between several, and take them for one.
            last = max(at, _end_of_burst(edges, at, limits.failover_ms - 1e-3))
            run_together = last > at and edges[last].t_ms >= seen.first_ms
            if run_together:
                at, ends_ms = last, edges[last].t_ms
                seen = Span(seen.first_ms, ends_ms + debounce_ms + limits.failover_ms)
            if up != MAYBE or not edge.high:
                pulses = (at - first + 1) // 2 + (pulses if edge.t_ms - pulse_ms <= burst_gap_ms else 0)
                pulse_ms = ends_ms
            if pulses >= _NOISY_PULSES and debounce_ms:
                last = _end_of_burst(edges, at, burst_gap_ms)
                yield from self._noise(line, edges[first if run_together else at : last + 1])
                up, pulses, at = YES if edges[last].high else NO, 0, last + 1
            elif ends_ms >= seen.first_ms and up != MAYBE:  # too close to the debounce to call
                off = self._off_between(line, seen.first_ms, seen.last_ms) if up == YES else None
                up = NO if off else MAYBE
                yield self._change(line, edge, up, seen)
                if off:  # it was seen, and the line's return counts only after the answer to it
                    yield self._change(line, off, None, seen)._replace(t_ms=off.t_ms, place=off.sample + 0.5)
            elif edge.high and at < len(edges):
                yield self._change(line, edges[at], None, limits.edge(ends_ms))._replace(flicker=True)

    def _noise(self, line: int, edges: list[_Edge]) -> Iterator[LineChange]:
        """From the edge that may have made the line noisy. A busy controller misses some."""
        limits, first, last = self._limits, edges[0], edges[-1]
        quiet_ms = _QUIET_DEBOUNCES * self._debounce_ms
        gaps = [after.t_ms - before.t_ms for before, after in pairwise(edges)]
        certain_ms = first.t_ms + 2 * _NOISY_PULSES * (limits.failover_ms + max(gaps, default=0))
        certain = certain_ms < last.t_ms and max(gaps) < self._debounce_ms - limits.early_ms
        seen = Span(first.t_ms, certain_ms)
        off = self._off_between(line, first.t_ms, certain_ms) if certain else None
        if off:
            seen = Span(max(first.t_ms, off.t_ms - limits.failover_ms), off.t_ms)
        change = self._change(line, first, NO if off else MAYBE, seen)
        yield change._replace(place=first.sample + 0.25, noisy=True)
        if certain and not off:
            yield self._change(line, first, NO, Span(certain_ms, certain_ms))._replace(noisy=True)
        calm = limits.after(limits.edge(last.t_ms), quiet_ms)
        if certain:  # the last edges may have been missed
            calm = Span(calm.first_ms - limits.failover_ms, calm.last_ms)
        else:
            calm = Span(calm.last_ms, calm.last_ms)
        yield self._change(line, last, YES if last.high else NO, calm)

    def _change(self, line: int, edge: _Edge, up: Known | None, seen: Span) -> LineChange:
        """Where one sample holds both, only a rise of power-good comes after the enables."""
        place = edge.sample + (0.25 if edge.high and line != INPUT_OK else -0.25)
        return LineChange(max(edge.t_ms, seen.first_ms), place, line, up, edge.t_ms, edge.sample, seen)

    def holds(self, line: int, high: bool, span: Span) -> bool:
        """Whether the wire has this level throughout."""
        edges = self._edges[line]
        at = bisect.bisect_left(edges, (span.first_ms,))
        level = edges[at - 1].high if at else (self._first.good << 1 | self._first.input_ok) >> line & 1
        return level == high and (at == len(edges) or edges[at].t_ms > span.last_ms)

    def _off_between(self, channel: int, first_ms: float, last_ms: float) -> _Edge | None:
        offs = self._offs[channel]
        at = bisect.bisect_left(offs, (first_ms,))
        return offs[at] if at < len(offs) and offs[at].t_ms <= last_ms else None


def _end_of_burst(edges: list[_Edge], at: int, longest_gap_ms: float) -> int:
    while at + 1 < len(edges) and edges[at + 1].t_ms - edges[at].t_ms <= longest_gap_ms:
        at += 1
    return at
