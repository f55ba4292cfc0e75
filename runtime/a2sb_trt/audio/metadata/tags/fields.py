"""The text tags that have a meaning to us: loop points, time references and totals."""

import re
from collections.abc import Sequence

from a2sb_trt.audio.metadata.model import Field, SourceMetadata, Tags
from a2sb_trt.audio.metadata.tags import chapters
from a2sb_trt.audio.metadata.time_map import TimeMap

_TOTALS = {"TRACKNUMBER": "TRACKTOTAL", "DISCNUMBER": "DISCTOTAL"}
# Gapless playback data, and what undoes a gain that was applied to MP3 frames.
_STALE = {"ITUNSMPB", "MP3GAIN_UNDO", "MP3GAIN_MINMAX", "MP3GAIN_ALBUM_MINMAX"}
# These give times or checksums of the whole recording.
_STALE_IF_CUT = {"CUESHEET", "LENGTH", "APPROXIMATE DURATION IN SECONDS"}
_LOOP = re.compile(r"LOOP_?(START|END|LENGTH)")
_NUMBER = re.compile(r"\s*\d{1,18}\s*", re.ASCII)


def number(text: str) -> int | None:
    return int(text) if _NUMBER.fullmatch(text) else None


def _loop_values(fields: Sequence[Field]) -> dict[str, int]:
    """Give those of START, END and LENGTH that the tags state in samples."""
    values = {}
    for name, value in fields:
        match = _LOOP.fullmatch(name.upper())
        count = number(value)
        if match and count is not None:
            values[match[1]] = count
    return values


def _loop_bounds(values: dict[str, int]) -> tuple[int, int]:
    start = values.get("START", 0)
    if "LENGTH" in values:
        return start, start + values["LENGTH"]
    return start, values.get("END", start)


def loop_of(fields: Sequence[Field]) -> tuple[int, int] | None:
    """Give the loop that the tags describe, if they give its end."""
    start, stop = _loop_bounds(_loop_values(fields))
    return (start, stop) if start < stop else None


def add_loop(tags: Tags, start: int, stop: int) -> None:
    tags.add("LOOPSTART", str(start))
    tags.add("LOOPLENGTH", str(stop - start))


def _moved_loop(fields: Sequence[Field], times: TimeMap) -> dict[str, int | None]:
    """Give the new value of each part of the loop, or None for those that were cut away."""
    values = _loop_values(fields)
    loop = times.loop(*_loop_bounds(values))
    if loop is None:
        return dict.fromkeys(values)
    start, stop = loop
    return {"START": start, "LENGTH": stop - start, "END": times.point(values.get("END", 0))}


class _Mover:
    """Moves the fields of one tag. A loop and a chapter are each spread over several."""

    def __init__(self, fields: Sequence[Field], found: SourceMetadata) -> None:
        self._found = found
        self._times = found.times
        self._loop = _moved_loop(fields, found.times) if found.times.moved else {}
        # Chapters are given in seconds, so only a cut moves them.
        self._chapter_starts = chapters.moved_starts(fields, found.times) if found.times.cut else {}

    def value_of(self, field: Field) -> str | None:
        name = field.name.upper()
        if name in _STALE or (self._times.cut and name in _STALE_IF_CUT):
            self._found.stale.append(field.name)
            return None
        value = self._moved(field)
        if value is None:
            self._found.outside.append(field.name)
        return value

    def _moved(self, field: Field) -> str | None:
        """None if it was cut away."""
        name = field.name.upper()
        count = number(field.value)
        if name == "TIME_REFERENCE" and count is not None and self._times.moved:
            return str(self._times.clock(count))
        loop_match = _LOOP.fullmatch(name)
        if loop_match and self._loop:
            return self._loop_value(field, part=loop_match[1])
        chapter = chapters.chapter_of(name)
        if chapter in self._chapter_starts:
            start = self._chapter_starts[chapter]
            if start is None or name == chapter:
                return start
        return field.value

    def _loop_value(self, field: Field, part: str) -> str | None:
        if number(field.value) is None:  # it may be a time, which only a cut makes wrong
            if self._times.cut:
                self._found.opaque.append(field.name)
            return field.value
        moved = self._loop[part]
        return None if moved is None else str(moved)


def moved_values(fields: Sequence[Field], found: SourceMetadata) -> list[str | None]:
    """Give each field's value for the output, or None if it is dropped."""
    mover = _Mover(fields, found)
    return [mover.value_of(field) for field in fields]


def moved_fields(fields: Sequence[Field], found: SourceMetadata) -> list[Field]:
    values = zip(fields, moved_values(fields, found), strict=True)
    return [Field(field.name, value) for field, value in values if value]


def split_totals(fields: Sequence[Field]) -> list[Field]:
    """Make "7/12" a number and a total."""
    split = []
    for name, value in fields:
        match = re.fullmatch(r"([^/]+)/(\d+)", value) if name in _TOTALS else None
        if match:
            split += [Field(name, match[1]), Field(_TOTALS[name], match[2])]
        else:
            split.append(Field(name, value))
    return split


def join_totals(texts: dict[str, str]) -> dict[str, str]:
    """Make a number and a total "7/12"."""
    texts = dict(texts)
    for name, total in _TOTALS.items():
        if name in texts and total in texts and "/" not in texts[name]:
            texts[name] += f"/{texts.pop(total)}"
    return texts
