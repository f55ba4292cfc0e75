"""The SHA-256 of the files and streams that a job reads and writes."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import BinaryIO, cast

_PIECE_BYTES = 2**20
_MOST_TRAILING_BYTES = 2**28  # after a stream's audio; more is no metadata, and may never end


def file_sha256(path: Path, check: Callable[[], None] = lambda: None) -> str | None:
    """As sha256sum prints it, or None if the file cannot be read. `check` may raise, to stop."""
    digest = hashlib.sha256()
    try:
        with path.open("rb") as file:
            for piece in iter(lambda: file.read(_PIECE_BYTES), b""):
                check()
                digest.update(piece)
    except OSError:
        return None
    return digest.hexdigest()


class HashedStream:
    """A binary stream that hashes all that is read from it, or written to it."""

    def __init__(self, stream: BinaryIO) -> None:
        self._stream = stream
        self._digest = hashlib.sha256()

    @property
    def file(self) -> BinaryIO:
        """Itself, for code that only reads, or only writes and flushes."""
        return cast(BinaryIO, self)

    def read(self, size: int) -> bytes:
        content = self._stream.read(size) or b""
        self._digest.update(content)
        return content

    def write(self, content: bytes) -> None:
        self._stream.write(content)
        self._digest.update(content)

    def flush(self) -> None:
        self._stream.flush()

    def sha256(self) -> str:
        """Of the bytes so far."""
        return self._digest.hexdigest()

    def sha256_to_end(self) -> str | None:
        """Read what follows the audio, such as tags, and give the hash of the whole stream."""
        try:
            for _ in range(_MOST_TRAILING_BYTES // _PIECE_BYTES):
                if not self.read(_PIECE_BYTES):
                    return self.sha256()
        except OSError:
            pass
        return None
