"""Puts the firmware on a board over USB, so that an interruption leaves the old firmware or the new.

The idle slot is filled and verified while `slot` still names the other one. A rename, which littlefs makes
atomic, then switches over.
"""

import contextlib
import itertools
import json
import posixpath
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field

from rota.core.store import DAMAGED, STATE_FILES
from rota_host.config.profiles import require_wiring
from rota_host.converter import Converter
from rota_host.device import ports
from rota_host.device.link import DEFAULT_TIMEOUT_S, AtPrompt, Link, Refused
from rota_host.device.protocol import NO_PROMPT, Message
from rota_host.device.repl import Repl, digest
from rota_host.flash.checks import (
    ask_interpreter,
    check_changes,
    check_file_system,
    check_micropython,
    check_room,
    saved_channels,
)
from rota_host.image.firmware_files import SLOTS, board_files
from rota_host.image.interpreter import Interpreter
from rota_host.support.errors import DeviceError

_SWITCH_FILES = ("slot", "main.py")
_RETRY_S = 0.25
_SHARE_FOR_ASKING = 1 / 6  # of the timeout: a program that is not ours may never answer


@dataclass
class Installation:
    slot: str
    names: list[str]  # in the root, before the update
    previous: dict[str, bytes]  # the switch files as they were
    state: dict[str, bytes]  # and the state files, unless they are set aside
    micropython: str
    previous_firmware: str | None = None  # its version, if it answered
    kept: dict[str, str] = field(default_factory=dict)  # a file that was replaced -> its new name


@dataclass
class Flasher:
    url: str
    timeout_s: float = DEFAULT_TIMEOUT_S
    progress: Callable[[str], None] = lambda step: None
    warn: Callable[[str], None] = lambda note: None

    def flash(
        self, converter: Converter, force: bool = False, new_state: bool = False
    ) -> tuple[Installation, Message]:
        """What was done, and the status of the restarted controller."""
        board_files(converter)  # a fault in these must come out before the controller is stopped
        serial_number = ports.serial_number_at(self.url)
        previous_firmware = self._ask_first(converter, force, new_state)
        with Repl(self.url, self.timeout_s) as repl:
            self.progress(f"Stopped the board on {self.url}.")
            installation = self._inspect(repl, converter, force, new_state)
            installation.previous_firmware = previous_firmware
            files = board_files(converter, installation.slot)
            self._fill_slot(repl, installation.slot, files)
            self._switch_over(repl, installation, files, new_state)
            self.progress("Restarting.")
            _restart(repl, converter)
        try:
            return installation, self._await_status(serial_number)
        except DeviceError as error:
            verdict = "does not run" if isinstance(error, Refused | AtPrompt) else "does not answer"
            outcome = self._undo(installation, converter, serial_number)
            raise DeviceError(f"the new firmware {verdict}: {error}; {outcome}") from error

    def _ask_first(self, converter: Converter, force: bool, new_state: bool) -> str | None:
        """Over the console, so that a refusal leaves a running controller alone. Returns its version."""
        firmware = None
        with Link.open(self.url, self.timeout_s * _SHARE_FOR_ASKING) as link:
            try:
                status = link.request("status")
                firmware = str(status["firmware"])
                board = link.request("board")
            except DeviceError:  # older firmware, another program or none: its files will tell
                return firmware
        if board["micropython"] is None:
            raise DeviceError(f"{self.url}: {NO_PROMPT}")
        with _refusal("the controller was not stopped"):
            if board["build"]:  # before 1.25, only the prompt can tell
                check_micropython(Interpreter(board["micropython"], board["build"]), converter)
            settings = None if force else json.dumps(board).encode()
            channels = None if new_state else board["channels"]
            check_changes(channels, settings, converter, None if force else status)
        return firmware

    def _inspect(self, repl: Repl, converter: Converter, force: bool, new_state: bool) -> Installation:
        interpreter, names = ask_interpreter(repl), repl.names()
        previous = {name: repl.read(name) for name in _SWITCH_FILES if name in names}
        state = {name: repl.read(name) for name in STATE_FILES if name in names and not new_state}
        active = previous.get("slot", b"").strip().decode(errors="replace")
        idle, settings = SLOTS[active == SLOTS[0]], None
        if not force and active in names and "settings.json" in repl.names(active):
            settings = repl.read(f"{active}/settings.json")
        with _refusal("the board had to be stopped to find this out, and has been restarted"):
            check_micropython(interpreter, converter)
            check_file_system(repl)
            check_changes(saved_channels(state), settings, converter)
            check_room(repl, board_files(converter, idle), repl.sizes(idle) if idle in names else [])
        for note in interpreter.untested(require_wiring(converter)):
            self.warn(note)
        return Installation(idle, names, previous, state, interpreter.version)

    def _fill_slot(self, repl: Repl, slot: str, files: dict[str, bytes]) -> None:
        wanted = {path: digest(content) for path, content in files.items() if path not in _SWITCH_FILES}
        for directory in sorted({posixpath.dirname(path) for path in wanted}):
            repl.make_directory(directory)
        present = repl.digests(slot)
        for path in present.keys() - wanted.keys():
            if path.startswith(f"{slot}/rota/"):
                repl.remove(path)  # a stray .py would be imported in place of our .mpy
        outdated = [path for path in wanted if present.get(path) != wanted[path]]
        self.progress(f"Writing {len(outdated)} of {len(wanted)} files to {slot}.")
        for path in outdated:
            repl.write(path, files[path])
        if wrong := wanted.items() - repl.digests(slot).items():
            raise _unverified(min(wrong)[0])

    def _switch_over(
        self, repl: Repl, installation: Installation, files: dict[str, bytes], new_state: bool
    ) -> None:
        names, previous, kept = repl.names(), installation.previous, installation.kept
        # Our main.py starts every release, and needs a `slot`. An older one leaves our firmware less memory.
        order = reversed(_SWITCH_FILES) if "slot" in previous else _SWITCH_FILES
        changed = {name: files[name] for name in order if previous.get(name) != files[name]}
        if "main.py" in changed and "main.py" in previous:
            kept.update(_names_aside(["main.py"], names))
            _write_verified(repl, kept["main.py"], previous["main.py"])  # a copy: there is always a main.py
        # The state goes last, so that no power cut leaves the old firmware without its memory.
        states = _names_aside([name for name in STATE_FILES if new_state and name in names], names)
        kept.update(states)
        repl.rename(*_drafts(repl, changed), *states.items())

    def _await_status(self, serial_number: str | None) -> Message:
        deadline = time.monotonic() + self.timeout_s
        while True:
            try:
                self.url = ports.find_again(serial_number) if serial_number else self.url
                with Link.open(self.url, self.timeout_s) as link:
                    return link.request("status")
            except (Refused, AtPrompt):
                raise
            except DeviceError:  # its port is not back yet
                if time.monotonic() > deadline:
                    raise
            time.sleep(_RETRY_S)

    def _undo(self, installation: Installation, converter: Converter, serial_number: str | None) -> str:
        if "main.py" not in installation.previous:
            return "the board had no program before, so it stays"
        try:
            with Repl(self.url, self.timeout_s) as repl:
                _put_state_back(repl, installation)
                repl.rename(*_drafts(repl, installation.previous))
                _restart(repl, converter)
        except DeviceError as error:
            return f"the old one could not be put back: {error}; see `rota check`, since the new one may run"
        try:
            if "slot" in installation.previous:  # somebody else's program has no status
                self._await_status(serial_number)
        except DeviceError as error:
            return f"the old one has been put back, and does not run either: {error}"
        return "the old one has been put back"


