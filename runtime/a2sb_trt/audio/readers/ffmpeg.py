"""Whatever FFmpeg plays, decoded one segment after another."""

import re
from collections.abc import Iterator
from functools import partial
from itertools import chain, islice
from typing import Any

from a2sb_trt.audio.formats import Format
from a2sb_trt.audio.readers import joins, ogg
from a2sb_trt.audio.readers.clock import FormatChangeError, PacketClock
from a2sb_trt.audio.readers.containers import Demuxer, open_demuxer
from a2sb_trt.audio.readers.decoder import (
    CLOCK_JUMPS,
    CUT_FRAME,
    Decoder,
    Piece,
    Remark,
    Segment,
    format_change,
    is_credible_loss,
    not_audio,
    wrong_length,
)
from a2sb_trt.audio.readers.source import FileBytes
from a2sb_trt.errors import InputError

_LIBSNDFILE_NAMES = {"aiff", "au", "caf", "mp3", "ogg", "w64", "wav"}
_EXACT_LENGTHS = {"ape", "tak", "tta", "wv"}
# For other containers, FFmpeg may guess a length from the bit rate.
_STATED_LENGTHS = _EXACT_LENGTHS | {"aiff", "asf", "au", "avi", "caf", "dsf", "flv", "matroska"}
_STATED_LENGTHS |= {"mov", "mpc", "mpc8", "mxf", "rm", "w64", "wav"}
_SLACK_SECONDS, _SLACK_FRAMES = 0.06, 3  # by which any other duration may pass the audio's
_TRACK_DURATION = re.compile(r"(\d{1,3}):(\d\d):(\d\d\.\d+)")  # a tag in Matroska
_TRIAL_PACKETS, _TRIAL_SEGMENTS = 1_000, 20


def _ignore(text: str) -> None:
    """Stands for a `Remark` in a pass that only measures."""


def _subtype(context: Any, packet: bytes, frame: Any) -> str:
    """Name the sample format that holds the source's depth, which PyAV does not give."""
    name, setup, decoded = context.name, context.extradata or b"", frame.format.packed.name
    if decoded in ("u8", "s16"):
        return "PCM_U8" if decoded == "u8" else "PCM_16"
    if decoded in ("flt", "dbl"):
        if name.startswith("pcm_f") or name == "wavpack":
            return "FLOAT" if decoded == "flt" else "DOUBLE"
        return "PCM_24"
    wide = (
        name.startswith(("pcm_s32", "pcm_u32", "pcm_s64"))
        or (name == "flac" and int.from_bytes(setup[12:14]) >> 4 & 31 >= 24)
        or (name == "alac" and int.from_bytes(setup[17:18]) > 24)
        or (name == "wavpack" and int.from_bytes(packet[24:25]) & 3 == 3)
    )
    return "PCM_32" if wide else "PCM_24"


def _unpadded(pieces: list[Piece], stated: int) -> Iterator[Piece]:
    """Trim an Ogg track of one page. An excess of more than a frame is a cut's start."""
    lengths = [len(piece) for piece in pieces]
    left = stated if sum(lengths) - stated <= max(lengths, default=0) else sum(lengths)
    for piece in pieces:
        yield piece[: max(left, 0)]
        left -= len(piece)


