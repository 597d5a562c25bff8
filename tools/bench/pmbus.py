"""Measures PMBus on the emulator, with 12 channels on two feeds.

It gives failover beside a bad bus, a round, the heap, and the time to a spare behind a stuck line.
Latency is that of tools.bench.failover. Each fault is timed on a forked copy, from the start of a round.
"""

import argparse
import multiprocessing
import random
import statistics
from collections.abc import Callable
from dataclasses import replace

from rota_host.config.converter_file import load_converter
from rota_host.converter import Converter, Feeds, Pmbus
from rota_host.sim.plant import Fault
from rota_host.support.resources import resource
from tools.testkit.probed_converter import ProbedConverter

PICO_HEAP = 245_952  # gc.mem_alloc() + gc.mem_free()
_COMMANDS = (b'{"cmd":"status"}', b'{"cmd":"telemetry"}', b"status", b"telemetry")
_READ_FAN = 0x90
_STRETCHES = 60

Way = Callable[[], float | None]  # makes trouble, and may return the delay from now to the fault


def twelve_channels() -> Converter:
    """A real Pico would have the bus on GP14 and GP15, but the probe needs GP15."""
    converter = load_converter(resource("boards/examples/pmbus.toml"))
    assert converter.wiring is not None
    wiring = replace(
        converter.wiring,
        enable_pins=(2, 3, 4, 5, 6, 7, 16, 17, 18, 19, 20, 21),
        good_pins=(8, 9, 10, 11, 12, 13, 22, 26, 27, 28, 0, 1),
    )
    bus = Pmbus(23, 24, (0x58, 0x59) * 6, 0x70, tuple(index // 2 for index in range(12)))
    return replace(converter, main_channels=9, wiring=wiring, pmbus=bus)


def on_two_feeds(bus_ok: bool) -> Converter:
    """Eight of the twelve run. Only the emulator has a pin left for bus-ok."""
    converter = twelve_channels()
    assert converter.wiring is not None
    wiring = replace(converter.wiring, bus_ok_pin=29 if bus_ok else None)
    return replace(converter, main_channels=4, cold_spares=7, feeds=Feeds(tuple("AB" * 6)), wiring=wiring)


class Trials:
    def __init__(self, board: ProbedConverter, seed: int = 1) -> None:
        assert board.pmbus and board.wires
        self.board, self.shelf, self.wires = board, board.pmbus, board.wires
        self.draw = random.Random(seed)
        self.ways: dict[str, Way] = {
            "a healthy bus": lambda: None,
            "the clock stuck": self.stuck_clock,
            "the data line stuck": self.stuck_data,
            "25 ms of stretching": self.stretching,
            "absent supplies": self.absent,
            "a flood of commands": self.flood,
            "a collection under way": self.collection,
            "the heap runs out": self.no_heap,
        }

    def stuck_clock(self) -> None:
        self.wires.clock_held = True
        self.wires.update()

    def stuck_data(self) -> None:
        self.shelf.stuck = True
        self.wires.update()

    def stretching(self) -> None:
        for supply in self.shelf.supplies:
            supply.stretch_ms = 25

    def absent(self) -> None:
        for supply in self.shelf.supplies:
            supply.present = False

    def flood(self) -> float:
        """Long enough for the loop's own collections to fall among the replies."""
        self.board.send(b"\r".join(self.draw.sample(_COMMANDS, len(_COMMANDS))) + b"\r")
        return self.draw.uniform(0, 120)

    def collection(self) -> float:
        self.board.pico.at(self.board.now_ms + 3, lambda: self.board.start_probe("collect"))
        return self.draw.uniform(0, 6)

    def no_heap(self) -> float:
        self.board.probe("litter", self.draw.randrange(1000))
        return self.draw.uniform(0, 6)

    def flood_and_no_heap(self) -> float:
        """Forced: the loop collects long before the heap is full."""
        self.board.probe("litter", self.draw.randrange(6000))
        return self.flood() / 4

    def await_take_over(self) -> None:
        """The spares stay on for the first three rounds."""
        self.board.run(8000)
        self.board.await_take_over()

    def await_last_reading(self) -> None:
        """The round's last transactions, after which the load is weighed."""
        last = self.shelf.supplies[-1]
        last.complains_of = {_READ_FAN}  # which leaves a mark
        self.board.wait(lambda: last.latched, step_ms=1)

    def await_round(self) -> None:
        """Until a transaction is under way, after a second without any."""
        starts = self.wires.starts = [self.board.now_ms]
        self.board.wait(lambda: self.board.now_ms - starts[-1] > 1000, 10_000, 100)
        starts.clear()
        self.board.wait(lambda: starts, step_ms=1)

    def longest_clock_high_ms(self) -> float:
        """While stretches of many lengths end, so that one falls into each part of the firmware's wait."""
        self.wires.longest_high_ms = 0
        for _ in range(_STRETCHES):
            for supply in self.shelf.supplies:
                supply.stretch_ms = self.draw.uniform(0.3, 2.5)
            self.board.run(6)
        for supply in self.shelf.supplies:
            supply.stretch_ms = 0
        return self.wires.longest_high_ms

    def time_to_spare_behind_a_stuck_line_ms(self) -> float:
        """At the worst moment: channel 1 dies just after it has been read."""
        board, first = self.board, self.shelf.supplies[0]
        first.latched.clear()
        first.complains_of = {_READ_FAN}
        board.wait(lambda: first.latched, step_ms=5)
        board.plant.schedule(Fault(board.now_ms, "line_high", 1))
        fault_ms = board.fail(1)
        board.wait(lambda: board.switched_on(fault_ms), 30_000, 100)
        return (board.switched_on(fault_ms) or 0) - fault_ms

    def latency_ms(self, way: Way) -> float:
        self.draw.seed(self.draw.random())
        context = multiprocessing.get_context("fork")
        ours, theirs = context.Pipe()
        copy = context.Process(target=lambda: theirs.send(self._fail_over(way)))
        copy.start()
        theirs.close()
        latency_ms: float = ours.recv()
        copy.join()
        return latency_ms

    def _fail_over(self, way: Way) -> float:
        board = self.board
        fault_ms = board.fail(1, way() or self.draw.uniform(0, 45))
        board.wait(lambda: board.switched_on(fault_ms), step_ms=1)
        return (board.switched_on(fault_ms) or 0) - fault_ms - 5


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--faults", type=int, default=10, help="for each kind of trouble")
    parser.add_argument("--plain", action="store_true", help="9 + 1 + 2, without feeds")
    parser.add_argument("--bus-ok", action="store_true", help="with that line too, beside the feeds")
    args = parser.parse_args()
    board = ProbedConverter(twelve_channels() if args.plain else on_two_feeds(args.bus_ok))
    trials = Trials(board)
    trials.await_take_over()
    trials.await_round()
    print(f"emulator, 12 channels; ms\n{'':24}  count  median   worst")

    def time_row(name: str, way: Way, faults: int = args.faults) -> None:
        times = [trials.latency_ms(way) for _ in range(faults)]
        print(f"{name:24} {faults:6} {statistics.median(times):7.2f} {max(times):7.2f}", flush=True)

    def print_heap(when: str) -> None:
        heap = board.live_heap()
        print(f"heap in use {when}: {heap} bytes; {1 - heap / PICO_HEAP:.1%} is free", flush=True)

    for name, way in trials.ways.items():
        time_row(name, way, args.faults * (3 if way == trials.flood else 1))
    time_row("a flood, and no heap", trials.flood_and_no_heap)
    trials.await_last_reading()
    time_row("the end of a round", lambda: trials.draw.uniform(0, 12))

    board.run(500)
    starts = trials.wires.starts or []
    print(f"a round takes {starts[-1] - starts[0]:.0f} ms")
    assert all(supply["serial"] for supply in board.request("telemetry")["result"]["channels"])
    print_heap("with a monitor")
    fullest = 0
    for step in range(40):
        if step % 10 == 0:
            trials.flood()
        board.run(20)
        fullest = max(fullest, board.probe("heap"))
    print(f"in a flood, with its garbage: at most {fullest} bytes")
    print_heap("with its replies waiting")
    spare_ms = trials.time_to_spare_behind_a_stuck_line_ms()
    print(f"dead behind a stuck line: a spare after {spare_ms / 1000:.1f} s")


if __name__ == "__main__":
    main()
