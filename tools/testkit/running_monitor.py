"""`rota monitor` as a process of its own, and ways to be its client."""

import contextlib
import http.client
import re
import subprocess
import sys
import threading
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

ROTA = (sys.executable, "-m", "rota_host")


def get(port: int, path: str, method: str = "GET", headers: dict[str, str] | None = None) -> tuple[int, str]:
    with contextlib.closing(http.client.HTTPConnection("127.0.0.1", port, timeout=60)) as connection:
        connection.request(method, path, headers=headers or {})
        reply = connection.getresponse()
        return reply.status, reply.read().decode()


class RunningMonitor:
    def __init__(self, process: "subprocess.Popen[str]") -> None:
        assert process.stderr is not None
        self.process = process
        first = process.stderr.readline()
        if not (found := re.search(r"the page is at http://\S+:(\d+)/", first)):
            raise RuntimeError(f"the monitor did not start: {first}")
        self.port = int(found[1])
        self.stderr: list[str] = []
        threading.Thread(target=self.stderr.extend, args=(process.stderr,), daemon=True).start()

    def metric(self, name: str, **labels: object) -> list[float]:
        """The values of the series that have these labels."""
        lines = re.findall(rf"^{name}(\{{.*\}})? (\S+)$", get(self.port, "/metrics")[1], re.MULTILINE)
        return [
            float(value) for found, value in lines if all(f'{k}="{v}"' in found for k, v in labels.items())
        ]


@contextlib.contextmanager
def running_monitor(
    *arguments: str | Path, program: Sequence[str] = ROTA, **options: Any
) -> Iterator[RunningMonitor]:
    """It serves HTTP on a free port. `options` go to Popen."""
    options = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE} | options
    process = subprocess.Popen([*program, "monitor", "--http", "0", *arguments], text=True, **options)
    try:
        yield RunningMonitor(process)
    finally:
        process.terminate()
        try:
            process.wait(60)
        finally:
            process.kill()
