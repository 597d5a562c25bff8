"""Runs the commands that the README and the first page of the manual show, and follows every link."""

import re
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
from tools.testkit.manual import Step, steps

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
INTERNALS = sorted((ROOT / "docs/internals").glob("*.md"))
GETTING_STARTED = steps(ROOT / "docs/getting-started.md")


def commands(page, program):
    return [step.arguments for step in steps(ROOT / page, program)]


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


def follow(step, capsys, *options):
    assert main([*step.arguments, *options]) == 0, step.arguments
    output, complaints = capsys.readouterr()
    assert step.is_quoted_from(output), output
    assert "warning" not in complaints


def test_a_quotation_has_to_match_in_order():
    step = Step(["plan"], "one two ...\nfour")
    assert step.is_quoted_from("zero one\n two three four")
    assert not step.is_quoted_from("four one two")
    assert not step.is_quoted_from("one three two four")


def test_the_worked_design_is_analysed_and_simulated_as_printed(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert [step.arguments[0] for step in GETTING_STARTED[:3]] == ["init", "optimize", "simulate"]
    assert [bool(step.quoted) for step in GETTING_STARTED[:3]] == [False, True, True]
    for step in GETTING_STARTED[:3]:
        follow(step, capsys)
    assert load_converter("shelf.toml").policy == "fixed"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("old", "new", "said"),
    [('time = "1 w"', "", "rotation cannot raise reliability"), ("# channels", "channels", "running 6")],
)
def test_the_worked_design_s_variants_do_not_rotate(old, new, said, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    init, optimize = GETTING_STARTED[:2]
    follow(init, capsys)
    Path("shelf.toml").write_text(Path("shelf.toml").read_text().replace(old, new))
    assert main([*optimize.arguments, "--missions", "2000"]) == 0
    assert load_converter("shelf.toml").policy == "none"
    assert main(["plan", "shelf.toml"]) == 0
    assert said in " ".join(capsys.readouterr().out.split())


@pytest.mark.slow
def test_from_a_bare_pico_to_a_running_converter(tmp_path, monkeypatch, capsys, stock_image):
    monkeypatch.chdir(tmp_path)
    for step in GETTING_STARTED:
        if not step.needs_a_board:
            follow(step, capsys)
    converter = load_converter("shelf.toml")
    twin = Twin(converter)
    twin.run_until(3000)
    bare_pico = EmulatedConverter(converter, image=build_image(converter, stock_image, {}))
    bare_pico.run_until(200)
    monkeypatch.setattr(flasher, "board_files", stand_in("new"))  # test_flash.py installs the real firmware
    for step in GETTING_STARTED:
        if step.needs_a_board:
            with BoardServer(bare_pico if step.arguments[0] == "flash" else twin) as server:
                monkeypatch.setattr(ports, "find_port", lambda explicit=None, url=server.url: url)
                follow(step, capsys, "--timeout", "4 min")  # an emulator is slow
    assert "main.py" in bare_pico.files()


@pytest.mark.parametrize("page", PAGES + INTERNALS, ids=lambda page: str(page.relative_to(ROOT)))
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
