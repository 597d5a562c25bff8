"""Runs a script of micropython_side/ in MicroPython's Unix port, with the firmware's bytecode to import."""

import json
import subprocess
import tempfile
from pathlib import Path
from typing import Any

from rota.core.store import CHECKPOINT_FILES
from rota_host.converter import Converter
from rota_host.image.build import image_profile
from rota_host.image.constants import inline_constants
from rota_host.image.firmware_files import SLOTS, board_files, firmware_sources
from rota_host.image.volume import pack_volume
from rota_host.sim.twin import Twin
from rota_host.support.unix_micropython import start_micropython

MICROPYTHON_SIDE = Path(__file__).resolve().parents[1] / "micropython_side"
_TIMEOUT_S = 3600


def output_of(directory: Path, import_path: Path, *arguments: object) -> bytes:
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with start_micropython(directory, *arguments, import_path=import_path, **pipes) as vm:
        try:
            output, complaint = vm.communicate(timeout=_TIMEOUT_S)
        finally:
            vm.kill()
    if vm.returncode:
        last_words = (output[-2000:] + complaint).decode(errors="replace")
        raise RuntimeError(f"MicroPython ended with status {vm.returncode}:\n{last_words}")
    return output


def run_script(name: str, files: dict[str, bytes], *arguments: object) -> Any:
    """The JSON that it prints, run in a directory that holds `files` as a board would."""
    with tempfile.TemporaryDirectory() as directory:
        for path, content in files.items():
            Path(directory, path).parent.mkdir(parents=True, exist_ok=True)
            Path(directory, path).write_bytes(content)
        source = inline_constants((MICROPYTHON_SIDE / name).read_text("utf-8"), firmware_sources())
        Path(directory, name).write_text(source, "utf-8")
        script = "-X", "heapsize=16M", Path(directory, name), *arguments
        return json.loads(output_of(Path(directory), Path(directory, SLOTS[0]), *script))


def littlefs_trials(
    converter: Converter, kind: str, count: int, seed: int = 1, twin: Twin | None = None
) -> dict[str, int]:
    """On the volume that `rota image` builds, with the state and the number of events that `twin` has."""
    if twin is None:
        twin = Twin(converter)
        twin.run_until(60_000)
    assert twin.files is not None
    files = board_files(converter)
    volume = pack_volume(files, image_profile(converter).filesystem_bytes)
    inputs = {**files, "volume.bin": volume, "state.bin": twin.files.read(CHECKPOINT_FILES[0])}
    return dict(run_script("littlefs_trials.py", inputs, kind, count, seed, len(twin.events)))
