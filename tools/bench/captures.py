"""Shows that ten times the capture costs about ten times the time and memory. Needs a POSIX system."""

import argparse
import multiprocessing
import resource
import sys
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from rota_host.config.converter_file import load_converter
from rota_host.hil.captures import read_capture

_EXAMPLE = Path(__file__).parents[2] / "boards" / "examples" / "server-3+1+2.toml"
_NAMES = [f"{kind}{channel}" for kind in ("en", "pg") for channel in range(1, 7)]
_WORST_RATIO = 13


def _levels(rows: int) -> Iterator[str]:
    """One line changes in every row, which is the most that a trace can be made to keep."""
    levels = ["0"] * len(_NAMES)
    for row in range(rows):
        levels[row % len(_NAMES)] = _level_set_in(row)
        yield ",".join(levels)


def _level_set_in(row: int) -> str:
    return "10"[row // len(_NAMES) % 2]


def _saleae_csv(rows: int) -> Iterator[str]:
    yield ",".join(["Time [s]", *_NAMES])
    yield from (f"{row / 1000:.9f},{levels}" for row, levels in enumerate(_levels(rows)))


def _sigrok_csv(rows: int) -> Iterator[str]:
    yield f"; Channels (12/16): {', '.join(_NAMES)}\n; Samplerate: 1 kHz"
    yield ",".join(["logic"] * len(_NAMES))
    yield from _levels(rows)


def _vcd(rows: int) -> Iterator[str]:
    yield "$timescale 1 us $end"
    yield from (f"$var wire 1 {name} {name} $end" for name in _NAMES)
    yield "$enddefinitions $end"
    yield from (f"0{name}" for name in _NAMES)
    yield from (f"#{row * 1000} {_level_set_in(row)}{_NAMES[row % len(_NAMES)]}" for row in range(rows))


def _peak_mb() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
        1e6 if sys.platform == "darwin" else 1e6 / 1024
    )


def _measure(path: Path, rows: int) -> tuple[float, float]:
    """CPU seconds, and megabytes by which the process grew."""
    converter = load_converter(_EXAMPLE)
    before_mb, started = _peak_mb(), time.process_time()
    trace = read_capture(path, converter)
    assert len(trace) == rows
    return time.process_time() - started, _peak_mb() - before_mb


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=300_000, help="in the smaller capture")
    rows = parser.parse_args().rows
    worst = 0.0
    fresh = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1)
    with tempfile.TemporaryDirectory() as directory, fresh:
        path = Path(directory) / "capture"
        for name, lines in ("VCD", _vcd), ("Saleae CSV", _saleae_csv), ("sigrok CSV", _sigrok_csv):
            costs = []
            for count in rows, 10 * rows:
                with path.open("w") as file:
                    file.writelines(f"{line}\n" for line in lines(count))
                costs.append(fresh.submit(_measure, path, count).result())
                size = f"{count:>9,} changes, {path.stat().st_size / 1e6:5.1f} MB"
                print(f"{name:<10} {size}: {costs[-1][0]:5.2f} s of CPU, {costs[-1][1]:5.1f} MB of memory")
            time_ratio, memory_ratio = (large / max(small, 1e-3) for small, large in zip(*costs, strict=True))
            print(f"{name:<10} tenfold: {time_ratio:.1f}x the time, {memory_ratio:.1f}x the memory")
            worst = max(worst, time_ratio, memory_ratio)
    return int(worst > _WORST_RATIO)


if __name__ == "__main__":
    sys.exit(main())
