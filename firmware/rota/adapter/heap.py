"""Shortens the wait that a garbage collection costs a failover.

MicroPython marks depth first, with room for 64 pending objects. If they overflow, it goes through the whole
heap once more, and our modules overflow them when it enters at the top. But its first root is the current
`locals`. So we put a chain there that leads through the modules one by one, each after those it imports.
A MicroPython that marks in another order is only slower, and so is a module with over 60 long strings.

After a collection, each allocation searches the heap from its start, and a step makes dozens. So we keep the
start clear of all that stays. Import this module before the others.
"""

import gc
import sys

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

_LOWEST_FIRST = (
    "core.states core.mission core.roster core.channels core.bus core.turns core.retries"
    " core.controller core.journal core.store core.redundancy core.supervisor core.commands core.event_words"
    " core.words core.console core.pmbus.plausibility core.pmbus.reader core.pmbus.witness"
    " core.pmbus.advisor core.pmbus.telemetry adapter.pmbus_wires adapter.pins adapter.loop board"
)
_reserved = [bytearray(16_384)]


def run_with_quick_collections(run: "Callable[[], None]") -> None:
    chain: object = None
    for name in reversed(_LOWEST_FIRST.split()):
        chain = (chain, sys.modules.get("rota." + name))  # the last item is followed first
    _reserved.clear()
    gc.collect()
    exec("run()", {"run": run}, {"chain": chain})
