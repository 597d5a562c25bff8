"""Cuts the power in the middle of saves, with torn pages and erases, and counts the states that are lost."""

import argparse
import random
from collections import Counter

from rota_host.config.converter_file import load_converter
from rota_host.converter import Converter
from rota_host.emulator import FlashWrite
from rota_host.support.resources import resource
from tools.testkit.micropython_vm import littlefs_trials
from tools.testkit.probed_converter import ProbedConverter


def cut_a_save(board: ProbedConverter, draw: random.Random, tally: Counter[str]) -> None:
    """The board's own verdict is the state that it saves next, after its restart."""
    before, _ = board.saved_state()
    # A checkpoint is one page. Events enough to need the log file add an erase, 13 pages and a commit.
    writes_left = draw.choice([0, draw.randrange(16)])

    def count_down(write: FlashWrite) -> None:
        nonlocal writes_left
        if not writes_left:
            tally[write.kind] += 1
            board.pico.flash.tear(draw.getrandbits(32))
        writes_left -= 1

    board.pico.flash.on_write = count_down
    for command in (b"pause\r", b"resume\r") * 200:  # events, and so saves
        if not board.pico.powered:
            break
        board.send(command)
        board.run(50)
    assert not board.pico.powered, "no save came"
    board.pico.flash.on_write = None
    board.power_on()
    board.await_take_over()
    alarms = board.request("status")["result"]["alarms"]
    board.request("clear")  # so many cuts make a boot loop, which would save nothing
    board.run(2000)
    after, _ = board.saved_state()
    kept = (
        after["boots"] == before["boots"] + 1
        and after["t_ms"] > before["t_ms"]
        and after["failed"] == before["failed"]
        and "state_damaged" not in alarms
    )
    tally["kept" if kept else "lost"] += 1


def emulator_cuts(converter: Converter, count: int, seed: int) -> Counter[str]:
    board, draw, tally = ProbedConverter(converter), random.Random(seed), Counter[str]()
    board.await_take_over()
    board.fail(2)
    board.run(3000)
    assert board.saved_state()[0]["failed"] == 0b10
    for _ in range(count):
        cut_a_save(board, draw, tally)
    return tally


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cuts", type=int, default=1000, help="in the MicroPython VM")
    parser.add_argument("--emulator-cuts", type=int, default=12, help="each takes a start-up, about 15 s")
    parser.add_argument("--seed", type=int, default=1)
    args = parser.parse_args()
    converter = load_converter(resource("boards/examples/server-3+1+2.toml"))
    vm = littlefs_trials(converter, "cuts", args.cuts, args.seed)
    print(
        f"MicroPython VM: {vm['program']} torn pages and {vm['erase']} torn erases left the old state "
        f"{vm['old']} times and the new {vm['new']} times; lost: {vm['lost']}",
        flush=True,
    )
    chip = emulator_cuts(converter, args.emulator_cuts, args.seed) if args.emulator_cuts else Counter()
    print(f"emulator: {chip['program']} torn pages and {chip['erase']} torn erases; lost: {chip['lost']}")
    return bool(vm["lost"] or chip["lost"])


if __name__ == "__main__":
    raise SystemExit(main())
