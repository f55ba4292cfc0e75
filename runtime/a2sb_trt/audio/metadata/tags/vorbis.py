"""Vorbis comments and FLAC pictures: the tags of FLAC, Ogg Vorbis and Opus."""

import re
import struct
from collections.abc import Sequence

from a2sb_trt.audio.metadata.data import Data, limited, text_of, with_length
from a2sb_trt.audio.metadata.model import Field, Picture, SourceMetadata, Tags
from a2sb_trt.audio.metadata.tags import chapters, fields, lazy_base64

MASK = "WAVEFORMATEXTENSIBLE_CHANNEL_MASK"
_PICTURE = b"METADATA_BLOCK_PICTURE="
_OLD_PICTURE = b"COVERART="
_NAME = re.compile(r"[ -<>-}]+")  # ASCII from the space to "}", without "="
LONGEST_NAME = 256
_VENDOR = b"a2sb-trt"
LENGTH = struct.Struct("<I")  # of a string in a comment block, and the count of its comments

# A picture: its type, MIME type, description, shape and image. Each string follows its length.
_PICTURE_FIELD = struct.Struct(">I")  # the type, or a length
_SHAPE = struct.Struct(">4I")  # width, height, depth and colours


def read_picture(block: Data, found: SourceMetadata) -> Picture:
    kind = block.integer(_PICTURE_FIELD.format)
    mime, at = block.counted(_PICTURE_FIELD.format, _PICTURE_FIELD.size)
    description, at = block.counted(_PICTURE_FIELD.format, at)
    shape = block.unpack(_SHAPE.format, at)
    image, _ = block.counted(_PICTURE_FIELD.format, at + _SHAPE.size)
    return Picture(image, text_of(found.load(mime)), kind, text_of(found.load(description)), shape)


def picture_block(picture: Picture) -> Data:
    return Data(
        _PICTURE_FIELD.pack(picture.kind),
        with_length(_PICTURE_FIELD.format, picture.mime_type()),
        with_length(_PICTURE_FIELD.format, picture.description.encode(errors="replace")),
        _SHAPE.pack(*picture.shape),
        with_length(_PICTURE_FIELD.format, picture.data),
    )


def picture_comment(picture: Picture) -> Data:
    return Data(_PICTURE, lazy_base64.encoded(picture_block(picture)))


def _read_comment(comment: Data, found: SourceMetadata) -> Field | None:
    """Give it as a field, if it is text. A picture is added to `found.tags`."""
    name, equals, _ = comment.peek(LONGEST_NAME).partition(b"=")
    key = name.upper() + equals
    value = comment[len(key) :]
    with found.reading(text_of(name)):
        if key == _PICTURE:
            found.tags.pictures.append(read_picture(lazy_base64.decoded(value), found))
        elif key == _OLD_PICTURE:
            found.tags.pictures.append(Picture(lazy_base64.decoded(value)))
        elif equals:
            return Field(text_of(name), text_of(found.load(value)))
        else:
            found.tags.unmapped.append("a comment with no name")
    return None


def read(block: Data, found: SourceMetadata) -> tuple[list[Data], Data]:
    """Add to `found.tags`. Give the comments to write, and the bytes that followed the last."""
    comments: dict[int, Data] = {}  # both by the comment's place in the block
    texts: dict[int, Field] = {}
    rest = Data()
    with found.reading("the Vorbis comments"):
        _vendor, at = block.counted(LENGTH.format, 0)
        count = block.integer(LENGTH.format, at)
        at += LENGTH.size
        for index in limited(range(count)):
            comment, at = block.counted(LENGTH.format, at)
            comments[index] = comment
            field = _read_comment(comment, found)
            if field is not None:
                texts[index] = field
        rest = block[at:]

    values = fields.moved_values(list(texts.values()), found)
    for (index, old), new in zip(texts.items(), values, strict=True):
        if new is None:
            del comments[index]
            continue
        found.tags.add(old.name, new)
        if new != old.value:
            comments[index] = comment_of(old.name, new)
    return list(comments.values()), rest


def comment_of(name: str, value: str) -> Data:
    return Data(f"{name}={value}".encode(errors="replace"))


def comments_for(tags: Tags, found: SourceMetadata) -> list[Data]:
    """Give the fields and markers as comments."""
    comments = []
    for name, value in tags.fields + chapters.fields_for_markers(tags, found.times):
        if _NAME.fullmatch(name):
            comments.append(comment_of(name, value))
        else:
            tags.unmapped.append(name)
    return comments


def comment_block(comments: Sequence[Data]) -> Data:
    counted = (with_length(LENGTH.format, comment) for comment in comments)
    return Data(with_length(LENGTH.format, _VENDOR), LENGTH.pack(len(comments)), *counted)


def comments_in(block: Data) -> list[Data]:
    """Give the comments of a block that `comment_block` made."""
    _vendor, at = block.counted(LENGTH.format, 0)
    at += LENGTH.size  # their count
    comments = []
    while at < len(block):
        comment, at = block.counted(LENGTH.format, at)
        comments.append(comment)
    return comments


def is_named(comment: Data, name: str) -> bool:
    start = f"{name}=".encode()
    return comment.peek(len(start)).upper() == start
