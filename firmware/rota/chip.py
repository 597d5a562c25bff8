"""The watchdog block: what `machine` does not offer of it, and the cause of the last reset."""

import sys

from machine import mem32

_BASE = 0x400D8000 if "RP2350" in getattr(sys.implementation, "_machine", "") else 0x40058000
_CONTROL, _REASON, _SCRATCH0, _SCRATCH4 = _BASE, _BASE + 0x08, _BASE + 0x0C, _BASE + 0x1C
_TIMED_OUT, _FORCED = 1, 2
_MARK = 0x726F7461 >> 2


def stop_watchdog() -> None:
    """It outlives a soft reset, and would otherwise fire in the middle of an mpremote copy."""
    mem32[_CONTROL] = 0
    mem32[_SCRATCH4] = _MARK  # machine.reset() and machine.WDT() overwrite this; a soft reset does not


def mark_crash() -> None:
    mem32[_SCRATCH0] = _MARK  # survives every reset but a power cut


def take_reset_cause() -> str:
    crashed, soft, reason = mem32[_SCRATCH0] == _MARK, mem32[_SCRATCH4] == _MARK, mem32[_REASON]
    mem32[_SCRATCH0] = 0
    if crashed:
        return "crash"
    if soft:
        return "soft_reset"
    if reason & _TIMED_OUT:
        return "watchdog"
    return "reset" if reason & _FORCED else "power_on"
