"""Turns the controller's state into a few bytes and back, with every time relative to the present."""

from __future__ import annotations

from typing import Any

from rota.core.mode import ROTATING
from rota.core.states import COLD, FAILED, OUT, STOPPING
from rota.core.timers import Timers
from tools.event_search.core import Core
from tools.event_search.timing import TICKS

_ZERO, _NONE = 128, 255
_BLAMED = max(TICKS["outage_window_ms"], TICKS["stop_timeout_ms"])  # for a fall of the bus
_SHORTEST_WAIT = TICKS["outage_window_ms"] + TICKS["start_timeout_ms"]
# For each instant that the core remembers: the age from which it no longer matters how old it is.
_HORIZONS = {
    "came_good_ms": TICKS["overlap_ms"],
    "_grace_end_ms": 0,
    "_input_lost_ms": TICKS["off_time_ms"],
    "_ended_ms": TICKS["probation_ms"],
    "turn_end_ms": 0,
    "grace_end_ms": 0,
    "calm_since_ms": 2 * TICKS["longest_wait_ms"],
    "_counted_ms": TICKS["outage_window_ms"] + 1,
    "_last_loss_ms": TICKS["longest_wait_ms"],
    "due_ms": 0,
    "dispute_ms": 0,
    "_released_ms": _BLAMED + 1,
    "_up_since_ms": TICKS["start_timeout_ms"],
    "down_since_ms": _SHORTEST_WAIT,
    "first_down_ms": _SHORTEST_WAIT + TICKS["longest_wait_ms"],
}
_SUSPECT_HORIZON = TICKS["outage_window_ms"] + 1
_MOST_TRIES = 2  # the wait has stopped growing by then
_CONSTANT = (
    "all",
    "evidence",
    "_evidence",
    "bus",
    "_bus",
    "_debounce_ms",
    "_probation_ms",
    "_start_timeout_ms",
    "_input_line",
    "_bus_line",
)
_CACHED = ("_usable", "_unfit", "_needed", "_missed", "_exchange_of", "_exchange")
_OF_NO_EFFECT = ("cancelled_rotations",)
# Renewed at every tick: no line is ever noisy, no try is so old as to be forgotten or given up, and early
# tries last.
_LEFT_OUT = ("_pulses", "_bursts", "_tried_ms", "_patience", "_early_tries", "_relapses")


class Field:
    """A small number, a flag or a mask."""

    def __init__(self, owner: object, name: str) -> None:
        self.owner, self.name = owner, name

    def freeze(self, now: int, out: list[int]) -> None:
        out.append(int(getattr(self.owner, self.name)))

    def thaw(self, now: int, data: bytes, at: int) -> int:
        setattr(self.owner, self.name, data[at])
        return at + 1


class Instant(Field):
    def __init__(self, owner: object, name: str) -> None:
        super().__init__(owner, name)
        self._horizon = _HORIZONS[name]

    def freeze(self, now: int, out: list[int]) -> None:
        out.append(_relative(getattr(self.owner, self.name), now, self._horizon))

    def thaw(self, now: int, data: bytes, at: int) -> int:
        setattr(self.owner, self.name, _absolute(data[at], now))
        return at + 1


class Span(Field):
    """A time that counts towards a wait. It is negative if it stopped while the enables were off."""

    def freeze(self, now: int, out: list[int]) -> None:
        out.append(_ZERO + min(getattr(self.owner, self.name), _SHORTEST_WAIT))

    def thaw(self, now: int, data: bytes, at: int) -> int:
        setattr(self.owner, self.name, data[at] - _ZERO)
        return at + 1


class Numbers(Field):
    def freeze(self, now: int, out: list[int]) -> None:
        numbers = self.encode(now, getattr(self.owner, self.name))
        out.append(len(numbers))
        out += numbers

    def thaw(self, now: int, data: bytes, at: int) -> int:
        end = at + 1 + data[at]
        setattr(self.owner, self.name, self.decode(now, [data[i] for i in range(at + 1, end)]))
        return end

    def encode(self, now: int, values: list[Any]) -> list[int]:
        return values

    def decode(self, now: int, numbers: list[int]) -> list[Any]:
        return numbers


class Ends(Numbers):
    def encode(self, now: int, values: list[Any]) -> list[int]:
        return [_relative(t, now, 0) for t in values]

    def decode(self, now: int, numbers: list[int]) -> list[Any]:
        return [_absolute(number, now) for number in numbers]


class Suspects(Numbers):
    def encode(self, now: int, values: list[Any]) -> list[int]:
        return [n for t, channel in values for n in (_relative(t, now, _SUSPECT_HORIZON), channel)]

    def decode(self, now: int, numbers: list[int]) -> list[Any]:
        return [(_absolute(numbers[i], now), numbers[i + 1]) for i in range(0, len(numbers), 2)]