class _SegmentReader:
    """Decodes one segment, and holds its length against what the file states."""

    def __init__(self, data: FileBytes, segment: Segment, name: str, form: Format) -> None:
        self._data, self._segment, self._name, self._form = data, segment, name, form
        self._delay = self._padding = 0  # that the encoder of a counted MP3 added

    def pieces(self, remark: Remark) -> Iterator[Piece]:
        segment = self._segment
        if segment.duration is not None:
            lost = segment.duration - sum(map(len, self._decode(_ignore)))
            if is_credible_loss(lost, self._form.rate, segment.body.stop - segment.header.stop):
                yield range(lost)
            else:
                remark(CLOCK_JUMPS)
        pieces = self._decode(remark)
        pieces = _unpadded(list(pieces), segment.most) if segment.most else pieces
        pieces = self._fitted(pieces) if segment.whole else pieces
        yield from self._trimmed(pieces) if segment.counted else pieces

    def _trimmed(self, pieces: Iterator[Piece]) -> Iterator[Piece]:
        """Leave out an MP3's delay and padding, but not any frames past those that it states."""
        position, end = 0, self._segment.counted
        for piece in pieces:
            yield piece[max(self._delay - position, 0) : max(end - self._padding - position, 0)]
            yield piece[max(end - position, 0) :]
            position += len(piece)

    def _fitted(self, pieces: Iterator[Piece]) -> Iterator[Piece]:
        """Share the time that an MP3's header misses among its losses, in whole frames."""
        missing, left = self._segment.counted, None
        frame = 1152 if self._form.rate >= 32_000 else 576
        for piece in pieces:
            if isinstance(piece, range) and piece:
                if left is None:
                    left = 0
                    for each in self._decode(_ignore):
                        missing -= len(each)
                        left += len(each) * isinstance(each, range)
                    missing *= missing < 16 * left  # or else the header is wrong
                share = max(round(missing * len(piece) / left / frame), -(len(piece) // frame))
                missing, left = missing - share * frame, left - len(piece)
                piece = range(len(piece) + share * frame)
            yield piece

    def _decode(self, remark: Remark) -> Iterator[Piece]:
        segment, rate, found = self._segment, self._form.rate, 0
        if not segment.body:
            return
        with open_demuxer(self._data, segment, self._name) as demuxer:
            if not demuxer or not demuxer.stream:
                remark(not_audio(len(segment.body), f"from byte {segment.body.start}"))
                return
            if len(demuxer.container.streams.audio) > 1:
                remark("it has several audio tracks side by side, and only the first is read")
            clock = PacketClock(self._data, segment, demuxer, self._form, remark)
            if segment.counted:
                self._find_padding(demuxer.stream)
            for piece in clock.pieces():
                yield piece
                found += len(piece)
            stated, missing = self._missing(demuxer, found, clock.now)
        # Some writers count a short last frame as a whole one.
        slack = max(_SLACK_SECONDS * rate, _SLACK_FRAMES * clock.frame, clock.longest - clock.frame)
        slack *= self._name not in _EXACT_LENGTHS
        if segment.counted:  # some encoders count the frame that holds the count
            slack = 1152 * segment.whole
        if clock.estimated and not segment.whole:
            remark("it has no timestamps, so the length of what is lost is an estimate")
        if clock.tail is not None and segment.duration is not None:
            yield range(clock.tail)
        elif clock.tail is not None and missing > 0 and self._fills(clock.tail, missing):
            yield range(missing)  # the end is damaged, but not cut off
        elif missing > slack:
            stated, found = stated - self._delay - self._padding, max(found - self._delay, 0)
            remark(wrong_length(stated / rate, found / rate))
        elif clock.tail is not None:
            remark(CUT_FRAME)
        elif not found and segment.duration is None:
            remark(not_audio(len(segment.body), f"from byte {segment.body.start}"))

    def _fills(self, tail: int, missing: int) -> bool:
        """Whether the undecodable bytes at the end could have held all the missing time."""
        return missing <= (16 if self._segment.whole else not self._segment.counted) * tail

    def _find_padding(self, stream: Any) -> None:
        tick = stream.time_base * self._form.rate
        self._delay = round((stream.start_time or 0) * tick)
        padding = self._segment.counted - self._delay - round((stream.duration or 0) * tick)
        self._padding = padding if 0 < padding < 4096 else 0

    def _missing(self, demuxer: Demuxer, found: int, now: float) -> tuple[int, int]:
        """Give the stated length, and by how much the audio falls short of it."""
        stream, rate = demuxer.stream, self._form.rate
        if self._segment.counted:
            return self._segment.counted, self._segment.counted - found
        if self._name not in _STATED_LENGTHS:
            return 0, 0
        ticks = stream.frames if self._name == "avi" else stream.duration
        if ticks and self._name != "asf":
            stated = round(ticks * stream.time_base * rate)
            elapsed = now - (stream.start_time or 0) * stream.time_base * rate
            return stated, stated - round(max(found, elapsed))
        stated = round((demuxer.container.duration or 0) / 1e6 * rate)  # may be its video's
        if tag := _TRACK_DURATION.fullmatch(stream.metadata.get("DURATION", "")):
            stated = min(
                round((3600 * int(tag[1]) + 60 * int(tag[2]) + float(tag[3])) * rate), stated
            )
            return stated, stated - round(max(found, now))
        end = found + (stream.start_time or 0) * stream.time_base * rate
        return stated, stated - round(max(end, demuxer.others_end * rate))


def decode(name: str, form: Format, data: FileBytes, remark: Remark) -> Iterator[Piece]:
    """Decode a file with the demuxer of this name."""
    position = 0
    segments = ogg.segments(data, remark) if name == "ogg" else joins.segments(data, name)
    try:
        for segment in segments:
            for piece in _SegmentReader(data, segment, name, form).pieces(remark):
                position += len(piece)
                yield piece
    except FormatChangeError as change:
        raise format_change(form, position, *change.args) from None


def _describe(demuxer: Demuxer) -> Format | None:
    """By a decoded frame, since HE-AAC's header gives half the rate."""
    if not demuxer.stream:
        raise InputError("it has no sound track that can be decoded")
    container = demuxer.name.upper() if demuxer.name in _LIBSNDFILE_NAMES else demuxer.name
    for packet in chain(islice(demuxer.packets(_ignore), _TRIAL_PACKETS), [None]):
        for frame in demuxer.decode(packet) or ():
            subtype = _subtype(demuxer.codec, bytes(packet or b""), frame)
            return Format(container, subtype, frame.sample_rate, frame.layout.nb_channels)
    return None


def is_cut_vorbis(data: FileBytes) -> bool:
    """Whether an Ogg has audio before its time zero, as a cut by stream copy leaves."""
    segment, stated, ends = ogg.opening(data)
    with open_demuxer(data, segment, "ogg") as demuxer:
        if not demuxer or not demuxer.stream or demuxer.codec.name != "vorbis":
            return False
        demuxer.codec.options = {"flags2": "+skip_manual"}
        frames = chain.from_iterable(demuxer.decode(p) or () for p in demuxer.packets(_ignore))
        lengths = [frame.samples for frame in frames][1:]  # the first only primes the codec
    padding = max(lengths, default=0) if ends else 0
    return sum(lengths) > stated + padding


def open_ffmpeg(data: FileBytes) -> Decoder | None:
    """Give None for what FFmpeg does not know. Bare FLAC is refused: it has its own reader."""
    known, whole = ogg.is_ogg(data), Segment(range(data.after_tags(0), data.size))
    for segment in islice(ogg.segments(data, _ignore), _TRIAL_SEGMENTS) if known else [whole]:
        with open_demuxer(data, segment) as demuxer:
            if demuxer and demuxer.name != "flac" and (form := _describe(demuxer)):
                return Decoder(form, partial(decode, demuxer.name, form))
            known = known or demuxer is not None
    if known:
        raise InputError("it holds no audio that can be decoded: it is damaged, or copy-protected")
    return None
