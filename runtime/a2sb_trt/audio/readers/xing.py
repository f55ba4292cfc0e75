"""An MP3's Xing header, and what its count of frames tells about padding and losses.

The header lies in a first frame that holds no audio. At a constant bit rate it is named "Info".
"""

import re
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from a2sb_trt.audio.readers.decoder import Piece, Segment
from a2sb_trt.audio.readers.source import LONGEST_MATCH, FileBytes

HEADER = re.compile(
    rb"\xff(?P<version>[\xe2\xe3\xf2\xf3\xfa\xfb])"  # the sync word, any version, and layer III
    rb".{4}\0{7,32}"  # the rest of the frame's header, any CRC, and empty side information
    rb"(?:Xing|Info)\0\0\0(?P<flags>[\0-\x0f])(?P<frames>.{4})(?P<bytes>.{4})",
    re.DOTALL,
)
_FRAMES_FLAG = 0x1
_BYTES_FLAG = 0x2
_MPEG1_BIT = 0x8

MPEG1_FRAME = 1152  # samples
_MPEG2_FRAME = 576
_LOWEST_MPEG1_RATE = 32_000
_PADDING_LIMIT = 2**12  # LAME's field for it has 12 bits
_SLACK_BYTES = 256  # some encoders count a tag among the file's bytes
MOST_UNDERESTIMATE = 16  # times a loss's estimate from its bytes; more means that a header is wrong


class Padding(NamedTuple):
    """The samples that an encoder added before and after the audio."""

    start: int = 0
    end: int = 0


def segment_of(data: FileBytes, body: range) -> Segment:
    """Describe these bytes, with what the Xing header at their start states, if there is one."""
    header = HEADER.match(data.read(body.start, LONGEST_MATCH))
    if not header or not ord(header["flags"]) & _FRAMES_FLAG:
        return Segment(body)
    frame_length = MPEG1_FRAME if ord(header["version"]) & _MPEG1_BIT else _MPEG2_FRAME
    states_bytes = bool(ord(header["flags"]) & _BYTES_FLAG)
    size_error = abs(int.from_bytes(header["bytes"]) - len(body))
    return Segment(
        body,
        xing_length=int.from_bytes(header["frames"]) * frame_length,
        has_all_bytes=states_bytes and size_error < _SLACK_BYTES,
    )


def padding_of(stream: Any, xing_length: int, rate: int) -> Padding:
    """Take the padding from the start and the duration that FFmpeg gives the stream."""
    tick = stream.time_base * rate
    start = round((stream.start_time or 0) * tick)
    end = xing_length - start - round((stream.duration or 0) * tick)
    return Padding(start, end if 0 < end < _PADDING_LIMIT else 0)


def without_padding(
    piece: Piece, position: int, padding: Padding, xing_length: int
) -> Iterator[Piece]:
    """Trim the piece that begins at `position`. Frames past those that are counted are kept."""
    audio_start = max(padding.start - position, 0)
    audio_stop = max(xing_length - padding.end - position, 0)
    uncounted_start = max(xing_length - position, 0)
    yield piece[audio_start:audio_stop]
    yield piece[uncounted_start:]


def with_fitted_losses(
    pieces: Iterator[Piece], decode_again: Callable[[], Iterator[Piece]], length: int, rate: int
) -> Iterator[Piece]:
    """Stretch or shrink the losses, in whole frames, so that all the pieces have this length."""
    frame_length = MPEG1_FRAME if rate >= _LOWEST_MPEG1_RATE else _MPEG2_FRAME
    missing = 0
    lost_ahead = None  # measured at the first loss, so that a sound file is decoded only once
    for piece in pieces:
        if not isinstance(piece, range) or not piece:
            yield piece
            continue
        if lost_ahead is None:
            missing, lost_ahead = _missing_and_lost(decode_again(), length)
        share = round(missing * len(piece) / lost_ahead / frame_length)
        frames_in_loss = len(piece) // frame_length
        added = max(share, -frames_in_loss) * frame_length
        missing -= added
        lost_ahead -= len(piece)
        yield range(len(piece) + added)


def _missing_and_lost(pieces: Iterator[Piece], length: int) -> tuple[int, int]:
    """Count the samples by which the pieces fall short of `length`, and those in their losses."""
    missing = length
    lost = 0
    for piece in pieces:
        missing -= len(piece)
        if isinstance(piece, range):
            lost += len(piece)
    if missing >= MOST_UNDERESTIMATE * lost:
        return 0, lost
    return missing, lost