class Tries(Numbers):
    """They grow without end. Of the high counts, which only decide whose turn it is, the order is kept."""

    def encode(self, now: int, values: list[Any]) -> list[int]:
        if max(values) <= _MOST_TRIES:
            return values
        high = sorted({tries for tries in values if tries >= _MOST_TRIES})
        return [tries if tries < _MOST_TRIES else _MOST_TRIES + high.index(tries) for tries in values]


class TimerSet(Field):
    def freeze(self, now: int, out: list[int]) -> None:
        timers = getattr(self.owner, self.name)
        for line, end in enumerate(timers.ends):
            out.append(_relative(end, now, 0) if timers.running >> line & 1 else _NONE)

    def thaw(self, now: int, data: bytes, at: int) -> int:
        timers = getattr(self.owner, self.name)
        timers.running = 0
        for line in range(len(timers.ends)):
            if data[at + line] != _NONE:
                timers.running |= 1 << line
                timers.ends[line] = now + data[at + line] - _ZERO
        return at + len(timers.ends)


class Freezer:
    """It finds the fields for itself, and refuses one that it does not know how to keep."""

    def __init__(self, core: Core) -> None:
        controller = self._controller = core.controller
        self._lines = controller.channels.lines
        parts = (
            controller,
            controller.roster,
            controller.channels,
            self._lines,
            controller.retries,
            controller.settling,
        )
        owners = (
            *parts,
            controller.retries._shortage,
            controller.retries.turns,
            core.calendar,
            *filter(None, [controller.bus]),
        )
        self._fields = [
            _field(owner, name, value)
            for owner in owners
            for name, value in vars(owner).items()
            if not (
                name in _CONSTANT + _CACHED + _OF_NO_EFFECT + _LEFT_OUT
                or callable(value)
                or value in (core.settings, *owners)
            )
        ]

    def freeze(self, now: int) -> bytes:
        self._forget(now)
        out: list[int] = []
        for field in self._fields:
            field.freeze(now, out)
        return bytes(out)

    def thaw(self, now: int, data: bytes) -> None:
        at = 0
        for field in self._fields:
            at = field.thaw(now, data, at)
        self._controller.roster.reorder(self._controller.roster.queue)
        self._lines._bursts.running = self._controller.retries._patience.running = 0
        self._controller.retries._shortage._early_tries._spent_until_ms = 0
        self._controller.retries._shortage._relapses = 0
        self._controller.retries._tried_ms = [now] * len(self._controller.retries.tries)

    def _forget(self, now: int) -> None:
        """What the core always sets afresh before it next reads it. Keeping it would only multiply states."""
        controller = self._controller
        channels, retries = controller.channels, controller.retries
        states = channels.states
        retries.waiting(now)
        retries.waits.stop(channels.up | states[OUT])
        retries._least_waits.stop(channels.up | states[OUT])
        channels._expect_rise(states[COLD] | states[STOPPING] | states[FAILED] | states[OUT])
        channels.lately_recovered(now)
        settling = controller.settling
        settling.calm_since_ms = max(
            settling.calm_since_ms, now - settling.length_ms - TICKS["longest_wait_ms"]
        )
        controller.roster._wanted = 0
        controller.roster.reorder(controller.roster.queue)
        if controller.bus:
            controller.bus._time_recovery(now)
        if controller.bus and controller.bus.down_since_ms is not None:
            controller.bus._down_for_ms = 0
        if (
            controller.bus
            and now - (controller.bus._released_ms or now) > _BLAMED
            and not channels.stopping()
        ):
            controller.bus._released = 0
        if controller.mode != ROTATING:
            controller._rotation = 0, 0
        if channels.lines.input_ok:
            retries.turns._input_lost_ms = 0


def _field(owner: object, name: str, value: object) -> Field:
    special = {
        "suspects": Suspects,
        "tries": Tries,
        "_bounce_ends": Ends,
        "_rotation": Numbers,
        "_down_for_ms": Span,
    }
    if name in special:
        return special[name](owner, name)
    if name in _HORIZONS:
        return Instant(owner, name)
    if isinstance(value, Timers):
        return TimerSet(owner, name)
    if isinstance(value, (int, list)) and (name == "length_ms" or not name.endswith("_ms")):
        return Numbers(owner, name) if isinstance(value, list) else Field(owner, name)
    raise TypeError(f"teach {__name__} how to keep {type(owner).__name__}.{name}")


def _relative(t: int | None, now: int, horizon: int) -> int:
    return _NONE if t is None else _ZERO + max(t - now, -horizon)


def _absolute(number: int, now: int) -> int | None:
    return None if number == _NONE else now + number - _ZERO
