"""Byte strings that stay in their file until needed, so that no chunk is too large to copy."""

import os
import struct
from bisect import bisect_right
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from itertools import accumulate
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple, TypeVar

from a2sb_trt.errors import InputError

PIECE = 3 * 2**18  # bytes that are copied at a time
MOST_ITEMS = 20_000  # chunks in a file, frames in a tag, or markers in a chunk
MOST_ALIKE = 8  # chunks or blocks of one kind that are interpreted
_MOST_ZEROS = 2**12  # that may lie between two chunks, or after a tag
_LARGEST_READ = 2**25
_FARTHEST_SEEK = 2**62  # so that a position fits in a C library's 64 bits

Item = TypeVar("Item")


class Unreadable(ValueError):
    """Metadata is damaged, or is too large to interpret."""


class Extent(NamedTuple):
    """`size` bytes from `offset`, of anything that can be read at random."""

    read: Callable[[int, int], bytes]
    offset: int
    size: int


class Data:
    """Bytes and extents joined end to end. Slicing and joining read nothing."""

    def __init__(self, *parts: "bytes | Extent | Data") -> None:
        self._parts: list[bytes | Extent] = []
        for part in parts:
            if isinstance(part, Data):
                self._parts += part._parts
            else:
                self._parts.append(part)
        sizes = (len(part) if isinstance(part, bytes) else part.size for part in self._parts)
        self._edges = list(accumulate(sizes, initial=0))  # where each part starts, and the end

    def __len__(self) -> int:
        return self._edges[-1]

    def __getitem__(self, span: slice) -> "Data":
        start, stop, _ = span.indices(len(self))
        parts: list[bytes | Extent] = []
        index = bisect_right(self._edges, start) - 1
        while start < stop:
            part = self._parts[index]
            edge = self._edges[index]
            end = min(stop, self._edges[index + 1])
            if isinstance(part, bytes):
                parts.append(part[start - edge : end - edge])
            else:
                parts.append(Extent(part.read, part.offset + start - edge, end - start))
            start = end
            index += 1
        return Data(*parts)

    def pieces(self) -> Iterator[bytes]:
        for part in self._parts:
            if isinstance(part, bytes):
                yield part
                continue
            for first in range(0, part.size, PIECE):
                yield part.read(part.offset + first, min(PIECE, part.size - first))

    def __bytes__(self) -> bytes:
        return b"".join(self.pieces())

    def peek(self, size: int, at: int = 0) -> bytes:
        """Read up to `size` bytes."""
        return bytes(self[at : at + size])

    def take(self, at: int, size: int) -> "Data":
        """Slice exactly `size` bytes."""
        if at < 0 or size < 0 or at + size > len(self):
            raise Unreadable
        return self[at : at + size]

    def unpack(self, layout: str, at: int = 0) -> tuple[Any, ...]:
        return struct.unpack(layout, bytes(self.take(at, struct.calcsize(layout))))

    def integer(self, layout: str, at: int = 0) -> int:
        """Read the one number that a struct layout describes."""
        value: int = self.unpack(layout, at)[0]
        return value

    def counted(self, layout: str, at: int) -> tuple["Data", int]:
        """Slice the string that follows its own length, and give the position after it."""
        size = self.integer(layout, at)
        start = at + struct.calcsize(layout)
        return self.take(start, size), start + size

    def after_zeros(self, at: int) -> int:
        """Give the position after any short run of zero bytes that starts `at`."""
        following = self.peek(_MOST_ZEROS, at)
        zeros = len(following) - len(following.lstrip(b"\0"))
        return at + zeros

    def write_to(self, file: BinaryIO) -> None:
        for piece in self.pieces():
            file.write(piece)


class DataFile:
    """`Data` as a file, for a library to read. No single read is large."""

    def __init__(self, data: Data) -> None:
        self._data = data
        self._position = 0

    def read(self, size: int = -1) -> bytes:
        stop = None if size < 0 else self._position + size
        part = self._data[self._position : stop]
        if len(part) > _LARGEST_READ:
            raise Unreadable
        self._position += len(part)
        return bytes(part)

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        origins = {os.SEEK_SET: 0, os.SEEK_CUR: self._position, os.SEEK_END: len(self._data)}
        position = origins[whence] + offset
        self._position = min(max(position, 0), _FARTHEST_SEEK)
        return self._position

    def tell(self) -> int:
        return self._position


def with_length(layout: str, data: Data | bytes) -> Data:
    """Put its own length before a string. `Data.counted` reads it back."""
    return Data(struct.pack(layout, len(data)), data)


def limited(items: Iterable[Item]) -> Iterator[Item]:
    """Pass the items on, unless there are more than any real file has."""
    for count, item in enumerate(items):
        if count == MOST_ITEMS:
            raise Unreadable
        yield item


def text_of(raw: bytes) -> str:
    """Decode text of no stated encoding: UTF-8 if it is valid as that, or else Windows-1252."""
    for encoding in ("utf-8", "cp1252"):
        try:
            return raw.decode(encoding)
        except UnicodeDecodeError:
            continue
    return raw.decode("latin-1")


def c_text(raw: bytes) -> str:
    """Decode up to the first zero byte."""
    return text_of(raw.partition(b"\0")[0])


@contextmanager
def file_data(path: Path) -> Iterator[Data]:
    """Give a whole file. Its slices can still be read after the block, unless it has changed."""

    def version() -> tuple[int, int]:
        status = path.stat()
        return status.st_size, status.st_mtime_ns

    def read(offset: int, size: int) -> bytes:
        if not file.closed:
            file.seek(offset)
            return file.read(size)
        if not path.exists() or version() != opened_version:
            raise InputError("it changed before its metadata was copied: run the same job again")
        with path.open("rb") as again:
            again.seek(offset)
            return again.read(size)

    with path.open("rb") as file:
        opened_version = version()
        file_size, _ = opened_version
        yield Data(Extent(read, 0, file_size))
