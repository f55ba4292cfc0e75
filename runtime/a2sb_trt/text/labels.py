"""Files of gaps: Audacity's labels, or a table as a spreadsheet or an editor saves it."""

import math
import re
from collections.abc import Iterable, Iterator
from itertools import islice
from pathlib import Path

from a2sb_trt.common import limits
from a2sb_trt.common.atomic import new_file
from a2sb_trt.common.notes import note
from a2sb_trt.errors import InputError, about, first_line
from a2sb_trt.text import tables
from a2sb_trt.text.tables import Table, quoted
from a2sb_trt.text.values import NamedGap

_SIDES = {"l": "1", "left": "1", "r": "2", "right": "2"}
_EVERY_CHANNEL = {"", "-", "all", "both", "mono", "stereo"}
_CHANNEL_TAG = re.compile(r"\[\s*a2sb\s+channel\s*=?([^][]{0,40})", re.IGNORECASE)
_UNSURE = "UNSURE:"  # starts the label of a finding that is not to be filled
_SUMMARY_WORDS = (
    "(?:grand |sub-? ?)?totals?|totaal|totale|sum|summe|suma|somme|gesamt|average|avg|mean"
)
_SUMMARY = re.compile(
    rf"(?:{_SUMMARY_WORDS})(?: time| duration| length)? ?(?:\(.*\))? ?:?", re.IGNORECASE
)
_SUMMARY_WORD = re.compile(rf"\b(?:{_SUMMARY_WORDS})\b", re.IGNORECASE)
_ROUNDING = 0.0015  # seconds by which a sum or difference in a table may be off

_AUDACITY_TIME = re.compile(r"\d+[.,]\d{6}")

# A gap's start, end and channel, its kind, and whether it is certain.
Label = tuple[float, float, int | None, str, bool]


def _may_be_a_region(cells: list[str]) -> bool:
    """Whether a line could be Sonic Visualiser's time, value, duration and label.

    It is not if it has Audacity's six decimals, a label that is a count, or a start, an end and
    their difference.
    """
    if len(cells) < 3:
        return False
    start, end, third = map(tables.seconds, cells[:3])
    if start is None or end is None or third is None:
        return False
    is_audacitys = all(_AUDACITY_TIME.fullmatch(cell) for cell in cells[:2])
    is_numbered = cells[2].isdigit() and not any(cells[3:])
    has_length = abs(end - start - third) <= _ROUNDING
    return not (is_audacitys or is_numbered or has_length)


def _is_channel_number(text: str) -> bool:
    if not re.fullmatch("[0-9]{1,3}", text):
        return False
    return 1 <= int(text) <= limits.CHANNELS


def _channels(line: int, cells: list[str], table: Table) -> list[int]:
    """Those that a line names, in a column or in our own tag. An empty list stands for all."""
    texts = _CHANNEL_TAG.findall(" ".join(cells))
    texts.append(table.cell(cells, "channel"))
    found = set()
    for text in texts:
        plain = text.strip().lower()
        if plain in _EVERY_CHANNEL:
            continue
        plain = re.sub(r"[.,]0+$", "", plain)  # a spreadsheet may write 2 as 2.0
        for word in re.split(r"[\s+&/,]+", plain):
            number = _SIDES.get(word, word)
            if not _is_channel_number(number):
                raise InputError(
                    f"line {line} has {quoted(text)} for a channel: write a number from 1, "
                    "left, right or all"
                )
            found.add(int(number))
    return sorted(found)


def _is_remark(cells: list[str], table: Table) -> bool:
    """Whether it is an empty line, a comment, the heading again, or a label's frequencies."""
    if not any(cells) or cells[0] == "\\":  # Audacity starts the frequencies so
        return True
    start_role, second_role = table.time_roles
    if tables.seconds(table.cell(cells, start_role)) is not None:
        return False
    second_time = tables.seconds(table.cell(cells, second_role))
    commented = cells[0].startswith("#") and second_time is None  # "#3" may number a gap
    return commented or tables.heading(cells) == table.columns


def _is_summary(cells: list[str], table: Table) -> bool:
    """Whether a word such as "Total" stands before the times. After them, it is a gap's label."""
    first_time = min(table.columns[role].place for role in table.time_roles)
    return any(_SUMMARY.fullmatch(cell) for cell in cells[: first_time + 1])


