"""The arguments that the commands which talk to a board share."""

import argparse

from rota_host.config import argument_types
from rota_host.device import ports
from rota_host.device.link import DEFAULT_TIMEOUT_S
from rota_host.support.errors import InputError
from rota_host.support.formatting import quoted

PORT_HELP = (
    "a device such as /dev/ttyACM0 or COM3, a pyserial URL, a board's serial number, "
    "or its name in a running monitor; default: the only board plugged in"
)


def add_port_options(parser: argparse.ArgumentParser, timeout_s: float = DEFAULT_TIMEOUT_S) -> None:
    parser.add_argument("--port", help="another way to give PORT")
    parser.add_argument(
        "--timeout",
        type=seconds,
        default=timeout_s,
        metavar="TIME",
        help=f"how long to wait for a reply (default {timeout_s:g} s)",
    )


def choose_port(positional: str | None, args: argparse.Namespace) -> str:
    if positional is not None and args.port is not None:
        raise InputError("the port is given twice")
    return ports.find_port(args.port if positional is None else positional)


def seconds(text: str) -> float:
    ms = argument_types.duration(text)
    if not ms:
        raise argparse.ArgumentTypeError(f"{quoted(text)}: allowed 1 ms or more")
    return ms / 1000
