"""How much of an MP3 to read. libsndfile stops at the length that its first frame suggests."""

import os
import re
import shutil
import threading
from contextlib import suppress
from pathlib import Path

from a2sb_trt.errors import InputError

_COUNTS = re.compile(rb"(?:Xing|Info)\0\0\0([\x01-\x0f])(.{4})(.{4})", re.DOTALL)
_HAS_BOTH_COUNTS = 3
_TAG_BYTES = 2**14  # that may follow the audio


def uncounted_start(path: Path) -> int | None:
    """Where the frames begin, if it is an MP3 that does not state their true number."""
    with path.open("rb") as file:
        tag, start = file.read(10), 0
        if tag.startswith(b"ID3"):
            start = 10 + sum(byte << 7 * place for place, byte in enumerate(tag[:5:-1]))
        file.seek(start)
        head = file.read(8192)
    padding = len(head) - len(head := head.lstrip(b"\0"))
    if not re.match(rb"\xff[\xe2-\xe7\xf2-\xf7\xfa-\xff]", head):
        return None
    start += padding
    if not (counts := _COUNTS.search(head, 0, 64)):
        return start
    if counts[1][0] & _HAS_BOTH_COUNTS != _HAS_BOTH_COUNTS:
        return None
    stated, there = int.from_bytes(counts[3]), path.stat().st_size - start
    if there < 0.99 * stated:
        raise InputError(f"it is cut off: it has {there} of its {stated} bytes")
    with path.open("rb") as file:  # several files may have been joined end to end
        file.seek(start + stated)
        after = file.read(_TAG_BYTES)
    joined = len(after) == _TAG_BYTES and not after.startswith((b"APETAGEX", b"LYRICS", b"\0\0\0"))
    return start + max(head.find(head[:2], counts.end() + 100), 0) if joined else None


def piped(path: Path, start: int) -> int:
    """A descriptor that gives the file from `start`. From a pipe, libsndfile reads to the end."""
    source, sink = os.pipe()

    def feed() -> None:
        with suppress(OSError), os.fdopen(sink, "wb") as pipe, path.open("rb") as file:
            file.seek(start)
            shutil.copyfileobj(file, pipe)

    threading.Thread(target=feed, daemon=True).start()
    return source
