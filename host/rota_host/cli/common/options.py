"""The converter file, as an argument of a command."""

import argparse
import sys

from rota_host.config.converter_file import load_converter
from rota_host.converter import Converter
from rota_host.support.text_input import files_read


def add_converter_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="the converter file; `rota init` writes one")


def load(args: argparse.Namespace) -> Converter:
    """Sets `args.inputs` to the files that were read, which no output may overwrite."""
    with files_read() as args.inputs:
        return load_converter(args.file, warn=lambda text: print(f"rota: warning: {text}", file=sys.stderr))
