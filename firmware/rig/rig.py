"""The test rig: a second Pico that plays the power channels and timestamps every edge by its own clock.

It takes lines of "T_MS KIND CHANNEL DURATION_MS", with the kinds of rota_host.Fault, or `report` to
have the levels recorded then. Time 0 is its first record.
"""

import io
import select
import sys
from time import ticks_diff, ticks_us

from machine import Pin
from recorder import Recorder

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_POLL_REQUEST = 3  # MP_STREAM_POLL
_LONGEST_SLEEP_MS = 60_000  # far inside the 9 minutes that ticks_diff can span in microseconds


class Channel:
    def __init__(self, start_ms: int) -> None:
        self.start_ms = start_ms
        self.delivering = self.dead = self.stuck = False
        self.changes_at: int | None = None
        self.glitch_until = 0


class Rig(io.IOBase):
    """Also a stream for select.poll, readable when an edge has been recorded."""

    def __init__(self, wiring: "dict[str, Any]", start_ms: int, stop_ms: int, stagger_ms: int) -> None:
        self._start_ms, self._stop_ms, self._stagger_ms = start_ms, stop_ms, stagger_ms
        self._on_level = wiring["enable_active"] == "high"
        self._good_level = wiring["good_active"] == "high"
        self._input_level = wiring["input_ok_active"] == "high"
        pull = Pin.PULL_UP if self._on_level else Pin.PULL_DOWN  # undriven means on
        self._enables = [Pin(pin, Pin.IN, pull) for pin in wiring["enable_pins"]]
        self._outputs = [Pin(pin, Pin.OUT, value=not self._good_level) for pin in wiring["good_pins"]]
        if wiring["input_ok_pin"] is not None:
            self._outputs.append(Pin(wiring["input_ok_pin"], Pin.OUT, value=self._input_level))
        self._channels = [Channel(start_ms) for _ in self._enables]
        self._script: list[tuple[int, str, int, int]] = []
        self._outage_until = 0
        self._recorder = Recorder(self._enables + self._outputs, len(self._enables))
        self._recorder.note()
        self._ticks, self._now_us = ticks_us(), 0

    def run(self) -> None:
        poller = select.poll()
        poller.register(self, select.POLLIN)
        poller.register(sys.stdin, select.POLLIN)
        while True:
            self._recorder.flush()
            now = self._now_ms()
            while self._script and self._script[0][0] <= now:
                self._apply(now, *self._script.pop(0)[1:])
            wake = self._play(now)
            for stream, _ in poller.ipoll(max(0, wake - self._now_ms())):
                if stream is not self:
                    t_ms, kind, channel, duration_ms = sys.stdin.readline().split()
                    self._script.append((int(t_ms), kind, int(channel), int(duration_ms)))
                    self._script.sort()

    def ioctl(self, request: int, flags: int) -> int:
        if request != _POLL_REQUEST:
            return -1
        return 0 if self._recorder.is_empty() else flags

    def _now_ms(self) -> int:
        ticks = ticks_us()
        self._now_us += ticks_diff(ticks, self._ticks)
        self._ticks = ticks
        return self._now_us // 1000

    def _apply(self, now: int, kind: str, number: int, duration_ms: int) -> None:
        channel = self._channels[number - 1]
        if kind == "report":
            self._recorder.note()
        elif kind == "outage":
            self._outage_until = now + duration_ms
        elif kind == "fail":
            channel.dead, channel.delivering = True, False
        elif kind == "stuck_on":
            channel.stuck = True
        elif kind == "glitch":
            channel.glitch_until = now + duration_ms
        elif kind == "slow":
            channel.start_ms = duration_ms
        elif kind == "repair":
            self._channels[number - 1] = Channel(self._start_ms)
        else:
            raise ValueError("unknown kind " + kind)

    def _play(self, now: int) -> int:
        """Set the outputs. Returns when they next change."""
        powered = now >= self._outage_until
        times = [now + _LONGEST_SLEEP_MS, self._outage_until] + [entry[0] for entry in self._script[:1]]
        levels, fading = [], 0
        for channel, enable in zip(self._channels, self._enables):
            commanded = enable.value() == self._on_level or (channel.stuck and channel.delivering)
            should_deliver = commanded and powered and not channel.dead
            if should_deliver == channel.delivering:
                channel.changes_at = None
            else:
                if channel.changes_at is None:
                    fading += commanded and not should_deliver
                    stop_ms = fading * self._stagger_ms if commanded else self._stop_ms
                    channel.changes_at = now + (channel.start_ms if should_deliver else stop_ms)
                times.append(channel.changes_at)
                if now >= channel.changes_at:
                    channel.delivering, channel.changes_at = should_deliver, None
            times.append(channel.glitch_until)
            levels.append((channel.delivering and now >= channel.glitch_until) == self._good_level)
        for pin, level in zip(self._outputs, levels + [powered == self._input_level]):
            if pin.value() != level:
                pin.value(level)
                self._recorder.note()
        return min(t_ms for t_ms in times if t_ms > now)
