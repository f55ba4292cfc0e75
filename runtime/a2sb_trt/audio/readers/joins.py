"""Where FLAC and MP3 files were joined end to end. FFmpeg takes such a join for damage."""

import re
from collections.abc import Iterator

from a2sb_trt.audio.readers import flac_frames
from a2sb_trt.audio.readers.decoder import Segment
from a2sb_trt.audio.readers.source import FileBytes

# A first frame that holds no audio, but flags and then the file's numbers of frames and bytes.
_XING = re.compile(
    rb"\xff[\xe2\xe3\xf2\xf3\xfa\xfb].{4}\0{7,32}(?:Xing|Info)\0\0\0([\0-\x0f])(.{4})(.{4})", re.S
)
_ID3 = rb"ID3[\2-\4]\0.[\0-\x7f]{4}"
_SLACK_BYTES = 256  # some encoders count a tag among them
_TAGGED_LIKE_MP3 = "aac", "ac3", "dts", "eac3"
_STARTS = {"flac": flac_frames.MARKER, "mp3": re.compile(_XING.pattern + b"|" + _ID3, re.S)}


def _segment(data: FileBytes, body: range) -> Segment:
    if (xing := _XING.match(data.read(body.start, 64))) and xing[1][0] & 1:
        whole = xing[1][0] & 2 and abs(int.from_bytes(xing[3]) - len(body)) < _SLACK_BYTES
        frame = 1152 if xing[0][1] & 8 else 576
        return Segment(body, counted=int.from_bytes(xing[2]) * frame, whole=bool(whole))
    return Segment(body)


def segments(data: FileBytes, name: str) -> Iterator[Segment]:
    """Give each of the files that were joined, without its tags. `name` is the demuxer's."""
    start = data.after_tags(0)
    if name not in _STARTS:
        yield Segment(
            range(start, data.before_tags(data.size) if name in _TAGGED_LIKE_MP3 else data.size)
        )
        return
    while start < data.size:
        stop = next(data.search(_STARTS[name], start + 1, data.size), data.size)
        if body := range(start, data.before_tags(stop)):
            yield _segment(data, body)
        start = data.after_tags(stop)
