"""An encoder's holes: the cells of a spectrogram that it left empty to save bits.

A perceptron looks at each band of four bins, and at its surroundings at several scales, and says
how much power is missing there. training/fit_holes.py fits it to real encodes.
"""

import numpy as np

from a2sb_trt.sampler.spans import divide_up
from a2sb_trt.tasks.bandwidth.weights import layers_of
from a2sb_trt_kernels.interface import Floats

BAND_ROWS = 4
REACH_FRAMES = 32  # on each side of a frame, that decide its fill
SOFT_ROOT = 0.03  # added before a logarithm, so that an empty cell has a finite level
_REACH_BANDS = 12
_LOWEST_BAND = 12  # 1 kHz. What is weak below it lies between the music's own partials.
_LEAST_RISE = 1.0  # of the power that a band has; where less is missing, it is left alone
_SCALE = 4  # of the perceptron's inputs and output, over the logarithm of the root
_MIDDLE_BAND = 64  # from which the octaves are counted


def _moving_mean(values: Floats, before: int, after: int, axis: int) -> Floats:
    """Beyond either end, the last value is repeated."""
    places = np.arange(-before - 1, values.shape[axis] + after)
    padded = values.take(places, axis, mode="clip")
    sums = padded.cumsum(axis, np.float64).swapaxes(0, axis)
    width = before + after + 1
    means = (sums[width:] - sums[:-width]) / width
    return np.asarray(means, np.float32).swapaxes(0, axis)


def _over_bands(values: Floats, below: int, above: int) -> Floats:
    return _moving_mean(values, below, above, axis=0)


def _over_frames(values: Floats, reach: int) -> Floats:
    return _moving_mean(values, reach, reach, axis=1)


def _by_band(cells: Floats) -> Floats:
    return np.asarray(cells.reshape(-1, BAND_ROWS, cells.shape[1]).mean(axis=1))


def _neighbourhoods(own: Floats) -> dict[str, Floats]:
    """Each band's root, averaged over each of the surroundings that the perceptron was fitted to.

    A mean of roots follows the typical cell. A mean of magnitudes follows the peaks, which an
    encoder keeps.
    """
    near = _over_bands(own, 4, 4)
    wide = _over_bands(own, _REACH_BANDS, _REACH_BANDS)
    below = _over_bands(own, 40, -8)
    magnitudes = np.square(np.square(own))
    near_magnitudes = _over_bands(magnitudes, 3, 3)
    wide_magnitudes = _over_bands(magnitudes, 10, 10)

    def as_root(mean: Floats) -> Floats:
        return np.sqrt(np.sqrt(np.abs(mean)))

    return {
        "own": own,
        "neighbours": _over_bands(own, 1, 1),
        "just below": _over_bands(own, 6, 0),
        "near": near,
        "wide": wide,
        "below": below,
        "own, briefly": _over_frames(own, 2),
        "own, for a while": _over_frames(own, 8),
        "own, for long": _over_frames(own, REACH_FRAMES),
        "near, for a while": _over_frames(near, 6),
        "wide, for long": _over_frames(wide, REACH_FRAMES),
        "below, for long": _over_frames(below, REACH_FRAMES),
        "own peaks, for a while": as_root(_over_frames(magnitudes, 6)),
        "own peaks, for long": as_root(_over_frames(magnitudes, REACH_FRAMES)),
        "near peaks": as_root(near_magnitudes),
        "near peaks, for a while": as_root(_over_frames(near_magnitudes, 8)),
        "wide peaks, for long": as_root(_over_frames(wide_magnitudes, REACH_FRAMES)),
    }


def hole_features(root: Floats, bands: int) -> tuple[Floats, Floats]:
    """What the perceptron sees of the lowest bands, and the level that it counts from.

    `root` is the fourth root of the magnitudes, as (rows, frames). The results are (bands,
    features, frames) and (bands, frames).
    """
    means = _neighbourhoods(_by_band(root[: (bands + _REACH_BANDS) * BAND_ROWS]))
    stacked = np.stack([each[:bands] for each in means.values()], axis=1)
    levels = np.log(stacked + np.float32(SOFT_ROOT))
    basis = [list(means).index(name) for name in ("wide", "below", "near peaks, for a while")]
    level = levels[:, basis].mean(axis=1)

    relative = _SCALE * (levels - level[:, None])
    octaves = np.log2(np.arange(1, bands + 1, dtype=np.float32) / _MIDDLE_BAND)
    absolute = np.stack([2 * level + 1, np.broadcast_to(octaves[:, None], level.shape)], axis=1)
    return np.concatenate([relative, absolute], axis=1), level


def _perceptron(features: Floats) -> Floats:
    """It multiplies a band at a time, which is too small for BLAS to start threads."""
    *hidden_layers, last = layers_of("holes")
    hidden = features
    for weight, bias in hidden_layers:
        hidden = np.maximum(weight @ hidden + bias[:, None], 0)
    weight, bias = last
    return np.asarray((weight @ hidden)[:, 0] + bias)


def missing_power(root: Floats, rows: int) -> Floats:
    """The power that each cell lacks, in the shape of `root`. It is 0 from `rows` up."""
    missing = np.zeros_like(root)
    bands = min(divide_up(rows, BAND_ROWS), len(root) // BAND_ROWS)
    if bands <= _LOWEST_BAND:
        return missing
    features, level = hole_features(root, bands)
    logarithm = np.minimum(level + _perceptron(features) / _SCALE, level + 1)
    power = np.maximum(np.exp(logarithm) - np.float32(SOFT_ROOT), 0) ** 8

    present = _by_band(np.square(np.square(np.square(root[: bands * BAND_ROWS]))))
    power = np.where(power > _LEAST_RISE * present, power, 0)
    power[:_LOWEST_BAND] = 0
    missing[:rows] = np.repeat(power, BAND_ROWS, axis=0)[:rows]
    return missing
