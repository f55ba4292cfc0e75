"""Decoding one segment with FFmpeg, and holding its length against what the file states."""

import re
from collections.abc import Iterator
from functools import partial

from a2sb_trt.audio.formats import Format
from a2sb_trt.audio.readers import xing
from a2sb_trt.audio.readers.clock import PacketClock
from a2sb_trt.audio.readers.containers import Demuxer, open_demuxer
from a2sb_trt.audio.readers.decoder import (
    CLOCK_JUMPS,
    CUT_FRAME,
    Piece,
    Remark,
    Segment,
    ignore_remark,
    is_credible_loss,
    no_audio_in,
    wrong_length,
)
from a2sb_trt.audio.readers.source import FileBytes

# The demuxers of containers that state a length. For others, FFmpeg may guess it from the bit rate.
_EXACT_LENGTHS = {"ape", "tak", "tta", "wv"}
_STATED_LENGTHS = _EXACT_LENGTHS | {"aiff", "asf", "au", "avi", "caf", "dsf", "flv", "matroska"}
_STATED_LENGTHS |= {"mov", "mpc", "mpc8", "mxf", "rm", "w64", "wav"}
# A length that is not exact may pass the audio's by the greater of these.
_SLACK_SECONDS = 0.06
_SLACK_FRAMES = 3
_MATROSKA_DURATION = re.compile(r"(\d{1,3}):(\d\d):(\d\d\.\d+)")  # a track's tag
_MICROSECONDS = 1e6  # in a second; FFmpeg gives a container's duration in them


def _without_page_padding(pieces: list[Piece], stated: int) -> Iterator[Piece]:
    """Trim an Ogg track of one page. An excess of more than a frame is a cut's start, and stays."""
    lengths = [len(piece) for piece in pieces]
    is_padded = sum(lengths) - stated <= max(lengths, default=0)
    left = stated if is_padded else sum(lengths)
    for piece in pieces:
        yield piece[: max(left, 0)]
        left -= len(piece)


class SegmentReader:
    """Reads one segment with the demuxer of this name."""

    def __init__(self, data: FileBytes, segment: Segment, name: str, form: Format) -> None:
        self._data = data
        self._segment = segment
        self._name = name
        self._form = form
        self._padding = xing.Padding()  # known once the demuxer is open

    def pieces(self, remark: Remark) -> Iterator[Piece]:
        """Give any loss before the segment, and then its audio without the encoder's padding."""
        segment = self._segment
        decode_again = partial(self._decode, ignore_remark)
        if segment.length_with_loss is not None:
            lost = segment.length_with_loss - sum(map(len, decode_again()))
            if is_credible_loss(lost, self._form.rate, segment.body.stop - segment.header.stop):
                yield range(lost)
            else:
                remark(CLOCK_JUMPS)
        pieces = self._decode(remark)
        if segment.one_page_length:
            pieces = _without_page_padding(list(pieces), segment.one_page_length)
        if segment.has_all_bytes:
            rate = self._form.rate
            pieces = xing.with_fitted_losses(pieces, decode_again, segment.xing_length, rate)
        if not segment.xing_length:
            yield from pieces
            return
        position = 0
        for piece in pieces:
            yield from xing.without_padding(piece, position, self._padding, segment.xing_length)
            position += len(piece)

    def _decode(self, remark: Remark) -> Iterator[Piece]:
        segment = self._segment
        if not segment.body:
            return
        with open_demuxer(self._data, segment, self._name, self._form.track) as demuxer:
            if not demuxer or not demuxer.stream:
                remark(no_audio_in(segment.body))
                return
            clock = PacketClock(segment, demuxer, self._form, remark)
            if segment.xing_length:
                self._padding = xing.padding_of(
                    demuxer.stream, segment.xing_length, self._form.rate
                )
            found = 0
            for piece in clock.pieces():
                yield piece
                found += len(piece)
            stated, reached = self._stated_and_reached(demuxer, found, clock.now)
        if clock.estimated and not segment.has_all_bytes:
            remark("it has no timestamps, so the length of what is lost is an estimate")
        missing = stated - reached
        if clock.tail is not None and segment.follows_loss:
            yield range(clock.tail)
        elif clock.tail is not None and 0 < missing <= self._room_in_tail(clock.tail):
            yield range(missing)  # the end is damaged, but not cut off
        elif missing > self._slack(clock):
            remark(self._wrong_length(stated, found))
        elif clock.tail is not None:
            remark(CUT_FRAME)
        elif not found and not segment.follows_loss:
            remark(no_audio_in(segment.body))

    def _stated_and_reached(self, demuxer: Demuxer, found: int, now: float) -> tuple[int, int]:
        """Give the stated length, and how far the file goes by the same measure, in samples."""
        if self._segment.xing_length:
            return self._segment.xing_length, found
        if self._name not in _STATED_LENGTHS:
            return 0, 0
        stream = demuxer.stream
        rate = self._form.rate
        start = (stream.start_time or 0) * stream.time_base * rate
        ticks = stream.frames if self._name == "avi" else stream.duration
        if ticks and self._name != "asf":
            return round(ticks * stream.time_base * rate), round(max(found, now - start))
        # The container's duration may be that of its video.
        container_length = round((demuxer.container.duration or 0) / _MICROSECONDS * rate)
        tag = _MATROSKA_DURATION.fullmatch(stream.metadata.get("DURATION", ""))
        if tag:
            hours, minutes, seconds = map(float, tag.groups())
            track_length = round((3600 * hours + 60 * minutes + seconds) * rate)
            return min(track_length, container_length), round(max(found, now))
        return container_length, round(max(found + start, demuxer.others_end * rate))

    def _room_in_tail(self, tail: int) -> int:
        """Give the most samples that the undecodable packets at the end could have held."""
        if self._segment.has_all_bytes:
            return xing.MOST_UNDERESTIMATE * tail
        if self._segment.xing_length:  # an MP3 that lacks some of its bytes is cut off
            return 0
        return tail

    def _slack(self, clock: PacketClock) -> float:
        """Give the most samples by which a whole file may fall short of its stated length."""
        if self._segment.xing_length:  # some encoders count the frame that holds the count
            return xing.MPEG1_FRAME if self._segment.has_all_bytes else 0
        if self._name in _EXACT_LENGTHS:
            return 0
        # Some writers count a short last frame as a whole one.
        unfilled = clock.longest_frame - clock.frame_length
        return max(_SLACK_SECONDS * self._form.rate, _SLACK_FRAMES * clock.frame_length, unfilled)

    def _wrong_length(self, stated: int, found: int) -> str:
        stated -= self._padding.start + self._padding.end
        found = max(found - self._padding.start, 0)
        return wrong_length(stated, found, self._form.rate)
