"""Writes output files whole or not at all, and never over an input."""

import os
import secrets
import shutil
from collections.abc import Iterable
from pathlib import Path

from rota_host.support.errors import InputError
from rota_host.support.formatting import printable


def check_outputs(outputs: Iterable[str | Path | None], inputs: Iterable[str | Path | None]) -> None:
    """Call it before the work, so that a slip in a name costs neither the run nor a file. Skips None."""
    taken = [(path, "one of the inputs") for path in inputs if path is not None]
    for output in (path for path in outputs if path is not None):
        name = printable(str(output))
        for other, role in taken:
            if _same_file(output, other):
                raise InputError(f"{name}: would overwrite {role}; give it another name")
        if os.path.isdir(output) or not os.path.isdir(os.path.dirname(os.path.realpath(output))):
            raise InputError(f"{name}: cannot write: not a file in an existing directory")
        taken.append((output, "another output"))


def write_whole(path: str | Path, content: str | bytes) -> None:
    data = content.encode() if isinstance(content, str) else content
    try:
        if Path(path).exists() and not Path(path).is_file():
            Path(path).write_bytes(data)  # a pipe or a device cannot be replaced; a directory raises
        else:
            _replace(Path(path).resolve(), data)
    except OSError as error:
        raise InputError(f"{path}: cannot write: {error.strerror}") from error


def _same_file(one: str | Path, other: str | Path) -> bool:
    try:
        return os.path.samefile(one, other)
    except OSError:  # not written yet
        return os.path.realpath(one) == os.path.realpath(other)


def _replace(target: Path, data: bytes) -> None:
    draft = target.with_name(f".{target.name}.{secrets.token_hex(4)}.part")
    try:
        with draft.open("xb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)
