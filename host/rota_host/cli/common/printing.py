"""Tables and paragraphs on a terminal."""

import textwrap
from collections.abc import Iterable, Sequence

from rota_host.support.text_table import table_lines

_WIDTH = 79


def print_table(rows: Sequence[Sequence[str]]) -> None:
    print("", *table_lines(rows, indent="  "), sep="\n")


def print_paragraphs(texts: Iterable[str]) -> None:
    for text in texts:
        print("\n" + textwrap.fill(text, _WIDTH, break_on_hyphens=False))
