"""APEv2 tags: those of WavPack and Monkey's Audio, and of some MP3s."""

import struct
from collections.abc import Iterator
from typing import NamedTuple

from a2sb_trt.audio.framing import APE_FOOTER, APE_HAS_HEADER, APE_IS_HEADER, APE_MARK
from a2sb_trt.audio.metadata.data import Data, Unreadable, limited, text_of
from a2sb_trt.audio.metadata.model import (
    BACK_COVER,
    FRONT_COVER,
    OTHER_PICTURE,
    Field,
    Picture,
    SourceMetadata,
    Tags,
)
from a2sb_trt.audio.metadata.tags import fields

_VERSION = 2000
# An item: its value's size and its flags, a key that ends with a zero, and the value.
_ITEM_HEADER = struct.Struct("<II")
_LONGEST_KEY = 256  # with its zero
_TYPE_FLAGS = 0b110
_TEXT = 0b000
_BINARY = 0b010
_LONGEST_FILE_NAME = 2**10  # before a cover's image

_NAMES = {
    "TRACK": "TRACKNUMBER",
    "DISC": "DISCNUMBER",
    "YEAR": "DATE",
    "ALBUM ARTIST": "ALBUMARTIST",
    "ALBUM_ARTIST": "ALBUMARTIST",
}
_COVERS = {"COVER ART (FRONT)": FRONT_COVER, "COVER ART (BACK)": BACK_COVER}


class _Item(NamedTuple):
    key: str
    flags: int
    value: Data
    packed: Data  # all of it, as it is in the tag


def _items(body: Data, count: int) -> Iterator[_Item]:
    at = 0
    for _ in range(count):
        value_size, flags = body.unpack(_ITEM_HEADER.format, at)
        key_start = at + _ITEM_HEADER.size
        key, zero, _ = body.peek(_LONGEST_KEY, key_start).partition(b"\0")
        if not zero:
            raise Unreadable
        value_start = key_start + len(key) + len(zero)
        end = value_start + value_size
        yield _Item(text_of(key), flags, body.take(value_start, value_size), body[at:end])
        at = end


def _text_item(key: str, text: str) -> Data:
    value = text.encode()
    return Data(_ITEM_HEADER.pack(len(value), _TEXT), key.encode(), b"\0", value)


def _cover(item: _Item) -> Picture:
    """Its value is a file's name, a zero, and the file."""
    image_start = item.value.peek(_LONGEST_FILE_NAME).find(b"\0") + 1
    return Picture(item.value[image_start:], kind=_COVERS.get(item.key.upper(), OTHER_PICTURE))


def _tag_of(items: list[Data]) -> Data:
    if not items:
        return Data()
    body = Data(*items)
    size = len(body) + APE_FOOTER.size
    header = APE_FOOTER.pack(APE_MARK, _VERSION, size, len(items), APE_HAS_HEADER | APE_IS_HEADER)
    footer = APE_FOOTER.pack(APE_MARK, _VERSION, size, len(items), APE_HAS_HEADER)
    return Data(header, body, footer)


def read(tag: Data, found: SourceMetadata) -> Data:
    """Add to `found.tags`, and give the tag to write: the same bytes, if it is all still true."""
    _, _, size, count, _ = tag.unpack(APE_FOOTER.format, len(tag) - APE_FOOTER.size)
    body = tag.take(len(tag) - size, size - APE_FOOTER.size)
    tags = Tags()
    items: dict[int, Data] = {}  # both by the item's place in the tag
    texts: dict[int, Field] = {}
    with found.reading("the APE tag"):
        for index, item in enumerate(limited(_items(body, count))):
            items[index] = item.packed
            if item.flags & _TYPE_FLAGS != _BINARY:
                texts[index] = Field(item.key, text_of(found.load(item.value)))
            elif item.key.upper().startswith("COVER ART"):
                tags.pictures.append(_cover(item))
            else:
                tags.unmapped.append(item.key)

    values = fields.moved_values(list(texts.values()), found)
    for (index, old), new in zip(texts.items(), values, strict=True):
        if new is None:
            del items[index]
            continue
        name = _NAMES.get(old.name.upper(), old.name.upper())
        for part in limited(new.split("\0")):  # a list has zeros between its values
            tags.add(name, part)
        if new != old.value:
            items[index] = _text_item(old.name, new)
    tags.fields = fields.split_totals(tags.fields)
    found.tags.merge(tags, "APE")
    unchanged = values == [field.value for field in texts.values()]
    return tag if unchanged else _tag_of(list(items.values()))
