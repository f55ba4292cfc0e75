"""The sizes of tags and of AC-3 frames, and the header and checksum of Ogg's pages."""

import re
import struct
import zlib

APE_MARK = b"APETAGEX"
APE_HAS_HEADER = 1 << 31
APE_IS_HEADER = 1 << 29
APE_FOOTER = struct.Struct("<8s4I8x")  # mark, version, size without the header, items, flags

# ID3v2's header, or its footer: the identifier, the version, the revision, flags and the size.
_ID3_EDGE = re.compile(
    rb"(?:ID3|3DI)(?P<version>[\2-\4]).(?P<flags>.)(?P<size>[\0-\x7f]{4})", re.DOTALL
)
_ID3_HAS_FOOTER = 0x10  # in version 4
ID3_HEADER_BYTES = 10
ID3V1_BYTES = 128
TAIL_BYTES = 227  # of the "TAG+" that extends ID3v1; `last_tag` needs this many

_LYRICS3_FOOTER = re.compile(rb"(?P<size>[0-9]{6})LYRICS200")
_LYRICS3_FOOTER_BYTES = 15  # which its size leaves out

# The start of an AC-3 frame (ATSC A/52, section 5.3): syncword, crc1, a byte of fscod and
# frmsizecod, and one of bsid and bsmod. In E-AC-3, the word after the syncword ends with frmsiz.
_AC3_HEADER = struct.Struct(">HHBB")
_AC3_SYNCWORD = 0x0B77
_AC3_LAST_BSID = 10  # a later one is E-AC-3
_EAC3_FRMSIZ_MASK = 0x7FF
_AC3_KBITS = 32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320, 384, 448, 512, 576, 640
_AC3_RATES = 48_000, 44_100, 32_000
_AC3_FRAME_SAMPLES = 1536
_AC3_WORD_BYTES = 2

# Capture pattern, version, header type, granule position, serial number, sequence number,
# checksum and number of segments (RFC 3533, section 6).
OGG_PAGE = struct.Struct("<4sBBqIIIB")
_MIRRORED = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))  # each byte's bits, reversed


def from_syncsafe(raw: bytes) -> int:
    """Read one of ID3v2's numbers, which have seven bits to a byte."""
    number = 0
    for byte in raw:
        number = (number << 7) | (byte & 0x7F)
    return number


def id3_size(edge: bytes) -> int:
    """Give the whole size of the ID3v2 tag with this header or footer, or 0 if it is neither."""
    fields = _ID3_EDGE.match(edge)
    if not fields:
        return 0
    size = ID3_HEADER_BYTES + from_syncsafe(fields["size"])
    if ord(fields["version"]) == 4 and ord(fields["flags"]) & _ID3_HAS_FOOTER:
        size += ID3_HEADER_BYTES
    return size


def first_tag_size(start: bytes) -> int:
    """Give the size of the tag that begins with these 32 bytes, or 0 if none does."""
    if start.startswith(b"ID3"):
        return id3_size(start)
    if start.startswith(APE_MARK) and len(start) == APE_FOOTER.size:
        _, _, size, _, flags = APE_FOOTER.unpack(start)
        if flags & APE_IS_HEADER:
            return APE_FOOTER.size + int(size)
        return APE_FOOTER.size  # a footer alone
    if start.startswith(b"TAG"):
        return ID3V1_BYTES
    return 0


def last_tag(end: bytes) -> tuple[bytes, int]:
    """Give the kind and size of the tag that ends with these bytes. The size is 0 if none does."""
    ape_footer = end[-APE_FOOTER.size :]
    if ape_footer.startswith(APE_MARK) and len(ape_footer) == APE_FOOTER.size:
        _, _, size, _, flags = APE_FOOTER.unpack(ape_footer)
        header_size = APE_FOOTER.size if flags & APE_HAS_HEADER else 0
        return b"APE", header_size + max(size, APE_FOOTER.size)
    id3_footer = end[-ID3_HEADER_BYTES:]
    if id3_footer.startswith(b"3DI"):
        return b"ID3v2", id3_size(id3_footer)
    lyrics_footer = _LYRICS3_FOOTER.fullmatch(end[-_LYRICS3_FOOTER_BYTES:])
    if lyrics_footer:
        return b"Lyrics3", int(lyrics_footer["size"]) + _LYRICS3_FOOTER_BYTES
    if end[-ID3V1_BYTES:].startswith(b"TAG"):
        return b"ID3v1", ID3V1_BYTES
    return b"TAG+", TAIL_BYTES if end.startswith(b"TAG+") else 0


def ac3_frame_size(start: bytes) -> int:
    """Give the size of the AC-3 or E-AC-3 frame that begins with these bytes, or 0 if none does."""
    if len(start) < _AC3_HEADER.size:
        return 0
    syncword, second_word, codes, stream_byte = _AC3_HEADER.unpack_from(start)
    if syncword != _AC3_SYNCWORD:
        return 0
    bsid = stream_byte >> 3
    if bsid > _AC3_LAST_BSID:
        frmsiz = int(second_word) & _EAC3_FRMSIZ_MASK
        return _AC3_WORD_BYTES * (frmsiz + 1)
    fscod, frmsizecod = divmod(int(codes), 2**6)
    bit_rate_code, extra_word = divmod(frmsizecod, 2)
    if fscod >= len(_AC3_RATES) or bit_rate_code >= len(_AC3_KBITS):
        return 0
    rate = _AC3_RATES[fscod]
    bits_per_second = 1000 * _AC3_KBITS[bit_rate_code]
    words = bits_per_second * _AC3_FRAME_SAMPLES // (rate * 8 * _AC3_WORD_BYTES)
    if rate == 44_100:  # here the bit rate gives no whole number of words
        words += extra_word
    return _AC3_WORD_BYTES * words


def ogg_checksum(page: bytes) -> int:
    """Sum a page whose checksum is zero. Ogg's CRC is zlib's, mirrored and with no inversions."""
    mirrored = zlib.crc32(page.translate(_MIRRORED), 0xFFFFFFFF) ^ 0xFFFFFFFF
    return int.from_bytes(mirrored.to_bytes(4, "little").translate(_MIRRORED))
