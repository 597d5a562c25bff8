"""Projects ten years of flash wear on the worst block.

The twin counts the saves of a stretch of days, MicroPython's littlefs in the VM makes that many, and the
erases of the most erased block are scaled to ten years. Wear evens out with time, so a short stretch errs
on the high side.
"""

import argparse
import itertools

from rota.core import record
from rota.core.store import CHECKPOINT_FILES
from rota_host.config.converter_file import parse_converter
from rota_host.converter import HOUR_MS
from rota_host.sim.twin import Twin
from tools.testkit.micropython_vm import littlefs_trials

RATED_ERASES = 100_000
CONVERTER = """
converter = {{ main_channels = {main_channels}, cold_spares = 2 }}
channel = {{ failure_rate = 2e-7, standby_failure_rate = 2e-9, switch_reliability = 0.9999 }}
mission = {{ duration = "10 y", required_reliability = 0.9 }}
rotation = {{ policy = "fixed", period = "{period}" }}
"""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=180)
    days = parser.parse_args().days
    print(
        f"twin and MicroPython VM, {days} days\nchannels  period   saves  erases  worst block  in ten years"
    )
    for main_channels, period in itertools.product((3, 9), ("24 h", "1 h", "20 min", "5 min")):
        converter = parse_converter(CONVERTER.format(main_channels=main_channels, period=period))
        twin = Twin(converter)
        twin.run_until(days * 24 * HOUR_MS)
        assert twin.files is not None
        saves = max(record.decode(twin.files.read(name))[0]["generation"] for name in CHECKPOINT_FILES[:2])
        wear = littlefs_trials(converter, "wear", saves, twin=twin)
        projected = wear["worst"] * 3650 / days
        print(
            f"{converter.channels:8} {period:>7} {saves:7} {wear['erases']:7} {wear['worst']:12} "
            f"{projected:7.0f} = {projected / RATED_ERASES:.1%} of {RATED_ERASES}",
            flush=True,
        )


if __name__ == "__main__":
    main()
