"""FLAC streams that the flac program decodes but does not write, built from RFC 9639."""

import struct
from itertools import accumulate

import numpy as np

_DEPTH_CODES = {8: 1, 16: 4, 24: 6}


def _crc(content, polynomial, bits):
    table = []
    for byte in range(256):
        value = byte << bits - 8
        for _ in range(8):
            value = value << 1 ^ polynomial if value >> bits - 1 else value << 1
        table.append(value)
    value = 0
    for byte in content:
        value = (value << 8) % 2**bits ^ table[value >> bits - 8 ^ byte]
    return value.to_bytes(bits // 8)


def frame(block, number, variable=True, bits=16):
    """Stereo integers at 44.1 kHz, stored verbatim."""
    head = bytes([0xFF, 0xF8 | variable, 0x79, 0x10 | _DEPTH_CODES[bits] << 1])
    head += chr(number).encode("utf-8", "surrogatepass") + struct.pack(">H", len(block) - 1)
    content = head + _crc(head, 0x107, 8)
    for channel in block.T:
        words = channel.astype(">i4").view(np.uint8).reshape(-1, 4)
        content += b"\2" + words[:, 4 - bits // 8 :].tobytes()
    return content + _crc(content, 0x18005, 16)


def header(sizes, length):
    fields = 44_100 << 44 | 1 << 41 | 15 << 36 | length
    return b"fLaC\x80\0\0\x22" + struct.pack(">HH6xQ16x", min(sizes), max(sizes), fields)


def uneven(samples, sizes, variable=True):
    """The header, then each frame. Early encoders left the `variable` flag out."""
    starts = accumulate(sizes, initial=0)
    places = zip(starts, sizes, strict=False)
    frames = [frame(samples[start : start + size], start, variable) for start, size in places]
    return [header(sizes, sum(sizes)), *frames]
