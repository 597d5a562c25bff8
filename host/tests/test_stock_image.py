import hashlib
import io
import re
import struct
import urllib.error
import urllib.request
from pathlib import Path

import pytest

from rota_host.config.profiles import load_profile
from rota_host.image import stock, uf2
from rota_host.support.errors import InputError, RotaError


def imitation(version="1.25.0", board="pico", family=uf2.RP2040_FAMILY, more=None):
    profile = load_profile(board)
    layout = struct.pack("<II", uf2.FLASH_BASE + profile.filesystem_offset, profile.filesystem_bytes)
    page = (f"MicroPython v{version} on some day".encode() + layout).ljust(256)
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
    with pytest.raises(stock.MissingStockImage, match=f"for {board}: get it from https://micropython.org/"):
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
        (imitation(family=0xE48BFF59), "another chip: its UF2 family is 0xe48bff59"),
        (imitation().replace(b"MicroPython", b"OtherPython"), "not MicroPython"),
        (imitation("1.24.1"), "this is MicroPython 1.24.1"),
        (imitation(board="pico_w"), "made for another board"),
        (imitation(more={0xA0000: bytes(256)}), "already holds a file system"),
        (imitation(), "its SHA-256 is not that of the release"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_wrong_image_is_refused_with_the_cause(tmp_path, content, message):
    path = tmp_path / "wrong.uf2"
    path.write_bytes(content)
    with pytest.raises(InputError, match=rf"wrong\.uf2: .*{re.escape(message)}.*1\.25\.0 for RPI_PICO"):
        stock.read_stock_image(path, load_profile("pico"))


def test_another_boards_image_is_taken_on_its_contents(tmp_path):
    path = tmp_path / "pico_w.uf2"
    path.write_bytes(imitation(board="pico_w"))
    assert b"MicroPython" in stock.read_stock_image(path, load_profile("pico_w")).flash()
