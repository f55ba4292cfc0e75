"""Tells by its audio which input an output was made from, where no ledger says.

Restoring adds a high band and fills short gaps, so most of an output's bass is its input's.
"""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np
import soxr

from a2sb_trt.audio.reading import AudioFile
from a2sb_trt.audio.signal import Samples
from a2sb_trt.errors import A2SBError

_SECONDS = 30  # that are compared
_RATE = 1000  # which keeps only the bass
_BLOCK = 50  # samples at that rate
_SILENT = 1e-9  # a block's mean square
_UNRELATED = 0.5  # the error's share of the power; it is 1 between two pieces of music
_ALIKE = 2  # errors within this factor tell nothing


def _bass(path: Path, start: float) -> Samples:
    """As much as can be read of half a minute from `start`, in mono."""
    no_samples = np.zeros(0, np.float32)
    parts = [no_samples]
    with suppress(A2SBError):  # a draft ends anywhere
        file = AudioFile(path)
        first = round(start * file.rate)
        resampler = soxr.ResampleStream(file.rate, _RATE, 1)
        for block in file.blocks(first, first + _SECONDS * file.rate):
            parts.append(resampler.resample_chunk(block.mean(axis=1, dtype=np.float32)))
        parts.append(resampler.resample_chunk(no_samples, last=True))
    return np.concatenate(parts)


def _error(output: Samples, source: Samples) -> float | None:
    """The median, over blocks that are not silent, of the difference's share of the power."""
    length = min(len(output), len(source)) // _BLOCK * _BLOCK
    output_blocks = output[:length].reshape(-1, _BLOCK).astype(float)
    source_blocks = source[:length].reshape(-1, _BLOCK).astype(float)
    power = np.mean(output_blocks**2 + source_blocks**2, axis=1)
    error = np.mean((output_blocks - source_blocks) ** 2, axis=1)
    heard = power > _SILENT
    return float(np.median(error[heard] / power[heard])) if heard.any() else None


def likely_sources(output: Path, sources: Sequence[Path], start: float) -> list[Path]:
    """Those of `sources` that `output` may have been made from; all, if its audio cannot tell.

    `start` is the second of a source at which the output begins.
    """
    bass = _bass(output, 0)
    if not len(bass):
        return list(sources)
    errors = {}
    for source in sources:
        error = _error(bass, _bass(source, start))
        if error is not None:
            errors[source] = error
    least = min(errors.values(), default=_UNRELATED)
    if least >= _UNRELATED:  # only those that could not be compared are still possible
        return [source for source in sources if source not in errors]
    return [source for source, error in errors.items() if error <= _ALIKE * least]
