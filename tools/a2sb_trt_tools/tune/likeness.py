"""Whether a sampler gives what the reference does.

Each measure is taken in every generated frame. A sampler's bias is its mean difference from the
reference, on the same seeds. Its tolerance is how much the reference differs from itself in a frame
when only the seed changes. So a sampler that matches changes a moment less than another seed would.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from a2sb_trt_kernels.interface import ROWS
from a2sb_trt_tools.evaluation.metrics import POWER_FLOOR, spectrogram
from a2sb_trt_tools.tune.trials import Restored, Trial

Values = NDArray[np.float64]

_OCTAVE_ROWS = 4, 8, 16, 32, 64, 128, 256, 512, ROWS  # the edges, from 100 Hz up
_PAPERS_PHASE_ERROR = 1e-5  # a smaller error counts as this one, which its weights reach
_LEAST_TOLERANCE = 1e-6  # for a network that ignores its noise


class Measures(NamedTuple):
    """One restoration's, each as (frames, values)."""

    level: Values  # in dB, with a value for each octave
    contrast: Values  # the standard deviation in dB along frequency
    phase_error: Values  # in dB
    lsd: Values  # the log-spectral distance from the clean audio


def measure(trial: Trial, restored: Restored) -> Measures:
    def power_of(audio: NDArray[np.float32]) -> Values:
        rows = spectrogram(audio)[trial.frames, 1:]  # a row is the bin above its number
        return np.square(np.abs(rows), dtype=np.float64) + POWER_FLOOR

    power = power_of(restored.audio)
    starts = sorted({max(edge, trial.first_row) for edge in _OCTAVE_ROWS[:-1]})
    cells = np.log10(power[:, starts[0] :])
    true_cells = np.log10(power_of(trial.clean)[:, starts[0] :])
    phase_errors = np.maximum(restored.phase_errors.astype(np.float64), _PAPERS_PHASE_ERROR)
    return Measures(
        level=10 * np.log10(np.add.reduceat(power, starts, axis=1)),
        contrast=10 * cells.std(axis=1, keepdims=True),
        phase_error=10 * np.log10(phase_errors[:, None]),
        lsd=np.sqrt(np.square(cells - true_cells).mean(axis=1, keepdims=True)),
    )


def joined(parts: Sequence[Measures]) -> Measures:
    """The frames of several restorations together."""
    return Measures(*(np.concatenate(values) for values in zip(*parts, strict=True)))


class Bias(NamedTuple):
    """A sampler's mean difference from the reference, and how large that may be."""

    value: float
    tolerance: float

    @property
    def is_small(self) -> bool:
        return abs(self.value) <= self.tolerance


class Comparison(NamedTuple):
    level: Bias  # in the octave where it is largest for its tolerance
    contrast: Bias
    phase_error: Bias
    lsd: Bias

    def faults(self) -> list[str]:
        """What keeps the sampler from matching. It matches if there is nothing."""
        both_ways = {
            "level": self.level,
            "contrast": self.contrast,
            "phase error": self.phase_error,
        }
        faults = [name for name, bias in both_ways.items() if not bias.is_small]
        # LSD rewards smoothness, so it falls as a sampler gets worse. It only counts if it rises.
        if self.lsd.value > self.lsd.tolerance:
            faults.append("LSD")
        return faults


def compare(candidate: Sequence[Measures], reference: Sequence[Measures]) -> Comparison:
    """Each has the measures of two seeds or more, in the same order."""
    by_measure = zip(zip(*candidate, strict=True), zip(*reference, strict=True), strict=True)
    return Comparison(*(_bias(np.stack(ours), np.stack(theirs)) for ours, theirs in by_measure))


def _bias(candidate: Values, reference: Values) -> Bias:
    """From (seeds, frames, values). Of several values, the one that is furthest out counts."""
    biases = (candidate - reference).mean(axis=(0, 1))
    # The difference between two seeds has twice the variance of one.
    between_seeds = math.sqrt(2) * np.sqrt(reference.var(axis=0, ddof=1).mean(axis=0))
    tolerances = np.maximum(between_seeds, _LEAST_TOLERANCE)
    worst = np.argmax(np.abs(biases) / tolerances)
    return Bias(float(biases[worst]), float(tolerances[worst]))
