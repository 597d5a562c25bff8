"""Writes the firmware's named integers out as numbers, so that a board keeps neither names nor imports.

MicroPython's `const` does that only within one module, and CPython, which imports the same source, lacks it.
The compiler then drops the code under `if TYPE_CHECKING` too.
"""

import ast
import functools
from collections.abc import Mapping

_ARITHMETIC = (ast.BinOp, ast.UnaryOp, ast.Add, ast.Sub, ast.Mult, ast.LShift, ast.BitOr, ast.USub)
_SMALL = range(-(1 << 30), 1 << 30)  # any other would be an object on the heap, at each use


def inline_constants(source: str, modules: Mapping[str, str]) -> str:
    """`modules` has the source of each that it may import from. Every line keeps its number."""
    tree, values = _parse(source), dict(constants_of(source))
    shortened: dict[ast.stmt, str] = {each: "" for each in tree.body if _defined_by(each)}
    for statement in tree.body:
        if isinstance(statement, ast.ImportFrom) and statement.module and statement.module in modules:
            offered = constants_of(modules[statement.module])
            kept = [alias for alias in statement.names if alias.name not in offered]
            values |= {a.asname or a.name: offered[a.name] for a in statement.names if a.name in offered}
            shortened[statement] = ast.unparse(ast.ImportFrom(statement.module, kept, 0)) if kept else ""
    lines = source.encode().split(b"\n")  # the columns count bytes
    uses = [node for node in ast.walk(tree) if isinstance(node, ast.Name) and node.id in values]
    for use in sorted(uses, key=lambda use: -use.col_offset):
        line = lines[use.lineno - 1]
        lines[use.lineno - 1] = line[: use.col_offset] + b"(%r)" % values[use.id] + line[use.end_col_offset :]
    for statement, text in shortened.items():
        span = slice(statement.lineno - 1, statement.end_lineno)
        lines[span] = [text.encode()] + [b""] * (len(lines[span]) - 1)
    return b"\n".join(lines).decode()


@functools.cache
def constants_of(source: str) -> Mapping[str, int]:
    return {name: value for each in _parse(source).body for name, value in _defined_by(each).items()}


@functools.cache
def _parse(source: str) -> ast.Module:
    return ast.parse(source)


def _defined_by(statement: ast.stmt) -> dict[str, int]:
    """Empty unless it gives small integers to names in capitals, and does nothing else."""
    if not isinstance(statement, ast.Assign) or len(statement.targets) > 1:
        return {}
    targets, values = [statement.targets[0]], [statement.value]
    if isinstance(targets[0], ast.Tuple) and isinstance(values[0], ast.Tuple):
        targets, values = targets[0].elts, values[0].elts
    defined = {}
    for target, value in zip(targets, values, strict=True):
        number = _integer(value)
        if not (isinstance(target, ast.Name) and target.id.isupper()) or number is None:
            return {}
        defined[target.id] = number
    return defined


def _integer(value: ast.expr) -> int | None:
    for node in ast.walk(value):
        if not (
            isinstance(node.value, int) if isinstance(node, ast.Constant) else isinstance(node, _ARITHMETIC)
        ):
            return None
    number: int = eval(ast.unparse(value))  # only digits and operators
    return number if number in _SMALL else None
