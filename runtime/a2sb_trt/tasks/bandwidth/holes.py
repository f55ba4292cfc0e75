"""An encoder's holes: the cells of a spectrogram that it left empty to save bits.

A perceptron looks at each band of four bins, and at its surroundings at several scales, and says
how much power is missing there. training/fit_holes.py fits it to real encodes.
"""

from functools import cache

import numpy as np

from a2sb_trt.sampler.spans import divide_up
from a2sb_trt.tasks.bandwidth.weights import layers_of
from a2sb_trt_kernels.dsp.holes import Perceptron, mean_over_columns, mean_over_rows
from a2sb_trt_kernels.interface import Floats

BAND_ROWS = 4
REACH_FRAMES = 32  # on each side of a frame, that decide its fill
SOFT_ROOT = 0.03  # added before a logarithm, so that an empty cell has a finite level
_REACH_BANDS = 12
_LOWEST_BAND = 12  # 1 kHz. What is weak below it lies between the music's own partials.
_LEAST_RISE = 1.0  # of the power that a band has; where less is missing, it is left alone
_SCALE = 4  # of the perceptron's inputs and output, over the logarithm of the root
_MIDDLE_BAND = 64  # from which the octaves are counted
_ALL = slice(None)


def _power_of(root: Floats) -> Floats:
    return np.square(np.square(np.square(root)))


def _by_band(cells: Floats) -> Floats:
    return np.asarray(cells.reshape(-1, BAND_ROWS, cells.shape[1]).mean(axis=1))


def _neighbourhoods(own: Floats) -> dict[str, Floats]:
    """Each band's root, averaged over each of the surroundings that the perceptron was fitted to.

    Rows are bands here, and columns are frames. A mean of roots follows the typical cell. A mean
    of magnitudes follows the peaks, which an encoder keeps.
    """
    near = mean_over_rows(own, 4, 4)
    wide = mean_over_rows(own, _REACH_BANDS, _REACH_BANDS)
    below = mean_over_rows(own, 40, -8)
    magnitudes = np.square(np.square(own))
    near_magnitudes = mean_over_rows(magnitudes, 3, 3)
    wide_magnitudes = mean_over_rows(magnitudes, 10, 10)

    def as_root(mean: Floats) -> Floats:
        return np.sqrt(np.sqrt(np.abs(mean)))

    return {
        "own": own,
        "neighbours": mean_over_rows(own, 1, 1),
        "just below": mean_over_rows(own, 6, 0),
        "near": near,
        "wide": wide,
        "below": below,
        "own, briefly": mean_over_columns(own, 2),
        "own, for a while": mean_over_columns(own, 8),
        "own, for long": mean_over_columns(own, REACH_FRAMES),
        "near, for a while": mean_over_columns(near, 6),
        "wide, for long": mean_over_columns(wide, REACH_FRAMES),
        "below, for long": mean_over_columns(below, REACH_FRAMES),
        "own peaks, for a while": as_root(mean_over_columns(magnitudes, 6)),
        "own peaks, for long": as_root(mean_over_columns(magnitudes, REACH_FRAMES)),
        "near peaks": as_root(near_magnitudes),
        "near peaks, for a while": as_root(mean_over_columns(near_magnitudes, 8)),
        "wide peaks, for long": as_root(mean_over_columns(wide_magnitudes, REACH_FRAMES)),
    }


def rows_seen(rows: int) -> int:
    """How many rows decide the holes in the lowest `rows`."""
    return (divide_up(rows, BAND_ROWS) + _REACH_BANDS) * BAND_ROWS


def hole_features(root: Floats, bands: int, frames: slice = _ALL) -> tuple[Floats, Floats]:
    """What the perceptron sees of the lowest bands, and the level that it counts from.

    `root` is the fourth root of the magnitudes, as (rows, frames). The results are (features,
    bands, frames) and (bands, frames).
    """
    means = _neighbourhoods(_by_band(root[: rows_seen(bands * BAND_ROWS)]))
    shape = root[:bands, frames].shape
    features = np.empty((len(means) + 2, *shape), np.float32)

    levels = features[: len(means)]  # all is done in place, since this is a job's hottest loop
    for plane, mean in zip(levels, means.values(), strict=True):
        np.add(mean[:bands, frames], np.float32(SOFT_ROOT), out=plane)
    np.log(levels, out=levels)
    basis = [list(means).index(name) for name in ("wide", "below", "near peaks, for a while")]
    level = levels[basis].mean(axis=0)
    levels -= level
    levels *= _SCALE

    octaves = np.log2(np.arange(1, bands + 1) / _MIDDLE_BAND)
    features[-2] = 2 * level + 1
    features[-1] = octaves[:, None]
    return features, level


@cache
def _perceptron() -> Perceptron:
    return Perceptron(layers_of("holes"))


def missing_power(root: Floats, rows: int, frames: slice = _ALL) -> Floats:
    """The power that each cell of some frames lacks, as (rows, frames). It is 0 from `rows` up."""
    wanted = root[:, frames]
    missing = np.zeros(wanted.shape, np.float32)
    bands = min(divide_up(rows, BAND_ROWS), len(root) // BAND_ROWS)
    if bands <= _LOWEST_BAND:
        return missing
    features, level = hole_features(root, bands, frames)
    logarithm = np.minimum(level + _perceptron()(features) / _SCALE, level + 1)
    power = _power_of(np.maximum(np.exp(logarithm) - np.float32(SOFT_ROOT), 0))

    present = _by_band(_power_of(wanted[: bands * BAND_ROWS]))
    power *= power > _LEAST_RISE * present
    power[:_LOWEST_BAND] = 0
    missing[:rows] = np.repeat(power, BAND_ROWS, axis=0)[:rows]
    return missing
