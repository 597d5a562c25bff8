"""Arguments that several commands share. They take the spellings of a converter file."""

import argparse
import sys
from collections.abc import Callable
from fractions import Fraction
from typing import TypeVar

from rota.core.settings import MAX_MS
from rota_host.config import units
from rota_host.config.converter_file import load_converter
from rota_host.converter import Converter
from rota_host.support.errors import InputError
from rota_host.support.formatting import quoted

T = TypeVar("T")


def duration(text: str) -> int:
    ms = _parsed(units.parse_duration, text)
    if ms > MAX_MS:
        raise argparse.ArgumentTypeError(f"{quoted(text)}: longer than the limit of 100 y")
    return ms


def rate(text: str) -> Fraction:
    return _parsed(units.parse_rate, text)


def probability(text: str) -> Fraction:
    return _parsed(units.parse_probability, text)


def count(text: str) -> int:
    return _parsed(units.parse_count, text)


def add_converter_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="the converter file; `rota init` writes one")


def load(args: argparse.Namespace) -> Converter:
    return load_converter(args.file, warn=lambda doubt: print(f"rota: warning: {doubt}", file=sys.stderr))


def _parsed(parse: Callable[[str], T], text: str) -> T:
    try:
        return parse(text)
    except InputError as error:
        raise argparse.ArgumentTypeError(str(error)) from None  # argparse hides a ValueError's message
