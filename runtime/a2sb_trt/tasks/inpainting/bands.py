"""Weights over frequency, for comparing stretches of music."""

import functools
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from a2sb_trt_kernels.dsp.prediction import Doubles, LinearPredictor
from a2sb_trt_kernels.interface import Floats

_CROSSOVER_OCTAVES = 0.7
_SMOOTHED_BINS = 41


def fast_size(least: int) -> int:
    """A size for an FFT, with small factors only."""
    return min(odd << (-(-least // odd) - 1).bit_length() for odd in (2, 6, 10, 18, 30))


@functools.lru_cache(maxsize=4)
def band_weights(edges_hz: tuple[float, ...], size: int, rate: int) -> Floats:
    """(bands, bins of an FFT of `size`), which sum to one in each bin."""
    octaves = np.log2(np.maximum(np.fft.rfftfreq(size, 1 / rate), 1))
    ramps = (np.clip((octaves - np.log2(hz)) / _CROSSOVER_OCTAVES + 0.5, 0, 1) for hz in edges_hz)
    above = [np.ones_like(octaves), *(np.sin(np.pi / 2 * ramp) ** 2 for ramp in ramps), 0 * octaves]
    return np.array([low - high for low, high in pairwise(above)], np.float32)


def _log_whitening(predictor: LinearPredictor) -> tuple[Doubles, Doubles]:
    """The logarithm of the predictor's error filter's gain, and its trend over frequency."""
    size = 4 << predictor.order.bit_length()
    gain = np.log(np.abs(np.fft.rfft(predictor.coefficients, size)) + 1e-9)
    padded = np.pad(gain, _SMOOTHED_BINS // 2, "reflect")
    return gain, np.convolve(padded, np.full(_SMOOTHED_BINS, 1 / _SMOOTHED_BINS), "valid")


def envelope(predictor: LinearPredictor, cycles: NDArray[np.floating]) -> Doubles:
    """The smooth spectrum, under the partials, of what prediction misses, at cycles a sample."""
    trend = _log_whitening(predictor)[1]
    gains = np.exp(trend.min() - trend)
    return np.asarray(np.interp(cycles, np.linspace(0, 0.5, len(trend)), gains))


def emphasis(predictor: LinearPredictor, cycles: Doubles) -> Doubles:
    """A gain that takes the held partials out of the music, and leaves what prediction misses."""
    gain, trend = _log_whitening(predictor)
    return np.interp(cycles, np.linspace(0, 0.5, len(gain)), np.exp(gain - trend), right=0)
