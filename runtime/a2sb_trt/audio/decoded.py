"""A decoded copy of a recording on the disk, in which any place is as quick to reach as another."""

import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from threading import Lock

import numpy as np

from a2sb_trt.audio.formats import Format
from a2sb_trt.audio.signal import CHUNK, Samples
from a2sb_trt.errors import InputError


class DecodedCopy:
    """A signal in a nameless temporary file. Threads may read it at once."""

    def __init__(self, form: Format, folder: Path | None) -> None:
        self.rate = form.rate
        self.channels = form.channels
        self.length = 0
        self._dtype = np.dtype(form.dtype)
        self._file = tempfile.TemporaryFile(dir=folder)  # noqa: SIM115
        self._lock = Lock()

    def keeping(self, blocks: Iterable[Samples]) -> Iterator[Samples]:
        """Pass the recording's blocks on, and store each."""
        for block in blocks:
            self._file.write(np.ascontiguousarray(block, self._dtype).data)
            self.length += len(block)
            yield block

    def read(self, start: int, stop: int) -> Samples:
        """Samples [start, stop), with zeros beyond either end."""
        samples = np.zeros((stop - start, self.channels), self._dtype)
        first = max(start, 0)
        last = min(stop, self.length)
        with self._lock:
            if self._file.closed:
                raise InputError("the Recording is closed: open it again")
            if first < last:
                self._file.seek(first * self.channels * self._dtype.itemsize)
                self._file.readinto(samples[first - start : last - start].data)
        return samples

    def blocks(self, start: int, stop: int) -> Iterator[Samples]:
        stop = min(stop, self.length)
        return (self.read(first, min(first + CHUNK, stop)) for first in range(start, stop, CHUNK))

    def close(self) -> None:
        with self._lock:
            self._file.close()
