"""rota flash: update a board over USB, and keep its state."""

import argparse
import json
import sys

from rota_host.cli.common import options, port_options
from rota_host.config.profiles import require_wiring
from rota_host.device.sharing import borrowed_port
from rota_host.flash.flasher import Flasher
from rota_host.support.formatting import printable


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "The board keeps its saved state. Until the controller is back, every channel that is not known to "
        "have failed is on and the alarm is raised; the restart switches on the failed ones too, briefly."
    )
    options.add_converter_argument(parser)
    parser.add_argument("device", nargs="?", metavar="PORT", help=port_options.PORT_HELP)
    port_options.add_port_options(parser)
    parser.add_argument(
        "--new-state", action="store_true", help="set the saved state aside and start from a new mission"
    )
    parser.add_argument(
        "--force",
        action="store_true",
        help="accept other pins, polarity or feeds, fewer main channels or hot spares, "
        "and a restart while an alarm keeps spares on",
    )
    parser.add_argument("--json", action="store_true", help="print one JSON object")


def run(args: argparse.Namespace) -> int:
    converter = options.load(args)
    require_wiring(converter)
    with borrowed_port(port_options.choose_port(args.device, args), args.timeout) as url:
        flasher = Flasher(url, args.timeout)
        flasher.warn = lambda note: print(f"rota: warning: {note}", file=sys.stderr)
        if not args.json:
            flasher.progress = lambda step: print(step, flush=True)
        installation, status = flasher.flash(converter, args.force, args.new_state)
    if args.json:
        summary = {
            "port": flasher.url,
            "slot": installation.slot,
            "kept": installation.kept,
            "status": status,
        }
        versions = {
            "previous_firmware": installation.previous_firmware,
            "micropython": installation.micropython,
        }
        print(json.dumps(summary | versions))
        return 0
    for name, aside in installation.kept.items():
        print(f"The board's earlier {name} is kept there as {aside}.")
    alarms = ", ".join(status["alarms"]) or "none"
    old = installation.previous_firmware
    change = f"from rota {old} to" if old else "a board on which no controller answered to rota"
    print(printable(f"Updated {change} {status['firmware']}, on MicroPython {installation.micropython}."))
    print(
        printable(
            f"Firmware {status['firmware']} is running on {flasher.url}: {len(status['channels'])} channels, "
            f"mission {status['mission']}, redundancy {status['redundancy']}, alarms: {alarms}."
        )
    )
    return 0
