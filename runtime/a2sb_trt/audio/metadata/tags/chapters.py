"""Chapters as text, as Vorbis comments have them: CHAPTER001=00:01:30.000, CHAPTER001NAME=Solo."""

import re
from collections.abc import Sequence

from a2sb_trt.audio.metadata.model import Field, Marker, Tags
from a2sb_trt.audio.metadata.time_map import MILLISECONDS, TimeMap

_CHAPTER_FIELD = re.compile(r"(CHAPTER\d+).*")
_CHAPTER_NUMBER = re.compile(r"CHAPTER(\d{1,18})", re.ASCII)
_CLOCK = re.compile(r"(\d{1,6}):(\d\d):(\d\d)(?:\.(\d{1,9}))?", re.ASCII)
_NEVER = 2**62  # milliseconds, at which the last chapter ends


def chapter_of(name: str) -> str:
    """Give "CHAPTER001" for that name or for "CHAPTER001NAME", and "" for any other field's."""
    match = _CHAPTER_FIELD.fullmatch(name)
    return match[1] if match else ""


def _milliseconds(clock: str) -> int | None:
    match = _CLOCK.fullmatch(clock)
    if not match:
        return None
    hours, minutes, seconds, fraction = match.groups(default="")
    whole_seconds = 3600 * int(hours) + 60 * int(minutes) + int(seconds)
    thousandths = fraction.ljust(3, "0")[:3]
    return whole_seconds * MILLISECONDS + int(thousandths)


def _clock(milliseconds: int) -> str:
    seconds, thousandths = divmod(milliseconds, MILLISECONDS)
    minutes, seconds = divmod(seconds, 60)
    hours, minutes = divmod(minutes, 60)
    return f"{hours:02}:{minutes:02}:{seconds:02}.{thousandths:03}"


def _starts(fields: Sequence[Field]) -> dict[str, int]:
    """Give each chapter's start, in milliseconds."""
    starts = {}
    for name, value in fields:
        chapter = chapter_of(name.upper())
        if not chapter or chapter != name.upper():
            continue
        start = _milliseconds(value)
        if start is not None:
            starts[chapter] = start
    return starts


def moved_starts(fields: Sequence[Field], times: TimeMap) -> dict[str, str | None]:
    """Give each chapter's start in the output, or None if it was cut away.

    A chapter lasts until the next, so the one in which the output starts is kept.
    """
    starts = _starts(fields)
    in_order = sorted(starts, key=lambda chapter: starts[chapter])
    stops = [starts[chapter] for chapter in in_order[1:]] + [_NEVER]
    moved: dict[str, str | None] = {}
    for chapter, stop in zip(in_order, stops, strict=False):
        region = times.region(starts[chapter], stop, MILLISECONDS)
        moved[chapter] = _clock(times.milliseconds(region[0])) if region else None
    return moved


def make_markers(tags: Tags, times: TimeMap) -> None:
    """Turn the CHAPTER fields into markers, for a container that has markers of its own."""
    starts = _starts(tags.fields)
    texts = tags.joined()
    for chapter, start in starts.items():
        position = times.scaled(start, MILLISECONDS)
        tags.markers.append(Marker(position, position, texts.get(f"{chapter}NAME", "")))
    titles = [f"{chapter}NAME" for chapter in starts]
    tags.remove_fields(*starts, *titles)


def _number_of(chapter: str) -> int:
    match = _CHAPTER_NUMBER.fullmatch(chapter)
    return int(match[1]) if match else 0


def fields_for_markers(tags: Tags, times: TimeMap) -> list[Field]:
    """Give the markers as CHAPTER fields, numbered after any that there are."""
    starts = _starts(tags.fields)
    known_starts = set(starts.values())
    number = max((_number_of(chapter) for chapter in starts), default=0)
    fields = []
    for marker in sorted(tags.markers):
        start = times.milliseconds(marker.start)
        if start in known_starts:
            continue
        number += 1
        fields.append(Field(f"CHAPTER{number:03}", _clock(start)))
        if marker.title:
            fields.append(Field(f"CHAPTER{number:03}NAME", marker.title))
    if has_regions(tags.markers, times):
        tags.unmapped.append("the ends of regions")
    return fields


def has_regions(markers: Sequence[Marker], times: TimeMap) -> bool:
    """Whether any marker has an end of its own, other than the next one's start or the file's."""
    edges = {times.milliseconds(marker.start) for marker in markers}
    edges.add(times.milliseconds(times.samples))
    near_the_end = times.samples - times.rate // 10  # a lossy source's length is not exact
    return any(
        marker.stop < near_the_end and times.milliseconds(marker.stop) not in edges
        for marker in markers
    )
