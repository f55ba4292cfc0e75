"""Finds where the music around a gap is played again, by normalised cross-correlation."""

import numpy as np
import soxr

from a2sb_trt.audio.runs import runs_of
from a2sb_trt.tasks.inpainting.bands import band_weights, emphasis, fast_size
from a2sb_trt.tasks.inpainting.surroundings import Flags, Surroundings
from a2sb_trt_kernels.dsp.prediction import Doubles, LinearPredictor

_RATE = 11_025  # of the search
_MATCHED_SECONDS = 0.045  # on each side of the gap
_APART_SECONDS = 0.018  # between two repeats
_EDGES_HZ = 250, 1000  # bass, chords and melody repeat at their own intervals
_PER_BAND = 3


def _best_shifts(band: Doubles, gap: slice, usable: Flags) -> list[float]:
    """The shifts, from the gap, at which one band is most like its two sides."""
    side, apart = round(_MATCHED_SECONDS * _RATE), round(_APART_SECONDS * _RATE)
    sides = slice(max(gap.start - side, 0), gap.start), slice(gap.stop, gap.stop + side)
    template, sums = np.zeros_like(band), np.r_[0, np.cumsum(np.square(band), dtype=np.float64)]
    places, energies = np.flatnonzero(usable), np.zeros(np.count_nonzero(usable))
    for each in sides:
        template[each] = band[each]
        first, last = (places + (end - gap.start) for end in (each.start, each.stop))
        energies += sums.take(last, mode="clip") - sums.take(first, mode="clip")
    products = np.fft.irfft(np.fft.rfft(band) * np.fft.rfft(template).conj(), len(band))
    floor = 1e-3 * np.square(template).sum(dtype=np.float64) + 1e-30
    likeness, shifts = products[places - gap.start] / np.sqrt(energies + floor), list[float]()
    while len(shifts) < _PER_BAND and likeness[best := likeness.argmax()] > 0:
        shift = places[best] - gap.start
        low, top, high = products.take([shift - 1, shift, shift + 1], mode="wrap").tolist()
        bend = low - 2 * top + high  # a parabola finds the peak between samples
        shifts.append(shift + (min(max((low - high) / bend / 2, -1), 1) if bend < 0 else 0))
        likeness[slice(*np.searchsorted(places, [places[best] - apart, places[best] + apart]))] = 0
    return shifts


def find_repeats(around: Surroundings, channel: int, predictor: LinearPredictor) -> list[Doubles]:
    """Stretches that are like the gap's surroundings, and have no gap themselves."""
    wide, step = around.widened(), around.rate / _RATE
    samples, known, length = wide.samples(channel), wide.known(channel), around.length
    if not (peak := np.abs(samples).max()):
        return []
    slow = soxr.resample((samples * known / peak).astype(np.float32), around.rate, _RATE, "LQ")
    size = fast_size(len(slow) + _RATE // 4)
    # The gap's start may be shifted to places where its whole surroundings are good.
    usable, slack = np.zeros(size, bool), int(step) + 2
    for a, b in runs_of(known, length + 2 * slack + int(2 * step)):
        first, last = a + around.gap.start + slack, b - length + around.gap.start - slack
        usable[int(first / step) + 1 : int(last / step)] = True
    if not usable.any():
        return []
    hz = np.fft.rfftfreq(size, 1 / _RATE)
    weights = emphasis(predictor, hz / around.rate).astype(np.float32)
    spectrum, shifts = np.fft.rfft(slow, size) * weights, set[int]()
    gap = slice(int(wide.gap.start / step), int(wide.gap.stop / step) + 1)
    for band in band_weights(_EDGES_HZ, size, _RATE):
        found = _best_shifts(np.fft.irfft(spectrum * band, size), gap, usable)
        shifts |= {round(shift * step) for shift in found}
    first = wide.gap.start - around.gap.start
    return [samples[first + shift :][:length] for shift in sorted(shifts)]
