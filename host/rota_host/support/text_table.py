"""Rows of text in columns."""

from collections.abc import Sequence

Rows = Sequence[Sequence[str]]


def padded(rows: Rows, aligns: str = "", least_widths: Sequence[int] = ()) -> list[list[str]]:
    """Every cell as wide as its column. `aligns` has < or > for each column; the default is <."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    widths[: len(least_widths)] = map(max, widths, least_widths)
    formats = [
        align + str(width) for align, width in zip(aligns.ljust(len(widths), "<"), widths, strict=True)
    ]
    return [list(map(format, row, formats)) for row in rows]


def table_lines(rows: Rows, aligns: str = "", indent: str = "") -> list[str]:
    return [indent + "  ".join(cells).rstrip() for cells in padded(rows, aligns)]
