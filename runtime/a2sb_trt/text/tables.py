"""Tables of times as text: their encoding, separator, heading and units."""

import codecs
import csv
import io
import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain, islice
from typing import NamedTuple

from a2sb_trt.errors import InputError
from a2sb_trt.text import values

LARGEST = 2**25  # bytes
_TITLE_LINES = 50
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_ROLES = {
    "start": {"start", "begin", "from", "onset", "in", "tmin"},
    "position": {"position", "timestamp"},  # the start, unless another column is
    "end": {"end", "stop", "to", "offset", "out", "finish", "tmax"},
    "length": {"duration", "length", "dur"},
    "channel": {"channel", "chan", "ch"},
    "unit": {"unit", "units"},
}
_FILLERS = {"gap", "dropout", "time", "mm", "ss"}
_SECONDS = {"s", "sec", "secs", "second", "seconds"}
_MILLISECONDS = {"ms", "msec", "msecs", "millis", "millisecond", "milliseconds"}
_OTHER_UNITS = {
    *("sample", "samples", "smp", "frame", "frames", "bars", "beats", "ticks"),
    *("h", "hh", "hr", "hrs", "hour", "hours", "min", "mins", "minute", "minutes"),
    *("us", "usec", "microseconds", "ns", "nanoseconds"),
}
_UNITS = _SECONDS | _MILLISECONDS | _OTHER_UNITS
_CLOCK_PATTERN = re.compile(r"\b(?:h+:)?(?:m+|min):(?:s+|sec)(?:[.,][a-z]+)?")  # as in mm:ss.ms
_GROUPED = re.compile(r"[1-9]\d{0,2}([.,])\d{3}(?:\s*ms)?", re.IGNORECASE)  # as in 1,500

Row = tuple[int, list[str]]  # a line's number, and its cells


class Column(NamedTuple):
    place: int
    unit: str = ""  # "s" or "ms", if its heading says


