"""`make dashboard`: the live page, on a twin that meets a failure. Arguments go to `rota monitor`."""

import sys

from rota_host import load_converter
from rota_host.cli.main import main as rota
from rota_host.converter import HOUR_MS
from rota_host.sim.plant import Fault
from rota_host.sim.serve import BoardServer
from rota_host.sim.twin import Twin
from rota_host.support.resources import resource

START_MS = 2000 * HOUR_MS  # so that there is some history to show
SPEED = 10 * HOUR_MS / 1000
FAILURE = Fault(START_MS + 150 * HOUR_MS, "fail", 2)
REPAIR = Fault(FAILURE.t_ms + 100 * HOUR_MS, "repair", 2)


def main(arguments: list[str]) -> int:
    twin = Twin(load_converter(resource("boards/examples/server-3+1+2.toml")))
    twin.plant.schedule(FAILURE)
    twin.plant.schedule(REPAIR)
    twin.run_until(START_MS)
    print(
        "A twin at ten hours a second, until Ctrl-C. Channel 2 fails after 15 s, and has a new module 10 s\n"
        "later. To put that in service, from another terminal: .venv/bin/rota send demo replace 2",
        flush=True,
    )
    with BoardServer(twin, 0, SPEED) as server:
        return rota(["monitor", f"demo={server.url}", "--plain", "--http", "9877", *arguments])


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
