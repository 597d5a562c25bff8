"""Changes the policy and the period in a converter file, and keeps its other keys, comments and encoding."""

import os
import re
from collections.abc import MutableMapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import tomlkit
from tomlkit.exceptions import TOMLKitError
from tomlkit.items import Table

from rota_host.config import units
from rota_host.config.converter_file import load_converter, parse_converter
from rota_host.config.toml_table import INVISIBLE
from rota_host.converter import Converter
from rota_host.support.errors import InputError
from rota_host.support.formatting import exact_duration, printable
from rota_host.support.output_file import is_stream, write_whole
from rota_host.support.text_input import decode_text, encoding_of


def check_writable(path: str | Path) -> None:
    """Call it before the work. Replacing a file would get round its being read-only."""
    if not os.path.isfile(path) or is_stream(path) or not os.access(path, os.W_OK):
        raise InputError(f"{printable(str(path))}: cannot write: it is read-only, or not a plain file")


def write_rotation(path: str | Path, before: Converter, advised: Converter) -> bool:
    """Whether the file needed a change. It is left alone unless it still describes `before`."""
    name, fixed = printable(str(path)), advised.policy == "fixed"
    after = replace(before, policy=advised.policy, period_ms=advised.period_ms if fixed else before.period_ms)
    if after == before:
        return False
    if load_converter(path) != before:
        raise InputError(f"{name}: not written: it was changed during the analysis; run that again")
    keys = {"policy": after.policy} if after.policy != before.policy else {}
    if after.period_ms != before.period_ms:
        keys["period"] = exact_duration(after.period_ms or 0)
    try:
        data = _edited(Path(path).read_bytes(), keys)
        sound = parse_converter(decode_text(data, name), name, directory=Path(path).parent) == after
    except (TOMLKitError, InputError, UnicodeError):
        sound = False
    if not sound:
        wanted = " and ".join(f'{key} = "{value}"' for key, value in keys.items())
        raise InputError(f"{name}: not written: its layout cannot be edited safely; set {wanted} by hand")
    write_whole(path, data)
    return True


def _edited(data: bytes, keys: dict[str, str]) -> bytes:
    encoding = encoding_of(data)
    whole = data.decode(encoding, "surrogateescape")
    text = whole.lstrip("\N{BYTE ORDER MARK}").removesuffix("\x1a")
    mark, _, end = whole.partition(text)
    line_ends = re.findall(r"\r\n?|\n", text)
    text = re.sub(r"\r\n?", "\n", text)
    try:
        document = tomlkit.parse(text)
    except TOMLKitError:  # the loader passes over the blanks that pasting leaves, and TOML does not
        document = tomlkit.parse(text.translate(INVISIBLE).replace("\udca0", " "))
    table = document.setdefault(_as_spelled(document, "rotation"), tomlkit.table())
    # tomlkit would put a new key below the comments that introduce the next table.
    body, comments = table.value.body if isinstance(table, Table) else [], []
    while body and body[-1][0] is None:
        comments.append(body.pop())
    for key, value in keys.items():
        table[_as_spelled(table, key)] = value
    body.extend(reversed(comments))
    text = tomlkit.dumps(document).replace("\n", line_ends[0] if line_ends else "\n")
    return (mark + text + end).encode(encoding, "surrogateescape")


def _as_spelled(table: MutableMapping[str, Any], key: str) -> str:
    return next((spelling for spelling in table if units.parse_word(spelling) == key), key)
