"""Makes a module of the firmware take less of the board's heap, where its bytecode and all its names live.

Every line keeps its number, so a traceback still leads to the source.
"""

import ast
import io
import re
import tokenize
from collections import Counter
from collections.abc import Iterator

_PRIVATE = re.compile(r"_[A-Za-z]\w*")
_Edit = tuple[ast.stmt | ast.expr, str]


def shrink(source: str) -> str:
    """No other module may use this one's private names, and it may use no other's."""
    tree = ast.parse(source)
    lines = source.split("\n")
    for node, text in [*_type_checking_blocks(tree), *_constants(tree)]:
        first, last = node.lineno - 1, node.end_lineno or node.lineno
        lines[first:last] = [text] + [""] * (last - first - 1)
    return _with_short_names("\n".join(lines))


def _type_checking_blocks(tree: ast.Module) -> Iterator[_Edit]:
    for node in tree.body:
        if re.match(r"TYPE_CHECKING = False$|if TYPE_CHECKING:", ast.unparse(node)):
            yield node, ""


def _constants(tree: ast.Module) -> Iterator[_Edit]:
    """MicroPython puts a private `const` into the code that follows it, and keeps no variable."""
    names = [node for node in ast.walk(tree) if isinstance(node, ast.Name)]
    stores = Counter(name.id for name in names if isinstance(name.ctx, ast.Store))
    for node in tree.body:
        if not isinstance(node, ast.Assign) or len(node.targets) > 1:
            continue
        targets, values = (getattr(part, "elts", [part]) for part in (node.targets[0], node.value))
        ours = [ast.unparse(target) for target in targets]
        if (
            isinstance(node.value, ast.Tuple) == isinstance(node.targets[0], ast.Tuple)
            and all(_PRIVATE.fullmatch(name) and stores[name] == 1 for name in ours)
            and all(isinstance(value, ast.Constant) and type(value.value) is int for value in values)
            and all(name.lineno >= node.lineno for name in names if name.id in ours)
        ):
            pairs = zip(ours, values, strict=True)
            yield node, "; ".join(f"{name} = const({ast.unparse(value)})" for name, value in pairs)


def _with_short_names(source: str) -> str:
    """Modules then share the same few names, and each is stored once."""
    lines = source.split("\n")
    short: dict[str, str] = {}
    for token in reversed(list(tokenize.generate_tokens(io.StringIO(source).readline))):
        if token.type == tokenize.NAME and _PRIVATE.fullmatch(token.string):
            (row, start), (_, end) = token.start, token.end
            name = short.setdefault(token.string, f"_{len(short)}")
            lines[row - 1] = lines[row - 1][:start] + name + lines[row - 1][end:]
    return "\n".join(lines)
