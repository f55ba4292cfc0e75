"""FLAC that libsndfile cannot read whole: damaged, joined, or with blocks of uneven size.

FFmpeg's parser drops sound frames near damage, so its codec is given one frame at a time. Audio is
lost only where the numbers of two frames that decode leave some out.
"""

from collections.abc import Iterator
from functools import partial
from itertools import islice
from typing import Any

from a2sb_trt.audio.formats import BITS, Format
from a2sb_trt.audio.readers import flac_frames, joins
from a2sb_trt.audio.readers.containers import CHECK_CRC, packet_of, samples_of, with_following
from a2sb_trt.audio.readers.decoder import (
    CLOCK_JUMPS,
    CUT_FRAME,
    Decoder,
    Piece,
    Remark,
    fits_channels,
    format_change,
    is_credible_loss,
    no_audio_in,
    not_audio,
    wrong_length,
)
from a2sb_trt.audio.readers.flac_frames import FrameHeader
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
        self.info, start = flac_frames.read_metadata(data, body.start)
        self.has_header = self.info.bits > 0
        self.body = range(start, body.stop)
        self.undecoded = 0
        self._codec: Any = None
        self._extradata = b""
        # Early encoders of uneven blocks numbered samples without saying so.
        has_even_blocks = 0 < self.info.min_block_size == self.info.max_block_size
        self._numbers_samples = not has_even_blocks

    def frames(self) -> Iterator[tuple[FrameHeader, Any]]:
        """Give each frame whose checksum holds."""
        headers = flac_frames.headers(self._data, self.body, self.info)
        decoded_until = 0
        for header, *following in with_following(headers, _FALSE_HEADERS):
            if header.offset < decoded_until:  # a false one, inside the last frame
                continue
            self.undecoded += header.block_size
            # No header states its frame's size in bytes, so each possible end is tried.
            stops = [later.offset for later in following]
            if len(stops) < _FALSE_HEADERS:
                stops.append(self.body.stop)
            for stop in stops:
                frame = self._decode(header, stop)
                if frame:
                    decoded_until = stop
                    self.undecoded = 0
                    yield header, frame
                    break

    def _decode(self, header: FrameHeader, stop: int) -> Any:
        """Decode the frame that ends at `stop`. Gives None if that fails."""
        import av

        if not header.rate or not header.bits:
            return None
        extradata = flac_frames.stream_info_for(header)
        if extradata != self._extradata:
            self._extradata = extradata
            self._codec = av.CodecContext.create("flac", "r")
            self._codec.extradata = extradata
            self._codec.thread_count = 1
            self._codec.options = dict(CHECK_CRC)
        content = self._data.read(header.offset, min(stop - header.offset, _LONGEST_FRAME))
        try:
            return next(iter(self._codec.decode(packet_of(content))), None)
        except av.FFmpegError:
            return None

    def missing(self, last: FrameHeader | None, header: FrameHeader) -> int:
        """Count the samples that the numbers leave out before a frame."""
        if last is None:
            # An excerpt keeps the numbers that its frames had in the whole.
            if header.offset == self.body.start or not self.has_header:
                return 0
            if header.variable or self._numbers_samples:
                return header.number
            return header.number * self.info.max_block_size
        step = header.number - last.number
        if step == 1:
            self._numbers_samples = False
        if header.variable or self._numbers_samples:
            return step - last.block_size
        return (step - 1) * last.block_size


def _fits_format(header: FrameHeader, form: Format) -> bool:
    is_too_deep = header.bits > BITS[form.subtype]
    return header.rate == form.rate and fits_channels(header.channels, form) and not is_too_deep


def _pieces(stream: _FlacStream, form: Format, position: int, remark: Remark) -> Iterator[Piece]:
    """Give the audio and the losses of a stream that begins `position` samples into the file."""
    found = 0
    last = None
    for header, frame in stream.frames():
        if not _fits_format(header, form):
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
        found += header.block_size
        last = header
    stated = stream.info.total_samples
    if 0 < stated - found <= stream.undecoded:
        yield range(stated - found)  # the end is damaged, but not cut off
    elif found < stated:
        remark(wrong_length(stated, found, form.rate))
    elif not found:
        remark(no_audio_in(stream.body))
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
    if not stream.has_header:
        stream.body = stream.body[:_TRIAL_BYTES]
    frames_needed = 1 if stream.has_header else 2
    found = [header for header, _ in islice(stream.frames(), frames_needed)]
    if len(found) < frames_needed:
        return None
    first = found[0]
    subtype = next(name for name in ("PCM_16", "PCM_24", "PCM_32") if BITS[name] >= first.bits)
    form = Format("FLAC", subtype, first.rate, first.channels)
    return Decoder(form, partial(decode, form))
