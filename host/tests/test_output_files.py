"""No command overwrites an input, loosens a file's permissions or truncates a log."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from rota_host.cli.main import main
from rota_host.support.output_file import write_whole
from rota_host.support.resources import resource

EXAMPLE = resource("boards/examples/server-3+1+2.toml").read_text()
SCENARIO = ["--target", "twin", "--only", "glitch"]
# Each ends with the option that names an output.
WRITERS = {
    "hil": ["hil", "c.toml", *SCENARIO, "--junit"],
    "image": ["image", "c.toml", "--micropython", "stock.uf2", "-o"],
    "report": ["report", "c.toml", "-o"],
    "report --plot": ["report", "c.toml", "-o", "r.html", "--plot"],
    "simulate": ["simulate", "c.toml", "--plot"],
}


@pytest.fixture(autouse=True)
def project(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(resource("boards/pico.toml"), "board.toml")
    Path("c.toml").write_text(EXAMPLE.partition("[board]")[0] + '[board]\nprofile = "board.toml"\n')
    Path("stock.uf2").write_text("an image")


def run(*arguments, **options):
    return subprocess.run([sys.executable, "-m", *arguments], timeout=300, text=True, **options)


def contents():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


@pytest.mark.parametrize("link", [os.symlink, os.link])
@pytest.mark.parametrize("source", ["c.toml", "board.toml"])
@pytest.mark.parametrize("command", WRITERS)
def test_no_output_overwrites_the_converter_file_or_its_profile(command, source, link, capsys):
    link(source, "out.png")
    before = contents()
    assert main([*WRITERS[command], "new/../out.png"]) == 2
    assert "would overwrite one of the inputs" in capsys.readouterr().err
    assert contents() == before


@pytest.mark.parametrize("way", ["option", "variable", "cache"])
def test_the_stock_image_is_an_input_however_it_is_found(way, tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("ROTA_MICROPYTHON_UF2", "stock.uf2" if way == "variable" else "")
    if way == "cache":
        Path(".cache/rota").mkdir(parents=True)
        os.link("stock.uf2", ".cache/rota/RPI_PICO-20250415-v1.25.0.uf2")
    options = ["--micropython", "~/stock.uf2"] if way == "option" else []
    assert main(["hil", "c.toml", "--target", "emulator", *options, "--junit", "stock.uf2"]) == 2
    assert "would overwrite one of the inputs" in capsys.readouterr().err


@pytest.mark.parametrize("name", ["summary.txt", "junit.xml", "capture.png"])
def test_results_do_not_overwrite_the_capture(name, capsys):
    Path(name).write_text("a capture")
    assert main(["hil", "c.toml", "--trace", name, "--results", "."]) == 2
    assert "would overwrite one of the inputs" in capsys.readouterr().err


@pytest.mark.slow
def test_results_spare_the_converter_file_and_keep_their_permissions():
    hil = ["rota_host", "hil", *SCENARIO, "--results", "out"]
    assert run(*hil, "c.toml").returncode == 0
    (settings,) = Path("out/twin").glob("*.toml")
    before = contents()
    under_pytest = ["pytest", resource("hil_tests"), "-p", "no:cacheprovider", "--target", "twin"]
    for command in (hil, [*under_pytest, "--results", "out", "--converter"]):
        refused = run(*command, settings, capture_output=True)
        assert refused.returncode and "would overwrite one of the inputs" in refused.stdout + refused.stderr
        assert contents() == before
    for path in before:
        path.chmod(0o600)
    assert run(*hil, "c.toml").returncode == 0
    assert {path.stat().st_mode & 0o777 for path in before} == {0o600}


@pytest.mark.parametrize("name", ["/dev/stdout", "/dev/stderr", "/dev/fd/{}", "link", "log"])
def test_a_log_is_appended_to(name):
    Path("log").write_text("earlier\n")
    os.symlink("/dev/stdout", "link")
    with open("log", "a") as log:
        way = "stderr" if "stderr" in name else "pass_fds" if "fd" in name else "stdout"
        options = {way: [log.fileno()] if way == "pass_fds" else log}
        run("rota_host", "init", name.format(log.fileno()), "--force", "--example", "server-3+1+2", **options)
    assert Path("log").read_text() == "earlier\n" + EXAMPLE


def test_what_is_printed_around_an_output_stays_in_order(capfd):
    print("before", flush=True)
    write_whole("/dev/stdout", "output\n")
    print("after")
    assert capfd.readouterr().out == "before\noutput\nafter\n"


@pytest.mark.skipif(sys.platform != "linux" or os.geteuid() != 0, reason="only root can give a file away")
@pytest.mark.parametrize("may_chown", [True, False])
def test_a_replaced_file_keeps_its_mode_and_owner(may_chown, monkeypatch):
    path = Path("x" * 255)
    path.write_text("old")
    os.chown(path, 1234, 5678)
    path.chmod(0o640)
    if not may_chown:
        monkeypatch.setattr(os, "chown", lambda *_: os.stat("not permitted"))
    write_whole(path, "new")
    status = path.stat()
    assert (path.read_text(), status.st_uid, status.st_gid, status.st_mode & 0o777) == (
        "new",
        1234,
        5678,
        0o640,
    )


def test_a_replaced_file_keeps_its_attributes_and_its_draft_is_private(monkeypatch):
    try:
        os.setxattr("c.toml", "user.owner", b"lab")
    except (AttributeError, OSError):
        pytest.skip("this file system has no extended attributes")
    modes = []
    monkeypatch.setattr(os, "fsync", lambda descriptor: modes.append(os.fstat(descriptor).st_mode & 0o777))
    write_whole("c.toml", "new")
    assert os.getxattr("c.toml", "user.owner") == b"lab" and modes == [0o600]


def test_a_loop_of_links_is_one_line(capsys):
    os.symlink("loop", "loop")
    assert main(["init", "loop", "--force"]) == 2
    assert "loop: cannot write" in capsys.readouterr().err
