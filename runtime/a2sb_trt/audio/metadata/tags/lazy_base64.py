"""Base64 that is converted only as it is read, so that a large picture is never all in memory."""

import base64
import re

from a2sb_trt.audio.metadata.data import PIECE, Data, Extent, Unreadable

# A group of three bytes becomes four letters.
_BYTES = 3
_LETTERS = 4
_SPARE_GROUPS = 2  # a read may start within one group, and end within another
_MOST_PADDING = 2
_ALPHABET = re.compile(rb"[A-Za-z0-9+/]*")


def encoded(data: Data) -> Data:
    def read(offset: int, size: int) -> bytes:
        first_group, skip = divmod(offset, _LETTERS)
        groups = size // _LETTERS + _SPARE_GROUPS
        text = base64.b64encode(data.peek(groups * _BYTES, first_group * _BYTES))
        return text[skip : skip + size]

    all_groups = (len(data) + _BYTES - 1) // _BYTES
    return Data(Extent(read, 0, all_groups * _LETTERS))


def decoded(text: Data) -> Data:
    """Checks all of the text now, so that reading it later cannot fail."""
    padding = bytes(text[-_MOST_PADDING:]).count(b"=")
    letters = text[: len(text) - padding]
    if len(letters) % _LETTERS == 1:  # one letter is less than a byte
        raise Unreadable
    for start in range(0, len(letters), PIECE):
        if not _ALPHABET.fullmatch(letters.peek(PIECE, start)):
            raise Unreadable

    def read(offset: int, size: int) -> bytes:
        first_group, skip = divmod(offset, _BYTES)
        groups = size // _BYTES + _SPARE_GROUPS
        part = letters.peek(groups * _LETTERS, first_group * _LETTERS)
        part += b"=" * (-len(part) % _LETTERS)
        return base64.b64decode(part, validate=True)[skip : skip + size]

    return Data(Extent(read, 0, len(letters) * _BYTES // _LETTERS))
