"""Targets whose time is simulated, and whose channels are a Plant. The twin is the simplest."""

from abc import abstractmethod
from collections.abc import Callable
from typing import Any, Protocol

from rota_host.converter import Converter
from rota_host.hil.judge.verdict import Limits
from rota_host.hil.targets.base import Target, channel_delays
from rota_host.hil.trace import Trace
from rota_host.sim.console_client import SteppedBoard
from rota_host.sim.plant import Fault, Plant
from rota_host.sim.twin import Twin

_SETTLING_MS = 100


class SimulatedBoard(SteppedBoard, Protocol):
    on_pins: Callable[[Any, int, int], None] | None
    port_unread: bool

    def reset(self) -> None: ...
    def power_off(self) -> None: ...
    def power_on(self) -> None: ...


class SimulatedTarget(Target):
    # The clock counts whole ms, and computing takes no time.
    limits = Limits(timing_ms=1, early_ms=1, failover_ms=1)

    @abstractmethod
    def make_board(self, converter: Converter, plant: Plant) -> SimulatedBoard: ...

    def start(self, converter: Converter) -> None:
        delays = channel_delays(converter.timing, converter.channels)
        self._plant = Plant(converter.channels, *delays)
        self._board = self.make_board(converter, self._plant)
        self._has_input_pin = converter.wiring is not None and converter.wiring.input_ok_pin is not None
        self._input_changes: list[tuple[float, bool]] = []
        self.trace = Trace(converter.channels)
        self.trace.record(0, (1 << converter.channels) - 1, 0)
        self._board.on_pins = self._on_pins
        self.restart(delays.start_ms + converter.timing.debounce_ms + _SETTLING_MS)

    def run_until(self, t_ms: float) -> None:
        self._board.run_until(t_ms)
        last = self.trace[-1]
        self._on_pins(self._board.now_ms, last.enables, last.good)

    def send(self, data: bytes) -> None:
        self._board.send(data)

    def read(self) -> bytes:
        return self._board.read()

    def inject(self, fault: Fault) -> None:
        self._plant.schedule(fault)
        if fault.kind == "outage" and self._has_input_pin:
            self._input_changes += [(fault.t_ms, False), (fault.t_ms + fault.duration_ms, True)]

    def restart(self, off_ms: float) -> None:
        if off_ms:
            self._board.power_off()
            self.run_until(self._board.now_ms + off_ms)
            self._board.power_on()
        else:
            self._board.reset()

    def leave_unread(self, unread: bool) -> None:
        self._board.port_unread = unread

    def stop(self) -> None:
        pass

    def _on_pins(self, t_ms: float, enables: int, good: int) -> None:
        _, *levels, input_ok = self.trace[-1]
        while self._input_changes and self._input_changes[0][0] <= t_ms:
            changed_ms, input_ok = self._input_changes.pop(0)
            self.trace.record(changed_ms, levels[0], levels[1], input_ok)
        self.trace.record(t_ms, enables, good, input_ok)


class TwinTarget(SimulatedTarget):
    clock = "the twin's virtual time, in which computing takes none"

    def make_board(self, converter: Converter, plant: Plant) -> SimulatedBoard:
        return Twin(converter, plant)
