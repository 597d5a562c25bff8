"""Watches the writes to the emulated flash chip, gives them a duration, and can leave one half done."""

import random
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass

from rp2040py.peripherals import ssi
from rp2040py.rp2040 import RP2040

from rota_host.image.uf2 import PAGE, SECTOR

_WRITES = {
    ssi.CMD_PAGE_PROGRAM: ("program", PAGE),
    ssi.CMD_SECTOR_ERASE: ("erase", SECTOR),
    ssi.CMD_BLOCK_ERASE: ("erase", ssi.FLASH_BLOCK_SIZE),
}


@dataclass(frozen=True)
class FlashWrite:
    kind: str  # program, erase
    offset: int
    size: int


class FlashChip:
    def __init__(self, mcu: RP2040, stall: Callable[[float], None], cut_power: Callable[[], None]) -> None:
        self.memory = memoryview(mcu.flash)
        self.erases: Counter[int] = Counter()  # by the offset of the 4 KB block
        self.erase_ms = 0.0  # the processor waits this long with interrupts off; a real chip takes 45 to 400
        self.on_write: Callable[[FlashWrite], None] | None = None  # before the write; it may call `tear`
        self._stall, self._cut_power = stall, cut_power
        self._tear: random.Random | None = None
        # rp2040py has no hook here, which is why its version is pinned.
        self._bus = mcu.ssi
        self._carry_out = self._bus._apply_command
        self._bus._apply_command = self._on_command  # type: ignore[method-assign]

    def tear(self, seed: int) -> None:
        """Cut the power in the middle of the write that is starting, or else of the next one."""
        self._tear = random.Random(seed)

    def _on_command(self) -> None:
        command = self._bus._tx_buffer
        if len(command) < 4 or command[0] not in _WRITES:
            self._carry_out()
            return
        kind, size = _WRITES[command[0]]
        offset = int.from_bytes(command[1:4]) // size * size
        if self.on_write:
            self.on_write(FlashWrite(kind, offset, size))
        area = self.memory[offset : offset + size]
        before = bytes(area)
        self._carry_out()
        if kind == "erase":
            self.erases.update(range(offset, offset + size, SECTOR))
            self._stall(self.erase_ms)
        if self._tear:
            area[:] = _half_done(before, bytes(area), self._tear)
            self._tear = None
            self._cut_power()


def _half_done(before: bytes, after: bytes, draw: random.Random) -> bytes:
    """Done up to some byte; beyond it either untouched, or with some of the bits changed."""
    done, ragged = draw.randrange(len(after)), draw.random() < 0.5
    rest = zip(before[done:], after[done:], strict=True)
    return after[:done] + bytes(
        old ^ (old ^ new) & draw.getrandbits(8) if ragged else old for old, new in rest
    )