def decoded(content: bytes) -> str:
    # Only times and headings are used, so a label in any code page does no harm.
    encoding = next((name for mark, name in _MARKS.items() if content.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in content[:2]:
        encoding = "utf-16-le" if content[0] else "utf-16-be"
    text = content.decode(encoding, "replace")
    if len(content) > LARGEST or "\0" in text.rstrip("\0"):
        raise InputError("it is not a list of gaps: export labels as text, or a table as CSV")
    text = unicodedata.normalize("NFKC", text.rstrip("\0\x1a"))
    return re.sub("[\ufeff\u200b-\u200f]", "", text)


def quoted(cell: str) -> str:
    return '"' + "".join(each if each.isprintable() else "?" for each in cell[:40]) + '"'


def seconds(cell: str) -> float | None:
    try:
        return values.seconds(cell.replace(",", "."))
    except InputError:
        return None


def timed(cells: list[str]) -> list[int]:
    """Give the places of the cells that could be times."""
    return [place for place, cell in enumerate(cells) if seconds(cell) is not None]


def _words(heading: str) -> list[str]:
    text = re.sub("(?<=[a-z])(?=[A-Z])", " ", heading).lower().replace("\u03bc", "u")
    return re.findall("[a-z]+", _CLOCK_PATTERN.sub("s", text))


def _unit_among(words: list[str]) -> str:
    """Give "s", "ms", another unit as it is written, or no text."""
    if _OTHER_UNITS.intersection(words) and not {"mm", "ss"}.issubset(words):
        return min(_OTHER_UNITS.intersection(words))
    if _MILLISECONDS.intersection(words):
        return "ms"
    return "s" if _SECONDS.intersection(words) else ""


def _role(words: list[str]) -> str | None:
    named = [word for word in words if word not in _FILLERS | _UNITS]
    if named[1:] == ["in"]:  # as in "start in seconds"
        named.pop()
    if not named and {"time", "frame"}.intersection(words):
        return "position"
    if len(named) != 1:
        return None
    word = named[0].removesuffix("time")
    return next((role for role, names in _ROLES.items() if word in names), None)


def heading(cells: list[str]) -> dict[str, Column] | None:
    """Give the column of each role, if the cells are a heading."""
    columns: dict[str, Column] = {}
    unusable: dict[str, str] = {}  # the units of the roles that are in others than ours
    for place, cell in enumerate(cells):
        words = _words(cell)
        role = _role(words)
        if role is None or role in columns:
            continue
        unit = _unit_among(words)
        if unit in _OTHER_UNITS:
            unusable[role] = unit
        else:
            columns[role] = Column(place, unit)
    position = columns.pop("position", None)
    if position and "start" not in unusable:
        columns.setdefault("start", position)
    if "start" in columns and {"end", "length"} & {*columns}:
        return columns
    if unusable and {*unusable, *columns} != {"position"}:
        raise InputError(f"its times are in {min(unusable.values())}: give them in seconds")
    return None


def _own_unit(cell: str) -> str:
    if cell.lower().endswith("ms"):
        return "ms"
    return "s" if cell.lower().endswith("s") or ":" in cell else ""


@dataclass(frozen=True)
class Table:
    """The rows below any title and heading, and the columns that hold the times.

    Attributes:
        line: The number of the heading's line, or else of the first with two times.
        width: The number of cells in the heading, or 0 if there is none.
        has_third_number: Whether there is no heading, and a number follows the two times.
    """

    line: int
    rows: Iterator[Row]
    columns: dict[str, Column]
    separator: str
    width: int = 0
    has_third_number: bool = False

    @property
    def time_roles(self) -> tuple[str, str]:
        return "start", "end" if "end" in self.columns else "length"

    def cell(self, cells: list[str], role: str) -> str:
        """Give no text if the table or the row lacks it."""
        column = self.columns.get(role)
        return cells[column.place] if column and column.place < len(cells) else ""

    def times(self, line: int, cells: list[str]) -> tuple[float, float]:
        """Give a row's start, and its end or length, in seconds. With no second, it is a point."""
        first, second = self.time_roles
        start = self._time(line, cells, first)
        if not self.cell(cells, second):
            return start, start if second == "end" else 0.0
        other = self._time(line, cells, second)
        units = [self._unit(cells, role) for role in self.time_roles]
        if second == "end" and sorted(units) == ["", "ms"]:
            raise InputError(f"line {line} has only one time in ms: give the unit of both")
        return start, other

    def _unit(self, cells: list[str], role: str) -> str:
        """A cell's own unit counts first, then its row's, then its heading's."""
        of_row = self.cell(cells, "unit")
        own = _own_unit(self.cell(cells, role))
        return own or _unit_among(_words(of_row)) or self.columns[role].unit

    def _time(self, line: int, cells: list[str], role: str) -> float:
        text = self.cell(cells, role)
        if not text:
            raise InputError(f"line {line} has no {role}: give one, or delete the line")
        time = seconds(text)
        if time is None:
            raise InputError(f"line {line} has {quoted(text)} for a time: write 83.5 or 1:23.5")
        unit = self._unit(cells, role)
        if unit in _OTHER_UNITS:
            raise InputError(f"the times on line {line} are in {unit}: give them in seconds")
        if unit != "ms":
            return time
        grouped = _GROUPED.fullmatch(text)
        # Where semicolons part the cells, a comma is the decimal mark and a point groups digits.
        if grouped and grouped[1] == ("." if self.separator == ";" else ","):
            raise InputError(
                f"line {line} has {quoted(text)}, which may be thousands of ms or a fraction: "
                "write whole milliseconds with no separator"
            )
        return time if _own_unit(text) else time / 1000


def _with_units(words: list[str]) -> list[str]:
    """Where spaces part the cells, "1500 ms" and "start (ms)" are still one cell each."""
    cells: list[str] = []
    for word in words:
        is_unit = word.strip("()[]").lower() in _SECONDS | _MILLISECONDS
        if cells and is_unit:
            cells[-1] += f" {word}"
        else:
            cells.append(word)
    return cells


def _rows(text: str, separator: str) -> Iterator[Row]:
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=separator, skipinitialspace=True)
    if separator == "\t" and not re.search(r'^"|\t"[^\t\n"]*"\t', text, re.MULTILINE):
        reader = csv.reader(io.StringIO(text, newline=None), "excel-tab", quoting=csv.QUOTE_NONE)
    try:
        for row in reader:
            cells = [cell.strip() for cell in row]
            yield reader.line_num, _with_units(cells) if separator == " " else cells
    except csv.Error as error:
        raise InputError(f"line {reader.line_num} cannot be read ({error})") from error


def _table(text: str, separator: str) -> Table | None:
    """Its columns are empty if it has no heading, and too many numbers to do without."""
    rows = _rows(text, separator)
    above: list[Row] = []
    for line, cells in islice(rows, _TITLE_LINES):
        columns = heading(cells)
        if columns:
            return Table(line, rows, columns, separator, width=len(cells))
        above.append((line, cells))
        places = timed(cells)
        if len(places) < 2:
            continue
        numbered = (separator, places) == ("\t", [0, 1, 2])  # Audacity's labels may be numbers
        columns = {}
        if len(places) == 2 or numbered:
            columns = {"start": Column(places[0]), "end": Column(places[1])}
        # An earlier line with one time in its place is a broken gap, and no title.
        kept = [row for row in above if {*timed(row[1])} & {*places}]
        return Table(line, chain(kept, rows), columns, separator, has_third_number=numbered)
    return None


def find_table(text: str) -> Table:
    """Read with the separator that gives a heading, or two times, on the earliest line."""
    found = list(filter(None, (_table(text, separator) for separator in "\t;|, ")))
    if not found:
        raise InputError("it has no line with a start and an end: write lines like 12.5,12.8")
    table = min(found, key=lambda each: each.line)
    if not table.columns:
        remedy = "head two columns start and end"
        raise InputError(f"line {table.line} has more than two numbers: {remedy}")
    return table
