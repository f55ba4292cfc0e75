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
        self.rate, self.channels, self.length = form.rate, form.channels, 0
        self._dtype = np.dtype(np.float64 if form.wide else np.float32)
        self._file, self._lock = tempfile.TemporaryFile(dir=folder), Lock()  # noqa: SIM115

    def keeping(self, blocks: Iterable[Samples]) -> Iterator[Samples]:
        """Pass the recording's blocks on, and store each."""
        for block in blocks:
            self._file.write(np.ascontiguousarray(block, self._dtype).data)
            self.length += len(block)
            yield block

    def read(self, start: int, stop: int) -> Samples:
        """Samples [start, stop), with zeros beyond either end."""
        samples = np.zeros((stop - start, self.channels), self._dtype)
        first, last = max(start, 0), min(stop, self.length)
        with self._lock:
            if self._file.closed:
                raise InputError("the Recording is closed: open it again")
            if first < last:
                self._file.seek(first * samples.strides[0])
                self._file.readinto(samples[first - start : last - start].data)
        return samples

    def blocks(self, start: int, stop: int) -> Iterator[Samples]:
        stop = min(stop, self.length)
        return (self.read(first, min(first + CHUNK, stop)) for first in range(start, stop, CHUNK))

    def close(self) -> None:
        with self._lock:
            self._file.close()
