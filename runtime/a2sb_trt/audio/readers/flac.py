"""FLAC that libsndfile cannot read whole: damaged, joined, or with blocks of uneven size.

FFmpeg's parser drops sound frames near damage, so its codec is given one frame at a time. Audio is
lost only where the numbers of two frames that decode leave some out.
"""

import struct
from collections.abc import Iterator
from functools import partial
from itertools import islice
from typing import Any

from a2sb_trt.audio.formats import BITS, Format
from a2sb_trt.audio.readers import joins
from a2sb_trt.audio.readers.containers import packet_of, samples_of, with_following
from a2sb_trt.audio.readers.decoder import (
    CLOCK_JUMPS,
    CUT_FRAME,
    Decoder,
    Piece,
    Remark,
    format_change,
    is_credible_loss,
    not_audio,
    wrong_length,
)
from a2sb_trt.audio.readers.flac_frames import FrameHeader, headers, stream_info
from a2sb_trt.audio.readers.source import FileBytes

_FALSE_HEADERS = 8  # that one frame may hold
_LONGEST_FRAME = 2**24  # bytes
_TRIAL_BYTES = 2**20  # in which a stream with no header must show two frames


class _FlacStream:
    """One stream's frames.

    Attributes:
        undecoded: The samples stated by the headers after the last frame that decoded.
    """

    def __init__(self, data: FileBytes, body: range) -> None:
        self._data = data
        self.info, start = stream_info(data, body.start)
        self.body = range(start, body.stop)
        self.undecoded = 0
        self._codec: Any = None
        self._setup = b""
        # Early encoders of uneven blocks numbered samples without saying so.
        self._counts_samples = self.info.shortest != self.info.longest or not self.info.longest

    def frames(self) -> Iterator[tuple[FrameHeader, Any]]:
        """Give each frame whose checksum holds."""
        found = headers(self._data, self.body, self.info)
        done = 0
        for header, *following in with_following(found, _FALSE_HEADERS):
            if header.offset < done:
                continue
            self.undecoded += header.size
            for stop in [*(each.offset for each in following), self.body.stop][:_FALSE_HEADERS]:
                frame = self._decode(header, stop)
                if frame:
                    done = stop
                    self.undecoded = 0
                    yield header, frame
                    break

    def _decode(self, header: FrameHeader, stop: int) -> Any:
        import av

        if not header.rate or not header.bits:
            return None
        fields = header.rate << 44 | header.channels - 1 << 41 | header.bits - 1 << 36
        setup = struct.pack(">HH6xQ16x", 16, 2**16 - 1, fields)  # a STREAMINFO for any block
        if setup != self._setup:
            self._setup = setup
            self._codec = av.CodecContext.create("flac", "r")
            self._codec.extradata = setup
            self._codec.thread_count = 1
            self._codec.options = {"err_detect": "crccheck+explode"}
        content = self._data.read(header.offset, min(stop - header.offset, _LONGEST_FRAME))
        try:
            return next(iter(self._codec.decode(packet_of(content))), None)
        except av.FFmpegError:
            return None

    def missing(self, last: FrameHeader | None, header: FrameHeader) -> int:
        """Count the samples that the numbers leave out before a frame."""
        if last is None:
            # An excerpt keeps the numbers that its frames had in the whole.
            excerpt = header.offset == self.body.start or not self.info.bits
            by_sample = header.variable or self._counts_samples
            return 0 if excerpt else header.number * (1 if by_sample else self.info.longest)
        step = header.number - last.number
        if step == 1:
            self._counts_samples = False
        if header.variable or self._counts_samples:
            return step - last.size
        return (step - 1) * last.size


def _pieces(stream: _FlacStream, form: Format, position: int, remark: Remark) -> Iterator[Piece]:
    found = 0
    last = None
    for header, frame in stream.frames():
        fits = header.channels == form.channels or (header.channels, form.channels) == (1, 2)
        if not fits or header.rate != form.rate or header.bits > BITS[form.subtype]:
            raise format_change(form, position + found, header.rate, header.channels)
        missing = max(stream.missing(last, header), 0)
        skipped = header.offset - (last.offset if last else stream.body.start)
        if not is_credible_loss(missing, form.rate, skipped):
            remark(CLOCK_JUMPS)
        elif missing:
            yield range(missing)
            found += missing
        elif skipped and not last:
            remark(not_audio(skipped, "before its first frame"))
        yield samples_of(frame, form)
        found += header.size
        last = header
    stated = stream.info.length
    if 0 < stated - found <= stream.undecoded:
        yield range(stated - found)  # the end is damaged, but not cut off
    elif found < stated:
        remark(wrong_length(stated / form.rate, found / form.rate))
    elif not found:
        remark(not_audio(len(stream.body), f"from byte {stream.body.start}"))
    elif stream.undecoded and found != stated:
        remark(CUT_FRAME)


def decode(form: Format, data: FileBytes, remark: Remark) -> Iterator[Piece]:
    position = 0
    for segment in joins.segments(data, "flac"):
        for piece in _pieces(_FlacStream(data, segment.body), form, position, remark):
            position += len(piece)
            yield piece


def open_flac(data: FileBytes) -> Decoder | None:
    """Know a stream by its frames, since it may have no header. Give None if it shows none."""
    start = data.after_tags(0)
    stream = _FlacStream(data, range(start, data.size))
    if not stream.info.bits:
        stream.body = stream.body[:_TRIAL_BYTES]
    found = [header for header, _ in islice(stream.frames(), 2)]
    if len(found) < (1 if stream.info.bits else 2):
        return None
    first = found[0]
    subtype = next(name for name in ("PCM_16", "PCM_24", "PCM_32") if BITS[name] >= first.bits)
    form = Format("FLAC", subtype, first.rate, first.channels)
    return Decoder(form, partial(decode, form))
