"""The last 200 events, numbered, in a ring of fixed size that is saved as it is."""

import struct

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

    Report = Callable[[str, int | str, int | str], None]  # event name, its first and second value

CAPACITY = 200  # with the rest of the state, one 4 KB flash block
_LAYOUT = "<IHBBq"  # time (low, high), kind, first value, second value
_SIZE = 16

LEVELS = ("down", "no_spare", "no_cold_spare", "full")

# Saved logs hold positions in these two tables: add to their ends only.
_KINDS = (
    ("boot", "cause", "boots"),
    ("plan", "healthy", "rotations"),
    ("rotation", "in", "out"),
    ("failure", "channel", "cause"),
    ("spare", "channel", ""),
    ("pardon", "channel", ""),
    ("stuck_on", "channel", ""),
    ("redundancy", "level", ""),
    ("outage", "cause", ""),
    ("input_back", "", ""),
    ("removed", "channel", ""),
    ("replaced", "channel", ""),
    ("restored", "channel", ""),
    ("paused", "", ""),
    ("resumed", "", ""),
    ("cleared", "", ""),
    ("mission_end", "", "mission"),
    ("mission_start", "", "mission"),
    ("state_damaged", "", ""),
    ("save_failed", "", ""),
    ("stopped", "", ""),
)
_WORDS = (
    "down",
    "no_spare",
    "no_cold_spare",
    "full",
    "lost_good",
    "no_start",
    "input_pin",
    "no_power_good",
    "power_on",
    "watchdog",
    "reset",
    "soft_reset",
    "crash",
)
_KIND_OF = {kind[0]: position for position, kind in enumerate(_KINDS)}


class Journal:
    def __init__(self) -> None:
        self.last = 0
        self.ring = bytearray(CAPACITY * _SIZE)

    def restore(self, last: int, ring: bytes) -> None:
        self.last = last
        self.ring[:] = ring

    def first(self) -> int:
        return max(1, self.last - CAPACITY + 1)

    def append(self, t_ms: int, name: str, a: "int | str", b: "int | str") -> None:
        offset = self.last % CAPACITY * _SIZE
        struct.pack_into(
            _LAYOUT, self.ring, offset, t_ms & 0xFFFFFFFF, t_ms >> 32, _KIND_OF[name], _code(a), _code(b)
        )
        self.last += 1

    def event(self, seq: int) -> "dict[str, Any]":
        low, high, kind, a, b = struct.unpack_from(_LAYOUT, self.ring, (seq - 1) % CAPACITY * _SIZE)
        name, key_a, key_b = _KINDS[kind]
        event = {"seq": seq, "t_ms": high << 32 | low, "event": name}
        for key, value in ((key_a, a), (key_b, b)):
            if key:
                event[key] = _WORDS[value] if key in ("cause", "level") else value
        return event


def _code(value: "int | str") -> int:
    return _WORDS.index(value) if isinstance(value, str) else value
