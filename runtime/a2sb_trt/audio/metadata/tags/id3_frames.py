"""The structure of ID3v2.2, 2.3 and 2.4: tags, frames and strings."""

import re
from codecs import BOM_UTF16_BE, BOM_UTF16_LE
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from a2sb_trt.audio.framing import ID3_HEADER_BYTES, from_syncsafe, id3_size
from a2sb_trt.audio.metadata.data import Data, Unreadable, text_of
from a2sb_trt.audio.metadata.model import SourceMetadata

LARGEST = 2**28 - 1  # of a tag, whose size is four bytes of seven bits: "syncsafe"
_SYNCSAFE_BYTE = 0x7F

# A tag's header: "ID3", the version, the revision, the flags, and the size.
_VERSION_AT = 3
_FLAGS_AT = 5
_SIZE_AT = 6
_SIZE_BYTES = 4
_UNSYNCHRONISED = 0x80
_HAS_EXTENDED_HEADER = 0x40

# A frame's header: a name, a size of the same width, and flags, which 2.2 lacks.
_NAME = re.compile(rb"[A-Z0-9]{3}[A-Z0-9 \0]?")
_NAME_BYTES = {2: 3, 3: 4, 4: 4}  # by version
_FLAG_BYTES = {2: 0, 3: 2, 4: 2}
_WRAPPED = {2: 0, 3: 0xE0, 4: 0x4C}  # the flags for compression, encryption and grouping
_FRAME_UNSYNCHRONISED = 0x02  # in 2.4
_HAS_DATA_LENGTH = 0x01  # in 2.4

# Text encodings.
LATIN_1 = 0
UTF_16 = 1  # with a byte order mark
UTF_16_BE = 2
UTF_8 = 3
_TERMINATORS = {LATIN_1: b"\0", UTF_16: b"\0\0", UTF_16_BE: b"\0\0", UTF_8: b"\0"}


class Id3Frame(NamedTuple):
    name: str
    data: Data
    flags: int = 0

    def plain(self, version: int) -> bool:
        """Whether its content can be read as it stands."""
        return not self.flags & _WRAPPED[version]


def _syncsafe(size: int) -> bytes:
    return bytes(size >> shift & _SYNCSAFE_BYTE for shift in (21, 14, 7, 0))


def _resynchronised(data: Data, found: SourceMetadata) -> Data:
    """Undo unsynchronisation, which puts a zero after each 0xFF that could look like audio."""
    return Data(found.load(data).replace(b"\xff\0", b"\xff"))


def _is_frame_edge(body: Data, at: int) -> bool:
    """Whether a frame, the padding or the tag's end is there."""
    if at > len(body):
        return False
    following = body.peek(_NAME_BYTES[4], at)
    return not any(following) or _NAME.fullmatch(following) is not None


def _v4_frame_size(body: Data, start: int, raw_size: bytes) -> int:
    """Some writers of 2.4 use the plain sizes of 2.3, so take the size that leads to a frame."""
    syncsafe = from_syncsafe(raw_size)
    plain = int.from_bytes(raw_size)
    can_be_syncsafe = max(raw_size) <= _SYNCSAFE_BYTE
    if can_be_syncsafe and _is_frame_edge(body, start + syncsafe):
        return syncsafe
    if _is_frame_edge(body, start + plain):
        return plain
    return syncsafe


def _v4_decoded(frame: Id3Frame, tag_flags: int, found: SourceMetadata) -> Id3Frame:
    """Undo the unsynchronisation and the length indicator that 2.4 may give each frame."""
    name, data, flags = frame
    if flags & _FRAME_UNSYNCHRONISED or tag_flags & _UNSYNCHRONISED:
        data = _resynchronised(data, found)
        flags &= ~_FRAME_UNSYNCHRONISED
    if flags & _HAS_DATA_LENGTH and frame.plain(version=4):
        data = data[_SIZE_BYTES:]
        flags &= ~_HAS_DATA_LENGTH
    return Id3Frame(name, data, flags)


