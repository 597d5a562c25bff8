"""Runs the firmware in the slot that the file `slot` names. `rota flash` fills the other slot, then renames."""

import sys

with open("slot") as file:
    slot = file.read().strip()
sys.path.insert(0, slot)

from rota.board import Board  # noqa: E402

Board(slot + "/settings.json").run()
