"""FLAC's metadata blocks (RFC 9639)."""

import re
import struct
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import BinaryIO

from a2sb_trt.audio import speakers
from a2sb_trt.audio.formats import Format
from a2sb_trt.audio.metadata.containers import cuesheet
from a2sb_trt.audio.metadata.data import (
    MOST_ALIKE,
    MOST_ITEMS,
    Data,
    DataFile,
    Unreadable,
    limited,
    text_of,
)
from a2sb_trt.audio.metadata.model import Field, RawBlock, SourceMetadata, Tags
from a2sb_trt.audio.metadata.tags import vorbis

MARKER = b"fLaC"

# A block's header: a byte with its type and the last block's flag, then a size of 24 bits.
BLOCK_HEADER_BYTES = 4
TYPE_MASK = 0x7F
IS_LAST = 0x80
_SIZE_BITS = 24
_LARGEST_BLOCK = 2**_SIZE_BITS - 1

# The types of a block.
_STREAMINFO = 0
_PADDING = 1
_APPLICATION = 2
_SEEKTABLE = 3
_VORBIS_COMMENT = 4
_CUESHEET = 5
_PICTURE = 6
_FORBIDDEN = 127
_LABELS = {_PICTURE: "a PICTURE block", _CUESHEET: "the CUESHEET block"}
# The format allows only one of each of these, but files with more comments or cue sheets are read.
_MOST_OF_TYPE = {_SEEKTABLE: 1, _VORBIS_COMMENT: MOST_ALIKE, _CUESHEET: MOST_ALIKE}

_STREAMINFO_END = 42  # in the file, where it is always the first block
_TOTAL_SAMPLES_AT = 18  # likewise: 64 bits, of which the count is the lowest 36
_TOTAL_SAMPLES_MASK = 2**36 - 1
_APPLICATION_ID_BYTES = 4
_SEEK_POINT = struct.Struct(">QQH")  # first sample, offset from the first frame, length
_PLACEHOLDER_POINT = _SEEK_POINT.pack(2**64 - 1, 0, 0)


def walk(file: Data) -> Iterator[tuple[int, Data]]:
    """Give the type and content of each block."""
    at = len(MARKER)
    while True:
        header = file.integer(">I", at)
        type_byte = header >> _SIZE_BITS
        size = header & _LARGEST_BLOCK
        yield type_byte & TYPE_MASK, file.take(at + BLOCK_HEADER_BYTES, size)
        if type_byte & IS_LAST:
            return
        at += BLOCK_HEADER_BYTES + size


def _block(kind: int, data: Data) -> RawBlock:
    return RawBlock(bytes([kind]), data)


def _label(kind: int) -> str:
    return _LABELS.get(kind, f"a block of type {kind}")


def _interpret(kind: int, data: Data, found: SourceMetadata) -> Data:
    """Give what to write for a block other than the comments."""
    if kind == _PICTURE:
        found.tags.pictures.append(vorbis.read_picture(data, found))
    elif kind == _CUESHEET:
        return cuesheet.read(data, found)
    elif kind == _APPLICATION:
        application = text_of(bytes(data.take(0, _APPLICATION_ID_BYTES)))
        found.add_opaque(f"the APPLICATION block {application}")
    elif kind in (_STREAMINFO, _FORBIDDEN):
        raise Unreadable
    elif kind not in (_PADDING, _SEEKTABLE):
        found.add_opaque(_label(kind))
    return data


def _take_channel_mask(found: SourceMetadata) -> None:
    """One comment may state the speaker layout. It is no tag for another container."""
    text = found.tags.joined().get(vorbis.MASK, "")
    if re.fullmatch("0[xX][0-9a-fA-F]+", text):
        found.speakers = speakers.from_mask(int(text, 16), found.form.channels)
    found.tags.remove_fields(vorbis.MASK)


def read_blocks(blocks: Iterable[tuple[int, Data]], found: SourceMetadata, stray: Tags) -> None:
    """`stray` holds the tags of other formats that the file had. They become FLAC's own."""
    found.container = "FLAC"
    found.speakers = speakers.flac_default(found.form.channels)
    comments: list[Data] = []
    comments_place = None  # all go into one block, where the first stood
    seen = Counter[int]()
    with found.reading("the metadata blocks"):
        for index, (kind, data) in enumerate(limited(blocks)):
            seen[kind] += 1
            if index == 0 and kind == _STREAMINFO:
                continue  # the encoder writes a new one
            if seen[kind] > _MOST_OF_TYPE.get(kind, MOST_ITEMS):
                found.lost.append(f"a repeated block of type {kind}")
            elif kind == _VORBIS_COMMENT:
                block_comments, _ = vorbis.read(data, found)
                comments += block_comments
                if comments_place is None:
                    comments_place = len(found.blocks)
            else:
                with found.reading(_label(kind)):
                    found.blocks.append(_block(kind, _interpret(kind, data, found)))
    _take_channel_mask(found)

    own = found.tags.copy()
    found.tags.merge(stray, "ID3 or APE")
    added = found.tags.without(own)
    comments += vorbis.comments_for(added, found)
    found.blocks += _picture_blocks(added)
    if comments:
        found.blocks.insert(comments_place or 0, _comment_block(comments, added))
    found.lost += added.unmapped


