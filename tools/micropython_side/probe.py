"""Goes on an emulated board as boot.py, beside the unchanged firmware, and acts when its pin moves.

The action's number, its argument and its result pass through spare registers of the watchdog.
"""

import gc
import sys

from machine import Pin, mem32

_ACTION, _VALUE = 0x40058010, 0x40058014


def heap(_: int) -> int:
    return gc.mem_alloc()


def collect(_: int) -> int:
    gc.collect()
    return 0


def litter(spare_bytes: int) -> int:
    """Fill the heap with garbage, so that a collection starts once `spare_bytes` have been allocated."""
    spare = [None] * (4 + spare_bytes // 4)
    gc.disable()
    size = 1 << 16
    while size >= 8:
        try:
            bytearray(size)
        except MemoryError:
            size >>= 1
    spare.clear()
    gc.enable()
    return 0


def forbid_collections(_: int) -> int:
    """Those that an allocation would start. Running out of heap is then a crash."""
    gc.disable()
    return 0


def hang(_: int) -> int:
    import time

    time.sleep(3600)  # as dead as a busy loop, and quicker to emulate
    return 0


def sabotage(_: int) -> int:
    sys.modules["rota.core.controller"].Controller.step = None
    return 0


_ACTIONS = (None, heap, collect, litter, hang, sabotage, forbid_collections)


def _act(pin: Pin) -> None:
    action = _ACTIONS[mem32[_ACTION]]
    if action:
        mem32[_VALUE] = action(mem32[_VALUE])
        mem32[_ACTION] = 0


Pin(15, Pin.IN).irq(_act, Pin.IRQ_RISING | Pin.IRQ_FALLING)
