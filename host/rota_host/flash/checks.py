"""What `rota flash` looks at before it writes anything to a board."""

import json
import math
import posixpath
from typing import Any

from rota.core import record
from rota.core.store import CHECKPOINT_FILES, newest
from rota_host.config.firmware_settings import settings_document
from rota_host.config.profiles import load_profile, require_wiring
from rota_host.converter import Converter
from rota_host.device.protocol import Message
from rota_host.device.repl import Repl
from rota_host.image.interpreter import NEEDED, Interpreter
from rota_host.image.uf2 import SECTOR
from rota_host.support.errors import DeviceError
from rota_host.support.formatting import printable

_CHANNEL_LINES = ("enable_pins", "enable_active", "good_pins", "good_active")
_WITNESSES = ("input_ok", "bus_ok")  # each has a _pin and an _active
# What it means when the settings of earlier firmware lack a key.
_EARLIER: dict[str, Any] = {"hot_spares": 1, "feeds": [], "bus_ok_pin": None, "bus_ok_active": "high"}
_HOLD_SPARES = ("needs_spares", "overload")  # alarms that keep spares on, and that a restart forgets
_SECTORS_FOR_SAVING = 16  # the state files, their drafts and crash.txt, with some to spare
# The superblock is in one of the first two blocks, or in both.
_FIND_LITTLEFS = """
import rp2
for block in 0, 1:
    head = bytearray(16)
    rp2.Flash().readblocks(block, head, 0)
    print(head[8:] == b"littlefs")
"""


def ask_interpreter(repl: Repl) -> Interpreter:
    version, build, machine, mpy = repl.value(
        "[getattr(sys.implementation, name, '') for name in ('version', '_build', '_machine', '_mpy')]"
    )
    # Before 1.25 there is no `_build`, only "Raspberry Pi Pico W with RP2040" for RPI_PICO_W.
    build = build or machine.partition(" with ")[0].replace("Raspberry Pi", "RPI").upper().replace(" ", "_")
    return Interpreter(
        "-".join(filter(None, (".".join(map(str, version[:3])), *version[3:]))), build, mpy or 0
    )


def check_file_system(repl: Repl) -> None:
    if "True" not in repl.run(_FIND_LITTLEFS):
        raise DeviceError("the board's file system is not littlefs, so a power cut could destroy it")


def check_room(repl: Repl, files: dict[str, bytes], replaced: list[int]) -> None:
    """A full file system would leave the firmware, old or new, unable to save. `replaced` holds sizes."""
    directories = {posixpath.dirname(path) for path in files}
    needed = _sectors(list(map(len, files.values()))) + 2 * len(directories) + _SECTORS_FOR_SAVING
    if (lacking := needed - _sectors(replaced) - repl.value("os.statvfs('/')[3]")) > 0:
        raise DeviceError(
            f"the board's file system lacks {lacking * SECTOR // 1024} KB: delete files that are not rota's"
        )


def check_micropython(interpreter: Interpreter, converter: Converter) -> None:
    wanted = load_profile(require_wiring(converter).profile).micropython_board
    if objection := interpreter.objection():
        raise DeviceError(
            f"the board has {objection}, and rota needs {NEEDED}: "
            f"put that on it from https://micropython.org/download/{wanted}/, which keeps the board's files"
        )
    if interpreter.build.partition("-")[0] != wanted:
        raise DeviceError(
            f"the board's MicroPython is built for {printable(interpreter.build) or 'an unknown board'}, "
            f"and the converter file's board.profile is for {wanted}"
        )


def check_changes(
    channels: int | None, settings: bytes | None, converter: Converter, status: Message | None = None
) -> None:
    """Of the board's state, settings and status. Each is None if it has none, or if the user accepts."""
    objections = []
    if channels not in (None, converter.channels):
        objections.append(
            f"the board's saved state has {channels} channels and the file has {converter.channels} "
            "(--new-state sets it aside)"
        )
    changes = [] if settings is None else risky_changes(settings, converter)
    if status is not None:
        changes += _spares_released(status, converter)
    if changes:
        objections.append(f"{', '.join(changes)}, which can drop a live load (--force accepts that)")
    if objections:
        raise DeviceError("; ".join(objections))


def saved_channels(state: dict[str, bytes]) -> int | None:
    """The number of channels in the newest readable state. The firmware itself keeps damaged ones aside."""
    documents = []
    for name in state.keys() & CHECKPOINT_FILES:
        try:
            documents.append(record.decode(state[name])[0])
        except ValueError as error:
            if str(error).startswith("state format"):  # whole, so it is no damage
                raise DeviceError(
                    "the board's saved state is from a later rota, and this one would forget it: "
                    "update rota on this computer (--new-state sets the state aside)"
                ) from error
    document = newest(documents)
    return None if document is None else int(document["channels"])


def risky_changes(old_settings: bytes, converter: Converter) -> list[str]:
    """The differences from the settings in force with which the controller could switch the load off."""
    new = _flattened(json.dumps(settings_document(converter)))
    try:
        old = _flattened(old_settings)
        keys = list(_CHANNEL_LINES)
        for witness in _WITNESSES:
            if old[f"{witness}_pin"] is not None or new[f"{witness}_pin"] is not None:
                keys += [f"{witness}_pin", f"{witness}_active"]
        keys += [key for key in ("main_channels", "hot_spares") if new[key] < old[key]]
        if _grouping(old["feeds"]) != _grouping(new["feeds"]):
            keys.append("feeds")
        changed = [key for key in keys if old[key] != new[key]]
    except (ValueError, KeyError, TypeError):
        return ["the settings on the board cannot be read, so its wiring is unknown"]
    return [f"{key} changes from {json.dumps(old[key])} to {json.dumps(new[key])}" for key in changed]


def _spares_released(status: Message, converter: Converter) -> list[str]:
    on = sum(channel["enabled"] for channel in status["channels"])
    if converter.policy == "all_on" or on <= converter.main_channels + converter.hot_spares:
        return []
    return [
        f"the alarm {alarm} keeps {on} channels on, and the restart may switch some off"
        for alarm in _HOLD_SPARES
        if alarm in status["alarms"]
    ]


def _sectors(sizes: list[int]) -> int:
    return sum(math.ceil(size / SECTOR) for size in sizes)


def _flattened(settings: str | bytes) -> dict[str, Any]:
    document = json.loads(settings)
    return {**_EARLIER, **document, **document["wiring"]}


def _grouping(feeds: list[str]) -> list[int]:
    """Which channels share a feed. A feed's name switches nothing."""
    return [list(feeds).index(name) for name in feeds]
