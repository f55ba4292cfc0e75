"""Measures of one waveform against another. All are at 44.1 kHz."""

import math
from typing import NamedTuple

import numpy as np
import soxr
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from a2sb_trt.errors import needs_extra
from a2sb_trt_kernels.interface import FFT, HANN, HOP, RATE, Floats

HZ = np.fft.rfftfreq(FFT, 1 / RATE)  # of each bin
POWER_FLOOR = 1e-8  # of a bin's power, 8 dB below the rounding noise of 16-bit audio
_BEST_DB = 200
_MISSING_DB = 10  # by which a frequency must be too weak to count as missing
_IMAGE_FRAMES = 43  # half a second, over which a stereo image is taken
_PARTIAL_FRAMES = 5  # over which power is averaged, so that partials stand out from noise
_ENVELOPE_BINS = 31  # over which log power is averaged to give the envelope
_VISQOL_RATE = 48_000
_VISQOL_SECONDS = 10  # it is made for clips of about this length


def spectrogram(audio: Floats) -> NDArray[np.complex64]:
    """(frames, bins), framed as the model's features are."""
    frames = sliding_window_view(np.pad(audio, FFT // 2, "reflect"), FFT)[::HOP]
    return np.asarray(np.fft.rfft(frames * HANN), np.complex64)


def lsd(true: Floats, found: Floats) -> float:
    """The log-spectral distance of two magnitude spectrograms."""
    ratios = np.log10((np.square(true) + POWER_FLOOR) / (np.square(found) + POWER_FLOOR))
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
    floor = POWER_FLOOR * true.size
    return 10 * math.log10((_energy(found) + floor) / (_energy(true) + floor))


def missing_db(true: Floats, found: Floats) -> float | None:
    """The true power at the frequencies that `found` lacks, against all of it. None if none."""
    true_power = np.square(true).mean(axis=0) + POWER_FLOOR
    found_power = np.square(found).mean(axis=0) + POWER_FLOOR
    missing = true_power > found_power * 10 ** (_MISSING_DB / 10)
    if not missing.any():
        return None
    return 10 * math.log10(true_power[missing].sum() / true_power.sum())


def _fine_structure(magnitudes: Floats, bins: slice) -> Floats:
    """Log power less its envelope, which leaves the peaks of partials and the troughs between."""
    stretches = sliding_window_view(np.square(magnitudes), _PARTIAL_FRAMES, axis=0)
    log_power = np.log(stretches.mean(axis=2) + POWER_FLOOR)
    padded = np.pad(log_power, ((0, 0), (_ENVELOPE_BINS // 2,) * 2), "edge")
    envelope = sliding_window_view(padded, _ENVELOPE_BINS, axis=1)[:, bins].mean(axis=2)
    return np.asarray(log_power[:, bins] - envelope)


def partials_correlation(true: Floats, found: Floats, bins: slice) -> float:
    """How well the peaks of two magnitude spectrograms agree in some bins, from -1 to 1."""
    first = _fine_structure(true, bins)
    second = _fine_structure(found, bins)
    first -= first.mean()
    second -= second.mean()
    scale = math.sqrt(_energy(first) * _energy(second))
    return float((first * second).sum(dtype=np.float64) / scale) if scale else 0.0


class _StereoImage(NamedTuple):
    """Each has a value for each half-second."""

    power: NDArray[np.float64]
    balance_db: NDArray[np.float64]  # of left over right
    correlation: NDArray[np.float64]


def _stereo_image(stereo: Floats, bins: slice) -> _StereoImage:
    left, right = (spectrogram(channel)[:, bins].astype(np.complex128) for channel in stereo.T)
    starts = np.arange(0, len(left), _IMAGE_FRAMES)

    def summed(cells: NDArray[np.float64]) -> NDArray[np.float64]:
        return np.add.reduceat(cells.sum(axis=1), starts)

    left_power = summed(np.square(np.abs(left)) + POWER_FLOOR)
    right_power = summed(np.square(np.abs(right)) + POWER_FLOOR)
    return _StereoImage(
        power=left_power + right_power,
        balance_db=10 * np.log10(left_power / right_power),
        correlation=summed((left * right.conj()).real) / np.sqrt(left_power * right_power),
    )


def direction_errors(true: Floats, found: Floats, bins: slice) -> tuple[float, float]:
    """The errors in some bins' balance, in dB, and in their correlation of left and right.

    Both are means over half-seconds of two stereo waveforms, weighted by the true power.
    """
    wanted = _stereo_image(true, bins)
    given = _stereo_image(found, bins)
    balance = np.average(np.abs(given.balance_db - wanted.balance_db), weights=wanted.power)
    correlation = np.average(np.abs(given.correlation - wanted.correlation), weights=wanted.power)
    return float(balance), float(correlation)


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
