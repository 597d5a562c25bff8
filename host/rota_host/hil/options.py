"""The options that `rota hil` and `pytest hil_tests` share, and the targets that they name."""

import argparse
import os
from collections.abc import Callable
from pathlib import Path

from rota_host.config import argument_types
from rota_host.hil.targets.base import Target
from rota_host.image.stock import ENVIRONMENT_VARIABLE, cache_directory
from rota_host.support.errors import InputError

TARGETS = ("twin", "micropython", "emulator", "board")
_PORT_TIMEOUT_MS = 60_000


def add_options(add: Callable[..., object]) -> None:
    add("--target", action="append", choices=TARGETS, help="where to run; may be repeated")
    add("--port", help="the serial port of the board under test")
    add(
        "--rig-port",
        metavar="PORT",
        help="a second Pico that stands in for the supplies; without it, fit jumpers",
    )
    add(
        "--confirm",
        action="store_true",
        help="confirm that a board with rota on it is disconnected from its converter",
    )
    add(
        "--port-timeout",
        metavar="TIME",
        type=argument_types.duration,
        help=f"how long a board may be silent (default {_PORT_TIMEOUT_MS // 1000} s)",
    )
    add("--micropython", metavar="UF2", help="the stock MicroPython image for the emulator")
    add(
        "--firmware",
        metavar="DIR",
        type=Path,
        help="run this copy of firmware/rota on the target micropython",
    )
    add(
        "--max-cycles",
        metavar="N",
        type=argument_types.count,
        help="run up to N cycles of the plan; by default each target has a limit",
    )
    add("--results", metavar="DIR", type=Path, help="where the summary, logs, traces and pictures go")


def check_options(args: argparse.Namespace) -> None:
    asked = set(args.target or ())
    for name in "port", "rig_port", "confirm", "port_timeout":
        if getattr(args, name) and "board" not in asked:
            raise InputError(f"--{name.replace('_', '-')} needs --target board")
    if args.port_timeout == 0:
        raise InputError("--port-timeout: allowed 1 ms or more")
    if "board" in asked and not args.port:
        raise InputError("--target board needs --port")
    if args.rig_port and os.path.realpath(args.rig_port) == os.path.realpath(args.port):
        raise InputError("--rig-port is the same as --port: the rig is a second Pico")
    if args.firmware and (asked != {"micropython"} or not (args.firmware / "board.py").is_file()):
        raise InputError("--firmware needs --target micropython alone, and a copy of the package rota")
    if args.max_cycles == 0:
        raise InputError("--max-cycles 0: allowed 1 or more")


def input_files(args: argparse.Namespace) -> list[str | Path | None]:
    """What no output may overwrite. `args.inputs` has the converter file and those that it names."""
    images = [
        os.path.expanduser(name) for name in (args.micropython, os.getenv(ENVIRONMENT_VARIABLE)) if name
    ]
    sources = args.firmware.rglob("*.py") if args.firmware else ()
    return [*args.inputs, args.port, args.rig_port, *images, *cache_directory().glob("*.uf2"), *sources]


def make_target(name: str, args: argparse.Namespace) -> Target:
    """Raises RotaError if the target is not there. Each is imported only when asked for."""
    if name == "twin":
        from rota_host.hil.targets.simulated import TwinTarget

        return TwinTarget()
    if name == "micropython":
        from rota_host.hil.targets.micropython import MicroPythonTarget

        return MicroPythonTarget(args.firmware)
    if name == "emulator":
        from rota_host.hil.targets.emulator import EmulatorTarget

        return EmulatorTarget(args.micropython)
    from rota_host.hil.targets.board import JumperTarget, RigTarget

    timeout_s = (args.port_timeout or _PORT_TIMEOUT_MS) / 1000
    if args.rig_port:
        return RigTarget(args.port, args.rig_port, args.confirm, timeout_s)
    return JumperTarget(args.port, args.confirm, timeout_s)
