"""Counts the samples that clipping has flattened, at whatever level they now lie."""

import numpy as np
from numpy.typing import NDArray

from a2sb_trt.audio.signal import Samples

HEAVY_SHARE = 0.02  # of a channel's samples; a loud master has far fewer on its ceiling
_FLAT = 2e-4  # of the peak: room for dither, and too little for the crest of a sine
_LEAST_PEAK = 0.05  # quieter audio may have so few steps that its peaks are flat
_SQUARE_SHARE = 0.9  # a block with more of its samples at its peaks is a synthesiser's wave


def _flat_samples(at_peak: NDArray[np.bool_]) -> int:
    """Those in runs of two or more."""
    pairs = at_peak[1:] & at_peak[:-1]
    return int(np.count_nonzero(pairs[1:] | pairs[:-1]))


class Clipping:
    """Each block is judged by its own peaks, so a click or a change of level hides nothing."""

    def __init__(self, channels: int) -> None:
        self._clipped = [0] * channels
        self._samples = 0

    def add(self, columns: Samples) -> None:
        """Take the next block, as (channels, samples)."""
        self._samples += columns.shape[1]
        for channel, samples in enumerate(columns):
            highest = samples.max()
            lowest = samples.min()
            clipped = 0
            if highest > _LEAST_PEAK:
                clipped += _flat_samples(samples >= highest * (1 - _FLAT))
            if lowest < -_LEAST_PEAK:
                clipped += _flat_samples(samples <= lowest * (1 - _FLAT))
            if clipped < _SQUARE_SHARE * len(samples):
                self._clipped[channel] += clipped

    @property
    def share(self) -> float:
        """In the channel that has the most."""
        return max(self._clipped) / max(self._samples, 1)
