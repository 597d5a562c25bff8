"""One monitor with 20 served twins and 50 clients: is any event lost, and does its memory grow?

The clients are a second monitor's 20 links, 10 pollers of the page and the metrics, and 20 that ask and
never read, half of them on the local socket and half over HTTP. Linux only, for the process's figures.
"""

import argparse
import contextlib
import json
import socket
import statistics
import sys
import tempfile
import time
from collections import Counter
from dataclasses import dataclass, replace
from pathlib import Path

from rota_host import load_converter
from rota_host.device import local_socket
from rota_host.device.sharing import Place
from rota_host.sim.serve import BoardServer
from rota_host.sim.twin import Twin
from rota_host.support.resources import resource
from tools.testkit.running_monitor import RunningMonitor, get, running_monitor

BOARDS = 20
PERIOD_MS = 10_000
PATIENCE_S = 3600
INTERVAL = "200ms"  # of the first monitor, so that the page's history of each board fills within the run
PROBED = (sys.executable, "-m", "tools.bench.probed_monitor")
MEMORY = ("process_resident_memory_bytes", "malloc_bytes", "python_blocks")


@dataclass
class Outcome:
    made: int
    in_order: list[int]  # in each monitor's log: events that follow on from their board's first
    others: Counter[str]  # gaps, resets, dropped records and broken links, in both logs
    memory: list[tuple[int, list[float]]]  # events so far, and the first monitor's MEMORY
    cpu_s: float
    wall_s: float
    slowest_reply_s: float


class _Twin(Twin):
    made = 0

    def run_until(self, t_ms: float) -> None:
        super().run_until(t_ms)
        self.made += len(self.events)
        self.events.clear()


def measure(events: int, events_per_s: float, folder: Path) -> Outcome:
    example = load_converter(resource("boards/examples/server-3+1+2.toml"))
    converter = replace(example, policy="fixed", period_ms=PERIOD_MS)
    twins = [_Twin(converter, remember=False) for _ in range(BOARDS)]
    logs = folder / "first.jsonl", folder / "second.jsonl"
    with contextlib.ExitStack() as stack:
        servers = [stack.enter_context(BoardServer(twin, "pty", speed=0)) for twin in twins]
        boards = [f"b{number}={server.url}" for number, server in enumerate(servers)]
        monitors = []
        for log, interval in zip(logs, (INTERVAL, "1s"), strict=True):
            options = "--log", str(log), "--on-change", "true", "--interval", interval
            monitor = running_monitor(*boards, *options, program=PROBED, cwd=resource("."))
            monitors.append(stack.enter_context(monitor))
            _await(monitors[-1], "rota_up", BOARDS)
        first = monitors[0]
        for server in servers[:10]:
            connection = local_socket.connect(Place(server.url).address)
            assert connection is not None
            stack.enter_context(connection).sendall(b'{"id":1,"cmd":"status"}\n')
        started = time.monotonic()
        for server in servers:
            server.speed = events_per_s / BOARDS * PERIOD_MS / 1000
        memory, slowest_s = [], 0.0
        while (made := sum(twin.made for twin in twins)) < events and time.monotonic() < started + PATIENCE_S:
            slowest_s = max(slowest_s, _be_http_clients(first))
            memory.append((made, [first.metric(name)[0] for name in MEMORY]))
        for server in servers:
            server.speed = 0
        time.sleep(1)
        made = sum(twin.made for twin in twins)
        for each in monitors:
            _await(each, "rota_monitor_events_total", made)
        cpu_s, wall_s = first.metric("process_cpu_seconds_total")[0], time.monotonic() - started
    others: Counter[str] = Counter()
    return Outcome(made, [_read_log(log, others) for log in logs], others, memory, cpu_s, wall_s, slowest_s)


def _await(monitor: RunningMonitor, metric: str, total: int) -> None:
    deadline = time.monotonic() + 60
    while sum(monitor.metric(metric)) < total and time.monotonic() < deadline:
        time.sleep(0.3)


def _be_http_clients(monitor: RunningMonitor) -> float:
    """For two seconds or so. Returns the time of the slowest reply."""
    with contextlib.ExitStack() as stack:
        for _ in range(10):
            deaf = stack.enter_context(socket.socket())
            deaf.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1024)
            deaf.connect(("127.0.0.1", monitor.port))
            deaf.sendall(b"GET /metrics HTTP/1.1\r\nHost: localhost\r\n\r\n")
        slowest_s = 0.0
        for path in ["/metrics"] * 2 + [f"/state.json?board=b{number}" for number in range(8)]:
            asked = time.monotonic()
            assert get(monitor.port, path)[0] == 200
            slowest_s = max(slowest_s, time.monotonic() - asked)
        time.sleep(2)
    return slowest_s


def _read_log(log: Path, others: Counter[str]) -> int:
    last: Counter[str] = Counter()
    with log.open() as lines:
        for record in map(json.loads, lines):
            if record["type"] == "event" and record["seq"] == last[record["board"]] + 1:
                last[record["board"]] += 1
            elif record["type"] != "status" and record.get("state") != "up":
                others[record["type"]] += 1
    return last.total()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--events", type=int, default=1_000_000)
    parser.add_argument("--rate", type=float, default=4000, help="events a second, from all boards together")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        outcome = measure(args.events, args.rate, Path(folder))
    print(f"{outcome.made} events in {outcome.wall_s:.0f} s; in order in the two logs: {outcome.in_order}")
    print(f"records of trouble, or out of order: {dict(outcome.others)}")
    print(f"the first monitor: {outcome.cpu_s:.0f} s of CPU; slowest reply {outcome.slowest_reply_s:.2f} s")
    print("medians in each tenth of the events: resident MB, malloc's MB in use, Python's live blocks")
    for tenth in range(10):
        if rows := [row for made, row in outcome.memory if made * 10 // args.events == tenth]:
            resident, malloc, blocks = map(statistics.median, zip(*rows, strict=True))
            print(f"{tenth + 1:2} {resident / 1e6:6.1f} {malloc / 1e6:6.2f} {blocks:8.0f}")


if __name__ == "__main__":
    main()
