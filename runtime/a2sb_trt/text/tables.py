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

LARGEST_BYTES = 2**25
_TITLE_LINES = 50  # within which the table must begin
_LONGEST_QUOTE = 40  # characters of a cell in a message
_SEPARATORS = "\t;|, "  # of those that fit equally well, the first is taken
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# The words by which a heading names each role of a column.
_ROLES = {
    "start": {"start", "begin", "from", "onset", "in", "tmin"},
    "position": {"position", "timestamp"},  # the start, unless another column is
    "end": {"end", "stop", "to", "offset", "out", "finish", "tmax"},
    "length": {"duration", "length", "dur"},
    "channel": {"channel", "chan", "ch"},
    "unit": {"unit", "units"},
}
_FILLERS = {"gap", "dropout", "time", "mm", "ss"}  # words in a heading that name no role
_SECONDS = {"s", "sec", "secs", "second", "seconds"}
_MILLISECONDS = {"ms", "msec", "msecs", "millis", "millisecond", "milliseconds"}
_COUNTED_UNITS = {"sample", "samples", "smp", "frame", "frames", "bars", "beats", "ticks"}
_LONG_UNITS = {"h", "hh", "hr", "hrs", "hour", "hours", "min", "mins", "minute", "minutes"}
_SHORT_UNITS = {"us", "usec", "microseconds", "ns", "nanoseconds"}
_OTHER_UNITS = _COUNTED_UNITS | _LONG_UNITS | _SHORT_UNITS  # known, so that they can be refused
_UNITS = _SECONDS | _MILLISECONDS | _OTHER_UNITS
_CLOCK_PATTERN = re.compile(r"\b(?:h+:)?(?:m+|min):(?:s+|sec)(?:[.,][a-z]+)?")  # as in mm:ss.ms
_GROUPED = re.compile(r"[1-9]\d{0,2}(?P<mark>[.,])\d{3}(?:\s*ms)?", re.IGNORECASE)  # as in 1,500
_QUOTED_CELL = re.compile(r'^"|\t"[^\t\n"]*"\t', re.MULTILINE)  # between tabs
_INVISIBLE = re.compile("[\ufeff\u200b-\u200f]")  # marks of byte order, joining and direction
_PADDING = "\0\x1a"  # with which some old programs end a file

Row = tuple[int, list[str]]  # a line's number, and its cells


class Column(NamedTuple):
    place: int
    unit: str = ""  # "s" or "ms", if its heading says


def _encoding(content: bytes) -> str:
    """Only times and headings are used, so a code page that is taken for UTF-8 does no harm."""
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if content.startswith(mark):
            return encoding
    if b"\0" in content[:2]:  # half of an ASCII character in UTF-16
        return "utf-16-le" if content[0] else "utf-16-be"
    return "utf-8"


def decoded(content: bytes) -> str:
    """A file's text, with plain forms of its digits and spaces."""
    text = content.decode(_encoding(content), "replace")
    if len(content) > LARGEST_BYTES or "\0" in text.rstrip("\0"):
        raise InputError("it is not a list of gaps: export labels as text, or a table as CSV")
    text = unicodedata.normalize("NFKC", text.rstrip(_PADDING))
    return _INVISIBLE.sub("", text)


def quoted(cell: str) -> str:
    """A cell as a message shows it."""
    shown = "".join(each if each.isprintable() else "?" for each in cell[:_LONGEST_QUOTE])
    return f'"{shown}"'


def seconds(cell: str) -> float | None:
    """The time in a cell, which may have a decimal comma, or None if it holds no time."""
    try:
        return values.seconds(cell.replace(",", "."))
    except InputError:
        return None


def timed(cells: list[str]) -> list[int]:
    """Give the places of the cells that could be times."""
    return [place for place, cell in enumerate(cells) if seconds(cell) is not None]


def _words(heading: str) -> list[str]:
    """The words of a heading's cell, in small letters."""
    text = re.sub("(?<=[a-z])(?=[A-Z])", " ", heading)  # as in startTime
    text = text.lower().replace("\u03bc", "u")  # the micro sign
    text = _CLOCK_PATTERN.sub("s", text)  # a clock's time is read as seconds
    return re.findall("[a-z]+", text)


