"""The iXML chunk, which field recorders add to a WAV.

Only the numbers that describe the audio are changed. The XML is never parsed, so that the rest
stays exactly as it was written.
"""

import re
from collections.abc import Callable

from a2sb_trt.audio.formats import BITS
from a2sb_trt.audio.metadata.data import Data
from a2sb_trt.audio.metadata.model import SourceMetadata
from a2sb_trt.audio.metadata.time_map import TimeMap

# A count of samples is given as two elements: its low 32 bits, and its high ones.
_HALF = 2**32
_TIME_STAMP = "TIMESTAMP_SAMPLES_SINCE_MIDNIGHT_LO", "TIMESTAMP_SAMPLES_SINCE_MIDNIGHT_HI"
_TIME_REFERENCE = "BWF_TIME_REFERENCE_LOW", "BWF_TIME_REFERENCE_HIGH"
_SYNC_POSITION = "SYNC_POINT_LOW", "SYNC_POINT_HIGH"

_SYNC_POINT_START = b"<SYNC_POINT>"
_SYNC_POINT_END = b"</SYNC_POINT>"


def _value(xml: bytes, name: str) -> int | None:
    """Give the number in the first element of this name."""
    match = re.search(rb"<%s>\s*(\d{1,18})\s*<" % name.encode(), xml)
    return int(match[1]) if match else None


def _with_value(xml: bytes, name: str, value: int) -> bytes:
    if _value(xml, name) == value:
        return xml
    return re.sub(rb"(<%s>\s*)\d+" % name.encode(), rb"\g<1>%d" % value, xml, count=1)


def _with_scaled(xml: bytes, name: str, times: TimeMap) -> bytes:
    """Convert a rate or a length to the output's rate."""
    return _with_value(xml, name, times.scaled(_value(xml, name) or 0))


def _with_moved(
    xml: bytes, halves: tuple[str, str], move: Callable[[int], int | None]
) -> bytes | None:
    """Move a count that is given in two halves. None if it was cut away."""
    low_name, high_name = halves
    low = _value(xml, low_name)
    if low is None:
        return xml
    high = _value(xml, high_name) or 0
    moved = move(high * _HALF + low)
    if moved is None:
        return None
    xml = _with_value(xml, low_name, moved % _HALF)
    return _with_value(xml, high_name, moved // _HALF)


def _with_moved_sync_points(xml: bytes, found: SourceMetadata) -> bytes:
    times = found.times
    before, *parts = xml.split(_SYNC_POINT_START)
    kept = [before]
    for part in parts:
        point, end_tag, after = part.partition(_SYNC_POINT_END)
        is_time_of_day = b">ABSOLUTE<" in point  # which no cut changes
        move = times.scaled if is_time_of_day else times.point
        moved = _with_moved(point, _SYNC_POSITION, move)
        if moved is None:
            found.outside.append("an iXML sync point")
        else:
            moved = _with_scaled(moved, "SYNC_POINT_EVENT_DURATION", times)
            kept.append(_SYNC_POINT_START + moved + end_tag)
        kept.append(after)
    xml = b"".join(kept)
    return _with_value(xml, "SYNC_POINT_COUNT", xml.count(_SYNC_POINT_START))


def read(chunk: Data, found: SourceMetadata) -> Data:
    """Give the chunk to write."""
    xml = found.load(chunk)
    found.tags.unmapped.append("the iXML chunk")
    xml = _with_value(xml, "AUDIO_BIT_DEPTH", BITS.get(found.form.subtype, 0))
    if not found.times.moved:
        return Data(xml)
    for name in ("FILE_SAMPLE_RATE", "TIMESTAMP_SAMPLE_RATE"):
        xml = _with_scaled(xml, name, found.times)
    for halves in (_TIME_STAMP, _TIME_REFERENCE):
        xml = _with_moved(xml, halves, found.times.clock) or xml
    return Data(_with_moved_sync_points(xml, found))
