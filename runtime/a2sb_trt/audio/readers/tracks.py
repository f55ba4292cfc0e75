"""The tracks of an open container. Sound tracks are counted from 1, in the container's order."""

from fractions import Fraction
from typing import Any

from a2sb_trt.common.notes import argument
from a2sb_trt.errors import InputError


def is_cover(stream: Any) -> bool:
    return bool(stream.disposition & type(stream.disposition).attached_pic)


def sound_track(container: Any, number: int) -> Any:
    """Give the stream, or None if there is no such track or it has no decoder."""
    streams = container.streams.audio
    if number <= len(streams) and streams[number - 1].codec_context:
        return streams[number - 1]
    return None


def by_preference(container: Any) -> list[int]:
    """The tracks that have a decoder, in the order in which the ffmpeg program would take them.

    It prefers one that is marked as a default, then the one with the most channels, then the first.
    """

    def rank(number: int) -> tuple[bool, int]:
        stream = sound_track(container, number)
        is_default = bool(stream.disposition & type(stream.disposition).default)
        return not is_default, -stream.codec_context.channels

    numbers = range(1, len(container.streams.audio) + 1)
    return sorted((number for number in numbers if sound_track(container, number)), key=rank)


def check_track(track: int | None, count: int) -> None:
    """Raise InputError if a track was asked for that is not among this many."""
    if track is not None and track > count:
        held = "only one sound track" if count == 1 else f"{count} sound tracks"
        raise InputError(f"{argument('track')} is {track}, but it has {held}")


def picture_start(container: Any) -> Fraction | None:
    """The second at which a video's picture starts, or None if there is no moving picture."""
    for stream in container.streams.video:
        if not is_cover(stream):
            return Fraction((stream.start_time or 0) * stream.time_base)
    return None
