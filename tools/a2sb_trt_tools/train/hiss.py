"""Hiss in the known band of an example, which the band above must not follow."""

import numpy as np

from a2sb_trt_kernels.interface import FFT, HOP, RATE, ROWS, Floats
from a2sb_trt_kernels.spectral.host import HostKernels
from a2sb_trt_tools.train.encoding import power_of

_DB_UNDER_MUSIC = (20, 50)
_TILT_DB = (-4, 1)  # in an octave: from darker than pink to a little brighter than white
_OCTAVES = np.log2(np.arange(1, ROWS + 1, dtype=np.float32) * RATE / FFT / 1000)[:, None]
_SUBTRACTED_SHARE = 0.65  # the rest keep their hiss, as they do under a named cutoff
_OVERSUBTRACTION = (1, 2.5)
_LEAST_GAIN_DB = (-40, -20)
_SMOOTHED_CELLS = 5


def _smoothed(power: Floats) -> Floats:
    """The mean over a few rows and frames around each cell."""
    for axis in (0, 1):
        padding = [(0, 0), (0, 0)]
        padding[axis] = (_SMOOTHED_CELLS // 2, _SMOOTHED_CELLS // 2)
        padded = np.pad(power, padding, "edge")
        size = power.shape[axis]
        shifts = [padded.take(range(first, first + size), axis) for first in range(_SMOOTHED_CELLS)]
        power = np.mean(shifts, axis=0)
    return power


def with_hiss(features: Floats, rng: np.random.Generator) -> Floats:
    """The features with steady noise added, and more often than not, subtracted again.

    Subtraction leaves specks of the noise, and takes the quietest of the music with it.
    """
    samples = (features.shape[2] - 1) * HOP + FFT
    white = HostKernels().analyse(rng.standard_normal(samples, np.float32))
    music = power_of(features[0])
    colour = 10 ** (rng.uniform(*_TILT_DB) * np.maximum(_OCTAVES, 0) / 10)
    share = 10 ** (-rng.uniform(*_DB_UNDER_MUSIC) / 10)
    mean_noise = colour * (share * music.mean() / colour.mean())
    noise = power_of(white[0])
    noise *= mean_noise / noise.mean()
    cosine = features[1] * white[1] + features[2] * white[2]  # of the angle between the two
    power = np.maximum(music + noise + 2 * np.sqrt(music * noise) * cosine, 0)

    if rng.uniform() < _SUBTRACTED_SHARE:
        left = 1 - rng.uniform(*_OVERSUBTRACTION) * mean_noise / (_smoothed(power) + 1e-20)
        power *= np.maximum(left, 10 ** (rng.uniform(*_LEAST_GAIN_DB) / 10))
    noisy = features.copy()
    noisy[0] = np.sqrt(np.sqrt(np.sqrt(power)))
    return noisy
