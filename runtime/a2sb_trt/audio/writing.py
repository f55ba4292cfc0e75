"""Writing audio in blocks, without changing a sample that the format can hold."""

import io
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

import numpy as np
import soundfile
from numpy.typing import NDArray

from a2sb_trt.audio.formats import INTEGER_BITS, Format, vorbis_order
from a2sb_trt.audio.metadata.containers import wav
from a2sb_trt.audio.readers.libsndfile import library_reason
from a2sb_trt.audio.signal import CHUNK, Samples
from a2sb_trt.common import trace


def quantise(block: Samples, bits: int) -> tuple[NDArray[np.int32], int]:
    """Integers at the top of 32 bits, and how many had to be clipped."""
    top = 2 ** (bits - 1)
    scaled = np.rint((block.astype(np.float64) if bits > 24 else block) * top)
    clipped = np.clip(scaled, -top, top - 1)
    return clipped.astype(np.int32) << (32 - bits), int(np.count_nonzero(clipped != scaled))


def write_stream(file: BinaryIO, form: Format, samples: int, blocks: Iterable[Samples]) -> int:
    """As WAV, without seeking. Gives the number of samples that were clipped."""
    bits, total, size = INTEGER_BITS.get(form.subtype), 0, 0
    header = wav.stream_header(form, samples)
    for block in blocks:
        values, clipped = quantise(block, bits) if bits else (block, 0)
        soundfile.write(raw := io.BytesIO(), values, form.rate, form.subtype, "LITTLE", "RAW")
        file.write(header + raw.getvalue())
        file.flush()
        header, total, size = b"", total + clipped, size + raw.getbuffer().nbytes
    if size % 2 and size == form.bytes_for(samples):
        file.write(b"\0")
        file.flush()
    return total


class Encoder:
    """Every failure is an OSError."""

    def __init__(self, path: Path, form: Format) -> None:
        self.samples = self.clipped = 0
        self._order = vorbis_order(form) if form.container == "OGG" else slice(None)
        self._bits = INTEGER_BITS.get(form.subtype)
        self._file = path.open("wb+", buffering=0)
        try:
            with self._errors():
                self._sound = soundfile.SoundFile(
                    self._file.fileno(),
                    "w",
                    form.rate,
                    form.channels,
                    form.subtype,
                    format=form.container,
                    closefd=False,  # on Windows, libsndfile would close only the handle behind it
                )
        except BaseException:
            self._file.close()
            raise

    @contextmanager
    def _errors(self) -> Iterator[None]:
        try:
            yield
        except (soundfile.SoundFileError, AssertionError) as error:
            self._probe()
            raise OSError(library_reason(error)) from error

    def _probe(self) -> None:
        """libsndfile hides why a write failed, or that it did, so one more byte asks the system."""
        size = self._file.seek(0, os.SEEK_END)
        self._file.write(b"\0")
        self._file.truncate(size)

    def write(self, block: Samples) -> None:
        for first in range(0, len(block), CHUNK):  # a large Vorbis write crashes the process
            part = block[first : first + CHUNK, self._order]
            with trace.stage("write"), self._errors():
                values, clipped = quantise(part, self._bits) if self._bits else (part, 0)
                self._sound.write(values)
            self.samples, self.clipped = self.samples + len(part), self.clipped + clipped

    def size(self) -> int:
        return os.fstat(self._file.fileno()).st_size

    def finish(self) -> None:
        with self._errors():
            self._sound.close()
        self._probe()

    def __enter__(self) -> "Encoder":
        return self

    def __exit__(self, *_: object) -> None:
        with self._file, suppress(soundfile.SoundFileError):
            self._sound.close()
