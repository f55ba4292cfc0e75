"""Files of gaps: Audacity's labels, or a table as a spreadsheet or an editor saves it."""

import codecs
import csv
import io
import re
import unicodedata
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from pathlib import Path
from typing import NamedTuple

from a2sb_trt.common import limits
from a2sb_trt.common.atomic import new_file
from a2sb_trt.common.notes import note
from a2sb_trt.errors import InputError, about, first_line
from a2sb_trt_tools.cli import values

_LARGEST = 2**25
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
}
_FILLERS = {
    "gap",
    "dropout",
    "time",
    "s",
    "sec",
    "secs",
    "second",
    "seconds",
    "h",
    "hh",
    "mm",
    "ss",
}
_MILLISECONDS = {"ms", "msec", "millisecond", "milliseconds"}
_OTHER_UNITS = {"sample", "samples", "frame", "frames", "min", "minutes", "bars", "beats"}
_SIDES = {"l": "1", "left": "1", "r": "2", "right": "2"}
_EVERY_CHANNEL = {"", "-", "all", "both", "mono", "stereo"}
_CHANNEL_TAG = re.compile(r"\[\s*a2sb\s+channel\s*=?([^][]{0,40})", re.IGNORECASE)
_UNSURE = "UNSURE:"  # starts the label of a finding that is not to be filled

Gap = tuple[float, float] | tuple[float, float, int]  # seconds, and a channel counted from 1
Label = tuple[float, float, int | None, str, bool]  # a gap, its kind, and whether it is certain


class _Column(NamedTuple):
    place: int
    scale: float = 1.0


Row = tuple[int, list[str]]  # a line's number, and its cells


def _text(content: bytes) -> str:
    # Only times and headings are used, so a label in any code page does no harm.
    encoding = next((name for mark, name in _MARKS.items() if content.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in content[:2]:
        encoding = "utf-16-le" if content[0] else "utf-16-be"
    text = content.decode(encoding, "replace")
    if len(content) > _LARGEST or "\0" in text.rstrip("\0"):
        raise InputError("it is not a list of gaps: export labels as text, or a table as CSV")
    text = unicodedata.normalize("NFKC", text.rstrip("\0\x1a"))
    return re.sub("[\ufeff\u200b-\u200f]", "", text)


def _quoted(cell: str) -> str:
    return '"' + "".join(each if each.isprintable() else "?" for each in cell[:40]) + '"'


def _seconds(cell: str) -> float | None:
    try:
        return values.seconds(cell.replace(",", "."))
    except InputError:
        return None


def _timed(cells: list[str]) -> list[int]:
    return [place for place, cell in enumerate(cells) if _seconds(cell) is not None]


def _heading(cells: list[str]) -> dict[str, _Column] | None:
    columns: dict[str, _Column] = {}
    units: dict[str, str] = {}
    for place, cell in enumerate(cells):
        words = re.findall("[a-z]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", cell).lower())
        named = [w for w in words if w not in _FILLERS | _MILLISECONDS | _OTHER_UNITS]
        named = named[:-1] if named[1:] == ["in"] else named  # as in "start in seconds"
        if not named and {"time", "frame"}.intersection(words):
            named = ["position"]
        word = named[0].removesuffix("time") if len(named) == 1 else ""
        for role, names in _ROLES.items():
            if word in names and role not in columns:
                if other := _OTHER_UNITS.intersection(words):
                    units[role] = min(other)
                else:
                    columns[role] = _Column(place, 1e-3 if _MILLISECONDS & {*words} else 1)
    if (position := columns.pop("position", None)) and "start" not in units:
        columns.setdefault("start", position)
    if "start" in columns and {"end", "length"} & {*columns}:
        return columns | {"beyond": _Column(len(cells))}
    if units and {*units, *columns} != {"position"}:
        raise InputError(f"its times are in {min(units.values())}: give them in seconds")
    return None


def _rows(text: str, separator: str) -> Iterator[Row]:
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=separator, skipinitialspace=True)
    if separator == "\t" and not re.search(r'^"|\t"[^\t\n"]*"\t', text, re.MULTILINE):
        reader = csv.reader(io.StringIO(text, newline=None), "excel-tab", quoting=csv.QUOTE_NONE)
    try:
        yield from ((reader.line_num, [cell.strip() for cell in row]) for row in reader)
    except csv.Error as error:
        raise InputError(f"line {reader.line_num} cannot be read ({error})") from error


def _table(text: str) -> tuple[Iterator[Row], dict[str, _Column]]:
    """The rows below any title and heading, and the columns that hold the times."""
    found: list[tuple[int, Iterator[Row], dict[str, _Column]]] = []
    for separator in "\t;|, ":
        above: list[Row] = []
        for line, cells in islice(rows := _rows(text, separator), _TITLE_LINES):
            if columns := _heading(cells):
                found.append((line, rows, columns))
                break
            above.append((line, cells))
            if len(timed := _timed(cells)) >= 2:
                # Audacity's labels may be numbers too.
                plain = len(timed) == 2 or (separator, timed) == ("\t", [0, 1, 2])
                columns = {"start": _Column(timed[0]), "end": _Column(timed[1])} if plain else {}
                if plain and len(timed) == 3:
                    columns["doubt"] = _Column(2)
                # An earlier line with one time in its place is a broken gap, and no title.
                kept = [row for row in above if {*_timed(row[1])} & {*timed}]
                found.append((line, chain(kept, rows), columns))
                break
    if not found:
        raise InputError("it has no line with a start and an end: write lines like 12.5,12.8")
    line, rows, columns = min(found, key=lambda each: each[0])
    if not columns:
        raise InputError(f"line {line} has more than two numbers: head two columns start and end")
    return rows, columns


