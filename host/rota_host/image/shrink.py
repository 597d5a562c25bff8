"""Makes the firmware take less of the board's heap, where its bytecode and every one of its names live.

Constants go into the code that uses them, and names that nothing looks up are replaced by a few shared ones.
Every line keeps its number, so a traceback still leads to the source.
"""

import ast
import io
import re
import tokenize
from collections import Counter
from collections.abc import Iterator

_PRIVATE = re.compile(r"_[A-Za-z]\w*")
_Edit = tuple[ast.stmt | ast.expr | ast.arg, str]


def shrink(sources: dict[str, str]) -> dict[str, str]:
    """The whole package, by module name. No module may use another's private names."""
    trees = {module: ast.parse(source) for module, source in sources.items()}
    nodes = [node for tree in trees.values() for node in ast.walk(tree)]
    attributes = {node.attr for node in nodes if isinstance(node, ast.Attribute)}
    keywords = {node.arg for node in nodes if isinstance(node, ast.keyword)}
    constants = {module: dict(_constants(tree, attributes)) for module, tree in trees.items()}
    return {
        module: _with_short_names(
            _edited(sources[module], [*_inlined(tree, module, constants), *_parameters(tree, keywords)])
        )
        for module, tree in trees.items()
    }


def _constants(tree: ast.Module, attributes: set[str]) -> Iterator[tuple[str, int]]:
    """From `A = 1`, `A, B = 1, 2` and `A, B = range(2)`."""
    stores = Counter(n.id for n in ast.walk(tree) if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store))
    for node in tree.body:
        names = _assigned(node)
        if names and all(name.isupper() and stores[name] == 1 and name not in attributes for name in names):
            assert isinstance(node, ast.Assign)
            text = ast.unparse(node.value)
            if len(names) > 1 and text == f"range({len(names)})":
                yield from ((name, value) for value, name in enumerate(names))
            elif re.fullmatch(r"\d+" if len(names) == 1 else r"\(\d+(, \d+)+\)", text):
                yield from zip(names, map(int, re.findall(r"\d+", text)), strict=True)


def _assigned(node: ast.stmt) -> list[str]:
    if not isinstance(node, ast.Assign) or len(node.targets) > 1:
        return []
    return [ast.unparse(target) for target in getattr(node.targets[0], "elts", node.targets)]


def _inlined(tree: ast.Module, module: str, constants: dict[str, dict[str, int]]) -> Iterator[_Edit]:
    values, kept = dict(constants[module]), []
    for node in tree.body:
        only_for_types = re.match(r"TYPE_CHECKING = False$|if TYPE_CHECKING:", ast.unparse(node))
        if only_for_types or constants[module].keys() & _assigned(node):
            yield node, ""
        elif isinstance(node, ast.ImportFrom) and (theirs := constants.get(node.module or "")):
            values |= {
                each.asname or each.name: theirs[each.name] for each in node.names if each.name in theirs
            }
            rest = ", ".join(ast.unparse(each) for each in node.names if each.name not in theirs)
            yield node, rest and f"from {node.module} import {rest}"
        else:
            kept += [name for name in ast.walk(node) if isinstance(name, ast.Name)]
    yield from ((name, f"({values[name.id]})") for name in kept if name.id in values)


def _parameters(tree: ast.Module, keywords: set[str | None]) -> Iterator[_Edit]:
    """Unlike other locals they are stored by name, in case a caller gives one."""
    members = [member for node in tree.body if isinstance(node, ast.ClassDef) for member in node.body]
    for function in (node for node in tree.body + members if isinstance(node, ast.FunctionDef)):
        short = {
            parameter.arg: f"p{place}_"
            for place, parameter in enumerate(function.args.args)
            if parameter.arg not in {"self", *keywords}
        }
        inside = [node for statement in function.body for node in ast.walk(statement)]
        for node in [*function.args.args, *inside]:
            if isinstance(node, ast.arg) and node.arg in short:
                yield node, short[node.arg]
            elif isinstance(node, ast.Name) and node.id in short:
                yield node, short[node.id]


def _edited(source: str, edits: list[_Edit]) -> str:
    lines = source.encode().split(b"\n")  # the columns count bytes
    for node, text in sorted(edits, key=lambda edit: (edit[0].lineno, edit[0].col_offset), reverse=True):
        first, last = node.lineno - 1, (node.end_lineno or 0) - 1
        line = lines[first][: node.col_offset] + text.encode() + lines[last][node.end_col_offset :]
        lines[first : last + 1] = [line] + [b""] * (last - first)
    return b"\n".join(lines).decode()


def _with_short_names(source: str) -> str:
    lines = source.split("\n")
    short: dict[str, str] = {}
    for token in reversed(list(tokenize.generate_tokens(io.StringIO(source).readline))):
        if token.type == tokenize.NAME and _PRIVATE.fullmatch(token.string):
            (row, start), (_, end) = token.start, token.end
            name = short.setdefault(token.string, f"_{len(short)}")
            lines[row - 1] = lines[row - 1][:start] + name + lines[row - 1][end:]
    return "\n".join(lines)
