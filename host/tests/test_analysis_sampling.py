import json
import multiprocessing
import os
import signal
import socket
import subprocess
import sys
import tracemalloc
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import pytest

from rota_host import Repair
from rota_host.analysis import Sampling, assess, compare
from rota_host.cli.common import sampling_options
from rota_host.cli.main import main
from rota_host.config.converter_file import load_converter

FILE = str(Path(__file__).parents[2] / "boards/examples/wear-out.toml")
WEAR_OUT = load_converter(FILE)
UNROTATED = replace(WEAR_OUT, policy="none")


def test_a_seed_gives_the_same_result_with_any_workers():
    sampling = Sampling(300_001, seed=7, workers=1)
    alone = assess(WEAR_OUT, sampling)
    assert alone.curve[0].reliability.value == 1
    assert assess(WEAR_OUT, replace(sampling, workers=5)) == alone
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as processes:
        assert assess(WEAR_OUT, replace(sampling, workers=2, executor=processes)) == alone
    assert assess(WEAR_OUT, replace(sampling, seed=8)).mean_life_h != alone.mean_life_h


def test_weighted_simulation_gives_the_same_result_with_any_workers():
    converter = replace(WEAR_OUT, duration_ms=8760 * 3_600_000, repair=Repair(10**8))
    sampling = Sampling(400_000, seed=7, workers=1)
    alone = assess(converter, sampling)
    assert alone.weighted_missions > 2 * 8192  # several blocks
    assert assess(converter, replace(sampling, workers=3)) == alone
    assert assess(converter, replace(sampling, seed=8)).risk != alone.risk


def test_a_policy_gets_the_same_draws_alone_as_in_a_comparison():
    assert compare(WEAR_OUT, Sampling(40_000)).assessments[-1] == assess(WEAR_OUT, Sampling(40_000))


def test_work_is_handed_out_as_it_is_needed():
    """A run of 10**12 missions gets going at once, in little memory, and stops when told."""
    reported = []

    def progress(done, total):
        reported.append((done, total))
        if len(reported) == 5:
            raise KeyboardInterrupt

    tracemalloc.start()
    try:
        with pytest.raises(KeyboardInterrupt):
            assess(UNROTATED, Sampling(10**12, workers=2, progress=progress))
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < 100e6
    assert reported == sorted(set(reported))
    assert reported[0][1] == 10**12


@contextmanager
def endless_run(*options):
    """The command in a process of its own, once it has shown its progress."""
    # A background job inherits "ignore SIGINT", so Python's own handler is put back.
    start = "import signal, sys; signal.signal(signal.SIGINT, signal.default_int_handler);"
    start += "from rota_host.cli.main import main; sys.exit(main())"
    command = [sys.executable, "-c", start, "reliability", FILE, "--missions", "1e11", "--json", *options]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        try:
            assert "of 100000000000 missions" in process.stderr.readline()
            yield process
        finally:
            process.kill()


@pytest.mark.skipif(os.name != "posix", reason="sends SIGINT")
def test_a_long_run_shows_progress_and_stops_on_ctrl_c():
    with endless_run() as process:
        process.send_signal(signal.SIGINT)
        assert process.communicate(timeout=30) == ("", "rota: interrupted\n")
    assert process.returncode == 130


@pytest.fixture
def cluster():
    from distributed import LocalCluster

    with LocalCluster(
        n_workers=0,
        threads_per_worker=1,
        processes=True,
        host="127.0.0.1",
        scheduler_port=0,
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
    ) as local:
        yield local


@pytest.mark.slow
@pytest.mark.parametrize("more", ["", '[repair]\ntime = "72 h"\n'])
def test_a_dask_cluster_gives_the_same_result(cluster, capsys, tmp_path, more):
    (file := tmp_path / "converter.toml").write_text(Path(FILE).read_text() + more)
    command = ["compare", str(file), "--missions", "60000", "--seed", "3", "--json"]
    on_cluster = [*command, "--scheduler", cluster.scheduler_address]
    assert main(on_cluster) == 1
    assert "the cluster has no workers" in capsys.readouterr().err

    cluster.scale(2)
    cluster.wait_for_workers(2)
    assert main(on_cluster) == 0
    there = json.loads(capsys.readouterr().out)
    assert cluster.scheduler.n_tasks >= 4
    assert main(command) == 0
    assert json.loads(capsys.readouterr().out) == there


@pytest.mark.slow
def test_a_cluster_that_goes_away_gets_one_line(cluster):
    cluster.scale(1)
    cluster.wait_for_workers(1)
    with endless_run("--scheduler", cluster.scheduler_address) as process:
        cluster.close()
        out, err = process.communicate(timeout=60)
    (line,) = [line for line in err.splitlines() if "missions (" not in line]
    assert (process.returncode, out) == (1, "")
    assert "the cluster failed" in line


def test_no_scheduler_at_the_address(monkeypatch, capsys):
    monkeypatch.setattr(sampling_options, "_CONNECT_TIMEOUT_S", 0.3)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        assert main(["reliability", FILE, "--scheduler", f"tcp://127.0.0.1:{deaf.getsockname()[1]}"]) == 1
    assert capsys.readouterr().err.endswith("no Dask scheduler answers there\n")


@pytest.mark.parametrize("address", ["", "127.0.0.1", "tcp://127.0.0.1:port"])
def test_a_malformed_scheduler_address(address, capsys):
    assert main(["reliability", FILE, "--scheduler", address]) == 2
    assert capsys.readouterr().err.endswith("write it as tcp://HOST:PORT\n")


def test_the_cluster_extra_is_missing(monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert main(["reliability", FILE, "--scheduler", ""]) == 1
    assert "power-rota[cluster]" in capsys.readouterr().err