def walk(body: Data, version: int, found: SourceMetadata, tag_flags: int = 0) -> Iterator[Id3Frame]:
    """Give the frames of a tag or a chapter, with any unsynchronisation undone."""
    width = _NAME_BYTES[version]
    header_size = 2 * width + _FLAG_BYTES[version]
    at = 0
    while True:
        header = body.peek(header_size, at)
        if len(header) < header_size or header[0] == 0:  # the end, or padding
            return
        name = header[:width]
        raw_size = header[width : 2 * width]
        flags = int.from_bytes(header[2 * width :])
        if not _NAME.fullmatch(name):
            raise Unreadable
        start = at + header_size
        size = _v4_frame_size(body, start, raw_size) if version == 4 else int.from_bytes(raw_size)
        frame = Id3Frame(name.decode(), body.take(start, size), flags)
        yield _v4_decoded(frame, tag_flags, found) if version == 4 else frame
        at = start + size


def version_of(tag: Data) -> int:
    """Give 3 for ID3v2.3, and so on."""
    return int.from_bytes(tag.peek(1, _VERSION_AT))


def _extended_header_size(body: Data, version: int) -> int:
    raw_size = body.peek(_SIZE_BYTES)
    if version == 4:
        return from_syncsafe(raw_size)
    return _SIZE_BYTES + int.from_bytes(raw_size)  # in 2.3 the size does not count itself


def frames_of(tag: Data, found: SourceMetadata) -> Iterator[Id3Frame]:
    header = tag.peek(ID3_HEADER_BYTES)
    if not id3_size(header):
        raise Unreadable
    version = version_of(tag)
    flags = header[_FLAGS_AT]
    size = from_syncsafe(header[_SIZE_AT:])
    body = tag[ID3_HEADER_BYTES : ID3_HEADER_BYTES + size]
    if flags & _UNSYNCHRONISED and version < 4:  # 2.4 does it frame by frame
        body = _resynchronised(body, found)
    if flags & _HAS_EXTENDED_HEADER:
        body = body[_extended_header_size(body, version) :]
    return walk(body, version, found, flags)


def packed(frame: Id3Frame, version: int) -> Data:
    size = len(frame.data)
    raw_size = _syncsafe(size) if version == 4 else size.to_bytes(_NAME_BYTES[version])
    flags = frame.flags.to_bytes(_FLAG_BYTES[version])
    return Data(frame.name.encode() + raw_size + flags, frame.data)


def tag_of(frames: Sequence[Data], version: int) -> Data:
    body = Data(*frames)
    revision_and_flags = bytes(2)
    header = b"ID3" + bytes([version]) + revision_and_flags + _syncsafe(len(body))
    return Data(header, body)


def _decoded(raw: bytes, encoding: int) -> str:
    if encoding in (LATIN_1, UTF_8):  # what claims to be Latin-1 is often not
        return text_of(raw)
    if raw.startswith((BOM_UTF16_LE, BOM_UTF16_BE)):
        return raw.decode("utf-16", "replace")
    return raw.decode("utf-16-be" if encoding == UTF_16_BE else "utf-16-le", "replace")


def split_string(raw: bytes, encoding: int, at: int = 0) -> tuple[str, int]:
    """Decode the string that starts `at`, and give the position after its terminator."""
    if encoding not in _TERMINATORS:
        raise Unreadable
    terminator = _TERMINATORS[encoding]
    end = raw.find(terminator, at)
    while end >= 0 and (end - at) % len(terminator):  # those zeros are halves of two characters
        end = raw.find(terminator, end + 1)
    if end < 0:
        end = len(raw)
    return _decoded(raw[at:end], encoding), end + len(terminator)


def strings(raw: bytes, encoding: int) -> Iterator[str]:
    at = 0
    end = len(raw.rstrip(b"\0"))
    while at < end:
        text, at = split_string(raw, encoding, at)
        yield text


def _encoding_for(*texts: str) -> int:
    """Choose between the two that every version has."""
    return LATIN_1 if all(text.isascii() for text in texts) else UTF_16


def _encoded_string(text: str, encoding: int) -> bytes:
    text = text.replace("\0", " ")  # a zero would end it
    if encoding == LATIN_1:
        return text.encode()
    return BOM_UTF16_LE + text.encode("utf-16-le", "replace")


def terminated(text: str) -> tuple[int, bytes]:
    """Give an encoding for the text, and the text in it with its terminator."""
    encoding = _encoding_for(text)
    return encoding, _encoded_string(text, encoding) + _TERMINATORS[encoding]


def encoded(*texts: str, language: bytes = b"") -> Data:
    """Give a frame's encoding byte, any language, and its strings."""
    encoding = _encoding_for(*texts)
    joined = _TERMINATORS[encoding].join(_encoded_string(text, encoding) for text in texts)
    return Data(bytes([encoding]) + language + joined)
