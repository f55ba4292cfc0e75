"""Where FLAC and MP3 files were joined end to end. FFmpeg takes such a join for damage."""

import re
from collections.abc import Iterator

from a2sb_trt.audio.readers import flac_frames, xing
from a2sb_trt.audio.readers.decoder import Segment
from a2sb_trt.audio.readers.source import FileBytes

_ID3_HEADER = rb"ID3[\2-\4]\0.[\0-\x7f]{4}"  # the identifier, version, revision, flags and size
_FILE_STARTS = {
    "flac": flac_frames.MARKER,
    "mp3": re.compile(xing.HEADER.pattern + b"|" + _ID3_HEADER, re.DOTALL),
}
_TAGGED_LIKE_MP3 = "aac", "ac3", "dts", "eac3"


def segments(data: FileBytes, name: str) -> Iterator[Segment]:
    """Give each of the files that were joined, without its tags. `name` is the demuxer's."""
    start = data.after_tags(0)
    if name not in _FILE_STARTS:
        stop = data.before_tags(data.size) if name in _TAGGED_LIKE_MP3 else data.size
        yield Segment(range(start, stop))
        return
    while start < data.size:
        stop = data.find(_FILE_STARTS[name], start + 1)
        body = range(start, data.before_tags(stop))
        if body:
            yield xing.segment_of(data, body)
        start = data.after_tags(stop)
