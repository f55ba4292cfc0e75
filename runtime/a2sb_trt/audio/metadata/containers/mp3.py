"""Tags that stand before or after the audio: MP3's own, and strays around any other format."""

from collections.abc import Sequence
from typing import BinaryIO

from a2sb_trt.audio.formats import Format
from a2sb_trt.audio.framing import ID3_HEADER_BYTES, TAIL_BYTES, id3_size, last_tag
from a2sb_trt.audio.metadata.data import Data, Unreadable
from a2sb_trt.audio.metadata.model import RawBlock, SourceMetadata
from a2sb_trt.audio.metadata.tags import ape, by_tinytag, id3

_MOST_TAGS = 32  # at each end


def trailing_tags(file: Data) -> list[RawBlock]:
    tags: list[RawBlock] = []
    while len(tags) < _MOST_TAGS:
        kind, size = last_tag(bytes(file[-TAIL_BYTES:]))
        if not 0 < size <= len(file):
            break
        tags.insert(0, RawBlock(kind, file[-size:], trailing=True))
        file = file[:-size]
    return tags


def leading_tags(file: Data) -> tuple[list[RawBlock], Data]:
    """Give the ID3v2 tags that open a file, and the rest of it."""
    tags: list[RawBlock] = []
    while len(tags) < _MOST_TAGS:
        size = id3_size(file.peek(ID3_HEADER_BYTES))
        if not size:
            break
        tags.append(RawBlock(b"ID3v2", file[:size]))
        file = file[file.after_zeros(size) :]
    return tags, file


def read_tags(tags: list[RawBlock], found: SourceMetadata) -> list[RawBlock]:
    """Add to `found.tags`, and give the tags to write."""
    kept = []
    for kind, data, trailing in tags:
        name = f"the {kind.decode()} tag"
        with found.reading(name):
            if kind == b"ID3v2":
                if len(data) < id3_size(data.peek(ID3_HEADER_BYTES)):
                    raise Unreadable  # a copy would swallow the audio
                new = id3.read(data, found)
                if new is not data:
                    trailing = False  # a rewritten tag has no footer, so it must open the file
                data = new
            elif kind == b"APE":
                data = ape.read(data, found)
            elif kind == b"ID3v1":
                found.tags.merge(by_tinytag.read_id3v1(data), "ID3v1")
            else:
                found.tags.unmapped.append(name)
            kept.append(RawBlock(kind, data, trailing))
    return kept


def blocks_for(found: SourceMetadata) -> list[RawBlock]:
    tag = id3.tag_for(found)
    return [RawBlock(b"ID3v2", tag)] if tag else []


def write(target: BinaryIO, bare: Data, form: Format, blocks: Sequence[RawBlock]) -> None:
    before = [block.data for block in blocks if not block.trailing]
    after = [block.data for block in blocks if block.trailing]
    Data(*before, bare, *after).write_to(target)
