"""rota image: one UF2 file to drag onto a Pico."""

import argparse
import functools
import hashlib
import json
from pathlib import Path

from rota import __version__
from rota_host.cli.common import options
from rota_host.image.build import build_image, image_profile
from rota_host.image.stock import ENVIRONMENT_VARIABLE, VERSION, find_stock_image
from rota_host.support.output_file import beside, check_outputs, write_whole


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_converter_argument(parser)
    parser.add_argument("-o", "--output", required=True, metavar="OUT.uf2", help="the file to write")
    parser.add_argument(
        "--micropython",
        metavar="UF2",
        help=f"the stock MicroPython {VERSION} image; by default ${ENVIRONMENT_VARIABLE}, "
        "then ~/.cache/rota/, then a download from micropython.org",
    )
    parser.add_argument("--json", action="store_true", help="print one JSON object")


def run(args: argparse.Namespace) -> int:
    converter = options.load(args)
    board = image_profile(converter).micropython_board
    stock = find_stock_image(args.micropython, download=True, board=board)
    output = Path(args.output)
    check_outputs([output], [stock, *args.inputs])
    image = build_image(converter, stock)
    write_whole(output, image)
    say = functools.partial(print, file=beside(output))
    if args.json:
        summary = {"output": args.output, "bytes": len(image), "sha256": hashlib.sha256(image).hexdigest()}
        say(json.dumps({**summary, "firmware": __version__, "micropython": VERSION, "board": board}))
        return 0
    say(f"Wrote {output}: MicroPython {VERSION} for {board}, firmware {__version__}.")
    say("Hold BOOTSEL while you plug the Pico in, then copy the file to the drive RPI-RP2.")
    say("That erases every file on the board, saved hours, failures and mission time included.")
    say("To update a board and keep them, use `rota flash`.")
    return 0
