"""Tags as ID3v2.3: before an MP3, or as a chunk of WAV or AIFF."""

import os
import struct
from typing import BinaryIO

from a2sb_trt.audio.tags import Tags

_FRAMES = {
    "TITLE": b"TIT2",
    "ARTIST": b"TPE1",
    "ALBUM": b"TALB",
    "ALBUMARTIST": b"TPE2",
    "COMPOSER": b"TCOM",
    "CONDUCTOR": b"TPE3",
    "GENRE": b"TCON",
    "DATE": b"TYER",
    "TRACKNUMBER": b"TRCK",
    "DISCNUMBER": b"TPOS",
    "COPYRIGHT": b"TCOP",
    "PUBLISHER": b"TPUB",
    "ISRC": b"TSRC",
    "BPM": b"TBPM",
}
_TOTALS = {"TRACKNUMBER": "TRACKTOTAL", "DISCNUMBER": "DISCTOTAL"}
_PROSE = {"COMMENT": b"COMM", "LYRICS": b"USLT"}
# RIFF's own tags, for programs that read no ID3 in a WAV.
_INFO = {
    "TITLE": b"INAM",
    "ARTIST": b"IART",
    "ALBUM": b"IPRD",
    "TRACKNUMBER": b"ITRK",
    "DATE": b"ICRD",
    "GENRE": b"IGNR",
    "COMMENT": b"ICMT",
    "COPYRIGHT": b"ICOP",
}


def _utf16(*texts: str) -> bytes:
    return b"\0\0".join(b"\xff\xfe" + text.encode("utf-16-le", "replace") for text in texts)


def id3_tag(tags: Tags) -> bytes:
    frames, fields = [], {name: "; ".join(values) for name, values in tags.fields.items()}
    for number, total in _TOTALS.items():
        if number in fields and total in fields:
            fields[number] += f"/{fields.pop(total)}"
    for name, text in fields.items():
        if name in _FRAMES:
            frames.append((_FRAMES[name], b"\1" + _utf16(text)))
        elif name in _PROSE:
            frames.append((_PROSE[name], b"\1XXX" + _utf16("", text)))
        else:
            frames.append((b"TXXX", b"\1" + _utf16(name, text)))
    if tags.cover:  # 3 is the front cover
        kind = tags.cover_type.encode("ascii", "replace")
        frames.append((b"APIC", b"\0" + kind + b"\0\3\0" + tags.cover))
    body = b"".join(struct.pack(">4sIH", name, len(data), 0) + data for name, data in frames)
    return b"ID3\3\0\0" + bytes(len(body) >> shift & 127 for shift in (21, 14, 7, 0)) + body


def _chunk(name: bytes, data: bytes, order: str = "<") -> bytes:
    return struct.pack(f"{order}4sI", name, len(data)) + data + b"\0" * (len(data) % 2)


def append_chunks(file: BinaryIO, tags: Tags) -> None:
    """To a finished WAV, RF64 or AIFF."""
    file.seek(0)
    kind = file.read(4)
    if kind == b"FORM":
        chunks = _chunk(b"ID3 ", id3_tag(tags), ">")
    else:
        info = (
            _chunk(code, "; ".join(tags.fields[name]).encode(errors="replace") + b"\0")
            for name, code in _INFO.items()
            if name in tags.fields
        )
        chunks = _chunk(b"LIST", b"INFO" + b"".join(info)) + _chunk(b"id3 ", id3_tag(tags))
    file.write(b"\0" * (file.seek(0, os.SEEK_END) % 2) + chunks)
    size = file.tell() - 8
    offset, layout = {b"FORM": (4, ">I"), b"RIFF": (4, "<I"), b"RF64": (20, "<Q")}[kind]
    file.seek(offset)
    file.write(struct.pack(layout, size))
