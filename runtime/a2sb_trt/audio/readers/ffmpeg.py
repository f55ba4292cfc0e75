"""Whatever FFmpeg plays, decoded one segment after another."""

from collections.abc import Iterator
from functools import partial
from itertools import chain, islice
from typing import Any

from a2sb_trt.audio.formats import Format
from a2sb_trt.audio.readers import joins, ogg
from a2sb_trt.audio.readers.clock import FormatChangeError
from a2sb_trt.audio.readers.containers import KEEP_PADDING, Demuxer, open_demuxer
from a2sb_trt.audio.readers.decoder import (
    Decoder,
    Piece,
    Remark,
    Segment,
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
    if not demuxer.stream:
        raise InputError("it has no sound track that can be decoded")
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
    segments = ogg.segments(data, remark) if name == "ogg" else joins.segments(data, name)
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


def open_ffmpeg(data: FileBytes) -> Decoder | None:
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
            form = None if demuxer.name == "flac" else _describe(demuxer)
            if form:
                return Decoder(form, partial(decode, demuxer.name, form))
    if is_known:
        raise InputError("it holds no audio that can be decoded: it is damaged, or copy-protected")
    return None
