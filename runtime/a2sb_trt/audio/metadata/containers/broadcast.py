"""The bext chunk of a Broadcast WAV (EBU Tech 3285), and its coding history."""

import re
import struct

from a2sb_trt.audio.formats import BITS, Format
from a2sb_trt.audio.metadata.data import Data, c_text
from a2sb_trt.audio.metadata.model import Field, SourceMetadata, Tags
from a2sb_trt.audio.metadata.tags import fields

# bext's texts and their widths, under the names that FFmpeg gives them.
_TEXTS = {
    "DESCRIPTION": 256,
    "ORIGINATOR": 32,
    "ORIGINATOR_REFERENCE": 32,
    "ORIGINATION_DATE": 10,
    "ORIGINATION_TIME": 8,
}
_TEXT_LAYOUT = "".join(f"{width}s" for width in _TEXTS.values())
# After the texts: TimeReference, Version, UMID, the five loudness values, and Reserved.
# CodingHistory takes the rest of the chunk.
_BEXT = struct.Struct(f"<{_TEXT_LAYOUT}QH64s10s180s")
_VERSION_WITH_UMID = 1
_VERSION_WITH_LOUDNESS = 2
_BASIC_UMID_BYTES = 32  # an extended one has twice as many
_UMID_TEXT = re.compile("0x((?:[0-9A-Fa-f]{64}){1,2})")
_HISTORY = "CODING_HISTORY"
_REFERENCE = "TIME_REFERENCE"
_ALGORITHMS = {"MP3": "MPEG1L3", "OGG": None}  # any other is PCM; Ogg's codecs have no name here
_MODES = {1: "mono", 2: "stereo"}


def history_line(form: Format, text: str) -> str:
    """Give a line of coding history, as EBU R 98 has it. Its text may hold no comma."""
    printable = re.sub(r"[^ -~]", "?", text.replace(",", ";"))
    parts = {
        "A": _ALGORITHMS.get(form.container, "PCM"),
        "F": form.rate,
        "W": BITS.get(form.subtype),
        "M": _MODES.get(form.channels),
        "T": printable,
    }
    return ",".join(f"{key}={value}" for key, value in parts.items() if value) + "\r\n"


def _separator(history: str) -> str:
    """Give the line ending that the history lacks, if any."""
    return "\r\n" if history and not history.endswith("\n") else ""


def extend_history(tags: Tags, line: str) -> None:
    """Add the line to the coding history that is a field, if the fields are a Broadcast WAV's."""
    texts = tags.joined()
    if _HISTORY in texts or _REFERENCE in texts:
        old = texts.get(_HISTORY, "")
        tags.remove_fields(_HISTORY)
        tags.fields.append(Field(_HISTORY, old + _separator(old) + line))


def _chunk_of(fixed_fields: bytes, history: bytes) -> Data:
    padding = bytes(len(history) % 2)  # not every reader expects an odd chunk
    return Data(fixed_fields, history, padding)


def _umid_text(umid: bytes) -> str:
    is_extended = any(umid[_BASIC_UMID_BYTES:])
    used = umid if is_extended else umid[:_BASIC_UMID_BYTES]
    return "0x" + used.hex().upper()


def read_bext(chunk: Data, found: SourceMetadata) -> Data:
    """Add to `found.tags`, and give the chunk with its time moved and our line of history."""
    if len(chunk) < _BEXT.size:  # FFmpeg refuses a file with such a chunk, so it is completed
        found.damaged.append("the bext chunk")
        chunk = Data(chunk, bytes(_BEXT.size - len(chunk)))
    *texts, reference, version, umid, loudness, reserved = chunk.unpack(_BEXT.format)
    reference = found.times.clock(reference)
    # Readers stop at the first zero, so our line has to come before it.
    raw_history, _, hidden = found.load(chunk[_BEXT.size :]).rstrip(b"\0").partition(b"\0")
    if hidden.strip():
        found.lost.append("what followed the end of the coding history")
    history = c_text(raw_history)

    tags = Tags()
    for name, text in zip(_TEXTS, texts, strict=True):
        tags.add(name, c_text(text).strip())
    tags.add(_REFERENCE, str(reference))
    if any(umid):
        tags.add("UMID", _umid_text(umid))
    tags.add(_HISTORY, history)
    if version >= _VERSION_WITH_LOUDNESS and any(loudness):
        tags.unmapped.append("the bext chunk's loudness values")
    found.tags.merge(tags, "bext")

    fixed_fields = _BEXT.pack(*texts, reference, version, umid, loudness, reserved)
    our_line = _separator(history) + found.history
    return _chunk_of(fixed_fields, raw_history + our_line.encode())


def take_bext(tags: Tags) -> Data | None:
    """Make a bext chunk of the fields that came from one, and remove those that it holds whole."""
    known = tags.joined()
    if _HISTORY not in known:
        return None
    history = known[_HISTORY].encode(errors="replace")
    tags.remove_fields(_HISTORY)

    texts = []
    for name, width in _TEXTS.items():
        text = known.get(name, "").encode(errors="replace")
        texts.append(text)
        if len(text) <= width:
            tags.remove_fields(name)

    reference = fields.number(known.get(_REFERENCE, ""))
    if reference is not None:
        tags.remove_fields(_REFERENCE)

    umid = b""
    umid_match = _UMID_TEXT.fullmatch(known.get("UMID", ""))
    if umid_match:
        umid = bytes.fromhex(umid_match[1])
        tags.remove_fields("UMID")

    fixed_fields = _BEXT.pack(*texts, reference or 0, _VERSION_WITH_UMID, umid, b"", b"")
    return _chunk_of(fixed_fields, history)
