"""The import rules of docs/architecture.md."""

import ast
import runpy
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
FIRMWARE = {
    ".".join(path.relative_to(ROOT / "firmware").with_suffix("").parts).removesuffix(".__init__"): path
    for path in (ROOT / "firmware/rota").rglob("*.py")
}
CORE = sorted(name for name in FIRMWARE if name.startswith("rota.core"))
PURE_LIBRARIES = {"binascii", "json", "struct"}
BOARD_LIBRARIES = PURE_LIBRARIES | {"gc", "io", "machine", "micropython", "os", "select", "sys", "time"}


def nodes_at_run_time(node):
    for child in ast.iter_child_nodes(node):
        if not (isinstance(child, ast.If) and ast.unparse(child.test) == "TYPE_CHECKING"):
            yield child
            yield from nodes_at_run_time(child)


def imports(path):
    found = set()
    for node in nodes_at_run_time(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            found |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom) and node.module == "rota":
            found |= {f"rota.{alias.name}" for alias in node.names if alias.name != "__version__"}
        elif isinstance(node, ast.ImportFrom):
            found.add(node.module)
    return found


@pytest.mark.parametrize("name", CORE)
def test_the_core_has_no_io_and_no_floats(name):
    assert imports(FIRMWARE[name]) <= PURE_LIBRARIES | set(CORE)
    for node in nodes_at_run_time(ast.parse(FIRMWARE[name].read_text())):
        assert not (
            isinstance(node, ast.Name) and node.id in ("open", "print", "input", "float", "__import__")
        )
        assert not (isinstance(node, ast.Constant) and isinstance(node.value, float))
        assert not isinstance(node, ast.Div)


@pytest.mark.parametrize("path", [ROOT / "firmware/main.py", *FIRMWARE.values()], ids=lambda path: path.name)
def test_the_firmware_needs_only_stock_micropython(path):
    assert imports(path) <= BOARD_LIBRARIES | set(FIRMWARE)


def test_the_host_leaves_the_adapter_alone():
    used = set().union(*map(imports, (ROOT / "host/rota_host").rglob("*.py")))
    assert "rota.core.supervisor" in used
    assert not used & (set(FIRMWARE) - set(CORE))


def test_the_state_diagram_is_the_firmware_s_table():
    diagram = runpy.run_path(str(ROOT / "tools/state_diagram.py"))["diagram"]()
    assert diagram in (ROOT / "docs/architecture.md").read_text()
