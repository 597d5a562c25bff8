"""Reads a text file however an editor, a shell or an instrument saved it."""

import codecs
import contextlib
from collections.abc import Iterator
from contextvars import ContextVar
from pathlib import Path

from rota_host.support.errors import InputError
from rota_host.support.formatting import printable

__all__ = ["UNREADABLE", "decode_text", "encoding_of", "files_read", "read_text"]

UNREADABLE = "\N{REPLACEMENT CHARACTER}"

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),  # before UTF-16, whose mark it starts with
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
# A file does not say which code page it is in, so letters are not guessed. The Windows code pages
# for Latin and Cyrillic agree on the two signs that turn up in figures.
_LEGACY_BYTES = {0xDC00 + byte: UNREADABLE for byte in range(0x80, 0x100)} | {
    0xDCA0: "\N{NO-BREAK SPACE}",
    0xDCB5: "\N{MICRO SIGN}",
}
_read_so_far: ContextVar[list[str | Path]] = ContextVar("read_so_far")


@contextlib.contextmanager
def files_read() -> Iterator[list[str | Path]]:
    """Lists what `read_text` opens meanwhile: a converter file may name other files, and all are inputs."""
    paths: list[str | Path] = []
    token = _read_so_far.set(paths)
    try:
        yield paths
    finally:
        _read_so_far.reset(token)


def read_text(path: str | Path, max_bytes: int) -> str:
    """The text with "\\n" line ends. A letter in a legacy code page becomes `UNREADABLE`."""
    name = printable(str(path))
    _read_so_far.get([]).append(path)
    try:
        with open(path, "rb") as file:
            data = file.read(max_bytes + 1)
    except (OSError, ValueError) as error:
        raise InputError(f"{name}: cannot read: {getattr(error, 'strerror', error)}") from error
    if len(data) > max_bytes:
        raise InputError(f"{name}: too large; the limit is {max_bytes} bytes")
    return decode_text(data, name)


def decode_text(data: bytes, name: str) -> str:
    try:
        text = _decode(data)
    except UnicodeDecodeError as error:
        raise InputError(f"{name}: cut short, damaged or not text: it starts as {error.encoding}") from error
    if "\0" in text:
        raise InputError(f"{name}: not a text file")
    text = text.lstrip("\N{BYTE ORDER MARK}").removesuffix("\x1a")  # `copy` on Windows appends Ctrl-Z
    return text.replace("\r\n", "\n").replace("\r", "\n")


def encoding_of(data: bytes) -> str:
    """A codec that keeps a byte-order mark as a character. Any single-byte code page passes for UTF-8."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero half of each ASCII character.
    even, odd = data[0:4096:2].count(0), data[1:4096:2].count(0)
    if max(even, odd) > min(len(data), 4096) // 8:
        return "utf-16-le" if odd > even else "utf-16-be"
    return "utf-8"


def _decode(data: bytes) -> str:
    if (encoding := encoding_of(data)) != "utf-8":
        return data.decode(encoding)
    try:
        return data.decode()
    except UnicodeDecodeError:
        return data.decode(errors="surrogateescape").translate(_LEGACY_BYTES)
