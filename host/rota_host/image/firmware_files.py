"""The files that make a MicroPython board a controller: main.py, the slot's name, bytecode and settings."""

import functools
import json
import subprocess
import tempfile
from pathlib import Path

import mpy_cross

import rota
from rota_host.config.firmware_settings import settings_document
from rota_host.config.profiles import require_wiring
from rota_host.converter import Converter
from rota_host.image.constants import inline_constants
from rota_host.support.errors import RotaError
from rota_host.support.resources import resource

SLOTS = ("slot_a", "slot_b")
_COMPILE_TIMEOUT_S = 60
_PMBUS_ONLY = ("rota.core.pmbus.", "rota.adapter.pmbus_wires")  # the package, and its adapter


def board_files(converter: Converter, slot: str = SLOTS[0]) -> dict[str, bytes]:
    """Path on the board -> content."""
    require_wiring(converter)
    files = {
        "main.py": resource("firmware/main.py").read_text("utf-8").encode(),
        "slot": slot.encode(),
        f"{slot}/settings.json": json.dumps(settings_document(converter)).encode(),
    }
    modules = firmware_sources()
    for name, source in modules.items():
        if converter.pmbus or not name.startswith(_PMBUS_ONLY):
            # A board keeps the module's name anyway, so that costs no heap where a file's name would.
            bytecode = compile_module(name, inline_constants(source, modules))
            files[f"{slot}/{name.replace('.', '/')}.mpy"] = bytecode
    return files


def firmware_sources() -> dict[str, str]:
    """By the module's dotted name. That of a package ends in `__init__`."""
    package = Path(rota.__file__).parent
    return {
        ".".join(path.relative_to(package.parent).with_suffix("").parts): path.read_text("utf-8")
        for path in sorted(package.rglob("*.py"))
    }


@functools.cache
def compile_module(name: str, source: str) -> bytes:
    """MicroPython bytecode. `name` is what a traceback on the board shows."""
    with tempfile.TemporaryDirectory() as directory:
        Path(directory, "module.py").write_text(source, "utf-8")
        arguments = "-s", name, "-o", "module.mpy", "module.py"
        with mpy_cross.run(*arguments, cwd=directory, stderr=subprocess.PIPE, text=True) as compiler:
            _, complaint = compiler.communicate(timeout=_COMPILE_TIMEOUT_S)
        if compiler.returncode:
            raise RotaError(f"mpy-cross cannot compile {name}: {' '.join(complaint.split())}")
        return Path(directory, "module.mpy").read_bytes()