def _may_be_a_region(cells: list[str]) -> bool:
    """Whether a line could be Sonic Visualiser's time, value, duration and label.

    It is not if it has Audacity's six decimals, a label that is a count, or a start, an end and
    their difference.
    """
    start, end, third = map(_seconds, [*cells, "", ""][:3])
    if start is None or end is None or third is None:
        return False
    exported = all(re.fullmatch(r"\d+[.,]\d{6}", cell) for cell in cells[:2])
    numbered = cells[2].isdigit() and not any(cells[3:])
    return not (exported or numbered or abs(end - start - third) <= 0.0015)


def _channels(line: int, cells: list[str], columns: dict[str, _Column]) -> list[int]:
    """Those that a line names, in a column or in our own tag. None stands for all."""
    texts = _CHANNEL_TAG.findall(" ".join(cells))
    if "channel" in columns:
        texts += cells[columns["channel"].place :][:1]
    found = set()
    for text in texts:
        if text.strip().lower() in _EVERY_CHANNEL:
            continue
        for word in re.split(r"[\s+&/,]+", re.sub(r"[.,]0+$", "", text.strip().lower())):
            number = _SIDES.get(word, word)
            if not (re.fullmatch("[0-9]{1,3}", number) and 1 <= int(number) <= limits.CHANNELS):
                raise InputError(
                    f"line {line} has {_quoted(text)} for a channel: write a number from 1, "
                    "left, right or all"
                )
            found.add(int(number))
    return sorted(found)


def _gaps(text: str) -> Iterator[Gap]:
    rows, columns = _table(text)
    last, unsure = "end" if "end" in columns else "length", 0
    for line, cells in rows:
        texts = [(cells[columns[role].place :] or [""])[0] for role in ("start", last)]
        start, end = map(_seconds, texts)
        # After a backslash, Audacity gives the frequencies of the label above.
        remark = cells[:1] == ["\\"] or (
            cells and cells[0].startswith("#") and start is end is None
        )
        if not any(cells) or remark or (start is None and _heading(cells) == columns):
            continue
        extra = cells[columns["beyond"].place :] if "beyond" in columns else []
        if _timed(extra):  # decimal commas, perhaps
            raise InputError(f"line {line} has more cells than the heading: write 0.5, not 0,5")
        if "doubt" in columns and _may_be_a_region(cells):
            raise InputError(
                f"line {line} may be a start and an end, or a time, a value and a duration: "
                "head the columns, as in start, end or time, value, duration"
            )
        if start is not None and not texts[1]:
            end = start * (last == "end")
        if start is None or end is None:
            bad = texts[start is not None]
            raise InputError(f"line {line} has {_quoted(bad)} for a time: write 83.5 or 1:23.5")
        start, end = start * columns["start"].scale, end * columns[last].scale
        end += start * (last == "length")
        if end < start:
            raise InputError(f"the gap on line {line} ends before it starts")
        if any(cell.startswith(_UNSURE) for cell in cells):
            unsure += 1
        elif end == start:
            note(f"line {line} marks a point, not a stretch, and is left out")
        elif channels := _channels(line, cells, columns):
            yield from ((start, end, channel) for channel in channels)
        else:
            yield start, end
    if unsure:
        labels = f"{unsure} labels" if unsure > 1 else "one label"
        note(f'leaving out {labels} marked "{_UNSURE}": delete that word to have a gap filled')


def parse_gaps(content: bytes) -> list[Gap]:
    """The gaps that a file lists, in seconds, each with its channel if it is in only one.

    Those that `write_labels` marked as unsure are left out, until the user removes the mark.
    """
    text = _text(content)
    gaps = list(islice(_gaps(text), limits.GAPS + 1)) if text.strip() else []
    if len(gaps) > limits.GAPS:
        raise InputError(f"it lists too many gaps: the limit is {limits.GAPS}")
    return gaps


def read_gaps(path: Path) -> list[Gap]:
    with about(path):
        try:
            with path.open("rb") as file:
                return parse_gaps(file.read(_LARGEST + 1))
        except OSError as error:
            raise InputError(f"it cannot be read: {first_line(error)}") from error


def write_labels(path: Path, labels: Iterable[Label]) -> None:
    """Write a label track that Audacity imports, and `read_gaps` reads.

    Six decimals are what Audacity exports, and are within 0.4 of a sample at the highest rate.
    """
    with new_file(path) as draft, draft.open("w", encoding="utf-8", newline="\n") as file:
        for start, end, channel, kind, certain in labels:
            doubt = "" if certain else f"{_UNSURE} "
            tag = "" if channel is None else f" [a2sb channel={channel}]"
            file.write(f"{start:.6f}\t{end:.6f}\t{doubt}{kind}{tag}\n")