def _restart(repl: Repl, converter: Converter) -> None:
    """A hard reset pulls the pins down. Where that means off, the soft one on leaving `repl` has to do."""
    if require_wiring(converter).enable_active == "low":
        repl.reset()


def _put_state_back(repl: Repl, installation: Installation) -> None:
    """As the old firmware left it. What the new one has saved may hold events that would crash the old."""
    set_aside = [(aside, name) for name, aside in installation.kept.items() if name in STATE_FILES]
    repl.rename(*_drafts(repl, installation.state), *set_aside)
    for name in set(repl.names()) - set(installation.names):
        if name in STATE_FILES or name.startswith(DAMAGED):
            repl.remove(name)


@contextlib.contextmanager
def _refusal(outcome: str) -> Iterator[None]:
    try:
        yield
    except DeviceError as error:
        raise DeviceError(f"nothing was written: {error}; {outcome}") from error


def _drafts(repl: Repl, files: dict[str, bytes]) -> list[tuple[str, str]]:
    """Write each file under another name, and return the renames that put them in place."""
    for name, content in files.items():
        _write_verified(repl, f"{name}.new", content)
    return [(f"{name}.new", name) for name in files]


def _write_verified(repl: Repl, path: str, content: bytes) -> None:
    repl.write(path, content)
    if repl.read(path) != content:
        raise _unverified(path)


def _unverified(path: str) -> DeviceError:
    return DeviceError(f"{path} does not read back as it was written, so the board keeps its old firmware")


def _names_aside(names: list[str], taken: Iterable[str]) -> dict[str, str]:
    """NAME.old.N for each, with one N that none of them has yet."""
    choices = ({name: f"{name}.old.{number}" for name in names} for number in itertools.count(1))
    return next(choice for choice in choices if set(choice.values()).isdisjoint(taken))
