"""WAV, and its 64-bit forms RF64 and BW64."""

import struct
from collections.abc import Sequence
from dataclasses import replace
from typing import BinaryIO

from a2sb_trt.audio import speakers
from a2sb_trt.audio.formats import BITS, INTEGER_BITS, Format
from a2sb_trt.audio.metadata.containers import (
    broadcast,
    cart,
    chunks,
    cues,
    ixml,
    mp3,
    riff_info,
    smpl,
)
from a2sb_trt.audio.metadata.containers.chunks import (
    FORM_HEADER_BYTES,
    NAME_BYTES,
    RIFF,
    ChunkLayout,
)
from a2sb_trt.audio.metadata.data import Data
from a2sb_trt.audio.metadata.model import RawBlock, SourceMetadata
from a2sb_trt.audio.metadata.tags import id3

_CHUNK_HEADER_BYTES = 8  # a name and a size
_UNKNOWN_SIZE = 0xFFFFFFFF

# The fmt chunk.
_PCM = 1  # a wFormatTag
_FLOAT = 3
_FORMAT_TAG = struct.Struct("<H")
# nChannels, nSamplesPerSec, nAvgBytesPerSec, nBlockAlign, wBitsPerSample
_SAMPLE_FORMAT = struct.Struct("<HIIHH")
_EXTENSION_SIZE = struct.Struct("<H")  # cbSize
# wValidBitsPerSample, dwChannelMask, and SubFormat: a format tag and the rest of a GUID
_EXTENSION = struct.Struct("<HIH14s")
_SUBFORMAT_GUID = bytes.fromhex("000000001000800000aa00389b71")
_LONGEST_FORMAT = 40
_PLAIN_MASKS = {1: 0x4, 2: 0x3}  # front centre; front left and right

# The ds64 chunk, which is an RF64's first.
_DS64 = struct.Struct("<QQQI")  # riffSize, dataSize, sampleCount, tableLength
_DS64_DATA_SIZE_AT = 28  # in the file

_RIFX = ChunkLayout(">4sI", align=2, audio=b"data")
_ID3 = b"id3 ", b"ID3 "
_STRAY = b""  # the name of a tag that follows the RIFF chunk, and is no chunk itself


def _read_format(chunk: Data, found: SourceMetadata) -> None:
    found.speakers = speakers.from_wav_format(chunk.peek(_LONGEST_FORMAT), found.form.channels)


def read_chunks(blocks: list[RawBlock], found: SourceMetadata) -> None:
    """Read chunks that have WAV's names and contents, of whatever file."""
    cue_list = cues.CueList(blocks, found)

    def read_list(chunk: Data, found: SourceMetadata) -> Data:
        kind = chunk.peek(NAME_BYTES)
        if kind == b"adtl":
            return cue_list.moved_labels(chunk, found)
        if kind == b"INFO":
            riff_info.read(chunk[NAME_BYTES:], found)
        else:
            found.add_opaque(chunks.label(kind))
        return chunk

    readers: dict[bytes, chunks.Reader] = {
        b"fmt ": _read_format,
        b"bext": broadcast.read_bext,
        b"iXML": ixml.read,
        b"cart": cart.read,
        b"cue ": cue_list.read_cues,
        b"smpl": smpl.read,
        **dict.fromkeys((b"LIST", b"list"), read_list),
        **dict.fromkeys(_ID3, id3.read),
        **chunks.ignored(b"ds64", b"fact"),
        **chunks.timeless(b"inst", b"chna", b"DISP", b"CSET", b"umid", b"acid"),
    }
    # ID3 has the fullest tags, and the labels depend on the cue points.
    chunks.keep(blocks, readers, found, first=(*_ID3, b"cue "))


def _rf64_data_size(file: Data) -> int | None:
    """Give the size of the audio, if it is stated in a ds64 chunk."""
    if file.peek(NAME_BYTES, FORM_HEADER_BYTES) != b"ds64":
        return None
    return file.integer("<Q", _DS64_DATA_SIZE_AT)


def _read_rifx(file: Data, found: SourceMetadata) -> None:
    """Read only the tags of a big-endian WAV, whose chunks cannot go into a WAV as they are."""
    for name, data, _ in _RIFX.read(file[FORM_HEADER_BYTES:], found):
        if name == b"LIST" and data.peek(NAME_BYTES) == b"INFO":
            riff_info.read(data[NAME_BYTES:], found, _RIFX)
        elif name in _ID3:
            id3.read(data, found)
        elif name not in (b"fmt ", b"fact", *chunks.FILLERS):
            found.tags.unmapped.append(chunks.label(name))


