"""Finds where the music around a gap is played again, by normalised cross-correlation."""

import numpy as np
import soxr
from numpy.typing import NDArray

from a2sb_trt.audio.runs import runs_of
from a2sb_trt.tasks.inpainting.bands import band_weights, emphasis, fast_size
from a2sb_trt.tasks.inpainting.surroundings import Flags, Surroundings
from a2sb_trt_kernels.dsp.prediction import Doubles, LinearPredictor

_RATE = 11_025  # of the search
_MATCHED = round(0.045 * _RATE)  # samples on each side of the gap
_APART = round(0.018 * _RATE)  # samples between two repeats
_PADDING = _RATE // 4  # keeps the circular correlation from wrapping round
_EDGES_HZ = 250, 1000  # bass, chords and melody repeat at their own intervals
_PER_BAND = 3
_ENERGY_FLOOR = 1e-3  # of the gap's sides; a near silence is like nothing
_TINY = 1e-30


def find_repeats(around: Surroundings, channel: int, predictor: LinearPredictor) -> list[Doubles]:
    """Stretches that are like the gap's surroundings, and have no gap themselves."""
    wide = around.widened()
    samples = wide.samples(channel)
    known = wide.known(channel)
    peak = np.abs(samples).max()
    if not peak:
        return []
    searched = soxr.resample((samples * known / peak).astype(np.float32), around.rate, _RATE, "LQ")
    size = fast_size(len(searched) + _PADDING)
    places = _usable_places(around, known, size)
    if not len(places):
        return []

    hz = np.fft.rfftfreq(size, 1 / _RATE)
    weights = emphasis(predictor, hz / around.rate).astype(np.float32)
    spectrum = np.fft.rfft(searched, size) * weights
    step = around.rate / _RATE
    gap = slice(int(wide.gap.start / step), int(wide.gap.stop / step) + 1)
    shifts: set[int] = set()
    for band in band_weights(_EDGES_HZ, size, _RATE):
        found = _best_shifts(np.fft.irfft(spectrum * band, size), gap, places)
        shifts |= {round(shift * step) for shift in found}
    first = wide.gap.start - around.gap.start
    return [samples[first + shift :][: around.length] for shift in sorted(shifts)]


def _usable_places(around: Surroundings, known: Flags, size: int) -> NDArray[np.intp]:
    """Where the gap could start, at the search's rate, with all its surroundings good."""
    step = around.rate / _RATE
    slack = int(step) + 2  # for the rounding of a shift
    usable = np.zeros(size, bool)
    for start, stop in runs_of(known, around.length + 2 * slack + int(2 * step)):
        first = start + around.gap.start + slack
        last = stop - around.length + around.gap.start - slack
        usable[int(first / step) + 1 : int(last / step)] = True
    return np.flatnonzero(usable)


def _best_shifts(band: Doubles, gap: slice, places: NDArray[np.intp]) -> list[float]:
    """The shifts, from the gap, at which one band is most like its two sides."""
    before = slice(max(gap.start - _MATCHED, 0), gap.start)
    after = slice(gap.stop, gap.stop + _MATCHED)
    shifts = places - gap.start
    template = np.zeros_like(band)
    energies = np.zeros(len(shifts))  # of the band under the shifted template
    sums = np.r_[0, np.cumsum(np.square(band), dtype=np.float64)]
    for side in (before, after):
        template[side] = band[side]
        to_end = sums.take(shifts + side.stop, mode="clip")
        energies += to_end - sums.take(shifts + side.start, mode="clip")
    products = np.fft.irfft(np.fft.rfft(band) * np.fft.rfft(template).conj(), len(band))
    floor = _ENERGY_FLOOR * np.square(template).sum(dtype=np.float64) + _TINY
    likeness = products[shifts] / np.sqrt(energies + floor)

    best: list[float] = []
    while len(best) < _PER_BAND:
        index = likeness.argmax()
        if not likeness[index] > 0:
            break
        shift = shifts[index]
        best.append(shift + _peak_offset(products, shift))
        first, end = np.searchsorted(shifts, [shift - _APART, shift + _APART])
        likeness[first:end] = 0
    return best


def _peak_offset(products: Doubles, shift: int) -> float:
    """How far between samples a peak lies, by a parabola through it and its neighbours."""
    low, top, high = products.take([shift - 1, shift, shift + 1], mode="wrap").tolist()
    bend = low - 2 * top + high
    if bend >= 0:
        return 0
    return float(min(max((low - high) / bend / 2, -1), 1))
