"""Where a FLAC stream's frames begin, and what their headers state (RFC 9639, sections 8 and 9)."""

import re
import struct
from collections.abc import Iterator
from typing import NamedTuple

from a2sb_trt.audio.readers.source import FileBytes

# A stream begins with its signature, and the header of a streaminfo block of 34 bytes.
MARKER = re.compile(rb"fLaC[\0\x80]\0\0\x22")
_SIGNATURE_BYTES = 4
_BLOCK_HEADER_BYTES = 4  # a byte for its type, and three for its size
_LAST_BLOCK = 0x80

# Streaminfo: the minimum and maximum block size, two frame sizes, four packed fields, and an MD5.
_STREAMINFO = struct.Struct(">HH6xQ16x")
_RATE_SHIFT = 44
_CHANNELS_SHIFT = 41  # less one
_DEPTH_SHIFT = 36  # less one; the total number of samples lies below it
_DEPTH_MASK = 0x1F
_SMALLEST_BLOCK = 16
_LARGEST_BLOCK = 65_535

_SYNC_CODE = re.compile(rb"\xff[\xf8\xf9]")
_VARIABLE_BLOCK_SIZE = 0x1  # the blocking strategy bit, which follows the sync code
_FIXED_BYTES = 4  # of a frame's header, before its coded number
_LONGEST_HEADER = 16
_CRC8_POLYNOMIAL = 0x107

# What the codes in a frame's header mean. Zero stands for a value that is stated elsewhere.
_BLOCK_SIZES = 0, 192, 576, 1152, 2304, 4608, 0, 0, 256, 512, 1024, 2048, 4096, 8192, 16384, 32768
_RATES = 0, 88200, 176400, 192000, 8000, 16000, 22050, 24000, 32000, 44100, 48000, 96000
_DEPTHS = 0, 8, 12, 0, 16, 20, 24, 32
_STEREO_CODES = 1, 8, 9, 10  # each frame chooses how to code two channels
_UNCOMMON_SIZES = {6: 1, 7: 2}  # the bytes that state it, after the coded number
_UNCOMMON_RATES = {12: (1, 1000), 13: (2, 1), 14: (2, 10)}  # the bytes after those, and their unit
_RESERVED_SIZE_CODE = 0
_FORBIDDEN_RATE_CODE = 15
_LAST_CHANNELS_CODE = 10
_RESERVED_DEPTH_CODE = 3


class StreamInfo(NamedTuple):
    """A streaminfo block. It is all zeros for a stream that was joined after its header."""

    min_block_size: int = 0  # in samples
    max_block_size: int = 0
    rate: int = 0
    bits: int = 0
    total_samples: int = 0  # zero if it is not known


class FrameHeader(NamedTuple):
    offset: int
    number: int  # of the frame, or of its first sample
    variable: bool  # whether it says that `number` counts samples
    block_size: int
    rate: int
    channels: int
    bits: int


def parse_stream_info(block: bytes) -> StreamInfo:
    whole_block = block.ljust(_STREAMINFO.size, b"\0")
    min_block_size, max_block_size, fields = _STREAMINFO.unpack_from(whole_block)
    return StreamInfo(
        min_block_size,
        max_block_size,
        rate=fields >> _RATE_SHIFT,
        bits=((fields >> _DEPTH_SHIFT) & _DEPTH_MASK) + 1,
        total_samples=fields % 2**_DEPTH_SHIFT,
    )


def stream_info_for(header: FrameHeader) -> bytes:
    """Make a streaminfo block that allows frames of this one's format, with any block size."""
    fields = header.rate << _RATE_SHIFT
    fields |= (header.channels - 1) << _CHANNELS_SHIFT
    fields |= (header.bits - 1) << _DEPTH_SHIFT
    return _STREAMINFO.pack(_SMALLEST_BLOCK, _LARGEST_BLOCK, fields)


def read_metadata(data: FileBytes, start: int) -> tuple[StreamInfo, int]:
    """Read the metadata that begins here, and give the offset after it."""
    if not MARKER.match(data.read(start, _SIGNATURE_BYTES + _BLOCK_HEADER_BYTES)):
        return StreamInfo(), start
    offset = start + _SIGNATURE_BYTES
    info = parse_stream_info(data.read(offset + _BLOCK_HEADER_BYTES, _STREAMINFO.size))
    while True:
        block_header = data.read(offset, _BLOCK_HEADER_BYTES)
        if not any(block_header):  # the file ends, or is damaged
            return info, offset
        offset += _BLOCK_HEADER_BYTES + int.from_bytes(block_header[1:])
        if block_header[0] & _LAST_BLOCK:
            return info, offset