def _comment_block(comments: list[Data], tags: Tags) -> RawBlock:
    """If they are too large for one block, the longest are left out and named in `tags`."""
    size = len(vorbis.comment_block(comments))
    dropped = set()
    for comment in sorted(comments, key=len, reverse=True):
        if size <= _LARGEST_BLOCK:
            break
        dropped.add(comment)
        name, _, _ = comment.peek(vorbis.LONGEST_NAME).partition(b"=")
        tags.unmapped.append(text_of(name))
        size -= vorbis.LENGTH.size + len(comment)
    kept = [comment for comment in comments if comment and comment not in dropped]
    return _block(_VORBIS_COMMENT, vorbis.comment_block(kept))


def _picture_blocks(tags: Tags) -> list[RawBlock]:
    blocks = []
    for picture in tags.pictures:
        data = vorbis.picture_block(picture)
        if len(data) <= _LARGEST_BLOCK:
            blocks.append(_block(_PICTURE, data))
        else:
            tags.unmapped.append(f"{picture.label}, of more than 16 MB")
    return blocks


def blocks_for(found: SourceMetadata) -> list[RawBlock]:
    comments = vorbis.comments_for(found.tags, found)
    layout = found.form.speakers
    if not speakers.is_plain(layout) and layout != speakers.flac_default(len(layout)):
        mask = speakers.mask_of(layout) or 0
        comments.append(vorbis.comment_of(vorbis.MASK, f"0x{mask:04X}"))
    blocks = []
    if comments:
        blocks.append(_comment_block(comments, found.tags))
    return blocks + _picture_blocks(found.tags)


def with_field(blocks: Sequence[RawBlock], field: Field, found: SourceMetadata) -> list[RawBlock]:
    """Give the blocks with a comment, in place of any of that name, if their block has room."""
    marked = list(blocks)
    kinds = [block.name[0] for block in blocks]
    place = 0
    comments = []
    if _VORBIS_COMMENT in kinds:
        place = kinds.index(_VORBIS_COMMENT)
        comments = vorbis.comments_in(marked.pop(place).data)
    others = [comment for comment in comments if not vorbis.is_named(comment, field.name)]
    content = vorbis.comment_block([*others, vorbis.comment_of(*field)])
    if len(content) > _LARGEST_BLOCK:
        return list(blocks)
    marked.insert(place, _block(_VORBIS_COMMENT, content))
    return marked


def _seek_table(bare: Data, audio_start: int, count: int) -> Data:
    """Give `count` evenly spread seek points, for the new frames."""
    import av

    samples = bare.integer(">Q", _TOTAL_SAMPLES_AT) & _TOTAL_SAMPLES_MASK
    points: list[bytes] = []
    with av.open(DataFile(bare), "r", format="flac") as container:
        for packet in container.demux(audio=0):
            if len(points) == count:
                break
            if packet.pts is None or packet.pos is None or not packet.duration:
                continue
            wanted_sample = samples * len(points) // count
            if packet.pts + packet.duration > wanted_sample:
                offset = packet.pos - audio_start
                points.append(_SEEK_POINT.pack(packet.pts, offset, packet.duration))
    return Data(*points, _PLACEHOLDER_POINT * (count - len(points)))


def write(target: BinaryIO, bare: Data, form: Format, blocks: Sequence[RawBlock]) -> None:
    """Keep the encoder's STREAMINFO and frames, and put `blocks` between them."""
    audio_start = len(MARKER) + sum(BLOCK_HEADER_BYTES + len(data) for _, data in walk(bare))
    target.write(bare.peek(_STREAMINFO_END))
    for index, (name, data, _) in enumerate(blocks):
        type_byte = name[0]
        if type_byte == _SEEKTABLE:
            count = min(len(data) // _SEEK_POINT.size, MOST_ITEMS)
            data = _seek_table(bare, audio_start, count)
        if index == len(blocks) - 1:
            type_byte |= IS_LAST
        header = struct.pack(">I", type_byte << _SIZE_BITS | len(data))
        Data(header, data).write_to(target)
    bare[audio_start:].write_to(target)
