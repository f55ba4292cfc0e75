"""The tag which says that an output has generated audio, and how it joins each container's own."""

from collections.abc import Callable, Sequence
from contextlib import suppress

from a2sb_trt.audio.metadata.containers import caf, flac, ogg, riff_info
from a2sb_trt.audio.metadata.containers.chunks import NAME_BYTES
from a2sb_trt.audio.metadata.data import Data
from a2sb_trt.audio.metadata.model import Field, RawBlock, SourceMetadata
from a2sb_trt.audio.metadata.tags import id3

NAME = "GENERATED_AUDIO"
_LONGEST_EARLIER = 1500  # characters that are kept of what earlier jobs wrote there

_Marker = Callable[[Sequence[RawBlock], Field, SourceMetadata], list[RawBlock]]


def _in_first_id3(
    blocks: Sequence[RawBlock], places: Sequence[int], field: Field, found: SourceMetadata
) -> list[RawBlock]:
    """Put the field into the first sound ID3 tag at these places. Empty if there is none."""
    marked = list(blocks)
    for index in places:
        with suppress(ValueError):  # a damaged tag stays as it is
            tag = id3.with_field(blocks[index].data, field, found)
            marked[index] = blocks[index]._replace(data=tag)
            return marked
    return []


def _mp3(blocks: Sequence[RawBlock], field: Field, found: SourceMetadata) -> list[RawBlock]:
    leading = [index for index, block in enumerate(blocks) if not block.trailing]
    marked = _in_first_id3(blocks, leading, field, found)
    return marked or [*blocks, RawBlock(b"ID3v2", id3.tag_beside(found.tags, field))]


def _id3_chunks(blocks: Sequence[RawBlock]) -> list[int]:
    return [index for index, block in enumerate(blocks) if block.name.lower() == b"id3 "]


def _aiff(blocks: Sequence[RawBlock], field: Field, found: SourceMetadata) -> list[RawBlock]:
    marked = _in_first_id3(blocks, _id3_chunks(blocks), field, found)
    return marked or [*blocks, RawBlock(b"ID3 ", id3.tag_beside(found.tags, field), trailing=True)]


def _wav(blocks: Sequence[RawBlock], field: Field, found: SourceMetadata) -> list[RawBlock]:
    """Programs read either ID3 or INFO, so each gets the field, and neither is added to the other.

    FFmpeg reads no ID3 in a file that has INFO or bext.
    """
    with_id3 = _in_first_id3(blocks, _id3_chunks(blocks), field, found)
    marked = with_id3 or list(blocks)
    for index, block in enumerate(marked):
        if block.name == b"LIST" and block.data.peek(NAME_BYTES) == b"INFO":
            marked[index] = block._replace(
                data=riff_info.with_field(block.data[NAME_BYTES:], field)
            )
            return marked
    if not with_id3 or any(block.name == b"bext" for block in blocks):
        marked.append(RawBlock(b"LIST", riff_info.with_field(Data(), field), trailing=True))
    return marked


_MARKERS: dict[str, _Marker] = {
    "WAV": _wav,
    "AIFF": _aiff,
    "MP3": _mp3,
    "FLAC": flac.with_field,
    "OGG": ogg.with_field,
    "CAF": caf.with_field,
}


def marked_blocks(
    container: str, blocks: Sequence[RawBlock], text: str, found: SourceMetadata
) -> list[RawBlock]:
    """Give the blocks with the tag. What an earlier job wrote in it stays, before `text`."""
    if container not in _MARKERS:  # W64 and AU have no tags
        return list(blocks)
    earlier = found.tags.joined().get(NAME, "")[:_LONGEST_EARLIER]
    if earlier:
        text = earlier if text in earlier.split("; ") else f"{earlier}; {text}"
    # Its own collector, so that reading the blocks again counts against no limit, and adds no note.
    scratch = SourceMetadata(found.form, found.times, tags=found.tags.copy())
    return _MARKERS[container](blocks, Field(NAME, text), scratch)
