"""Apple's Core Audio Format."""

import struct
from collections.abc import Sequence
from contextlib import suppress
from typing import BinaryIO

from a2sb_trt.audio.formats import Format
from a2sb_trt.audio.metadata.containers import aiff, chunks
from a2sb_trt.audio.metadata.data import MOST_ITEMS, Data, Unreadable, text_of
from a2sb_trt.audio.metadata.model import Field, RawBlock, SourceMetadata
from a2sb_trt.audio.metadata.tags import fields

_LAYOUT = chunks.ChunkLayout(">4sq", align=1, audio=b"data")
_FILE_HEADER_BYTES = 8  # mFileType, mFileVersion and mFileFlags
_FORMAT_ID = slice(28, 32)  # mFormatID, in the desc chunk, which is always the first

# The info chunk: mNumEntries, then each entry's key and value, which both end with a zero.
_ENTRY_COUNT = struct.Struct(">I")
_KEYS = {
    "TRACKNUMBER": "track number",
    "DATE": "year",
    "COMMENT": "comments",
    "ENCODER": "encoding application",
    "BPM": "tempo",
    "KEY": "key signature",
}
_FIELDS = {key: name for name, key in _KEYS.items()} | {"track": "TRACKNUMBER"}
_LARGEST_INFO = 2**15  # libsndfile cannot read past a much larger one


def _entry(key: bytes, value: bytes) -> bytes:
    return key + b"\0" + value + b"\0"


def _info_chunk(entries: Sequence[bytes]) -> Data:
    return Data(_ENTRY_COUNT.pack(len(entries)), *entries)


def _keys_and_values(chunk: Data, found: SourceMetadata) -> list[tuple[bytes, bytes]]:
    count = chunk.integer(_ENTRY_COUNT.format)
    raw = found.load(chunk[_ENTRY_COUNT.size :])
    if count > MOST_ITEMS:
        raise Unreadable
    strings = raw.split(b"\0", 2 * count)[: 2 * count]
    return list(zip(strings[::2], strings[1::2], strict=False))


def _read_info(chunk: Data, found: SourceMetadata) -> Data:
    pairs = _keys_and_values(chunk, found)
    texts = [Field(text_of(key), text_of(value)) for key, value in pairs]
    values = fields.moved_values(texts, found)
    kept = []
    for (raw_key, raw_value), old, new in zip(pairs, texts, values, strict=True):
        if new is None:
            continue
        kept.append(_entry(raw_key, raw_value if new == old.value else new.encode()))
        name = _FIELDS.get(old.name, old.name.upper())
        found.tags.fields += fields.split_totals([Field(name, new)])
    unchanged = values == [field.value for field in texts]
    return chunk if unchanged else _info_chunk(kept)


def read(file: Data, found: SourceMetadata) -> None:
    found.container = "CAF"
    readers: dict[bytes, chunks.Reader] = {
        b"info": _read_info,
        b"chan": chunks.unchanged,  # FFmpeg interprets it
        **chunks.ignored(b"desc", b"pakt", b"kuki"),
        **chunks.timeless(b"strg", b"inst", b"edct", b"umid", b"midi"),
    }
    # Compressed channels are decoded in another order, so their layout is written anew.
    compressed = bytes(file[_FORMAT_ID]) != b"lpcm"
    if compressed:
        readers |= chunks.ignored(b"chan")
    chunks.keep(_LAYOUT.read(file[_FILE_HEADER_BYTES:], found), readers, found)
    if compressed:
        found.blocks += aiff.layout_blocks(b"chan", found.form)


def blocks_for(found: SourceMetadata) -> list[RawBlock]:
    tags = found.tags
    entries = []
    size = 0
    for name, text in fields.join_totals(tags.joined()).items():
        key = _KEYS.get(name, name.lower()).encode(errors="replace")
        value = text.encode(errors="replace")
        entry = _entry(key, value)
        if size + len(entry) > _LARGEST_INFO or b"\0" in key + value:
            tags.unmapped.append(name)
        else:
            entries.append(entry)
            size += len(entry)
    tags.unmapped += tags.beyond_text()
    blocks = aiff.layout_blocks(b"chan", found.form)
    if entries:
        blocks.append(RawBlock(b"info", _info_chunk(entries)))
    return blocks


def with_field(blocks: Sequence[RawBlock], field: Field, found: SourceMetadata) -> list[RawBlock]:
    """Give the blocks with an entry in the info chunk, in place of any of that name."""
    key = field.name.lower().encode()
    entry = _entry(key, field.value.encode(errors="replace"))
    marked = list(blocks)
    for index, block in enumerate(blocks):
        if block.name == b"info":
            with suppress(ValueError):  # a damaged chunk stays as it is
                pairs = _keys_and_values(block.data, found)
                others = [_entry(name, value) for name, value in pairs if name.lower() != key]
                marked[index] = block._replace(data=_info_chunk([*others, entry]))
                return marked
    return [*blocks, RawBlock(b"info", _info_chunk([entry]))]


def write(target: BinaryIO, bare: Data, form: Format, blocks: Sequence[RawBlock]) -> None:
    """Every chunk goes before the audio, where all readers look."""
    body = _LAYOUT.around_audio(bare[_FILE_HEADER_BYTES:], blocks, last=True)
    Data(bare[:_FILE_HEADER_BYTES], body).write_to(target)
