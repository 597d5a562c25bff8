"""Starts MicroPython's Unix port, which the extra `hil` installs."""

import os
import subprocess
import sys
from pathlib import Path
from typing import Any

from rota_host.support.errors import import_extra

_MODULE = "micropython_unix"


def require_micropython() -> None:
    import_extra(_MODULE, "hil")


def start_micropython(
    directory: Path, *arguments: object, import_path: Path | None = None, **options: Any
) -> "subprocess.Popen[bytes]":
    """`options` are those of Popen."""
    require_micropython()
    command = [sys.executable, "-m", _MODULE, *map(str, arguments)]
    environment = None if import_path is None else {**os.environ, "MICROPYPATH": str(import_path)}
    return subprocess.Popen(command, cwd=directory, env=environment, **options)
