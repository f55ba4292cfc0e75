"""Random access to a file's bytes, and the tags that may stand around its audio."""

import io
import re
from collections.abc import Iterator
from typing import BinaryIO

from a2sb_trt.audio.framing import APE_FOOTER, TAIL_BYTES, first_tag_size, last_tag

_NOT_ZERO = re.compile(rb"[^\0]")
_WINDOW = 2**16  # bytes that are searched at a time
LONGEST_MATCH = 64  # bytes, of a pattern that is searched for
_PADDING = bytes(8)  # fewer zeros may be the start of an MP4


class FileBytes:
    """An open file, read by offset. A failure to read is an OSError."""

    def __init__(self, file: BinaryIO) -> None:
        self.file = file
        self.size = file.seek(0, io.SEEK_END)

    def read(self, offset: int, size: int) -> bytes:
        """Give up to `size` bytes, and none from outside the file."""
        if not 0 <= offset < self.size:
            return b""
        self.file.seek(offset)
        return self.file.read(size)

    def search(self, pattern: re.Pattern[bytes], start: int, stop: int) -> Iterator[int]:
        """Give each offset in [start, stop) at which a pattern of a few bytes begins."""
        for first in range(start, min(stop, self.size), _WINDOW):
            for match in pattern.finditer(self.read(first, _WINDOW + LONGEST_MATCH)):
                if match.start() < min(_WINDOW, stop - first):
                    yield first + match.start()

    def find(self, pattern: re.Pattern[bytes], start: int) -> int:
        """Give the next offset at which a pattern begins, or the file's size if there is none."""
        return next(self.search(pattern, start, self.size), self.size)

    def after_zeros(self, offset: int) -> int:
        return self.find(_NOT_ZERO, offset)

    def after_tags(self, offset: int) -> int:
        """Skip any ID3 and APE tags that begin here, and the zeros that pad them."""
        while True:
            size = first_tag_size(self.read(offset, APE_FOOTER.size))
            if not size or offset + size > self.size:
                return offset
            offset += size
            if self.read(offset, len(_PADDING)) == _PADDING:
                offset = self.after_zeros(offset)

    def before_tags(self, offset: int) -> int:
        """Step back over any ID3, APE and Lyrics3 tags that end here."""
        while True:
            tail_size = min(offset, TAIL_BYTES)
            _, size = last_tag(self.read(offset - tail_size, tail_size))
            if not 0 < size <= offset:
                return offset
            offset -= size