def _crc8(content: bytes) -> int:
    crc = 0
    for byte in content:
        crc ^= byte
        for _ in range(8):
            crc <<= 1
            if crc > 0xFF:
                crc ^= _CRC8_POLYNOMIAL
    return crc


def _coded_number(raw: bytes) -> tuple[int, int] | None:
    """Read a number that is coded like UTF-8, and give it with the count of its bytes."""
    leading_ones = 8 - (raw[0] ^ 0xFF).bit_length()
    if leading_ones in (1, 8):
        return None
    size = max(leading_ones, 1)
    number = raw[0] & (0x7F >> leading_ones)
    for byte in raw[1:size]:
        number = (number << 6) | (byte & 0x3F)
    return number, size


def _frame_header(data: FileBytes, offset: int, info: StreamInfo) -> FrameHeader | None:
    raw = data.read(offset, _LONGEST_HEADER).ljust(_LONGEST_HEADER)
    size_code, rate_code = divmod(raw[2], 2**4)
    channels_code, depth_code = divmod(raw[3] >> 1, 2**3)  # the lowest bit is reserved
    coded_number = _coded_number(raw[_FIXED_BYTES:])
    if (
        size_code == _RESERVED_SIZE_CODE
        or rate_code == _FORBIDDEN_RATE_CODE
        or channels_code > _LAST_CHANNELS_CODE
        or depth_code == _RESERVED_DEPTH_CODE
        or coded_number is None
    ):
        return None
    number, number_bytes = coded_number
    rate_bytes, rate_unit = _UNCOMMON_RATES.get(rate_code, (0, 0))
    size_at = _FIXED_BYTES + number_bytes
    rate_at = size_at + _UNCOMMON_SIZES.get(size_code, 0)
    crc_at = rate_at + rate_bytes
    if _crc8(raw[:crc_at]) != raw[crc_at]:
        return None
    rate = rate_unit * int.from_bytes(raw[rate_at:crc_at]) if rate_bytes else _RATES[rate_code]
    return FrameHeader(
        offset,
        number,
        variable=bool(raw[1] & _VARIABLE_BLOCK_SIZE),
        block_size=_BLOCK_SIZES[size_code] or int.from_bytes(raw[size_at:rate_at]) + 1,
        rate=rate or info.rate,
        channels=2 if channels_code in _STEREO_CODES else channels_code + 1,
        bits=_DEPTHS[depth_code] or info.bits,
    )


def headers(data: FileBytes, body: range, info: StreamInfo) -> Iterator[FrameHeader]:
    """Give each header whose checksum holds. Now and then, bytes within a frame pass for one."""
    for offset in data.search(_SYNC_CODE, body.start, body.stop):
        header = _frame_header(data, offset, info)
        if header:
            yield header


def _pattern_like(head: bytes) -> re.Pattern[bytes]:
    """Match the first four bytes of any frame with the block size and the format of this one."""
    channels_code, depth_bits = divmod(head[3], 2**4)
    codes = _STEREO_CODES if channels_code in _STEREO_CODES else (channels_code,)
    fourth_bytes = bytes((code << 4) | depth_bits for code in codes)
    return re.compile(re.escape(head[:3]) + b"[" + re.escape(fourth_bytes) + b"]")


def is_plain_flac(data: FileBytes) -> bool:
    """Whether it is one FLAC stream, with as many frames like its first as its length calls for.

    libsndfile stops at the stated length, and notices neither a missing frame nor a new rate.
    """
    info, first_frame = read_metadata(data, data.after_tags(0))
    head = data.read(first_frame, _FIXED_BYTES)
    if not info.max_block_size or not info.total_samples or len(head) < _FIXED_BYTES:
        return False
    expected = max(info.total_samples // info.max_block_size, 1)
    found = sum(1 for _ in data.search(_pattern_like(head), first_frame, data.size))
    is_joined = data.find(MARKER, first_frame) < data.size
    return found == expected and not is_joined
