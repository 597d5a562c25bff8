"""Installs rota into fresh virtual environments, from a wheel and from the git URL, and uses it there."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

from rota_host.image.stock import find_stock_image
from rota_host.support.errors import RotaError

CHECKOUT = Path(__file__).resolve().parent.parent
WITHOUT_EXTRAS = (
    "init converter.toml",
    "plan converter.toml",
    "simulate converter.toml --fail 2@4000h --plot who.png",
    "soak --missions 20 --seed 1",
    "reliability converter.toml --missions 10000",
    "compare converter.toml --missions 10000",
    "optimize converter.toml --missions 2000",
    "contacts --open-rate 0.484e-6 --short-rate 0.44e-6 --duration 1y",
    "report converter.toml --missions 2000 -o report.html",
    "monitor --help",
    "flash --help",
)
WITH_HIL = ("hil converter.toml --target twin", "hil converter.toml --target micropython")
# What `rota flash` would put on a board: this needs the packaged firmware, profiles and mpy-cross.
BOARD_FILES = """
from rota_host import load_converter
from rota_host.image.firmware_files import board_files
from rota_host.support.resources import resource
assert "main.py" in board_files(load_converter(resource("boards/examples/server-3+1+2.toml")))
"""


def run(directory: Path, *command: str | Path, expect: int = 0) -> str:
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    done = subprocess.run(
        command, cwd=directory, env=environment, capture_output=True, text=True, timeout=1200
    )
    if done.returncode != expect:
        sys.exit(f"{' '.join(map(str, command))} gave exit {done.returncode}:\n{done.stdout}{done.stderr}")
    return done.stderr


def check(directory: Path, source: str) -> None:
    directory.mkdir()
    run(directory, sys.executable, "-m", "venv", "venv")
    python, rota = directory / "venv/bin/python", directory / "venv/bin/rota"
    run(directory, python, "-m", "pip", "install", f"power-rota @ {source}")
    commands = list(WITHOUT_EXTRAS)
    try:
        find_stock_image()
        commands.append("image converter.toml -o rota.uf2")
    except RotaError:
        print("no stock MicroPython image here, so `rota image` is left out")
    for command in commands:
        run(directory, rota, *command.split())
    run(directory, python, "-c", BOARD_FILES)
    advice = run(directory, rota, *WITH_HIL[0].split(), expect=1)
    if "pip install 'power-rota[hil]'" not in advice:
        sys.exit(f"the missing extra was not named: {advice}")
    run(directory, python, "-m", "pip", "install", f"power-rota[hil] @ {source}")
    for command in WITH_HIL:
        run(directory, rota, *command.split())
    print(f"installed from the {directory.name}: {len(commands) + len(WITH_HIL)} commands ran")


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        run(scratch, sys.executable, "-m", "pip", "wheel", "--no-deps", "--wheel-dir", scratch, CHECKOUT)
        check(scratch / "wheel", next(scratch.glob("*.whl")).as_uri())
        # The pip that comes with Python 3.11 refuses a named requirement whose URL has no host.
        check(scratch / "repository", CHECKOUT.as_uri().replace("file://", "git+file://localhost"))


if __name__ == "__main__":
    main()
