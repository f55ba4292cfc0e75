"""What a gap's spectrogram is likely to be, from the passages that are most like its two sides.

A hi-hat or a sung note seldom repeats in phase, so `repeats` cannot copy it. Its level does repeat.
Levels here are natural logarithms of power, and a passage is known by its shift in frames.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from a2sb_trt.tasks.inpainting.frames import Framing
from a2sb_trt.tasks.inpainting.surroundings import Flags, Surroundings, power_beside
from a2sb_trt_kernels.dsp.prediction import Doubles

_BAND_STARTS = np.r_[1:101, 101:749:8]  # in bins: each alone up to 2 kHz, then eights to 16 kHz
_MATCHED = 32  # frames on each side of the gap
_DECAY = 1.5  # of a frame's weight over that distance, as a natural logarithm
_ADJUSTED = 8  # frames on each side, by which the passages' tone is corrected
_PASSAGES = 12
_APART = 3  # frames between two passages
_TOLERANCE = 0.4  # a passage that is this much further than the nearest counts 1/e as much
_LEAST_DISTANCE = 1e-9  # that of an exact repeat
_FLOOR = 1e-10  # of a cell's power, over the peak's square
_AT_ONCE = 64  # frames, whose spectra are in memory together

Places = NDArray[np.intp]


class Likely(NamedTuple):
    """What similar passages tell of a gap."""

    power: Doubles  # (frames, bins), for the frames that meet the gap
    rise: float  # the power of their loudest frame in the gap's place, over that beside it


class _Passages(NamedTuple):
    shifts: Places
    weights: Doubles


class _Spectrogram:
    """One channel around a gap, on the recording's own grid of frames."""

    def __init__(self, samples: Doubles, known: Flags, framing: Framing, floor: float) -> None:
        self._framing = framing
        self._floor = floor
        # Padding lets every frame that meets the gap exist, even at an end of the recording.
        self._frames = framing.cut(np.pad(samples, framing.size))
        self.good = np.asarray(framing.cut(np.pad(known, framing.size)).all(axis=1))

    def frames_meeting(self, samples: slice) -> range:
        padding = self._framing.size
        return self._framing.meeting(range(samples.start + padding, samples.stop + padding))

    def holds(self, places: Places) -> Flags:
        return (places >= 0) & (places < len(self.good))

    def band_levels(self) -> Doubles:
        """(frames, bands), by which passages are compared."""
        starts = _BAND_STARTS[self._framing.size // 2 >= _BAND_STARTS]
        powers = []
        for first in range(0, len(self._frames), _AT_ONCE):
            power = self._framing.power(self._frames[first : first + _AT_ONCE])
            sums = np.add.reduceat(power, starts, axis=1)[:, :-1]
            powers.append(sums / np.diff(starts))
        return np.asarray(np.log(np.concatenate(powers) + self._floor))

    def levels(self, places: Places) -> Doubles:
        """(places, bins)"""
        frames = self._frames[places.clip(0, len(self._frames) - 1)]
        return np.log(self._framing.power(frames) + self._floor)

    def mean_levels(self, places: Places, passages: _Passages) -> Doubles:
        """The same, as the passages have them."""
        total = np.zeros((len(places), self._framing.size // 2 + 1))
        shares = passages.weights / passages.weights.sum()
        for shift, share in zip(passages.shifts, shares, strict=True):
            total += share * self.levels(places + shift)
        return total


def from_passages(wide: Surroundings, channel: int, framing: Framing) -> Likely | None:
    """None if there is no other passage."""
    skipped = -wide.first % framing.hop  # up to the recording's grid
    samples = wide.samples(channel)[skipped:]
    known = wide.known(channel)[skipped:]
    gap = slice(wide.gap.start - skipped, wide.gap.stop - skipped)
    peak = float(np.abs(samples[known]).max(initial=0))
    if not peak:
        return None
    spectrogram = _Spectrogram(samples, known, framing, _FLOOR * peak**2)
    lost = spectrogram.frames_meeting(gap)
    passages = _nearest(*_distances(spectrogram, lost))
    if not len(passages.shifts):
        return None

    levels = _adjusted_levels(spectrogram, lost, passages)
    levels += np.euler_gamma  # by which noise's mean logarithm is under its power's
    places = [slice(gap.start + each, gap.stop + each) for each in framing.hop * passages.shifts]
    rises = [_rise(samples, known, place, wide.rate, framing.size) for place in places]
    usual_rise = math.exp(np.average(np.log(rises), weights=passages.weights))
    return Likely(np.exp(levels), usual_rise)


def _distances(spectrogram: _Spectrogram, lost: range) -> tuple[Places, Doubles]:
    """The shifts that lead from `lost` to good frames, and how unlike its sides theirs are."""
    good = spectrogram.good
    steps = np.arange(1, _MATCHED + 1)
    sides = np.r_[lost.start - steps, lost.stop - 1 + steps]
    weights = np.tile(np.exp(-_DECAY * steps / _MATCHED), 2)
    usable = spectrogram.holds(sides)
    usable[usable] = good[sides[usable]]
    sides = sides[usable]
    weights = weights[usable]

    levels = spectrogram.band_levels()
    shifts = np.flatnonzero(sliding_window_view(good, len(lost)).all(axis=1)) - lost.start
    errors = np.zeros(len(shifts))
    compared = np.zeros(len(shifts))  # the weight of the frames that each shift could compare
    for frame, weight in zip(sides, weights, strict=True):
        others = np.clip(frame + shifts, 0, len(good) - 1)
        counted = np.where(good[others] & (others == frame + shifts), weight, 0)
        errors += counted * np.square(levels[others] - levels[frame]).mean(axis=1)
        compared += counted
    enough = compared > weights.sum() / 2
    return shifts[enough], errors[enough] / compared[enough] + _LEAST_DISTANCE


def _nearest(shifts: Places, distances: Doubles) -> _Passages:
    chosen: list[int] = []
    for index in np.argsort(distances, kind="stable"):
        if all(abs(shifts[index] - shifts[other]) >= _APART for other in chosen):
            chosen.append(index)
        if len(chosen) == _PASSAGES:
            break
    further = distances[chosen] / distances.min(initial=np.inf)
    return _Passages(shifts[chosen], np.exp((1 - further) / _TOLERANCE))


def _adjusted_levels(spectrogram: _Spectrogram, lost: range, passages: _Passages) -> Doubles:
    """The passages' levels in the gap's place, taken halfway to the tone of its own two sides."""
    levels = spectrogram.mean_levels(np.array(lost), passages)
    steps = np.arange(_ADJUSTED)
    ramp = np.linspace(0, 1, len(lost))[:, None]
    for side, nearness in ((lost.start - 1 - steps, 1 - ramp), (lost.stop + steps, ramp)):
        frames = _comparable(spectrogram, side, passages)
        if len(frames):
            difference = spectrogram.levels(frames) - spectrogram.mean_levels(frames, passages)
            levels += nearness * difference.mean(axis=0) / 2
    return levels


def _comparable(spectrogram: _Spectrogram, frames: Places, passages: _Passages) -> Places:
    """Those of some frames that are good, both here and in most of the passages."""
    frames = frames[spectrogram.holds(frames)]
    shifted = frames[:, None] + np.r_[0, passages.shifts]
    good = spectrogram.good[shifted.clip(0, len(spectrogram.good) - 1)]
    return np.asarray(frames[good[:, 0] & (good.mean(axis=1) > 0.5)])


def _rise(samples: Doubles, known: Flags, place: slice, rate: int, frame_size: int) -> float:
    """How much more power a passage's loudest frame has than its sides: 1 or more."""
    squares = np.square(samples[place])
    frames = np.array_split(squares, max(len(squares) // frame_size, 1))
    loudest = max(float(frame.mean()) for frame in frames)
    floor = _FLOOR * loudest
    if not floor:
        return 1
    return max(loudest / (power_beside(samples, known, place, rate) + floor), 1)
