"""Sony Wave64: WAV's chunks, under names of 16 bytes and with sizes of 64 bits."""

from collections.abc import Sequence
from typing import BinaryIO

from a2sb_trt.audio.formats import Format
from a2sb_trt.audio.metadata.containers import broadcast, wav
from a2sb_trt.audio.metadata.containers.chunks import NAME_BYTES, ChunkLayout
from a2sb_trt.audio.metadata.data import Data
from a2sb_trt.audio.metadata.model import RawBlock, SourceMetadata

_GUID_SUFFIX = bytes.fromhex("f3acd3118cd100c04f8edb8a")  # after the name of a chunk of WAV's
_LAYOUT = ChunkLayout("<16sQ", align=8, audio=b"data" + _GUID_SUFFIX, size_includes_header=True)
# The file's header: two GUIDs, with the file's size between them.
_HEADER_BYTES = 40
_RIFF_GUID = slice(0, 16)
_WAVE_GUID = slice(24, _HEADER_BYTES)


def _with_short_name(block: RawBlock) -> RawBlock:
    return block._replace(name=block.name.removesuffix(_GUID_SUFFIX))


def _with_guid(block: RawBlock) -> RawBlock:
    if len(block.name) == NAME_BYTES:
        return block._replace(name=block.name + _GUID_SUFFIX)
    return block


def read(file: Data, found: SourceMetadata) -> None:
    found.container = "W64"
    blocks = _LAYOUT.read(file[_HEADER_BYTES:], found)
    wav.read_chunks([_with_short_name(block) for block in blocks], found)


def blocks_for(found: SourceMetadata) -> list[RawBlock]:
    bext = broadcast.take_bext(found.tags)
    found.tags.unmapped += found.tags.names()
    return [RawBlock(b"bext", bext)] if bext else []


def write(target: BinaryIO, bare: Data, form: Format, blocks: Sequence[RawBlock]) -> None:
    """Every chunk goes before the audio, since libsndfile takes all that follows for samples."""
    _old_format, *own, audio = _LAYOUT.walk(bare[_HEADER_BYTES:])
    new_format = RawBlock(b"fmt ", Data(wav.format_chunk(form)))
    before_audio = _LAYOUT.join(_with_guid(block) for block in [new_format, *own, *blocks])
    audio_header = _LAYOUT.head(audio.name, len(audio.data))
    body = Data(bare[_WAVE_GUID], before_audio, audio_header, audio.data)
    Data(_LAYOUT.head(bytes(bare[_RIFF_GUID]), len(body)), body).write_to(target)