def _unit_among(words: list[str]) -> str:
    """Give "s", "ms", another unit as it is written, or no text."""
    others = _OTHER_UNITS.intersection(words)
    is_clock = "mm" in words and "ss" in words  # as in hh-mm-ss
    if others and not is_clock:
        return min(others)
    if _MILLISECONDS.intersection(words):
        return "ms"
    return "s" if _SECONDS.intersection(words) else ""


def _role(words: list[str]) -> str | None:
    """The role that the words of a heading's cell name, if any."""
    named = [word for word in words if word not in _FILLERS | _UNITS]
    if named[1:] == ["in"]:  # as in "start in seconds"
        named.pop()
    if not named and ("time" in words or "frame" in words):
        return "position"
    if len(named) != 1:
        return None
    word = named[0].removesuffix("time")
    for role, names in _ROLES.items():
        if word in names:
            return role
    return None


def heading(cells: list[str]) -> dict[str, Column] | None:
    """Give the column of each role, if the cells are a heading."""
    columns: dict[str, Column] = {}
    unusable: dict[str, str] = {}  # the unit of each role whose unit we cannot read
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
    if "start" in columns and ("end" in columns or "length" in columns):
        return columns
    # A lone word such as "frame" is more likely a title than a heading.
    roles = unusable.keys() | columns.keys()
    if unusable and roles != {"position"}:
        raise InputError(f"its times are in {min(unusable.values())}: give them in seconds")
    return None


def _own_unit(cell: str) -> str:
    """The unit that a cell itself states: "s", "ms" or no text."""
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
        """The roles of the two columns that hold times."""
        if "end" in self.columns:
            return "start", "end"
        return "start", "length"

    def cell(self, cells: list[str], role: str) -> str:
        """Give no text if the table or the row lacks it."""
        column = self.columns.get(role)
        return cells[column.place] if column and column.place < len(cells) else ""

    def times(self, line: int, cells: list[str]) -> tuple[float, float]:
        """Give a row's start, and its end or length, in seconds. With no second, it is a point."""
        first, second = self.time_roles
        start = self._time(line, cells, first)
        if not self.cell(cells, second):
            no_length = start if second == "end" else 0.0
            return start, no_length
        other = self._time(line, cells, second)
        units = {self._unit(cells, first), self._unit(cells, second)}
        if second == "end" and units == {"", "ms"}:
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
        grouping_mark = "." if self.separator == ";" else ","
        if grouped and grouped["mark"] == grouping_mark:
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
    lines = io.StringIO(text, newline=None)
    if separator == "\t" and not _QUOTED_CELL.search(text):  # Audacity's labels may hold any quote
        reader = csv.reader(lines, "excel-tab", quoting=csv.QUOTE_NONE)
    else:
        reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    try:
        for row in reader:
            cells = [cell.strip() for cell in row]
            if separator == " ":
                cells = _with_units(cells)
            yield reader.line_num, cells
    except csv.Error as error:
        raise InputError(f"line {reader.line_num} cannot be read ({error})") from error


def _table(text: str, separator: str) -> Table | None:
    """The table that one separator gives, if any.

    Its columns are empty if it has no heading, and too many numbers to do without one.
    """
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
        numbered = separator == "\t" and places == [0, 1, 2]  # Audacity's labels may be numbers
        columns = {}
        if len(places) == 2 or numbered:
            columns = {"start": Column(places[0]), "end": Column(places[1])}
        # An earlier line with one time in its place is a broken gap, and no title.
        kept = [(number, row) for number, row in above if set(places).intersection(timed(row))]
        return Table(line, chain(kept, rows), columns, separator, has_third_number=numbered)
    return None


def find_table(text: str) -> Table:
    """Read with the separator that gives a heading, or two times, on the earliest line."""
    readings = [_table(text, separator) for separator in _SEPARATORS]
    found = [table for table in readings if table]
    if not found:
        raise InputError("it has no line with a start and an end: write lines like 12.5,12.8")
    table = min(found, key=lambda each: each.line)
    if not table.columns:
        remedy = "head two columns start and end"
        raise InputError(f"line {table.line} has more than two numbers: {remedy}")
    return table
