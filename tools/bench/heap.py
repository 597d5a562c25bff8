"""Measures the heap on the emulator: against the size of the plan, and over many rotations.

Each figure is gc.mem_alloc() after a collection, and includes the first: MicroPython's share and the probe's.
"""

import argparse
import itertools

from rota_host.config.converter_file import parse_converter
from rota_host.image.build import build_image
from rota_host.image.stock import find_stock_image
from tools.testkit.probed_converter import ProbedConverter, probed_files

CONVERTER = """
converter = {{ main_channels = {main_channels}, cold_spares = 2 }}
channel = {{ failure_rate = {rate}, standby_failure_rate = 0, switch_reliability = {switch} }}
mission = {{ duration = "{duration}", required_reliability = 0.9 }}
rotation = {{ min_period = "2 s" }}
"""


def start(main_channels: int, rate: float, switch: str, duration: str) -> ProbedConverter:
    text = CONVERTER.format(main_channels=main_channels, rate=rate, switch=switch, duration=duration)
    board = ProbedConverter(parse_converter(text))
    board.await_take_over()
    return board


def heap_without_firmware() -> int:
    converter = parse_converter(CONVERTER.format(main_channels=3, rate=1e-7, switch=1, duration="1 y"))
    files = {**probed_files(converter), "main.py": b""}
    board = ProbedConverter(converter, image=build_image(converter, find_stock_image(), files))
    board.run(300)
    return board.live_heap()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rotations", type=int, default=1000, help="0 for the sizes alone, which is quick")
    rotations = parser.parse_args().rotations

    print(f"emulator, no firmware: {heap_without_firmware()} bytes")
    for main_channels, switch in itertools.product((3, 9), ("0.999", "0.999999999999")):
        board = start(main_channels, 1e-7, switch, "30 y")
        cycles = board.request("plan")["result"]["cycles"]
        board.request("status")
        print(f"emulator, {main_channels + 3} channels, L = {cycles}: {board.live_heap()} bytes", flush=True)

    if not rotations:
        return
    board = start(3, 1e-3, "1", "24 h")
    board.changes.clear()
    for target in range(0, rotations + 1, max(1, rotations // 10)):
        # A rotation is four changes: an enable and its power-good, on and then off.
        board.wait(lambda: len(board.changes) >= 4 * (target + 1), 1e9, 100)  # noqa: B023
        board.run(500)
        print(f"emulator, after {len(board.changes) // 4} rotations: {board.live_heap()} bytes", flush=True)
    erases = board.pico.flash.erases.total()
    print(f"emulator: {board.saved_state()[0]['generation']} saves took {erases} erases")


if __name__ == "__main__":
    main()
