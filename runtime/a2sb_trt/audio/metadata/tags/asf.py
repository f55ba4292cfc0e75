"""The tags of WMA, in the objects of its ASF header. FFmpeg keeps only the last value of each."""

import struct
from collections.abc import Iterator
from typing import NamedTuple
from uuid import UUID

from a2sb_trt.audio.metadata.data import Data, Unreadable, limited
from a2sb_trt.audio.metadata.model import SourceMetadata, Tags
from a2sb_trt.audio.metadata.tags import fields, id3, names

_DESCRIPTION = UUID("75b22633-668e-11cf-a6d9-00aa0062ce6c")
_EXTENDED_DESCRIPTION = UUID("d2d0a440-e307-11d2-97f0-00a0c95ea850")
_HEADER_EXTENSION = UUID("5fbf03b5-a92e-11cf-8ee3-00c00c205365")
_METADATA = UUID("c5f8cbea-5baf-4877-8467-aa8c44fa4cca")
_METADATA_LIBRARY = UUID("44231c94-9498-49d1-a141-1d134e457054")

_OBJECT = struct.Struct("<16sQ")  # its kind, and its size with these
_WORD = struct.Struct("<H")  # a count, a length or a type
_RECORD = struct.Struct("<4xHHI")  # language and stream; the name's size, type, the value's size
_HEADER_FIELDS = 6  # bytes before the objects in the header
_EXTENSION_FIELDS = 22  # and before those in its extension
_DESCRIBED = "Title", "Author", "Copyright", "Description", "Rating"
_DESCRIBED_LENGTHS = struct.Struct("<5H")  # which come before those five
# The types of a value. The others are whole numbers.
_TEXT = 0
_BYTES = 1
_GUID = 6
_LONGEST_INTEGER = 8
_NAMES = {
    "AUTHOR": "ARTIST",
    "DESCRIPTION": "COMMENT",
    "ALBUMTITLE": "ALBUM",
    "ENCODEDBY": "ENCODED_BY",
    "ENCODINGSETTINGS": "ENCODER",
    "TOOL": "ENCODER",
    "PARTOFSET": "DISCNUMBER",
    "ORIGINALFILENAME": "FILENAME",
}


class _Attribute(NamedTuple):
    name: str
    kind: int
    value: Data


def _objects(parent: Data) -> Iterator[tuple[UUID, Data]]:
    at = 0
    while at < len(parent):
        kind, size = parent.unpack(_OBJECT.format, at)
        yield UUID(bytes_le=kind), parent.take(at + _OBJECT.size, size - _OBJECT.size)
        at += size


def _text(data: Data, found: SourceMetadata) -> str:
    return found.load(data).decode("utf-16-le", "replace").rstrip("\0")


def _description(body: Data) -> Iterator[_Attribute]:
    at = _DESCRIBED_LENGTHS.size
    for name, size in zip(_DESCRIBED, body.unpack(_DESCRIBED_LENGTHS.format), strict=True):
        yield _Attribute(name, _TEXT, body.take(at, size))
        at += size


def _extended_description(body: Data, found: SourceMetadata) -> Iterator[_Attribute]:
    at = _WORD.size
    for _ in range(body.integer(_WORD.format)):
        name, at = body.counted(_WORD.format, at)
        kind = body.integer(_WORD.format, at)
        value, at = body.counted(_WORD.format, at + _WORD.size)
        yield _Attribute(_text(name, found), kind, value)


def _records(body: Data, found: SourceMetadata) -> Iterator[_Attribute]:
    at = _WORD.size
    for _ in range(body.integer(_WORD.format)):
        name_size, kind, size = body.unpack(_RECORD.format, at)
        name = body.take(at + _RECORD.size, name_size)
        at += _RECORD.size + name_size
        yield _Attribute(_text(name, found), kind, body.take(at, size))
        at += size


def _attributes(file: Data, found: SourceMetadata) -> Iterator[_Attribute]:
    """A name's first value is in a description, and its others are in the extension."""
    _, header = next(_objects(file))
    objects = list(limited(_objects(header[_HEADER_FIELDS:])))
    for kind, body in objects:
        if kind == _DESCRIPTION:
            yield from _description(body)
        elif kind == _EXTENDED_DESCRIPTION:
            yield from _extended_description(body, found)
    extension = next((body for kind, body in objects if kind == _HEADER_EXTENSION), Data())
    for kind, body in limited(_objects(extension[_EXTENSION_FIELDS:])):
        if kind in (_METADATA, _METADATA_LIBRARY):
            yield from _records(body, found)


def _value_text(attribute: _Attribute, found: SourceMetadata) -> str:
    if attribute.kind == _TEXT:
        return _text(attribute.value, found)
    if attribute.kind == _GUID:
        return str(UUID(bytes_le=found.load(attribute.value)))
    if len(attribute.value) > _LONGEST_INTEGER:
        raise Unreadable
    return str(int.from_bytes(bytes(attribute.value), "little"))


def read(file: Data, found: SourceMetadata) -> None:
    """Add to `found.tags` all but the pictures, which FFmpeg reads."""
    tags = Tags()
    track_index = None  # an older tag than the track's number, and counted from 0
    with found.reading("the WMA tags"):
        for attribute in limited(_attributes(file, found)):
            name = attribute.name.upper().removeprefix("WM/")
            if name == "PICTURE" or names.is_structure(name):
                continue
            if attribute.kind == _BYTES and name == "ID3":
                id3.read(attribute.value, found)
            elif attribute.kind == _BYTES:
                tags.unmapped.append(attribute.name)
            elif attribute.name == "WM/Track":
                track_index = fields.number(_value_text(attribute, found))
            else:
                tags.add(_NAMES.get(name, name), _value_text(attribute, found))
    if track_index is not None and "TRACKNUMBER" not in tags.joined():
        tags.add("TRACKNUMBER", str(track_index + 1))
    names.add_tags(tags, "WMA", found)
