"""ID3v2's chapter frames, CHAP and CTOC, whose times are in milliseconds."""

import struct

from a2sb_trt.audio.metadata.data import Data, limited
from a2sb_trt.audio.metadata.model import Marker, SourceMetadata, Tags
from a2sb_trt.audio.metadata.tags import id3_frames
from a2sb_trt.audio.metadata.tags.id3_frames import Id3Frame
from a2sb_trt.audio.metadata.time_map import MILLISECONDS, TimeMap

# Both frames open with an element ID, which ends with a zero, and close with frames of their own.
_LONGEST_ELEMENT_ID = 256

# CHAP has between them its start and end times, and the same as byte offsets.
_TIMES = struct.Struct(">4I")
_LATEST_TIME = 2**32 - 1
_NO_OFFSET = 0xFFFFFFFF

# CTOC has its flags and a count of entries, and then each entry's element ID.
_TABLE_HEAD = struct.Struct("BB")
_ORDERED = 1
_TOP_LEVEL = 2
_MOST_ENTRIES = 255


def element_id(frame: Id3Frame) -> bytes:
    """Give the name by which a table of contents refers to a chapter."""
    name, _, _ = frame.data.peek(_LONGEST_ELEMENT_ID).partition(b"\0")
    return name


def _title(sub_frames: Data, version: int, tags: Tags, found: SourceMetadata) -> str:
    """Give a chapter's title, and name its other frames in `tags`."""
    title = ""
    for frame in limited(id3_frames.walk(sub_frames, version, found)):
        if frame.name == "TIT2" and frame.plain(version) and frame.data:
            raw = found.load(frame.data)
            title, _ = id3_frames.split_string(raw, encoding=raw[0], at=1)
        else:
            tags.unmapped.append(f"the chapters' {frame.name} frames")
    return title


def read_chapter(frame: Id3Frame, version: int, tags: Tags, found: SourceMetadata) -> Data | None:
    """Add a marker to `tags`, and give the frame's new content. None if it was cut away."""
    times = found.times
    times_at = len(element_id(frame)) + 1
    old_times = frame.data.unpack(_TIMES.format, times_at)
    start_time, end_time, _, _ = old_times
    sub_frames = frame.data[times_at + _TIMES.size :]
    title = _title(sub_frames, version, tags, found)
    region = times.region(start_time, end_time, MILLISECONDS)
    if region is None:
        found.outside.append(f"the chapter {title}".strip())
        return None
    start, stop = region
    tags.markers.append(Marker(start, stop, title))
    if times.cut:
        start_time = times.milliseconds(start)
        end_time = times.milliseconds(stop)
    new_times = start_time, end_time, _NO_OFFSET, _NO_OFFSET  # any offsets were the old file's
    if new_times == old_times:
        return frame.data
    return Data(frame.data[:times_at], _TIMES.pack(*new_times), sub_frames)


def without_entries(table: Id3Frame, dropped: set[bytes], found: SourceMetadata) -> Data:
    """Give the content of a table of contents, without the chapters that have these IDs."""
    head_at = len(element_id(table)) + 1
    flags, count = table.data.unpack(_TABLE_HEAD.format, head_at)
    body = found.load(table.data[head_at + _TABLE_HEAD.size :])
    *entries, sub_frames = body.split(b"\0", count)
    kept = [entry + b"\0" for entry in entries if entry not in dropped]
    return Data(table.data[:head_at], _TABLE_HEAD.pack(flags, len(kept)), *kept, sub_frames)


def _chapter_frame(name: bytes, marker: Marker, version: int, times: TimeMap) -> Id3Frame:
    start_time = min(times.milliseconds(marker.start), _LATEST_TIME)
    end_time = min(times.milliseconds(marker.stop), _LATEST_TIME)
    content = Data(name, _TIMES.pack(start_time, end_time, _NO_OFFSET, _NO_OFFSET))
    if marker.title:
        title = Id3Frame("TIT2", id3_frames.encoded(marker.title))
        content = Data(content, id3_frames.packed(title, version))
    return Id3Frame("CHAP", content)


def frames_for(markers: list[Marker], version: int, found: SourceMetadata) -> list[Id3Frame]:
    """Give a table of contents and its chapters. A point lasts until the next marker."""
    if not markers:
        return []
    markers = sorted(markers)
    next_starts = [marker.start for marker in markers[1:]] + [found.times.samples]
    names = [b"marker%d\0" % index for index in range(len(markers))]
    listed = names[:_MOST_ENTRIES]
    table_head = _TABLE_HEAD.pack(_TOP_LEVEL | _ORDERED, len(listed))
    frames = [Id3Frame("CTOC", Data(b"markers\0", table_head, *listed))]
    for name, marker, next_start in zip(names, markers, next_starts, strict=True):
        if marker.stop <= marker.start:
            marker = marker._replace(stop=max(next_start, marker.start))
        frames.append(_chapter_frame(name, marker, version, found.times))
    return frames
