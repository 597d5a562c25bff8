"""Finds a stock MicroPython image, checks that it suits the board, and downloads one when asked to."""

import hashlib
import http.client
import os
import re
import struct
import urllib.request
from pathlib import Path

from rota_host.config.profiles import Profile
from rota_host.image import uf2
from rota_host.image.interpreter import NEEDED, NEWEST_READ, OLDEST, TESTED, Interpreter, version_numbers
from rota_host.support.errors import InputError, RotaError
from rota_host.support.output_file import write_whole

VERSION = "1.25.0"  # the one that is downloaded
PINNED_BOARD = "RPI_PICO"
PINNED_NAME = f"{PINNED_BOARD}-20250415-v{VERSION}.uf2"
PINNED_SHA256 = "e0c40eacf1afc550a6add74888c48bb981b28788a6d75a62a0e2444e997b9864"
PINNED_URL = f"https://micropython.org/resources/firmware/{PINNED_NAME}"
ENVIRONMENT_VARIABLE = "ROTA_MICROPYTHON_UF2"

_SHA256 = {
    (PINNED_BOARD, VERSION): PINNED_SHA256,
    (PINNED_BOARD, "1.28.0"): "00aedb8431ebea83b470ef909509f16432c5b1b43e8f6eaf015f6f9560bc8152",
}
_NAMES_ITS_BUILD = (1, 25)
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
    if cached := _best_in_cache(board):
        return cached
    if not download or board != PINNED_BOARD:
        source = PINNED_URL if board == PINNED_BOARD else f"https://micropython.org/download/{board}/"
        raise MissingStockImage(
            f"no MicroPython {VERSION} image for {board}, nor another that suits it: get one from {source} "
            f"and put it in {cache_directory()} under its own name, or name it in {ENVIRONMENT_VARIABLE}"
        )
    _download(cache_directory() / PINNED_NAME)
    return cache_directory() / PINNED_NAME


def _best_in_cache(board: str) -> Path | None:
    """Of the releases under micropython.org's names: the pinned one, else a tested one, else the newest."""
    ranks = {}
    for path in cache_directory().glob("*.uf2"):
        name = re.fullmatch(rf"{re.escape(board)}-\d{{8}}-v([\d.]+)\.uf2", path.name)
        if name and version_numbers(name[1]) >= OLDEST and path.is_file():
            ranks[path] = path.name == PINNED_NAME, name[1] in TESTED.get(board, ()), version_numbers(name[1])
    return max(sorted(ranks), key=ranks.__getitem__, default=None)


def read_stock_image(path: str | Path, profile: Profile) -> uf2.Uf2:
    try:
        with open(path, "rb") as file:
            data = file.read(_MAX_BYTES)
        image = uf2.decode(data, profile.uf2_family)
        interpreter = interpreter_in(image, profile)
        if objection := interpreter.objection():
            raise ValueError(f"this is {objection}")
        _check_layout(image.flash(), profile)
        _check_whole(image)
        _check_build(image.flash(), interpreter)
        sha256 = hashlib.sha256(data).hexdigest()
        if _SHA256.get((interpreter.build, interpreter.version), sha256) != sha256:
            raise ValueError("damaged or altered: its SHA-256 is not that of the release")
    except OSError as error:
        raise InputError(f"{path}: cannot read: {error.strerror}") from error
    except ValueError as error:
        raise InputError(
            f"{path}: {error}; rota needs the UF2 of {NEEDED}, for {profile.micropython_board}"
        ) from error
    return image


def interpreter_in(image: uf2.Uf2, profile: Profile) -> Interpreter:
    flash = image.flash()
    banner = re.search(rb"MicroPython v(\d[\w.-]*)", flash)
    if banner is None:
        raise ValueError("not MicroPython")
    version = banner[1].decode()
    if OLDEST <= version_numbers(version)[:2] <= NEWEST_READ:
        return Interpreter(version, profile.micropython_board)
    return Interpreter(version, profile.micropython_board, read_mpy(flash, version))


def read_mpy(flash: bytes, version: str) -> int:
    """What `sys.implementation._mpy` would be on the board, or 0 if it cannot be found.

    That constant tuple points to the version's, and holds `_mpy` two words on. A tuple is its type, its
    length and its items, and an integer n is stored as 2n + 1.
    """
    numbers = b"".join(struct.pack("<I", 2 * number + 1) for number in version_numbers(version))
    for found in re.finditer(re.escape(struct.pack("<I", 4) + numbers), flash):
        pointer = struct.pack("<I", uf2.FLASH_BASE + found.start() - 4)
        if items := re.search(re.escape(pointer) + rb".{4}(.{4})", flash, re.DOTALL):
            word = int.from_bytes(items[1], "little")
            return word >> 1 if word & 1 else 0
    return 0


def _check_whole(image: uf2.Uf2) -> None:
    """A UF2 has no checksum, but a block with a damaged address leaves a hole."""
    for offset in range(0, max(image.pages), uf2.PAGE):
        if offset not in image.pages:
            raise ValueError(f"damaged or altered: it lacks the page at {uf2.FLASH_BASE + offset:#x}")


def _check_build(flash: bytes, interpreter: Interpreter) -> None:
    """Many boards share the Pico's layout, and `rota flash` would refuse to update one with their build."""
    named = re.search(re.escape(interpreter.build.encode()) + rb"[\0-]", flash)
    if not named and version_numbers(interpreter.version) >= _NAMES_ITS_BUILD:
        machine = re.search(rb"([ -~]{1,60}) with RP2\d{3}", flash)
        raise ValueError("made for another board" + (f": {machine[1].decode()}" if machine else ""))


def _check_layout(flash: bytes, profile: Profile) -> None:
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
    if hashlib.sha256(data).hexdigest() != PINNED_SHA256:
        raise RotaError(
            f"{PINNED_URL}: the {len(data)} bytes received have the wrong SHA-256, and were not kept"
        )
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise RotaError(f"{target.parent}: cannot create the cache: {error.strerror}") from error
    write_whole(target, data)
