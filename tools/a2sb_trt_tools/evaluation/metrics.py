"""Measures of one waveform against another. All are mono, at 44.1 kHz."""

import math

import numpy as np
import soxr
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from a2sb_trt.errors import needs_extra
from a2sb_trt_kernels.interface import FFT, HANN, HOP, RATE, Floats

HZ = np.fft.rfftfreq(FFT, 1 / RATE)  # of each bin
_FLOOR = 1e-8  # of a bin's power, 8 dB below the rounding noise of 16-bit audio
_BEST_DB = 200
_VISQOL_RATE = 48_000
_VISQOL_SECONDS = 10  # it is made for clips of about this length


def spectrogram(audio: Floats) -> NDArray[np.complex64]:
    """(frames, bins), framed as the model's features are."""
    frames = sliding_window_view(np.pad(audio, FFT // 2, "reflect"), FFT)[::HOP]
    return np.asarray(np.fft.rfft(frames * HANN), np.complex64)


def lsd(true: Floats, found: Floats) -> float:
    """The log-spectral distance of two magnitude spectrograms."""
    ratios = np.log10((np.square(true) + _FLOOR) / (np.square(found) + _FLOOR))
    return float(np.sqrt(np.square(ratios).mean(axis=1)).mean(dtype=np.float64))


def _energy(magnitudes: Floats) -> float:
    return float(np.square(magnitudes).sum(dtype=np.float64))


def _ratio_db(signal: float, noise: float) -> float:
    """Of two energies. No noise at all gives _BEST_DB."""
    return -10 * math.log10(noise / signal + 10 ** (-_BEST_DB / 10))


def sispec(true: Floats, found: Floats) -> float:
    """Their scale-invariant signal to noise ratio in dB, at most 200 either way."""
    scaled = true * np.float32((true * found).sum(dtype=np.float64) / _energy(true))
    signal = _energy(scaled)
    if not signal:
        return -_BEST_DB
    return _ratio_db(signal, _energy(scaled - found))


def sdr(true: Floats, error: Floats) -> float | None:
    """The ratio of their energies in dB, at most 200. None if `true` is silence."""
    signal = _energy(true)
    if not signal:
        return None
    return _ratio_db(signal, _energy(error))


def level_db(true: Floats, found: Floats) -> float:
    """How much louder `found` is than `true`."""
    floor = _FLOOR * true.size
    return 10 * math.log10((_energy(found) + floor) / (_energy(true) + floor))


class Visqol:
    """In audio mode, where a perfect copy scores 4.732."""

    def __init__(self) -> None:
        with needs_extra("visqol", "--visqol"):
            from visqol import VisqolApi
        self._api = VisqolApi()
        self._api.create(mode="audio")

    def __call__(self, true: Floats, found: Floats) -> float | None:
        """The mean over clips that hold sound. None if the audio is shorter than a second."""
        pair = soxr.resample(np.stack([true, found], axis=1).astype(np.float64), RATE, _VISQOL_RATE)
        count = max(round(len(true) / RATE / _VISQOL_SECONDS), 1)
        scores = []
        for clip in np.array_split(pair, count):
            reference, degraded = clip.T.copy()
            if len(clip) >= _VISQOL_RATE and reference.any() and degraded.any():
                result = self._api.measure_from_arrays(reference, degraded, _VISQOL_RATE)
                scores.append(result.moslqo)
        return float(np.mean(scores)) if scores else None
