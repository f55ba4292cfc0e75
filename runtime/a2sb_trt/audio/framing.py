"""The sizes of tags and of AC-3 frames, and the header and checksum of Ogg's pages."""

import re
import struct
import zlib

APE_MARK, APE_HAS_HEADER, APE_IS_HEADER = b"APETAGEX", 1 << 31, 1 << 29
APE_FOOTER = struct.Struct("<8s4I8x")  # mark, version, size without the header, items, flags
ID3_HEADER_BYTES, ID3V1_BYTES = 10, 128
TAIL_BYTES = 227  # of the "TAG+" that extends ID3v1; `last_tag` needs this many
# Mark, version, flags, granule, stream, number, checksum and count of segments.
OGG_PAGE = struct.Struct("<4sBBqIIIB")

_ID3_EDGE = re.compile(rb"(?:ID3|3DI)[\2-\4]..[\0-\x7f]{4}", re.DOTALL)
_ID3_HAS_FOOTER = 0x10
_AC3_KBITS = 32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320, 384, 448, 512, 576, 640
_AC3_RATES = 48_000, 44_100, 32_000
_MIRRORED = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))


def from_syncsafe(raw: bytes) -> int:
    """Read one of ID3v2's numbers, which have seven bits to a byte."""
    return sum((byte & 127) << 7 * place for place, byte in enumerate(reversed(raw)))


def id3_size(edge: bytes) -> int:
    """Give the whole size of the ID3v2 tag with this header or footer, or 0 if it is neither."""
    if not _ID3_EDGE.match(edge):
        return 0
    has_footer = edge[3] == 4 and bool(edge[5] & _ID3_HAS_FOOTER)
    return ID3_HEADER_BYTES * (1 + has_footer) + from_syncsafe(edge[6:10])


def first_tag_size(start: bytes) -> int:
    """Give the size of the tag that begins with these 32 bytes, or 0 if none does."""
    if start.startswith(b"ID3"):
        return id3_size(start)
    if start.startswith(APE_MARK) and len(start) == APE_FOOTER.size:
        _, _, size, _, flags = APE_FOOTER.unpack(start)
        return APE_FOOTER.size + int(size) * bool(flags & APE_IS_HEADER)
    return ID3V1_BYTES * start.startswith(b"TAG")


def last_tag(end: bytes) -> tuple[bytes, int]:
    """Give the kind and size of the tag that ends with these bytes. The size is 0 if none does."""
    footer = end[-APE_FOOTER.size :]
    if footer.startswith(APE_MARK) and len(footer) == APE_FOOTER.size:
        _, _, size, _, flags = APE_FOOTER.unpack(footer)
        return b"APE", max(size, APE_FOOTER.size) + APE_FOOTER.size * bool(flags & APE_HAS_HEADER)
    if end[-ID3_HEADER_BYTES:].startswith(b"3DI"):
        return b"ID3v2", id3_size(end[-ID3_HEADER_BYTES:])
    if end.endswith(b"LYRICS200") and end[-15:-9].isdigit():
        return b"Lyrics3", int(end[-15:-9]) + 15
    if end[-ID3V1_BYTES:].startswith(b"TAG"):
        return b"ID3v1", ID3V1_BYTES
    return b"TAG+", TAIL_BYTES * end.startswith(b"TAG+")


def ac3_frame_size(start: bytes) -> int:
    """Give the size of the AC-3 or E-AC-3 frame that begins with these bytes, or 0 if none does."""
    if len(start) < 6 or not start.startswith(b"\x0b\x77"):
        return 0
    if start[5] >> 3 > 10:  # the version: E-AC-3 states its size, in words
        return 2 * (int.from_bytes(start[2:4]) % 2048 + 1)
    rate_code, size_code = divmod(start[4], 64)
    if rate_code >= len(_AC3_RATES) or size_code >= 2 * len(_AC3_KBITS):
        return 0
    words = _AC3_KBITS[size_code // 2] * 96_000 // _AC3_RATES[rate_code]
    if _AC3_RATES[rate_code] == 44_100:
        words += size_code % 2
    return 2 * words


def ogg_checksum(page: bytes) -> int:
    """Of a page whose own field is zero. It is zlib's CRC, mirrored and with no inversions."""
    mirrored = zlib.crc32(page.translate(_MIRRORED), 0xFFFFFFFF) ^ 0xFFFFFFFF
    return int.from_bytes(mirrored.to_bytes(4, "little").translate(_MIRRORED))
