"""Finds the stock MicroPython image, checks that it is the right one, and downloads it when asked to."""

import hashlib
import http.client
import os
import re
import struct
import urllib.request
from pathlib import Path

from rota_host.config.profiles import Profile
from rota_host.image import uf2
from rota_host.support.errors import InputError, RotaError
from rota_host.support.output_file import write_whole

VERSION = "1.25.0"
PINNED_BOARD = "RPI_PICO"
PINNED_NAME = f"{PINNED_BOARD}-20250415-v{VERSION}.uf2"
PINNED_SHA256 = "e0c40eacf1afc550a6add74888c48bb981b28788a6d75a62a0e2444e997b9864"
PINNED_URL = f"https://micropython.org/resources/firmware/{PINNED_NAME}"
ENVIRONMENT_VARIABLE = "ROTA_MICROPYTHON_UF2"

_MAX_BYTES = 32 << 20  # 16 MB of flash, as UF2
_DOWNLOAD_TIMEOUT_S = 30


class MissingStockImage(RotaError):
    """No image was named and none is in the cache."""


def cache_directory() -> Path:
    return Path.home() / ".cache" / "rota"


def find_stock_image(
    explicit: str | Path | None = None, download: bool = False, board: str = PINNED_BOARD
) -> Path:
    """The first of `explicit`, $ROTA_MICROPYTHON_UF2 and the cache. A file that is named has to exist."""
    for origin, name in (
        ("--micropython", explicit),
        (ENVIRONMENT_VARIABLE, os.environ.get(ENVIRONMENT_VARIABLE)),
    ):
        if name:
            path = Path(os.path.expanduser(name))
            if not path.is_file():
                raise InputError(f"{origin}: {name} is not a file")
            return path
    cached = cache_directory() / PINNED_NAME.replace(PINNED_BOARD, board)
    if cached.is_file():
        return cached
    if not download or board != PINNED_BOARD:
        source = PINNED_URL if board == PINNED_BOARD else f"https://micropython.org/download/{board}/"
        raise MissingStockImage(
            f"no MicroPython {VERSION} image for {board}: get it from {source} and save it as {cached}, "
            f"or name it in {ENVIRONMENT_VARIABLE}"
        )
    _download(cached)
    return cached


def read_stock_image(path: str | Path, profile: Profile) -> uf2.Uf2:
    try:
        with open(path, "rb") as file:
            data = file.read(_MAX_BYTES)
        image = uf2.decode(data, profile.uf2_family)
        _check_contents(image, profile)
        if profile.micropython_board == PINNED_BOARD and not _is_pinned(data):
            raise ValueError("damaged or altered: its SHA-256 is not that of the release")
    except OSError as error:
        raise InputError(f"{path}: cannot read: {error.strerror}") from error
    except ValueError as error:
        needed = f"MicroPython {VERSION} for {profile.micropython_board}"
        raise InputError(f"{path}: {error}; rota needs the UF2 of {needed}") from error
    return image


def _check_contents(image: uf2.Uf2, profile: Profile) -> None:
    flash = image.flash()
    banner = re.search(rb"MicroPython v(\d[\w.-]*)", flash)
    if banner is None:
        raise ValueError("not MicroPython")
    if banner[1].decode() != VERSION:
        raise ValueError(f"this is MicroPython {banner[1].decode()}")
    # MicroPython records its file system's address and size for picotool. With any other layout it would
    # not find our files, and would format the flash.
    if struct.pack("<II", uf2.FLASH_BASE + profile.filesystem_offset, profile.filesystem_bytes) not in flash:
        raise ValueError("made for another board: its file system is not where the profile says")
    if len(flash) > profile.filesystem_offset:
        raise ValueError("it already holds a file system")


def _download(target: Path) -> None:
    try:
        with urllib.request.urlopen(PINNED_URL, timeout=_DOWNLOAD_TIMEOUT_S) as response:
            data = response.read(_MAX_BYTES)
    except (OSError, http.client.HTTPException) as error:
        raise RotaError(
            f"cannot download {PINNED_URL}: {error}; get it by other means and name it with --micropython"
        ) from error
    if not _is_pinned(data):
        raise RotaError(
            f"{PINNED_URL}: the {len(data)} bytes received have the wrong SHA-256, and were not kept"
        )
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise RotaError(f"{target.parent}: cannot create the cache: {error.strerror}") from error
    write_whole(target, data)


def _is_pinned(data: bytes) -> bool:
    return hashlib.sha256(data).hexdigest() == PINNED_SHA256
