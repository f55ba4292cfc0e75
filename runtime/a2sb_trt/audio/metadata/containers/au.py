"""Sun AU, whose only metadata is an annotation after its header."""

import struct
from collections.abc import Sequence
from typing import BinaryIO

from a2sb_trt.audio.formats import Format
from a2sb_trt.audio.metadata.data import Data, text_of
from a2sb_trt.audio.metadata.model import RawBlock, SourceMetadata

_HEADER_BYTES = 24
# The fields of the header.
_MAGIC = slice(0, 4)  # ".snd", or its reverse in a little-endian file
_DATA_OFFSET = slice(4, 8)
_AUDIO_FORMAT = slice(8, _HEADER_BYTES)  # data size, encoding, sample rate, channels


def _data_offset(file: Data) -> int:
    big_endian = bytes(file[_MAGIC]) == b".snd"
    return int.from_bytes(bytes(file[_DATA_OFFSET]), "big" if big_endian else "little")


def read(file: Data, found: SourceMetadata) -> None:
    found.container = "AU"
    annotation = file.take(_HEADER_BYTES, _data_offset(file) - _HEADER_BYTES)
    if annotation:
        found.blocks.append(RawBlock(b"text", annotation))
    text, _, after_text = found.load(annotation).partition(b"\0")
    found.tags.add("COMMENT", text_of(text).strip())
    if any(after_text):
        found.tags.unmapped.append("the annotation's binary data")


def blocks_for(found: SourceMetadata) -> list[RawBlock]:
    found.tags.unmapped += found.tags.names()
    return []


def write(target: BinaryIO, bare: Data, form: Format, blocks: Sequence[RawBlock]) -> None:
    annotation = Data(*(block.data for block in blocks))
    data_offset = struct.pack(">I", _HEADER_BYTES + len(annotation))
    header = Data(bare[_MAGIC], data_offset, bare[_AUDIO_FORMAT])
    audio = bare[_data_offset(bare) :]
    Data(header, annotation, audio).write_to(target)
