"""Runs the commands that the README and the first page of the manual show, and follows every link."""

import re
import shlex
import subprocess
from pathlib import Path

import pytest
from test_flash import stand_in

from rota_host import load_converter
from rota_host.cli.main import main
from rota_host.device import ports
from rota_host.emulator.converter import EmulatedConverter
from rota_host.flash import flasher
from rota_host.image.build import build_image
from rota_host.sim.serve import BoardServer
from rota_host.sim.twin import Twin

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
NEED_A_BOARD = ("send", "monitor", "flash")


def commands(page, program):
    blocks = re.findall(r"```sh\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)
    lines = [shlex.split(line, comments=True) for block in blocks for line in block.splitlines()]
    found = [words[1:] for words in lines if words[:1] == [program]]
    assert found
    return found


def test_the_readme_s_rota_commands(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for arguments in commands("README.md", "rota"):
        assert main(arguments) == 0, arguments


def test_the_readme_s_make_commands(tmp_path, monkeypatch):
    """`make test` is what runs this. Of `make demo`, everything but the set-up runs here."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "build").mkdir()
    assert commands("README.md", "make") == [["demo"], ["test"]]
    recipe = subprocess.run(
        ["make", "--dry-run", "demo"], cwd=ROOT, capture_output=True, text=True, check=True
    )
    for line in re.findall(r"^\.venv/bin/rota (.*)", recipe.stdout, re.MULTILINE):
        assert main([str(ROOT / word) if word.endswith(".toml") else word for word in line.split()]) == 0
    assert (tmp_path / "build/demo.png").exists()


@pytest.mark.slow
def test_from_a_bare_pico_to_a_running_converter(tmp_path, monkeypatch, capsys, stock_image):
    monkeypatch.chdir(tmp_path)
    steps = commands("docs/getting-started.md", "rota")
    for arguments in steps:
        if arguments[0] not in NEED_A_BOARD:
            assert main(arguments) == 0, arguments
    converter = load_converter("converter.toml")
    twin = Twin(converter)
    twin.run_until(3000)
    bare_pico = EmulatedConverter(converter, image=build_image(converter, stock_image, {}))
    bare_pico.run_until(200)
    monkeypatch.setattr(flasher, "board_files", stand_in("new"))  # test_flash.py installs the real firmware
    for arguments in steps:
        if arguments[0] in NEED_A_BOARD:
            with BoardServer(bare_pico if arguments[0] == "flash" else twin) as server:
                monkeypatch.setattr(ports, "find_port", lambda explicit=None, url=server.url: url)
                capsys.readouterr()
                assert main([*arguments, "--timeout", "4 min"]) == 0, arguments  # an emulator is slow
                assert (
                    "is running" if arguments[0] == "flash" else "alarms: none"
                ) in capsys.readouterr().out
    assert "main.py" in bare_pico.files()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)(?:#([^)]*))?\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings]


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text()
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []
