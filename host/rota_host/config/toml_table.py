"""Checked access to a TOML file. Every complaint names the file, the key, the value and what is allowed."""

import difflib
import re
import tomllib
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from decimal import Decimal
from fractions import Fraction
from functools import partial
from typing import Any, Generic, TypeVar

from rota_host.config import doubts, units
from rota_host.support import checks
from rota_host.support.errors import InputError
from rota_host.support.formatting import printable, quoted
from rota_host.support.text_input import UNREADABLE

MAX_FILE_BYTES = 256 * 1024
_LONGEST_LINE = 4096  # tomllib's cost grows with the square of a dotted key's length

T = TypeVar("T")
Number = TypeVar("Number", int, Fraction)

# What a web page or a word processor leaves in pasted text, and nobody can see.
INVISIBLE = str.maketrans("\xa0\u2007\u2009\u202f\u3000", "     ", "\u200b\ufeff")
_NOT_UTF8 = "has a character in a legacy code page; save the file as UTF-8"
# What other tools and textbooks call our keys.
_OTHER_NAMES = {
    "mttr": "the mean time to repair is `time` under [repair]",
    "mttf": "give it as `mtbf` under [channel], or as `life` under [wear_out] if it is a service life",
    "beta": "a common-cause factor is `common_cause_share` under [risks], and a Weibull slope is `shape`"
    " under [wear_out]",
    "eta": "give the mean life as `life` under [wear_out]; it is about 0.9 of a Weibull scale",
    "lambda": "give it as `failure_rate` under [channel]",
    "feeds": "name each channel's feed in the list `channels` under [feeds]",
    "channels": "their number is main_channels + hot_spares + cold_spares, and the list of their feeds"
    " belongs under [feeds]",
}
_BARE_POINT = re.compile(r"(?<![\w.])([+-]?)(\.\d+|\d+\.(?!\d))((?:[eE][+-]?\d+)?)(?=\s*(?:[,\]}]|$))")
_RATES: set[object] = {units.parse_rate}
_WITH_UNITS = _RATES | {units.parse_duration, units.parse_power}
_BOOLEANS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}


@dataclass(frozen=True)
class Kind(Generic[T]):
    """How to read one value from its text, and what to tell the user is allowed."""

    parse: Callable[[str], T]
    allowed: str
    _: KW_ONLY
    doubt: Callable[[str, T], str | None] = lambda text, value: None  # a warning, if it looks like a slip
    show_integer: Callable[[int], str] | None = None  # in messages, since TOML forgets the base
    takes_booleans: bool = False  # `parse` gets them as "true" and "false"


@dataclass(frozen=True)
class FieldKind(Kind[T]):
    """Can also check a value that a program has put in a field, given that field's name."""

    check: Callable[[str, Any], T]


def within(parse: Callable[[str], Number], low: str, high: str) -> FieldKind[Number]:
    """The limits are spelled as a user would spell them, so the message cannot differ from the check.

    Every rate, duration and power gets its warnings here.
    """
    least, most, allowed = parse(low), parse(high), f"{low} to {high}"
    check = checks.whole if isinstance(least, int) else checks.number
    is_a_rate, has_a_unit = parse in _RATES, parse in _WITH_UNITS

    def checked(text: str) -> Number:
        value = parse(text)
        if not least <= value <= most:
            raise units.SpellingError(text, "out of range")
        return value

    def doubt(text: str, value: Number) -> str | None:
        if is_a_rate and (cause := doubts.rate_without_unit(text, Fraction(value))):
            return cause
        return doubts.thousands_point(text, checked) if has_a_unit else None

    return FieldKind(checked, allowed, partial(check, low=least, high=most, allowed=allowed), doubt=doubt)


def one_of(*words: str, false: str = "", true: str = "") -> FieldKind[str]:
    """`false` and `true` name the words that a boolean stands for."""
    synonyms = {text: word for text, value in _BOOLEANS.items() if (word := true if value else false)}

    def checked(text: str) -> str:
        word = units.parse_word(text)
        if word not in words and word not in synonyms:
            cause = "it does not say which" if synonyms and word in _BOOLEANS else "unknown"
            raise units.SpellingError(text, cause + suggestion(word, words))
        return word if word in words else synonyms[word]

    check = partial(checks.choice, options=words)
    return FieldKind(checked, ", ".join(words), check, takes_booleans=bool(synonyms))


def suggestion(word: str, known: Sequence[str]) -> str:
    nearest = difflib.get_close_matches(word[:100], known, n=1)
    return f" (did you mean {nearest[0]}?)" if nearest else ""


def _boolean(text: str) -> bool:
    if units.parse_word(text) not in _BOOLEANS:
        raise units.SpellingError(text, "neither true nor false")
    return _BOOLEANS[units.parse_word(text)]


BOOLEAN = FieldKind(
    _boolean, "true, false", partial(checks.choice, options=(True, False)), takes_booleans=True
)
TEXT = Kind(str.strip, "text in quotes")


class Table:
    """One table, its keys in any letter case. `path` is its dotted name, empty for the whole file."""

    def __init__(
        self, file: str, path: str, content: Mapping[str, Any], warnings: dict[str, str] | None = None
    ) -> None:
        self.file = file
        self.warnings = {} if warnings is None else warnings  # of the whole file, by dotted key
        self._path = path
        self._kinds: dict[str, Kind[Any]] = {}  # of the keys read so far
        self._values: dict[str, Any] = {}
        for spelling, value in content.items():
            key = units.parse_word(spelling)
            if key in self._values:
                raise self.error(key, "given twice, in different spellings")
            self._values[key] = value

    def __contains__(self, key: str) -> bool:
        return key in self._values

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def tables(self, layout: Mapping[str, Sequence[str]]) -> list["Table"]:
        """The tables that `layout` names, in its order. A key that it does not list is refused."""
        self._refuse_unknown(list(layout), layout)
        tables = [self.table(name) for name in layout]
        for table, keys in zip(tables, layout.values(), strict=True):
            table._refuse_unknown(keys, layout)
        return tables

    def table(self, key: str) -> "Table":
        content = self._values.get(key, {})
        if not isinstance(content, dict):
            raise self.error(key, "not a table", f"one [{self._dotted(key)}] table")
        return Table(self.file, self._dotted(key), content, self.warnings)

    def rows(self, key: str, known: Sequence[str], *, may_be_empty: bool = False) -> list["Table"]:
        """An array of tables, numbered from 1 in messages. A key that `known` does not list is refused."""
        content, path = self._values.get(key), self._dotted(key)
        allowed = f"{'any number of' if may_be_empty else 'one or more'} [[{path}]] tables"
        if not isinstance(content, list) or not all(isinstance(row, dict) for row in content):
            raise self.error(key, "not a list of tables", allowed)
        if not content and not may_be_empty:
            raise self.error(key, "an empty list", allowed)
        rows = [Table(self.file, f"{path}[{n}]", row, self.warnings) for n, row in enumerate(content, 1)]
        for row in rows:
            row._refuse_unknown(known, {})
        return rows

    def require(self, key: str, kind: Kind[T]) -> T:
        if key not in self._values:
            raise self.error(key, "missing", kind.allowed)
        return self._read(key, self._values[key], kind)

    def get(self, key: str, kind: Kind[T], default: T) -> T:
        return self.require(key, kind) if key in self._values else default

    def items(self, key: str, kind: Kind[T]) -> tuple[T, ...]:
        values = self._values.get(key)
        if not isinstance(values, list):
            cause = "missing" if values is None else "not a list in square brackets"
            raise self.error(key, cause, f"a list of {kind.allowed}")
        return tuple(self._read(key, value, kind, f"{_shown(value, kind)}: ") for value in values)

    def numbered(self, number: Kind[int], kind: Kind[T]) -> dict[int, T]:
        """The whole of a table whose keys are numbers."""
        entries: dict[int, T] = {}
        for key in self._values:
            index = self._read(key, key, number, "the key: ")
            if index in entries:
                raise self.error(key, "given twice, in different spellings")
            entries[index] = self.require(key, kind)
        return entries

    def remark(self, key: str, cause: str) -> str:
        value = f" = {_shown(self._values[key], self._kinds.get(key, TEXT))}" if key in self._values else ""
        return f"{self.file}: {self._dotted(key)}{value}: {cause}"

    def warn(self, key: str, cause: str) -> None:
        """A key keeps only its first warning, since later ones tend to follow from it."""
        self.warnings.setdefault(self._dotted(key), self.remark(key, cause))

    def withdraw_warning(self, key: str) -> None:
        self.warnings.pop(self._dotted(key), None)

    def error(self, key: str, cause: str, allowed: str = "") -> InputError:
        return InputError(self.remark(key, f"{cause}; allowed: {allowed}" if allowed else cause))

    def _refuse_unknown(self, known: Sequence[str], layout: Mapping[str, Sequence[str]]) -> None:
        for key, value in self._values.items():
            if key in known:
                continue
            if key in _OTHER_NAMES and not isinstance(value, dict):
                raise self.error(key, f"unknown key; {_OTHER_NAMES[key]}")
            homes = [name for name, keys in layout.items() if key in keys]
            if homes:
                raise self.error(key, f"this key belongs under [{homes[0]}]")
            what = "table" if isinstance(value, dict) else "key"
            raise self.error(key, f"unknown {what}{suggestion(key, known)}", ", ".join(known))

    def _dotted(self, key: str) -> str:
        name = key if re.fullmatch(r"\w{1,60}", key) else quoted(key)
        return f"{self._path}.{name}" if self._path else name

    def _read(self, key: str, value: Any, kind: Kind[T], item: str = "") -> T:
        self._kinds[key] = kind
        if isinstance(value, bool) and not kind.takes_booleans:
            raise self.error(key, f"{item}a boolean does not fit here", kind.allowed)
        if not isinstance(value, str | int | Decimal):
            raise self.error(key, f"{item}neither a number nor text", kind.allowed)
        text = _text(value)
        try:
            parsed = kind.parse(text)
        except units.SpellingError as error:
            cause = _NOT_UTF8 if UNREADABLE in text else error.cause
            raise self.error(key, item + cause, kind.allowed) from None
        if doubt := kind.doubt(text, parsed):
            self.warn(key, item + doubt)
        return parsed


def parse_toml(text: str, name: str) -> Table:
    name = printable(name)
    text = text.translate(INVISIBLE)
    if not text.strip():
        raise InputError(f"{name}: the file is empty")
    lines = text.split("\n")
    for number, line in enumerate(lines, 1):
        if len(line) > _LONGEST_LINE:
            raise InputError(f"{name}: line {number}: too long; the limit is {_LONGEST_LINE} characters")
    try:
        return Table(name, "", tomllib.loads(text, parse_float=Decimal))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{name}: {_syntax_complaint(str(error), lines)}") from None
    except (ArithmeticError, RecursionError):
        raise InputError(f"{name}: not valid TOML: a number is too large or lists nest too deep") from None


def _syntax_complaint(message: str, lines: list[str]) -> str:
    reason, _, place = message.rpartition(" (at ")
    found = re.match(r"line (\d+)", place)
    number = int(found[1]) if found else len("\n".join(lines).rstrip().split("\n"))
    line = lines[number - 1].strip()
    assignment = re.match(r"[\w.-]+\s*=\s*([^#]*[^#\s])", line)
    if UNREADABLE in line.partition("#")[0]:
        reason = _NOT_UTF8
    elif line.startswith("```"):
        reason = "a Markdown fence; delete this line"
    elif re.search("[\u2018\u2019\u201c-\u201e\xab\xbb]", line.partition("#")[0]):
        reason = 'typographic quotes; use plain ones (")'
    elif reason.startswith(("Cannot overwrite", "Cannot declare")):
        reason = "given twice"
    elif "\\" in line and "'" not in line:
        reason += "; write a path with / or in 'single quotes'"
    elif assignment and (bare := _BARE_POINT.search(assignment[1])):
        sign, digits, exponent = bare.groups()
        mended = f"0{digits}" if digits.startswith(".") else f"{digits}0"
        reason = f"a point needs a digit on each side; write {quoted(sign + mended + exponent)[1:-1]}"
    elif assignment and assignment[1].startswith("[") and re.search("[A-Za-z]", assignment[1]):
        reason += '; names in a list need quotes, as in ["GP2", "GP3"]'
    elif assignment and not re.search("[\"'\\[{]", assignment[1]):
        reason = f"a word or a unit needs quotes, as in {quoted(assignment[1])}"
    return f"line {number}: {quoted(line)[1:-1]}: not valid TOML: {printable(reason)}"


def _text(value: Any) -> str:
    if isinstance(value, int | Decimal) and not isinstance(value, bool):
        return str(Decimal(value)).lower()  # str(int) refuses a very long number
    return str(value).lower() if isinstance(value, bool) else str(value)


def _shown(value: Any, kind: Kind[Any], nested: bool = False) -> str:
    if isinstance(value, dict):
        return "{...}"
    if isinstance(value, list):
        shown = [] if nested else [_shown(item, kind, nested=True) for item in value[:32]]
        return "[" + ", ".join(shown + ["..."] * (len(shown) < len(value))) + "]"
    if kind.show_integer and type(value) is int:
        return quoted(kind.show_integer(value))[1:-1]
    return quoted(value) if isinstance(value, str) else quoted(_text(value))[1:-1]
