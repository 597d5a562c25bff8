"""Tables and paragraphs on a terminal."""

import textwrap
from collections.abc import Iterable, Sequence

_WIDTH = 79


def print_table(rows: Sequence[Sequence[str]]) -> None:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    print()
    for row in rows:
        print("  " + "  ".join(map(str.ljust, row, widths)).rstrip())


def print_paragraphs(texts: Iterable[str]) -> None:
    for text in texts:
        print("\n" + textwrap.fill(text, _WIDTH, break_on_hyphens=False))
