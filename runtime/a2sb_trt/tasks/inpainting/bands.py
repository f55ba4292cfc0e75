"""Weights over frequency, for comparing stretches of music."""

import functools
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from a2sb_trt.sampler.spans import divide_up
from a2sb_trt_kernels.dsp.prediction import Doubles, LinearPredictor
from a2sb_trt_kernels.interface import Floats

_CROSSOVER_OCTAVES = 0.7
_SMOOTHED_BINS = 41  # wide enough to hide the partials
_FAST_FACTORS = 2, 6, 10, 18, 30  # times a power of two; all are even, as a real FFT prefers
_LEAST_GAIN = 1e-9


def fast_size(least: int) -> int:
    """A size for an FFT, with small factors only."""
    return min(factor * _power_of_two(divide_up(least, factor)) for factor in _FAST_FACTORS)


def _power_of_two(least: int) -> int:
    return 1 << (least - 1).bit_length()


@functools.lru_cache(maxsize=4)
def band_weights(edges_hz: tuple[float, ...], size: int, rate: int) -> Floats:
    """(bands, bins of an FFT of `size`), which sum to one in each bin."""
    octaves = np.log2(np.maximum(np.fft.rfftfreq(size, 1 / rate), 1))
    # A band is the difference of two high-pass curves. The first passes all, and the last nothing.
    above = [np.ones_like(octaves)]
    for hz in edges_hz:
        ramp = np.clip((octaves - np.log2(hz)) / _CROSSOVER_OCTAVES + 0.5, 0, 1)
        above.append(np.sin(np.pi / 2 * ramp) ** 2)
    above.append(np.zeros_like(octaves))
    return np.array([low - high for low, high in pairwise(above)], np.float32)


def _log_whitening(predictor: LinearPredictor) -> tuple[Doubles, Doubles]:
    """The logarithm of the predictor's error filter's gain, and its trend over frequency."""
    size = 4 * _power_of_two(predictor.order + 1)
    gain = np.log(np.abs(np.fft.rfft(predictor.coefficients, size)) + _LEAST_GAIN)
    padded = np.pad(gain, _SMOOTHED_BINS // 2, "reflect")
    return gain, np.convolve(padded, np.full(_SMOOTHED_BINS, 1 / _SMOOTHED_BINS), "valid")


def envelope(predictor: LinearPredictor, cycles: NDArray[np.floating]) -> Doubles:
    """The smooth spectrum, under the partials, of what prediction misses, at cycles a sample."""
    _, trend = _log_whitening(predictor)
    gains = np.exp(trend.min() - trend)
    return np.asarray(np.interp(cycles, np.linspace(0, 0.5, len(trend)), gains))


def emphasis(predictor: LinearPredictor, cycles: Doubles) -> Doubles:
    """A gain that takes the held partials out of the music, and leaves what prediction misses."""
    gain, trend = _log_whitening(predictor)
    return np.interp(cycles, np.linspace(0, 0.5, len(gain)), np.exp(gain - trend), right=0)
