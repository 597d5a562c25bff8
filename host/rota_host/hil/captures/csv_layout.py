"""Works out from the top of a CSV file its delimiter, its columns and how it tells the time."""

import csv
import re
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction

from rota_host.errors import InputError
from rota_host.formatting import quoted
from rota_host.hil.captures.sigrok_notes import SigrokNotes

_MOST_LINES_ABOVE = 200
_DATA_ROW = re.compile(r"""[\s"]*[-+]?[0-9][-+0-9.:eETZ ]*"?\s*[,;\t|][ "]*[-0-9xX]""")
_COMMENT = re.compile(r'[\s"]*(;|#|META )')
_TIME_LABEL = re.compile(
    r"(?:time(?:stamp)?|t)\b[\s\[(/]*(.*?)[\])]?|((?:milli|micro|nano|pico)?seconds|samples?)"
)
_UNIT_MS = {
    unit: Fraction(1000, 1000**power)
    for power, units in enumerate(
        ("s sec seconds", "ms milliseconds", "us \u03bcs microseconds", "ns nanoseconds", "ps picoseconds")
    )
    for unit in units.split()
}


@dataclass(frozen=True)
class Layout:
    first_line: int  # of the samples, counted from 1
    delimiter: str
    names: list[str]
    time_column: int | None  # with none, each row is one sample
    tick_ms: Fraction  # what 1 in the time column, or else one row, stands for
    resolution_ms: float


def find_layout(lines: Iterator[str]) -> Layout:
    comments, heading, heading_line = "", "", 0
    for number, line in zip(range(1, _MOST_LINES_ABOVE + 1), lines, strict=False):
        if _COMMENT.match(line):
            comments += line + "\n"
        elif _DATA_ROW.match(line):
            delimiter = next(mark for mark in "\t;|," if mark in line)
            notes = SigrokNotes.parse(comments)
            if split_row(line, delimiter) != notes.names:  # channels may be named 0, 1, 2
                return _layout(
                    number, delimiter, split_row(heading, delimiter), heading_line or number, notes
                )
        elif line.strip(' \t,;|"'):
            heading, heading_line = line, number
    raise InputError("no samples found: this is neither a VCD file nor a CSV file with rows of levels")


def split_row(line: str, delimiter: str) -> list[str]:
    """Without the empty cells that a spreadsheet leaves at the end."""
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True)) if line else []
    except csv.Error as error:
        raise InputError(f"not a CSV row: {error}") from None
    while cells and not cells[-1].strip():
        cells.pop()
    return [cell.strip() for cell in cells]


def _layout(
    first_line: int, delimiter: str, labels: list[str], label_line: int, notes: SigrokNotes
) -> Layout:
    notes.refuse_mislabelled_columns()
    try:
        time_column, tick_ms = _clock(labels, notes)
    except InputError as error:
        raise InputError(f"line {label_line}: {error}") from None
    names = list(labels)
    if not labels or "logic" in labels:  # sigrok's default labels tell only the kind of each channel
        start = int(time_column == 0)
        names[start : start + len(notes.names)] = notes.names
    resolution_ms = float(1000 / notes.rate_hz) if notes.rate_hz else 0.0
    return Layout(first_line, delimiter, names, time_column, tick_ms, resolution_ms)


def _clock(labels: list[str], notes: SigrokNotes) -> tuple[int | None, Fraction]:
    if any(label.casefold().startswith("data[") for label in labels):
        raise InputError("the channels are packed into one number; export one column for each bit")
    matches = [_TIME_LABEL.fullmatch(label.casefold().replace("_", " ")) for label in labels]
    clocks = [(column, match[1] or match[2] or "") for column, match in enumerate(matches) if match]
    if len(clocks) > 1:
        raise InputError("there are several time columns; export the digital channels alone")
    if not clocks:
        if notes.rate_hz is None:
            raise InputError(
                "no time column, such as Time [s], and no sample rate; export with headers and time stamps"
            )
        return None, 1000 / notes.rate_hz
    column, unit = clocks[0]
    is_sigroks = unit in ("", "sample rate", "samples") or unit.endswith("seconds")
    tick_ms = (is_sigroks and notes.tick_ms()) or _UNIT_MS.get(unit)
    if not tick_ms:
        raise InputError(
            f"column {quoted(labels[column])} has no unit of time; export time stamps, headed as in Time [s]"
        )
    return column, tick_ms
