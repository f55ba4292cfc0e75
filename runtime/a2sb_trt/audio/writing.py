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

from a2sb_trt.audio.bitrates import encoder_arguments
from a2sb_trt.audio.formats import FLOAT_BITS, INTEGER_BITS, Format, vorbis_order
from a2sb_trt.audio.metadata.containers import wav
from a2sb_trt.audio.readers.libsndfile import library_reason
from a2sb_trt.audio.signal import CHUNK, Samples
from a2sb_trt.common import trace

_FLOAT32_BITS = 24  # of precision
# The PEAK chunk of floats in WAV and AIFF: its name, its size, its version, and then the time.
_PEAK_NAME = b"PEAK"
_PEAK_TIME = slice(12, 16)


def _in_steps(block: Samples, bits: int) -> Samples:
    """Round to whole steps of an integer format."""
    if bits > _FLOAT32_BITS:
        block = block.astype(np.float64)
    steps: Samples = block * 2 ** (bits - 1)
    return np.rint(steps, out=steps)


def as_stored(block: Samples, form: Format) -> Samples:
    """Give the samples that a lossless file of this format would hold for a block."""
    if form.subtype not in INTEGER_BITS:
        return block.astype(form.dtype, copy=False)
    bits = INTEGER_BITS[form.subtype]
    full_scale = 2 ** (bits - 1)
    steps = _in_steps(block, bits)
    np.clip(steps, -full_scale, full_scale - 1, out=steps)
    steps *= 1 / full_scale
    return steps


def quantise(block: Samples, bits: int) -> tuple[NDArray[np.int32], int]:
    """Give integers at the top of 32 bits, and the number that had to be clipped."""
    full_scale = 2 ** (bits - 1)
    rounded = _in_steps(block, bits)
    limited = np.clip(rounded, -full_scale, full_scale - 1)
    clipped = int(np.count_nonzero(limited != rounded))
    return limited.astype(np.int32) << (32 - bits), clipped


def _stored_values(block: Samples, form: Format) -> tuple[Samples | NDArray[np.int32], int]:
    """Give the values to hand to libsndfile, and the number that had to be clipped."""
    if form.subtype in INTEGER_BITS:
        return quantise(block, INTEGER_BITS[form.subtype])
    # If libsndfile converted floats, the peaks that it notes would depend on the blocks' lengths.
    return as_stored(block, form), 0


def write_stream(file: BinaryIO, form: Format, samples: int, blocks: Iterable[Samples]) -> int:
    """Write a WAV without seeking, and give the number of samples that were clipped."""
    header = wav.stream_header(form, samples)  # goes out with the first block
    total_clipped = 0
    data_bytes = 0
    for block in blocks:
        values, clipped = _stored_values(block, form)
        raw = io.BytesIO()
        soundfile.write(raw, values, form.rate, form.subtype, "LITTLE", "RAW")
        file.write(header + raw.getvalue())
        file.flush()
        header = b""
        total_clipped += clipped
        data_bytes += raw.getbuffer().nbytes
    # In a stream of unknown length, a pad byte would be taken for audio.
    if data_bytes % 2 and data_bytes == form.bytes_for(samples):
        file.write(b"\0")
        file.flush()
    return total_clipped


class Encoder:
    """Writes a file with libsndfile. Every failure is an OSError.

    Attributes:
        samples: The number written so far, in each channel.
        clipped: The number that were clipped, in all channels.
    """

    def __init__(self, path: Path, form: Format) -> None:
        self.samples = 0
        self.clipped = 0
        self._form = form
        self._order = vorbis_order(form) if form.container == "OGG" else slice(None)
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
                    **encoder_arguments(form),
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
                values, clipped = _stored_values(part, self._form)
                self._sound.write(values)
            self.samples += len(part)
            self.clipped += clipped

    def size(self) -> int:
        return os.fstat(self._file.fileno()).st_size

    def finish(self) -> None:
        with self._errors():
            self._sound.close()
        self._probe()
        if self._form.subtype in FLOAT_BITS:
            self._clear_peak_time()

    def _clear_peak_time(self) -> None:
        """The same job must give the same file, whenever it runs."""
        header_bytes = self.size() - self._form.bytes_for(self.samples)
        self._file.seek(0)
        at = self._file.read(max(header_bytes, 0)).find(_PEAK_NAME)
        if at >= 0:
            self._file.seek(at + _PEAK_TIME.start)
            self._file.write(bytes(_PEAK_TIME.stop - _PEAK_TIME.start))

    def __enter__(self) -> "Encoder":
        return self

    def __exit__(self, *_: object) -> None:
        with self._file, suppress(soundfile.SoundFileError):
            self._sound.close()
