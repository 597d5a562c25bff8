"""Measures PMBus on the emulator, with 12 channels: the heap, a round, and failover beside a bad bus.

Latency is that of tools.bench.failover. Each fault is timed on a forked copy, from the start of a round.
"""

import argparse
import multiprocessing
import random
import statistics
from collections.abc import Callable
from dataclasses import replace

from rota_host.config.converter_file import load_converter
from rota_host.converter import Converter, Pmbus
from rota_host.support.resources import resource
from tools.testkit.probed_converter import ProbedConverter

PICO_HEAP = 245_952  # gc.mem_alloc() + gc.mem_free()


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


class Trials:
    """Each way makes trouble, and may return the delay from now to the fault."""

    def __init__(self, board: ProbedConverter, seed: int = 1) -> None:
        assert board.pmbus and board.wires
        self.board, self.shelf, self.wires = board, board.pmbus, board.wires
        self.draw = random.Random(seed)
        self.ways: dict[str, Callable[[], float | None]] = {
            "a healthy bus": lambda: None,
            "the clock stuck": self.stuck_clock,
            "the data line stuck": self.stuck_data,
            "25 ms of stretching": self.stretching,
            "absent supplies": self.absent,
            "telemetry commands": self.flood,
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

    def flood(self) -> None:
        self.board.send(b'{"cmd":"telemetry"}\r' * 2 + b"telemetry\r")

    def collection(self) -> float:
        self.board.pico.at(self.board.now_ms + 3, lambda: self.board.start_probe("collect"))
        return self.draw.uniform(0, 6)

    def no_heap(self) -> float:
        self.board.probe("litter", self.draw.randrange(1000))
        return self.draw.uniform(0, 6)

    def await_round(self) -> None:
        """Until a transaction is under way, after a second without any."""
        starts = self.wires.starts = [self.board.now_ms]
        self.board.wait(lambda: self.board.now_ms - starts[-1] > 1000, 10_000, 100)
        starts.clear()
        self.board.wait(lambda: starts, step_ms=1)

    def latency_ms(self, way: str) -> float:
        self.draw.seed(self.draw.random())
        context = multiprocessing.get_context("fork")
        ours, theirs = context.Pipe()
        copy = context.Process(target=lambda: theirs.send(self._fail_over(way)))
        copy.start()
        theirs.close()
        latency_ms: float = ours.recv()
        copy.join()
        return latency_ms

    def _fail_over(self, way: str) -> float:
        board = self.board
        fault_ms = board.fail(1, self.ways[way]() or self.draw.uniform(0, 45))
        board.wait(lambda: board.switched_on(fault_ms), step_ms=1)
        return (board.switched_on(fault_ms) or 0) - fault_ms - 5


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--faults", type=int, default=10, help="for each kind of trouble")
    args = parser.parse_args()
    board = ProbedConverter(twelve_channels())
    trials = Trials(board)
    board.await_take_over()
    trials.await_round()
    print(f"emulator, 12 channels; ms\n{'':24}  count  median   worst")
    for way in trials.ways:
        times = [trials.latency_ms(way) for _ in range(args.faults)]
        print(f"{way:24} {len(times):6} {statistics.median(times):7.2f} {max(times):7.2f}", flush=True)

    board.run(1500)
    starts = trials.wires.starts or []
    print(f"a round takes {starts[-1] - starts[0]:.0f} ms")
    assert all(supply["serial"] for supply in board.request("telemetry")["result"]["channels"])
    heap = board.live_heap()
    print(f"heap in use: {heap} bytes; {1 - heap / PICO_HEAP:.1%} is free")


if __name__ == "__main__":
    main()
