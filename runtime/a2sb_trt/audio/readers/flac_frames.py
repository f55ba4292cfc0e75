"""Where a FLAC stream's frames begin, and what their headers state (RFC 9639, section 9.1)."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from a2sb_trt.audio.readers.source import FileBytes

MARKER = re.compile(rb"fLaC[\0\x80]\0\0\x22")
_SYNC = re.compile(rb"\xff[\xf8\xf9]")
_LONGEST_HEADER = 16
_LAST_BLOCK = 0x80
_STEREO = 1, 8, 9, 10  # each frame chooses how to code two channels
# By their codes. Zero stands for the stream's own value.
_SIZES = 0, 192, 576, 1152, 2304, 4608, 0, 0, 256, 512, 1024, 2048, 4096, 8192, 16384, 32768
_RATES = 0, 88200, 176400, 192000, 8000, 16000, 22050, 24000, 32000, 44100, 48000, 96000
_DEPTHS = 0, 8, 12, 0, 16, 20, 24, 32
_SIZE_FIELDS = {6: 1, 7: 2}  # bytes after the number
_RATE_FIELDS = {12: (1, 1000), 13: (2, 1), 14: (2, 10)}  # bytes after those, and their unit in Hz


class StreamInfo(NamedTuple):
    """All zeros for a stream that was joined after its header."""

    shortest: int = 0  # block, in samples
    longest: int = 0
    rate: int = 0
    bits: int = 0
    length: int = 0  # zero if it is not known


class FrameHeader(NamedTuple):
    offset: int
    number: int  # of the frame, or of its first sample
    variable: bool  # whether it says that `number` counts samples
    size: int
    rate: int
    channels: int
    bits: int


def stream_info(data: FileBytes, start: int) -> tuple[StreamInfo, int]:
    """Read the metadata that begins here, and give the offset after it."""
    if not MARKER.match(data.read(start, 8)):
        return StreamInfo(), start
    raw = data.read(start + 8, 18)
    fields = int.from_bytes(raw[10:])
    info = StreamInfo(
        shortest=int.from_bytes(raw[:2]),
        longest=int.from_bytes(raw[2:4]),
        rate=fields >> 44,
        bits=(fields >> 36 & 31) + 1,
        length=fields % 2**36,
    )
    offset = start + 4
    while True:
        head = data.read(offset, 4)
        if not any(head):  # the file ends, or is damaged
            return info, offset
        offset += 4 + int.from_bytes(head[1:])
        if head[0] & _LAST_BLOCK:
            return info, offset


def _crc8(content: bytes) -> int:
    crc = 0
    for byte in content:
        crc ^= byte
        for _ in range(8):
            crc = crc << 1 ^ 0x107 if crc & 0x80 else crc << 1
    return crc


def _header(data: FileBytes, offset: int, info: StreamInfo) -> FrameHeader | None:
    raw = data.read(offset, _LONGEST_HEADER).ljust(_LONGEST_HEADER)
    size_code, rate_code = divmod(raw[2], 16)
    layout, depth_code = divmod(raw[3] >> 1, 8)
    ones = 8 - (raw[4] ^ 0xFF).bit_length()  # the number is coded like UTF-8
    if size_code == 0 or rate_code == 15 or layout > 10 or depth_code == 3 or ones in (1, 8):
        return None
    size_at = 4 + max(ones, 1)
    rate_at = size_at + _SIZE_FIELDS.get(size_code, 0)
    rate_bytes, unit = _RATE_FIELDS.get(rate_code, (0, 0))
    crc_at = rate_at + rate_bytes
    if _crc8(raw[:crc_at]) != raw[crc_at]:
        return None
    number = raw[4] & 0x7F >> ones
    for byte in raw[5:size_at]:
        number = number << 6 | byte & 0x3F
    rate = unit * int.from_bytes(raw[rate_at:crc_at]) if unit else _RATES[rate_code]
    return FrameHeader(
        offset,
        number,
        variable=bool(raw[1] & 1),
        size=_SIZES[size_code] or int.from_bytes(raw[size_at:rate_at]) + 1,
        rate=rate or info.rate,
        channels=2 if layout in _STEREO else layout + 1,
        bits=_DEPTHS[depth_code] or info.bits,
    )


def headers(data: FileBytes, body: range, info: StreamInfo) -> Iterator[FrameHeader]:
    """Give each header whose checksum holds. Now and then, bytes within a frame pass for one."""
    for offset in data.search(_SYNC, body.start, body.stop):
        header = _header(data, offset, info)
        if header:
            yield header


def is_plain_flac(data: FileBytes) -> bool:
    """Whether it is one FLAC stream, with as many frames like its first as its length calls for.

    libsndfile stops at the stated length, and notices neither a missing frame nor a new rate.
    """
    info, first = stream_info(data, data.after_tags(0))
    head = data.read(first, 4)
    if not info.longest or not info.length or len(head) < 4:
        return False
    layouts = head[3:]
    if head[3] >> 4 in _STEREO:
        layouts = bytes(layout << 4 | head[3] & 15 for layout in _STEREO)
    like = re.compile(re.escape(head[:3]) + b"[" + re.escape(layouts) + b"]")
    found = sum(1 for _ in data.search(like, first, data.size))
    joined = any(data.search(MARKER, first, data.size))
    return found == max(info.length // info.longest, 1) and not joined
