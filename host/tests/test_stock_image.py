import hashlib
import io
import json
import re
import struct
import urllib.error
import urllib.request
from dataclasses import replace
from pathlib import Path

import pytest

from rota_host.cli.main import main
from rota_host.config.converter_file import load_converter
from rota_host.config.profiles import load_profile
from rota_host.image import stock, uf2
from rota_host.image.interpreter import Interpreter, version_numbers
from rota_host.support.errors import InputError, RotaError
from rota_host.support.resources import resource

EXAMPLE = resource("boards/examples/server-3+1+2.toml")


def imitation(version="1.25.0", board="pico", family=uf2.RP2040_FAMILY, more=None, mpy=None, build=None):
    profile = load_profile(board)
    layout = struct.pack("<II", uf2.FLASH_BASE + profile.filesystem_offset, profile.filesystem_bytes)
    build = profile.micropython_board if build is None else build
    page = layout + f"MicroPython v{version} on some day\0{build}\0Some Board with RP2040".encode()
    if mpy:
        small_ints = [2 * number + 1 for number in (*version_numbers(version), mpy)]
        page = struct.pack("<9I", 0, 4, *small_ints[:3], 0, uf2.FLASH_BASE, 0, small_ints[3]) + page
    page = page.ljust(256)
    return uf2.encode(uf2.Uf2(family, {0: page, **(more or {})}))


@pytest.fixture
def cached(tmp_path, monkeypatch):
    monkeypatch.setattr(Path, "home", lambda: tmp_path)
    monkeypatch.delenv(stock.ENVIRONMENT_VARIABLE, raising=False)
    return tmp_path / ".cache" / "rota" / stock.PINNED_NAME


@pytest.fixture(autouse=True)
def site(monkeypatch):
    """Stands in for the network. Put in it what each download gets, or raises."""
    answers = []

    def urlopen(url, timeout):
        assert url == stock.PINNED_URL and timeout
        answer = answers.pop(0)
        if isinstance(answer, Exception):
            raise answer
        return io.BytesIO(answer)

    monkeypatch.setattr(urllib.request, "urlopen", urlopen)
    return answers


def test_the_option_comes_before_the_variable_and_that_before_the_cache(cached, tmp_path, monkeypatch):
    option, variable = tmp_path / "option.uf2", tmp_path / "variable.uf2"
    cached.parent.mkdir(parents=True)
    for path in option, variable, cached:
        path.touch()
    assert stock.find_stock_image(download=True) == cached
    monkeypatch.setenv(stock.ENVIRONMENT_VARIABLE, str(variable))
    assert stock.find_stock_image() == variable
    assert stock.find_stock_image(option) == option


def test_a_named_file_that_is_missing_is_not_replaced_by_another(cached, monkeypatch):
    with pytest.raises(InputError, match=r"--micropython: gone\.uf2 is not a file"):
        stock.find_stock_image("gone.uf2", download=True)
    monkeypatch.setenv(stock.ENVIRONMENT_VARIABLE, "gone.uf2")
    with pytest.raises(InputError, match=stock.ENVIRONMENT_VARIABLE):
        stock.find_stock_image(download=True)


@pytest.mark.parametrize(("download", "board"), [(False, "RPI_PICO"), (True, "RPI_PICO_W")])
def test_only_the_pinned_image_is_downloaded_and_only_on_request(cached, download, board):
    with pytest.raises(
        stock.MissingStockImage, match=f"for {board}, .*: get one from https://micropython.org/"
    ):
        stock.find_stock_image(download=download, board=board)


