"""Times failover and re-planning on the emulator, from the pins, with the board kept busy in several ways.

Latency runs from the fall of power-good plus the debounce to the spare's enable. A fault that meets a save
is counted under that, whichever way the board was being kept busy.
"""

import argparse
import multiprocessing
import random
import statistics
from collections.abc import Callable
from dataclasses import replace
from functools import partial

from rota.core.masks import channels_in
from rota_host.config.converter_file import load_converter
from rota_host.converter import Converter
from rota_host.emulator import FlashWrite
from rota_host.sim.plant import Fault
from rota_host.support.resources import resource
from tools.testkit.probed_converter import ProbedConverter

FLOOD = (b'{"cmd":"status"}', b'{"cmd":"log"}', b"status", b"log", b"help", b"x" * 300, b"\xff\xfe\x00{")
ERASE_MS = (45, 400)  # typical and longest, for the Pico's W25Q16

Sample = tuple[str, float]  # what was timed, ms


class Trials:
    """Each way of keeping the board busy returns the delay from now to the fault."""

    def __init__(self, converter: Converter, seed: int) -> None:
        self.board = ProbedConverter(converter)
        self.draw = random.Random(seed)
        self.debounce_ms, self.outage_window_ms = (
            converter.timing.debounce_ms,
            converter.timing.outage_window_ms,
        )
        self.board.await_take_over()
        self.board.run(20_000)

    def idle(self) -> float:
        return self.draw.uniform(0, 10)

    def collection_under_way(self) -> float:
        self.board.probe("litter", 2000)
        self.board.pico.at(self.board.now_ms + 6, lambda: self.board.start_probe("collect"))
        return self.draw.uniform(0, 12)

    def heap_runs_out(self) -> float:
        self.board.probe("litter", self.draw.randrange(400))
        return self.idle()

    def replanning(self) -> float:
        self.board.send(b'{"cmd":"new_mission"}\r')
        return self.draw.uniform(3, 30)

    def console_flood(self) -> float:
        self.board.send(b"\r".join(self.draw.choices(FLOOD, k=6)) + b"\r")
        return self.draw.uniform(0, 80)

    def unread_port(self) -> float:
        self.board.port_unread = True
        return self.console_flood() + 30

    def start_noise(self) -> None:
        """On a cold spare's line. The dear part is over once the core has called it noisy."""
        cold = ~self.board.enables & (1 << len(self.board.wiring.good_pins)) - 1
        self.board.oscillate(channels_in(cold)[-1])

    def noise_begins(self) -> float:
        self.start_noise()
        return self.draw.uniform(0, 100)

    def noise_in_a_collection(self) -> float:
        delay_ms = self.collection_under_way()
        self.board.pico.at(self.board.now_ms + 7, self.start_noise)
        return delay_ms

    def saving(self) -> float:
        self.board.send(b"pause\r")
        return self.draw.uniform(4, 14)

    def noise_in_a_save(self) -> float:
        self.board.pico.at(self.board.now_ms + 10, self.start_noise)
        return self.saving()

    def erase(self, erase_ms: float) -> float:
        """The worst moment: the fault comes as the erase begins."""
        flash = self.board.pico.flash

        def stop_at_erase(write: FlashWrite) -> None:
            if write.kind == "erase":
                flash.on_write = self.board.note_write
                self.board.pico.stop()

        flash.erase_ms, flash.on_write = erase_ms, stop_at_erase
        for command in (b"pause\r", b"resume\r") * 100:  # until the events outgrow a checkpoint
            self.board.send(command)
            self.board.run(50)
            if flash.on_write is not stop_at_erase:
                return 0
        raise TimeoutError("no erase came")

    def failover(self, name: str, keep_busy: Callable[[], float]) -> Sample:
        board = self.board
        board.writes.clear()
        fault_ms = board.fail(self.draw.choice(channels_in(board.enables)), keep_busy())
        board.wait(lambda: board.switched_on(fault_ms), step_ms=1)
        spare_ms = board.switched_on(fault_ms)
        assert spare_ms is not None
        writes = {write.kind for t_ms, write in board.writes if t_ms < spare_ms}
        if writes and not board.pico.flash.erase_ms:
            name = "an erase of 0 ms" if "erase" in writes else "a save"
        return name, spare_ms - fault_ms - self.debounce_ms

    def replan(self) -> Sample:
        """A whole failure and repair, which also leaves the heap and the log different for the next round."""
        board = self.board
        channel = self.draw.choice(channels_in(board.enables))
        fault_ms = board.fail(channel)
        board.wait(lambda: board.switched_on(fault_ms) and board.plant.good == board.enables, step_ms=1)
        begun_ms = max(board.changes[-1].t_ms, fault_ms + self.outage_window_ms) + self.debounce_ms
        board.run_until(begun_ms)
        board.writes.clear()
        board.read()
        board.wait(lambda: board.writes or board.read(), step_ms=0.25)  # both wait until the plan is complete
        sample = "a re-plan", board.now_ms - begun_ms
        board.plant.schedule(Fault(board.now_ms, "repair", channel))
        reply = board.request("replace", channel=channel)
        assert reply["ok"], reply
        board.run(2500)
        return sample

    def on_a_copy(self, name: str, keep_busy: Callable[[], float]) -> Sample:
        """In a forked process, because emulating the repair would take ten times as long as the fault."""
        self.draw.seed(self.draw.random())
        context = multiprocessing.get_context("fork")
        ours, theirs = context.Pipe()
        copy = context.Process(target=lambda: theirs.send(self.failover(name, keep_busy)))
        copy.start()
        theirs.close()
        sample: Sample = ours.recv()
        copy.join()
        return sample


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", nargs="?", default=resource("boards/examples/server-3+1+2.toml"))
    parser.add_argument("--faults", type=int, default=42, help="for each way of keeping the board busy")
    parser.add_argument("--seed", type=int, default=1)
    args = parser.parse_args()
    converter = load_converter(args.file)
    trials = Trials(replace(converter, read_only_console=False), args.seed)
    ways = {
        "idle": trials.idle,
        "a collection under way": trials.collection_under_way,
        "the heap runs out": trials.heap_runs_out,
        "re-planning": trials.replanning,
        "console flood": trials.console_flood,
        "unread port": trials.unread_port,
        "a line at 60 kHz": trials.noise_begins,
        "60 kHz in a collection": trials.noise_in_a_collection,
        "a command to save": trials.saving,
        "60 kHz in a save": trials.noise_in_a_save,
    }
    erases = {f"an erase of {ms} ms": partial(trials.erase, ms) for ms in ERASE_MS}
    samples = []
    for number in range(args.faults):
        samples += [trials.on_a_copy(*way) for way in ways.items()]
        if number % 5 == 0:
            samples += [*(trials.on_a_copy(*way) for way in erases.items()), trials.replan()]
    print(f"emulator, {converter.channels} channels; ms\n{'':24}  count  median   worst")
    for name in dict(samples):
        times = [ms for kind, ms in samples if kind == name]
        print(f"{name:24} {len(times):6} {statistics.median(times):7.2f} {max(times):7.2f}")


if __name__ == "__main__":
    main()
