"""Runs the firmware in the slot that the file `slot` names. An update fills the other slot first."""

import sys

with open("slot") as file:
    slot = file.read().strip()
sys.path.insert(0, slot)

from rota.board import Board

Board(slot + "/settings.json").run()
