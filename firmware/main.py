"""Runs the firmware in the slot that the file `slot` names. An update fills the other slot first."""

import gc
import sys

with open("slot") as file:
    slot = file.read().strip()
sys.path.insert(0, slot)

# Collect while loading, or what stays would be strewn over the heap, and leave no room for a save's 3 KB.
gc.threshold(32_768)
import rota.adapter.heap  # noqa: E402, F401
from rota.board import Board  # noqa: E402

gc.threshold(-1)
Board(slot + "/settings.json").run()
