"""An encoder's holes: the cells of a spectrogram that it left empty to save bits.

A perceptron looks at each band of four bins, and at its surroundings at several scales, and says
how much power is missing there. training/fit_holes.py fits it to real encodes.
"""

import numpy as np

from a2sb_trt.tasks.bandwidth.weights import layers_of
from a2sb_trt_kernels.interface import Floats

BAND_ROWS = 4
REACH_FRAMES = 32  # on each side of a frame, that decide its fill
SOFT_ROOT = 0.03
_REACH_BANDS = 12
_LOWEST_BAND = 12  # 1 kHz. What is weak below it lies between the music's own partials.
_LEAST_RISE = 1.0  # of the power that a band has; where less is missing, it is left alone


def _moving_mean(values: Floats, before: int, after: int, axis: int) -> Floats:
    places = np.arange(-before - 1, values.shape[axis] + after)
    sums = values.take(places, axis, mode="clip").cumsum(axis, np.float64).swapaxes(0, axis)
    width = before + after + 1
    return np.asarray((sums[width:] - sums[:-width]) / width, np.float32).swapaxes(0, axis)


def _by_band(cells: Floats) -> Floats:
    return np.asarray(cells.reshape(-1, BAND_ROWS, cells.shape[1]).mean(axis=1))


def hole_features(root: Floats, bands: int) -> tuple[Floats, Floats]:
    """What the perceptron sees of the lowest bands, and the level that it counts from.

    `root` is the fourth root of the magnitudes, as (rows, frames). The results are (bands,
    features, frames) and (bands, frames).
    """
    own = _by_band(root[: (bands + _REACH_BANDS) * BAND_ROWS])

    def across(values: Floats, below: int, above: int) -> Floats:
        return _moving_mean(values, below, above, 0)

    def along(values: Floats, reach: int) -> Floats:
        return _moving_mean(values, reach, reach, 1)

    near, wide, below = across(own, 4, 4), across(own, 12, _REACH_BANDS), across(own, 40, -8)
    loud = np.square(np.square(own))
    loud_near, loud_wide = across(loud, 3, 3), across(loud, 10, 10)
    peaks = [along(loud, 6), along(loud, REACH_FRAMES), loud_near, along(loud_near, 8)]
    peaks += [along(loud_wide, REACH_FRAMES)]
    means = [own, across(own, 1, 1), across(own, 6, 0), near, wide, below]
    means += [along(own, 2), along(own, 8), along(own, REACH_FRAMES), along(near, 6)]
    means += [along(wide, REACH_FRAMES), along(below, REACH_FRAMES)]
    means += [np.sqrt(np.sqrt(np.abs(each))) for each in peaks]
    features = np.log(np.stack([each[:bands] for each in means], axis=1) + np.float32(SOFT_ROOT))
    level = features[:, [4, 5, -2]].mean(axis=1)
    features = 4 * (features - level[:, None])
    octaves = np.broadcast_to(
        np.log2(np.arange(1, bands + 1, dtype="f") / 64)[:, None], level.shape
    )
    return np.concatenate([features, np.stack([2 * level + 1, octaves], axis=1)], axis=1), level


def missing_power(root: Floats, rows: int) -> Floats:
    """The power that each cell lacks, in the shape of `root`. It is 0 from `rows` up."""
    missing, bands = np.zeros_like(root), min(-(-rows // BAND_ROWS), len(root) // BAND_ROWS)
    if bands <= _LOWEST_BAND:
        return missing
    hidden, level = hole_features(root, bands)
    *inner, (weight, bias) = layers_of("holes")
    for inner_weight, inner_bias in inner:  # a band at a time, which is too small for BLAS threads
        hidden = np.maximum(inner_weight @ hidden + inner_bias[:, None], 0)
    logarithm = np.minimum(level + ((weight @ hidden)[:, 0] + bias) / 4, level + 1)
    power = np.maximum(np.exp(logarithm) - np.float32(SOFT_ROOT), 0) ** 8
    power *= power > _LEAST_RISE * _by_band(
        np.square(np.square(np.square(root[: bands * BAND_ROWS])))
    )
    power[:_LOWEST_BAND] = 0
    missing[:rows] = np.repeat(power, BAND_ROWS, axis=0)[:rows]
    return missing