def read(file: Data, found: SourceMetadata) -> None:
    if file.peek(NAME_BYTES) == b"RIFX":
        _read_rifx(file, found)
        return
    found.container = "WAV"
    riff_size = file.integer("<I", NAME_BYTES)
    riff_end = max(_CHUNK_HEADER_BYTES + riff_size, FORM_HEADER_BYTES)
    strays = mp3.trailing_tags(file[riff_end:])
    if not strays:
        strays, _ = mp3.leading_tags(file[riff_end:])
    # The stated size is often too small, so it is believed only if tags follow.
    end = riff_end if strays else len(file)
    blocks = RIFF.read(file[FORM_HEADER_BYTES:end], found, _rf64_data_size(file))
    read_chunks(blocks, found)
    for tag in mp3.read_tags(strays, found):
        found.blocks.append(RawBlock(_STRAY, tag.data, trailing=True))


def blocks_for(found: SourceMetadata) -> list[RawBlock]:
    """bext goes before the audio, and the rest after it. ID3 gets what bext and the cues leave."""
    bext = broadcast.take_bext(found.tags)
    blocks = [RawBlock(b"bext", bext)] if bext else []
    after = cues.blocks_for(found) + smpl.blocks_for(found)
    after.append(RawBlock(b"LIST", riff_info.list_for(found.tags)))
    after.append(RawBlock(b"id3 ", id3.tag_for(found)))
    return blocks + [block._replace(trailing=True) for block in after if block.data]


def _is_extensible(form: Format) -> bool:
    if form.container == "WAVEX":
        return True
    if form.container == "RF64" and form.speakers:
        return True
    return not speakers.is_plain(form.speakers)


def format_chunk(form: Format) -> bytes:
    """Give the content of the fmt chunk, which is the extensible one only where that is needed."""
    format_tag = _PCM if form.subtype in INTEGER_BITS else _FLOAT
    bits = BITS[form.subtype]
    byte_rate = form.bytes_for(form.rate)
    block_align = form.bytes_for(1)
    sample_format = _SAMPLE_FORMAT.pack(form.channels, form.rate, byte_rate, block_align, bits)
    if not _is_extensible(form):
        return _FORMAT_TAG.pack(format_tag) + sample_format
    layout = form.speakers
    mask = speakers.mask_of(layout) if layout else _PLAIN_MASKS.get(form.channels)
    guid = speakers.AMBISONIC_GUID if speakers.AMBISONIC in layout else _SUBFORMAT_GUID
    return (
        _FORMAT_TAG.pack(speakers.EXTENSIBLE)
        + sample_format
        + _EXTENSION_SIZE.pack(_EXTENSION.size)
        + _EXTENSION.pack(bits, mask or 0, format_tag, guid)
    )


def _riff_size(before: Data, data_size: int, after_size: int) -> int:
    """Count "WAVE", the chunks before the audio, the padded data chunk, and those after it."""
    data_chunk = _CHUNK_HEADER_BYTES + data_size + data_size % 2
    return NAME_BYTES + len(before) + data_chunk + after_size


def _header(mark: bytes, riff_size: int, before: Data, data_size: int) -> Data:
    """Give all that precedes the first sample."""
    return Data(RIFF.head(mark, riff_size), b"WAVE", before, RIFF.head(b"data", data_size))


def write(target: BinaryIO, bare: Data, form: Format, blocks: Sequence[RawBlock]) -> None:
    """A WAV that its metadata takes past 4 GB becomes an RF64."""
    *own, data_chunk = RIFF.walk(bare[FORM_HEADER_BYTES:], _rf64_data_size(bare))
    audio = data_chunk.data
    before = Data(
        RIFF.pack(b"fmt ", format_chunk(form)),
        RIFF.join(block for block in own if block.name in (b"fact", b"PEAK")),
        RIFF.join(block for block in blocks if not block.trailing),
    )
    after = RIFF.join(block for block in blocks if block.trailing and block.name != _STRAY)
    strays = [block.data for block in blocks if block.name == _STRAY]
    riff_size = _riff_size(before, len(audio), len(after))
    if form.container == "RF64" or riff_size >= _UNKNOWN_SIZE:
        riff_size += _CHUNK_HEADER_BYTES + _DS64.size
        samples = len(audio) // form.bytes_for(1)
        ds64 = RIFF.pack(b"ds64", _DS64.pack(riff_size, len(audio), samples, 0))
        header = _header(b"RF64", _UNKNOWN_SIZE, Data(ds64, before), _UNKNOWN_SIZE)
    else:
        header = _header(b"RIFF", riff_size, before, len(audio))
    padding = bytes(len(audio) % 2)
    Data(header, audio, padding, after, *strays).write_to(target)


def stream_header(form: Format, samples: int) -> bytes:
    """Give the header for a pipe: as short as can be, and with a size that may be unknown."""
    before = RIFF.pack(b"fmt ", format_chunk(replace(form, container="WAV")))
    data_size = form.bytes_for(samples)
    riff_size = _riff_size(before, data_size, after_size=0)
    if riff_size >= _UNKNOWN_SIZE:
        return bytes(_header(b"RIFF", _UNKNOWN_SIZE, before, _UNKNOWN_SIZE))
    return bytes(_header(b"RIFF", riff_size, before, data_size))
