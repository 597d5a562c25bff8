"""The constants that become numbers on the way to a board."""

import ast
from collections import Counter

import pytest

from rota_host import load_converter
from rota_host.image.constants import constants_of, inline_constants
from rota_host.image.firmware_files import board_files, firmware_sources
from rota_host.support.resources import resource

OTHER = {"a.b": "ONE, TWO = 1, 2\nTEXT = 'x'"}


@pytest.mark.parametrize(
    ("source", "inlined"),
    [
        ("_DAY_MS = 24 * 3_600_000  # why\nx = _DAY_MS", "\nx = (86400000)"),
        ("A, _B = 0x10, -1\nx = 'µ', A - _B ** A", "\nx = 'µ', (16) - (-1) ** (16)"),
        ("TYPE_CHECKING = False\nif TYPE_CHECKING: pass", "\nif (False): pass"),
        ("def f(): return A\nA = (\n1)\nx = 'A'", "def f(): return (1)\n\n\nx = 'A'"),
        ("from a.b import ONE, TWO as PAIR\nx = ONE, PAIR", "\nx = (1), (2)"),
        ("from a.b import (\nONE,\nTEXT)\nx = ONE, TEXT", "from a.b import TEXT\n\n\nx = (1), TEXT"),
    ],
)
def test_small_integers_are_written_out_and_each_line_keeps_its_number(source, inlined):
    assert inline_constants(source, OTHER) == inlined


@pytest.mark.parametrize(
    "source",
    [
        "_count = 0",
        "A = B",
        "A = 'x'",
        "A = 1 / 2",
        "A = 1 << 30",
        "A, b = 1, 2",
        "A = B = 1",
        "A = 1, 2",
        "from c import ONE\nx = ONE",
    ],
)
def test_all_else_is_left_alone(source):
    assert inline_constants(source, OTHER) == source


def test_no_firmware_module_needs_a_name_that_is_taken_away():
    modules = firmware_sources()
    gone = {name for source in modules.values() for name in constants_of(source)}
    for module, source in modules.items():
        nodes = list(ast.walk(ast.parse(source)))
        bound = Counter(n.id for n in nodes if isinstance(n, ast.Name) and not isinstance(n.ctx, ast.Load))
        assert all(bound[name] == 1 for name in constants_of(source)), module
        for node in ast.walk(ast.parse(inline_constants(source, modules))):
            if isinstance(node, ast.ImportFrom) and node.module in modules:
                offered = inline_constants(modules[node.module], modules)
                assert all(a.name in offered for a in node.names if a.name in gone), module
            elif isinstance(node, ast.Attribute) and getattr(node.value, "id", "") != "Pin":
                assert node.attr not in gone, module


def test_the_bytecode_has_neither_those_names_nor_the_imports_for_types():
    files = board_files(load_converter(resource("boards/examples/pmbus.toml")))
    bytecode = files["slot_a/rota/core/pmbus/reader.mpy"]
    assert b"BLANK" in bytecode
    assert not any(name in bytecode for name in (b"STALE_MS", b"_PAGE_TRIES", b"INTERRUPTED", b"typing"))
