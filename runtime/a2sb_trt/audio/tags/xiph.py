"""Tags as Vorbis comments: in FLAC, Ogg Vorbis and Opus."""

import base64
import struct
import zlib
from collections.abc import Iterator
from typing import BinaryIO

from a2sb_trt.audio.tags import Tags

_PADDING, _COMMENTS, _PICTURE, _LAST = 1, 4, 6, 128  # FLAC's metadata blocks
_STREAM_INFO_END = 42
_PAGE = struct.Struct("<4sBBqIIIB")  # mark, version, flags, granule, stream, number, CRC, segments
_MIRRORED = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))


def _counted(data: bytes, order: str = "<") -> bytes:
    return struct.pack(f"{order}I", len(data)) + data


def _comments(fields: dict[str, list[str]]) -> bytes:
    lines = [f"{name}={value}" for name, values in fields.items() for value in values]
    encoded = b"".join(_counted(line.encode(errors="replace")) for line in lines)
    return _counted(b"a2sb-trt") + struct.pack("<I", len(lines)) + encoded


def _picture(tags: Tags) -> bytes:
    """The front cover, with no description and its size left for the reader to find."""
    kind = _counted(tags.cover_type.encode("ascii", "replace"), ">")
    return struct.pack(">I", 3) + kind + bytes(20) + _counted(tags.cover, ">")


def flac_blocks(tags: Tags) -> bytes:
    blocks = {_COMMENTS: _comments(tags.fields)} | (
        {_PICTURE: _picture(tags)} if tags.cover else {}
    )
    return b"".join(
        struct.pack(">I", kind << 24 | len(data)) + data for kind, data in blocks.items()
    )


def fill_flac(file: BinaryIO, tags: Tags) -> None:
    """Overwrites the room that the encoder left after the stream's description."""
    end, kind = _STREAM_INFO_END, 0
    while kind < _LAST:
        file.seek(end)
        kind, size = divmod(int.from_bytes(file.read(4)), 2**24)
        end += 4 + size
    blocks = flac_blocks(tags)
    spare = end - _STREAM_INFO_END - len(blocks) - 4
    file.seek(_STREAM_INFO_END)
    file.write(blocks + struct.pack(">I", (_LAST | _PADDING) << 24 | spare) + bytes(spare))


def _page(flags: int, granule: int, stream: int, number: int, segments: list[bytes]) -> bytes:
    fields, body = (b"OggS", 0, flags, granule, stream, number), bytes(map(len, segments))
    body += b"".join(segments)
    # Ogg's CRC is zlib's with every bit mirrored, and without its two inversions.
    blank = (_PAGE.pack(*fields, 0, len(segments)) + body).translate(_MIRRORED)
    crc = (zlib.crc32(blank, 0xFFFFFFFF) ^ 0xFFFFFFFF).to_bytes(4, "little").translate(_MIRRORED)
    return _PAGE.pack(*fields, int.from_bytes(crc), len(segments)) + body


def _pages(file: BinaryIO) -> Iterator[tuple[int, int, int, list[bytes]]]:
    while header := file.read(_PAGE.size):
        _, _, flags, granule, stream, _, _, count = _PAGE.unpack(header)
        yield flags, granule, stream, [file.read(size) for size in file.read(count)]


def copy_ogg(source: BinaryIO, target: BinaryIO, tags: Tags) -> None:
    """With `tags` in place of the encoder's short comment packet, which opens the second page."""
    cover = {"METADATA_BLOCK_PICTURE": [base64.b64encode(_picture(tags)).decode()]}
    comments, number = _comments(tags.fields | (cover if tags.cover else {})), 0
    for index, (flags, granule, stream, segments) in enumerate(_pages(source)):
        if index == 1:
            opus = segments[0].startswith(b"OpusTags")
            packet = b"OpusTags" + comments if opus else b"\3vorbis" + comments + b"\1"
            old = 1 + next(n for n, segment in enumerate(segments) if len(segment) < 255)
            ours = [packet[first : first + 255] for first in range(0, len(packet) + 1, 255)]
            for first in range(0, len(ours), 255):
                ends = first + 255 >= len(ours)
                part = ours[first : first + 255]
                target.write(_page(first > 0, 0 if ends else -1, stream, number, part))
                number += 1
            segments = segments[old:]
        if segments or index != 1:
            target.write(_page(flags, granule, stream, number, segments))
            number += 1
