"""Whatever FFmpeg plays, decoded one segment after another."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import chain, islice
from typing import Any

from a2sb_trt.audio.formats import Format
from a2sb_trt.audio.readers import joins, ogg, tracks
from a2sb_trt.audio.readers.clock import FormatChangeError, PacketClock
from a2sb_trt.audio.readers.containers import KEEP_PADDING, Demuxer, open_demuxer
from a2sb_trt.audio.readers.decoder import (
    Decoder,
    Piece,
    Remark,
    Segment,
    Starts,
    format_change,
    ignore_remark,
)
from a2sb_trt.audio.readers.flac_frames import parse_stream_info
from a2sb_trt.audio.readers.segments import SegmentReader
from a2sb_trt.audio.readers.source import FileBytes
from a2sb_trt.errors import InputError

_LIBSNDFILE_NAMES = {"aiff", "au", "caf", "mp3", "ogg", "w64", "wav"}  # which has them in capitals
# A file must show a frame within this many of each.
_TRIAL_PACKETS = 1_000
_TRIAL_SEGMENTS = 20

_INTEGER_SUBTYPES = {"u8": "PCM_U8", "s16": "PCM_16"}  # by FFmpeg's sample format
_FLOAT_SUBTYPES = {"flt": "FLOAT", "dbl": "DOUBLE"}
_ALAC_BIT_DEPTH = slice(17, 18)  # of the atom that holds its ALACSpecificConfig
_WAVPACK_FLAGS = slice(24, 25)  # of a block's header: their lowest byte
_WAVPACK_BYTES_STORED = 0x3  # the bytes in a sample, less one


def _has_over_24_bits(context: Any, packet: bytes) -> bool:
    extradata = context.extradata or b""
    if context.name == "flac":
        return parse_stream_info(extradata).bits > 24
    if context.name == "alac":
        return int.from_bytes(extradata[_ALAC_BIT_DEPTH]) > 24
    if context.name == "wavpack":
        sample_bytes = (int.from_bytes(packet[_WAVPACK_FLAGS]) & _WAVPACK_BYTES_STORED) + 1
        return sample_bytes == 4
    return bool(context.name.startswith(("pcm_s32", "pcm_u32", "pcm_s64")))


def _subtype(context: Any, packet: bytes, frame: Any) -> str:
    """Name the sample format that holds the source's depth, which PyAV does not give."""
    decoded = frame.format.packed.name
    if decoded in _INTEGER_SUBTYPES:
        return _INTEGER_SUBTYPES[decoded]
    if decoded in _FLOAT_SUBTYPES:
        # Lossy codecs decode to floats too, but do not store them.
        stores_floats = context.name.startswith("pcm_f") or context.name == "wavpack"
        return _FLOAT_SUBTYPES[decoded] if stores_floats else "PCM_24"
    return "PCM_32" if _has_over_24_bits(context, packet) else "PCM_24"


def _describe(demuxer: Demuxer) -> Format | None:
    """Take the format from a decoded frame, since HE-AAC's header gives half the rate."""
    container = demuxer.name.upper() if demuxer.name in _LIBSNDFILE_NAMES else demuxer.name
    packets = islice(demuxer.packets(ignore_remark), _TRIAL_PACKETS)
    for packet in chain(packets, [None]):  # None asks for what the codec still holds
        for frame in demuxer.decode(packet) or ():
            subtype = _subtype(demuxer.codec, bytes(packet or b""), frame)
            return Format(container, subtype, frame.sample_rate, frame.layout.nb_channels)
    return None


def decode(name: str, form: Format, data: FileBytes, remark: Remark) -> Iterator[Piece]:
    """Decode a file with the demuxer of this name."""
    position = 0
    if name == "ogg":
        segments = ogg.segments(data, remark, form.track)
    else:
        segments = joins.segments(data, name)
    try:
        for segment in segments:
            for piece in SegmentReader(data, segment, name, form).pieces(remark):
                position += len(piece)
                yield piece
    except FormatChangeError as change:
        rate, channels = change.args
        raise format_change(form, position, rate, channels) from None


def is_cut_vorbis(data: FileBytes) -> bool:
    """Whether an Ogg has audio before its time zero, as a cut by stream copy leaves."""
    page = ogg.first_timed_page(data)
    opening = Segment(range(data.after_tags(0), page.stop))
    lengths: list[int] = []
    with open_demuxer(data, opening, "ogg") as demuxer:
        if not demuxer or not demuxer.stream or demuxer.codec.name != "vorbis":
            return False
        demuxer.codec.options = dict(KEEP_PADDING)
        for packet in demuxer.packets(ignore_remark):
            lengths += [frame.samples for frame in demuxer.decode(packet) or ()]
    audible = lengths[1:]  # the first frame only primes the codec
    padding = max(audible, default=0) if page.is_last else 0
    return sum(audible) > page.granule + padding


def _starts(data: FileBytes, segment: Segment, form: Format) -> Starts | None:
    with open_demuxer(data, segment, track=form.track) as demuxer:
        picture = tracks.picture_start(demuxer.container) if demuxer else None
        if not demuxer or picture is None:
            return None
        return Starts(picture, PacketClock(segment, demuxer, form, ignore_remark).first_time())


def _open_track(data: FileBytes, segment: Segment, demuxer: Demuxer, track: int) -> Decoder | None:
    """Give None if the segment shows no frame of the track. `demuxer` is open on the first."""
    if track == 1:
        form = _describe(demuxer)
    else:
        with open_demuxer(data, segment, track=track) as reopened:
            form = _describe(reopened) if reopened else None
    if not form:
        return None
    form = replace(form, track=track)
    streams = demuxer.container.streams
    starts = _starts(data, segment, form) if streams.video else None
    return Decoder(form, partial(decode, demuxer.name, form), len(streams.audio), starts)


def _tracks_to_try(container: Any, asked: int | None) -> list[int]:
    """The track that was asked for, or else all of them, since the default may be empty."""
    decodable = tracks.by_preference(container)
    if not decodable:
        raise InputError("it has no sound track that can be decoded")
    if asked is None:
        return decodable
    tracks.check_track(asked, len(container.streams.audio))
    if asked not in decodable:
        raise InputError(f"its sound track {asked} cannot be decoded")
    return [asked]


def open_ffmpeg(data: FileBytes, track: int | None = None) -> Decoder | None:
    """Give None for what FFmpeg does not know. Bare FLAC is refused: it has its own reader."""
    is_known = ogg.is_ogg(data)
    if is_known:
        trials: Iterator[Segment] = islice(ogg.segments(data, ignore_remark), _TRIAL_SEGMENTS)
    else:
        trials = iter([Segment(range(data.after_tags(0), data.size))])
    for segment in trials:
        with open_demuxer(data, segment) as demuxer:
            if not demuxer:
                continue
            is_known = True
            if demuxer.name == "flac":
                continue
            for number in _tracks_to_try(demuxer.container, track):
                decoder = _open_track(data, segment, demuxer, number)
                if decoder:
                    return decoder
    if is_known:
        raise InputError("it holds no audio that can be decoded: it is damaged, or copy-protected")
    return None
