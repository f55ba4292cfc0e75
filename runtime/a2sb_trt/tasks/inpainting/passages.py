"""What a gap's spectrogram is likely to be, from the passages that are most like its two sides.

A hi-hat or a sung note seldom repeats in phase, so `repeats` cannot copy it. Its level does repeat.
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
_ADJUSTED = 8  # frames on each side, by which the passages' tone is corrected
_PASSAGES = 12
_APART = 3  # frames between two passages
_TOLERANCE = 0.4  # a passage that is this much further than the nearest counts 1/e as much
_FLOOR = 1e-10  # of a cell's power, over the peak's square
_AT_ONCE = 64  # frames

Places = NDArray[np.intp]


class Likely(NamedTuple):
    """What similar passages tell of a gap."""

    power: Doubles  # (frames, bins), for the frames that meet the gap
    rise: float  # the power of their loudest frame in the gap's place, over that beside it


def _band_levels(frames: Doubles, framing: Framing, floor: float) -> Doubles:
    starts = _BAND_STARTS[framing.size // 2 >= _BAND_STARTS]
    levels = []
    for first in range(0, len(frames), _AT_ONCE):
        power = framing.power(frames[first : first + _AT_ONCE])
        levels.append(np.add.reduceat(power, starts, axis=1)[:, :-1] / np.diff(starts))
    return np.asarray(np.log(np.concatenate(levels) + floor))


def _nearest(levels: Doubles, good: Flags, lost: range) -> tuple[Places, Doubles]:
    """The shifts in frames that best match the sides of `lost`, and their weights."""
    distances = np.arange(1, _MATCHED + 1)
    sides = np.r_[lost.start - distances, lost.stop - 1 + distances]
    weights = np.tile(np.exp(-1.5 * distances / _MATCHED), 2)
    inside = (sides >= 0) & (sides < len(good))
    inside[inside] = good[sides[inside]]
    whole = sliding_window_view(good, len(lost)).all(axis=1)
    shifts = np.flatnonzero(whole) - lost.start
    errors, totals = np.zeros((2, len(shifts)))
    for frame, weight in zip(sides[inside], weights[inside], strict=True):
        others = np.clip(frame + shifts, 0, len(good) - 1)
        counted = weight * (good[others] & (others == frame + shifts))
        errors += counted * np.square(levels[others] - levels[frame]).mean(axis=1)
        totals += counted
    usable = totals > weights[inside].sum() / 2
    shifts, errors = shifts[usable], errors[usable] / totals[usable] + 1e-9
    chosen: list[int] = []
    for index in np.argsort(errors, kind="stable"):
        if all(abs(shifts[index] - shifts[other]) >= _APART for other in chosen):
            chosen.append(index)
        if len(chosen) == _PASSAGES:
            break
    shares = np.exp((1 - errors[chosen] / errors.min(initial=np.inf)) / _TOLERANCE)
    return shifts[chosen], shares


def _rise(samples: Doubles, known: Flags, place: slice, wide: Surroundings, size: int) -> float:
    """How much more power a passage's loudest frame has than its sides: 1 or more."""
    squares = np.square(samples[place])
    frames = np.array_split(squares, max(len(squares) // size, 1))
    loudest = max(float(frame.mean()) for frame in frames)
    floor = _FLOOR * loudest
    if not floor:
        return 1
    return max(loudest / (power_beside(samples, known, place, wide.rate) + floor), 1)


def from_passages(wide: Surroundings, channel: int, framing: Framing) -> Likely | None:
    """None if there is no other passage."""
    size, hop = framing.size, framing.hop
    skipped = -wide.first % hop  # up to the recording's grid
    samples, known = wide.samples(channel)[skipped:], wide.known(channel)[skipped:]
    if not (peak := float(np.abs(samples[known]).max(initial=0))):
        return None
    # Padding lets every frame that meets the gap exist, even at an end of the recording.
    frames = framing.cut(np.pad(samples, size))
    good = np.asarray(framing.cut(np.pad(known, size)).all(axis=1))
    lost = framing.meeting(range(wide.gap.start - skipped + size, wide.gap.stop - skipped + size))
    floor = _FLOOR * peak**2
    shifts, shares = _nearest(_band_levels(frames, framing, floor), good, lost)
    if not len(shifts):
        return None

    first = wide.gap.start - skipped
    length = wide.gap.stop - wide.gap.start
    places = [slice(first + hop * shift, first + hop * shift + length) for shift in shifts]
    rises = [_rise(samples, known, place, wide, size) for place in places]
    usual_rise = math.exp(np.average(np.log(rises), weights=shares))

    def level(places: Places) -> Doubles:
        return np.log(framing.power(frames[places.clip(0, len(frames) - 1)]) + floor)

    def mean_level(places: Places) -> Doubles:
        total = np.zeros((len(places), size // 2 + 1))
        for shift, share in zip(shifts, shares / shares.sum(), strict=True):
            total += share * level(places + shift)
        return total

    likely, near = mean_level(np.array(lost)), np.arange(_ADJUSTED)
    rise = np.linspace(0, 1, len(lost))[:, None]
    for side, ramp in ((lost.start - 1 - near, 1 - rise), (lost.stop + near, rise)):
        side = side[(side >= 0) & (side < len(good))]
        wholly = good[np.clip(side[:, None] + np.r_[0, shifts], 0, len(good) - 1)]
        if len(side := side[wholly[:, 0] & (wholly.mean(axis=1) > 0.5)]):
            likely += ramp * (level(side) - mean_level(side)).mean(axis=0) / 2
    likely += np.euler_gamma  # by which noise's mean logarithm is under its power's
    return Likely(np.exp(likely), usual_rise)