def test_a_download_is_kept_only_if_its_hash_is_right(cached, site, monkeypatch):
    release = imitation()
    monkeypatch.setattr(stock, "PINNED_SHA256", hashlib.sha256(release).hexdigest())
    site += [urllib.error.URLError("no route"), release[:-512], release]
    for message in "cannot download .*no route.*--micropython", "wrong SHA-256":
        with pytest.raises(RotaError, match=message):
            stock.find_stock_image(download=True)
        assert not cached.exists()
    assert stock.find_stock_image(download=True).read_bytes() == release


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "not a UF2 file"),
        (b"<!doctype html>".ljust(512), "not a UF2 file"),
        (imitation()[:-100], "cut short or altered"),
        (imitation()[:-512], "holds 15 of 16 blocks"),
        (imitation()[:-1] + b"?", "block 15 is damaged"),
        (imitation() * 2, "block 16 is not a new page"),
        (imitation(family=0xE48BFF59), "another chip: its UF2 family is 0xe48bff59 (RP2350)"),
        (imitation().replace(b"MicroPython", b"OtherPython"), "not MicroPython"),
        (imitation("1.22.2", mpy=0x1206), "this is MicroPython 1.22.2, which is too old"),
        (imitation("2.0.0", mpy=0x1007), "this is MicroPython 2.0.0, which loads bytecode 7"),
        (imitation("1.29.0"), "this is MicroPython 1.29.0, which does not say what bytecode it loads"),
        (imitation("1.28.0"), "damaged or altered"),
        (imitation(board="pico_w"), "made for another board"),
        (imitation("1.27.0", build="RPI_PICO_LIKE"), "made for another board: Some Board"),
        (imitation("1.27.0", more={0x2000: bytes(256)}), "lacks the page at 0x10001000"),
        (imitation(more={0xA0000: bytes(256)}), "already holds a file system"),
        (imitation(), "its SHA-256 is not that of the release"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_wrong_image_is_refused_with_the_cause(tmp_path, content, message):
    path = tmp_path / "wrong.uf2"
    path.write_bytes(content)
    with pytest.raises(InputError, match=rf"wrong\.uf2: .*{re.escape(message)}.*1\.23 or later.*RPI_PICO"):
        stock.read_stock_image(path, load_profile("pico"))


@pytest.mark.parametrize(("version", "build"), [("1.24.1", ""), ("1.27.0", "RPI_PICO-VARIANT")])
def test_a_variant_is_taken_and_so_is_a_version_that_names_no_build(tmp_path, version, build):
    (path := tmp_path / "other.uf2").write_bytes(imitation(version, build=build))
    assert stock.read_stock_image(path, load_profile("pico")).pages


@pytest.mark.parametrize(
    ("board", "version", "mpy"),
    [
        ("pico_w", "1.25.0", None),
        ("pico", "1.23.0", None),
        ("pico", "1.27.0", None),
        ("pico", "1.29.0-preview.7.gabc", 0x1306),
        ("pico", "1.100.0", 0x1006),
    ],
)
def test_any_other_image_whose_formats_match_is_taken_and_called_untested(
    tmp_path, capsys, board, version, mpy
):
    path, file = tmp_path / "other.uf2", tmp_path / "converter.toml"
    path.write_bytes(imitation(version, board, mpy=mpy))
    file.write_text(EXAMPLE.read_text().replace('profile = "pico"', f'profile = "{board}"'))
    assert (
        main(["image", str(file), "--micropython", str(path), "-o", str(tmp_path / "o.uf2"), "--json"]) == 0
    )
    output, warnings = capsys.readouterr()
    assert json.loads(output)["micropython"] == version
    assert f"untested on MicroPython {version} for {load_profile(board).micropython_board}," in warnings


def test_a_tested_micropython_gets_no_warning_but_the_wireless_led_does():
    wiring, interpreter = load_converter(EXAMPLE).wiring, Interpreter("1.26.1", "RPI_PICO_W")
    assert interpreter.untested(wiring) == []
    (note,) = interpreter.untested(replace(wiring, led_pin="LED"))
    assert "led_pin is untested" in note


def test_the_cache_gives_the_pinned_image_then_a_tested_one_then_the_newest(cached):
    others = [f"RPI_PICO-20260101-v{version}.uf2" for version in ("1.28.0", "1.100.0", "1.29.0", "1.23.0")]
    unfit = ["RPI_PICO-20240222-v1.22.2.uf2", "RPI_PICO_W-20260101-v1.28.0.uf2", "RPI_PICO-mine.uf2"]
    cached.parent.mkdir(parents=True)
    for name in cached.name, *others, *unfit:
        cached.with_name(name).touch()
    for name in cached.name, *others:
        assert stock.find_stock_image() == cached.with_name(name)
        cached.with_name(name).unlink()
    with pytest.raises(stock.MissingStockImage):
        stock.find_stock_image()
