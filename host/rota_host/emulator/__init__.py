"""A deterministic emulated Raspberry Pi Pico, on rp2040py. Its times are lower bounds on a real board's."""

from rota_host.support.errors import import_extra

import_extra("rp2040py", "emulator")

from rota_host.emulator.flash_chip import FlashWrite  # noqa: E402
from rota_host.emulator.pico import EmulatedPico  # noqa: E402

__all__ = ["EmulatedPico", "FlashWrite"]