def _check_cells(line: int, cells: list[str], table: Table) -> None:
    if table.width and tables.timed(cells[table.width :]):  # decimal commas, perhaps
        raise InputError(f"line {line} has more cells than the heading: write 0.5, not 0,5")
    if table.has_third_number and _may_be_a_region(cells):
        raise InputError(
            f"line {line} may be a start and an end, or a time, a value and a duration: "
            "head the columns, as in start, end or time, value, duration"
        )


class _Sums:
    """The sums of the two columns of times, by which a row of totals is known."""

    def __init__(self) -> None:
        self._rows = 0
        self._starts = 0.0
        self._seconds = 0.0  # of the ends, or of the lengths

    def add(self, start: float, second: float) -> None:
        self._rows += 1
        self._starts += start
        self._seconds += second

    def match(self, start: float, second: float) -> bool:
        """Whether a row's times are the sums of the two or more rows above it."""
        return (
            self._rows > 1
            and math.isclose(self._starts, start, abs_tol=_ROUNDING)
            and math.isclose(self._seconds, second, abs_tol=_ROUNDING)
        )


def _stretches(table: Table) -> Iterator[tuple[int, list[str], float, float]]:
    """Give each line that names a stretch: its number, its cells, its start and its end."""
    sums = _Sums()
    possible_total = None  # the last line, if only its numbers make it look like one
    for line, cells in table.rows:
        if _is_remark(cells, table):
            continue
        if _is_summary(cells, table):
            note(f"line {line} sums up the table, and is left out")
            continue
        _check_cells(line, cells, table)
        start, second = table.times(line, cells)
        is_sum = sums.match(start, second)
        if is_sum and _SUMMARY_WORD.search(" ".join(cells)):
            note(f"line {line} sums up the table, and is left out")
            continue
        possible_total = line if is_sum else None
        sums.add(start, second)
        end = second if "end" in table.columns else start + second
        if end < start:
            raise InputError(f"the gap on line {line} ends before it starts")
        yield line, cells, start, end
    if possible_total:
        remedy = "if it is a total, delete it"
        note(f"line {possible_total} is taken as a gap, but is the sum of those above: {remedy}")


def _gaps(text: str) -> Iterator[NamedGap]:
    table = tables.find_table(text)
    unsure = 0
    for line, cells, start, end in _stretches(table):
        if any(cell.startswith(_UNSURE) for cell in cells):
            unsure += 1
        elif end == start:
            note(f"line {line} marks a point, not a stretch, and is left out")
        else:
            channels = _channels(line, cells, table)
            for channel in channels:
                yield start, end, channel
            if not channels:
                yield start, end
    if unsure:
        labels = f"{unsure} labels" if unsure > 1 else "one label"
        note(f'leaving out {labels} marked "{_UNSURE}": delete that word to have a gap filled')


def parse_gaps(content: bytes) -> list[NamedGap]:
    """The gaps that a file lists, in seconds, each with its channel if it is in only one.

    Those that `write_labels` marked as unsure are left out, until the user removes the mark.
    """
    text = tables.decoded(content)
    if not text.strip():
        return []
    gaps = list(islice(_gaps(text), limits.GAPS + 1))
    if len(gaps) > limits.GAPS:
        raise InputError(f"it lists too many gaps: the limit is {limits.GAPS}")
    return gaps


def read_gaps(path: Path) -> list[NamedGap]:
    """The gaps that the file at a path lists. See `parse_gaps`."""
    with about(path):
        try:
            with path.open("rb") as file:
                return parse_gaps(file.read(tables.LARGEST_BYTES + 1))
        except OSError as error:
            raise InputError(f"it cannot be read: {first_line(error)}") from error


def label_lines(labels: Iterable[Label]) -> Iterator[str]:
    """The lines of a label track that Audacity imports, and `read_gaps` reads.

    Six decimals are what Audacity exports, and are within 0.4 of a sample at the highest rate.
    """
    for start, end, channel, kind, certain in labels:
        doubt = "" if certain else f"{_UNSURE} "
        tag = "" if channel is None else f" [a2sb channel={channel}]"
        yield f"{start:.6f}\t{end:.6f}\t{doubt}{kind}{tag}\n"


def write_labels(path: Path, labels: Iterable[Label]) -> None:
    """Write `label_lines` to a file, which appears only when it is whole."""
    with new_file(path) as draft, draft.open("w", encoding="utf-8", newline="\n") as file:
        file.writelines(label_lines(labels))
