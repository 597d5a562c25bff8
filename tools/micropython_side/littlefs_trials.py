"""Runs rota's store on MicroPython's own littlefs, over a flash chip in RAM with the Pico's geometry.

Usage: cuts|wear COUNT SEED EVENTS. The directory holds volume.bin (a new board's file system) and state.bin
(a real checkpoint). `wear` spreads EVENTS over its saves. Prints one JSON object.
"""

import json
import os
import random
import sys

import vfs

from rota.adapter.files import FlashFiles
from rota.core import record
from rota.core.journal import CAPACITY, Journal
from rota.core.store import Store

_BLOCK, _PAGE = 4096, 256
_ERASED = b"\xff" * _BLOCK
_BLOCK_COUNT, _BLOCK_SIZE, _ERASE = 4, 5, 6
_IO_ERROR = -5


class Chip:
    """One power-up of the flash. Write number `cut_at` is left half done, and none follows it."""

    def __init__(self, memory: bytearray, cut_at: int = -1) -> None:
        self._memory = memoryview(memory)
        self._cut_at = cut_at
        self.writes: list[str] = []
        self.erases = [0] * (len(memory) // _BLOCK)

    def readblocks(self, block: int, buffer: bytearray, offset: int) -> None:
        start = block * _BLOCK + offset
        buffer[:] = self._memory[start : start + len(buffer)]

    def writeblocks(self, block: int, data: bytearray, offset: int) -> int:
        result = 0
        for at in range(0, len(data), _PAGE):
            start = block * _BLOCK + offset + at
            page = bytes(data[at : at + _PAGE])
            if bytes(self._memory[start : start + _PAGE]) != _ERASED[:_PAGE]:  # programming only clears bits
                page = bytes(old & new for old, new in zip(self._memory[start : start + _PAGE], page))
            result = self._write("program", start, page)
        return result

    def ioctl(self, request: int, block: int) -> int:
        if request == _ERASE:
            self.erases[block] += 1
            return self._write("erase", block * _BLOCK, _ERASED)
        return {_BLOCK_COUNT: len(self.erases), _BLOCK_SIZE: _BLOCK}.get(request, 0)

    def _write(self, kind: str, start: int, data: bytes) -> int:
        area, number = self._memory[start : start + len(data)], len(self.writes)
        if 0 <= self._cut_at < number:
            return _IO_ERROR
        self.writes.append(kind)
        if number != self._cut_at:
            area[:] = data
            return 0
        done = random.randrange(len(data))
        area[:done] = data[:done]
        for at in range(done, len(data) if random.getrandbits(1) else 0):
            area[at] ^= (area[at] ^ data[at]) & random.getrandbits(8)
        return _IO_ERROR


class State:
    """A store and what it holds. A state is known by its mark, and every event carries its own number."""

    def __init__(self, chip: Chip) -> None:
        """Raises where a board would format its flash."""
        if "volume" in os.getcwd():
            vfs.umount("/volume")
        vfs.mount(vfs.VfsLfs2(chip, progsize=_PAGE), "/volume")  # type: ignore[arg-type]
        os.chdir("/volume")
        self.store, self.journal = Store(FlashFiles()), Journal()
        self.document = self.store.load(self.journal)
        self.mark: int = self.document["boots"] if self.document else 0

    def save(self, events: int) -> None:
        for _ in range(events):
            self.journal.append(DOCUMENT["t_ms"] + EVENT_GAP_MS * self.journal.last, "rotation", 1, 2)
        DOCUMENT["boots"] = self.mark = self.mark + 1
        self.store.save(DOCUMENT, self.journal)

    def is_whole(self) -> bool:
        journal = self.journal
        numbers = range(max(1, journal.last - CAPACITY + 1), journal.last + 1)
        times = [DOCUMENT["t_ms"] + EVENT_GAP_MS * (seq - 1) for seq in numbers]
        complete = self.document is None or journal.last >= self.document["seq"]
        return (
            complete and not self.store.damaged and times == [journal.event(seq)["t_ms"] for seq in numbers]
        )


def other_files(top: str = ".") -> "dict[str, bytes]":
    files = {}
    for name, kind, *_ in os.ilistdir(top):
        if kind == 0x4000:
            files.update(other_files(top + "/" + name))
        elif not name.startswith("state."):
            files[top + "/" + name] = FlashFiles().read(top + "/" + name)
    return files


def cuts(count: int) -> "dict[str, int]":
    tally = {"program": 0, "erase": 0, "old": 0, "new": 0, "lost": 0}
    memory = bytearray(VOLUME)
    State(Chip(memory))
    firmware = other_files()
    for trial in range(count):
        if trial % 100 in (0, 5, 10):  # a new board's first saves create the files
            memory[:] = VOLUME
        state = State(Chip(memory))
        for _ in range(random.randrange(200) if trial % 100 > 15 else 0):  # on to compactions and relocations
            state.save(random.getrandbits(1))
        mark, events = state.mark, 30 * random.getrandbits(1)  # so many need the log file
        rehearsal = Chip(bytearray(memory))
        State(rehearsal).save(events)
        # Most writes are pages of data; the commits and the erases, which matter most, get half the cuts.
        writes = rehearsal.writes
        critical = [at for at, kind in enumerate(writes) if kind == "erase" or at >= len(writes) - 2]
        candidates = critical if random.getrandbits(1) else list(range(len(writes)))
        cut_at = candidates[random.randrange(len(candidates))]
        chip = Chip(memory, cut_at)
        try:
            State(chip).save(events)
        except OSError:
            tally[chip.writes[cut_at]] += 1
        state = State(Chip(memory))
        whole = state.is_whole() and other_files() == firmware
        tally[{mark: "old", mark + 1: "new"}.get(state.mark, "lost") if whole else "lost"] += 1
    return tally


def wear(count: int) -> "dict[str, int]":
    chip = Chip(bytearray(VOLUME))
    state = State(chip)
    for save in range(count):
        state.save((save + 1) * EVENTS // count - state.journal.last)
        chip.writes.clear()
    return {"erases": sum(chip.erases), "worst": max(chip.erases)}


VOLUME = FlashFiles().read("volume.bin")
DOCUMENT = record.decode(FlashFiles().read("state.bin"))[0]
EVENTS = int(sys.argv[4])
EVENT_GAP_MS = DOCUMENT["t_ms"] // max(1, EVENTS)
random.seed(int(sys.argv[3]))
print(json.dumps({"cuts": cuts, "wear": wear}[sys.argv[1]](int(sys.argv[2]))))
