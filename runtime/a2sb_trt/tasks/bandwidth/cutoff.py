"""Finds the knee of a low-pass edge in a stretch's spectrum, and whether an encoder made it.

A small convolutional network runs along the frequency axis, and gives a probability for a knee at
each place. training/fit_cutoff.py fits it to made damage. The restoring network continues the slope
that it sees, so a cutoff must lie before the fall begins.
"""

from typing import NamedTuple

import numpy as np

from a2sb_trt.tasks.bandwidth.spectrum import MeanSpectrum
from a2sb_trt.tasks.bandwidth.weights import layers_of
from a2sb_trt_kernels.interface import Floats

FULL_BAND_HZ = 18_000  # good converters and encoders end above this, and so does hearing
LOWEST_HZ = 1_800
STEP = 0.0125  # of the frequency's logarithm, from cell to cell
_EDGES_HZ = 1200 * np.exp(STEP * np.arange(234))
CELLS_HZ = np.sqrt(_EDGES_HZ[1:] * _EDGES_HZ[:-1])
DILATIONS = 1, 2, 4, 8, 16, 32, 64, 1  # of the residual blocks
RANGE_DB = 140  # below the loudest frequency; anything lower counts as nothing
_QUANTILES = 0.1, 0.5, 0.9
_SURE = 0.95  # that there is a knee; changing good music is worse than missing one
# A low bit rate leaves marks with log odds above this, and its band thins out with no clear knee.
_CLEAR_MARKS, _SURE_WITH_CLEAR_MARKS = 8, 0.8
_MARGIN = 0.95  # the middle of what is right: from 10% under the knee, up to it
_TOLERANCE_CELLS = 4
_LIKELY = 0.25  # of the best knee's odds; an encoder gets the highest knee that has as much


class BandEdge(NamedTuple):
    """What a spectrum shows."""

    cutoff_hz: float | None  # None if nothing is missing below FULL_BAND_HZ
    encoded: bool  # whether it has the marks of a lossy encoder


def curves_of(spectrum: MeanSpectrum) -> Floats | None:
    """Levels in dB by cell: the mean, the same without partials, and three quantiles over time.

    None if there was too little sound.
    """
    if not (power := spectrum.power()).any():
        return None
    powers = np.vstack([power, *map(spectrum.quantile, _QUANTILES)]) / power.max()
    floor, bin_hz = 10 ** (-RANGE_DB / 10), spectrum.hz[1]
    rows = np.vstack([powers[0], np.log10(powers / floor + 1)])
    # Summed from the top, where the least is. Above the Nyquist frequency there is nothing.
    above = np.pad(rows[:, ::-1].cumsum(axis=1)[:, ::-1], ((0, 0), (0, 1)))
    bounds = (np.arange(above.shape[1]) - 0.5) * bin_hz
    sums = np.array([np.interp(_EDGES_HZ, bounds, each) for each in above])
    cells = -np.diff(sums) * bin_hz / np.diff(_EDGES_HZ)
    cells[0] = np.log10(np.maximum(cells[0], 0) / floor + 1)
    return np.asarray(10 * cells - RANGE_DB, np.float32)


def cutoff_features(curves: Floats) -> Floats:
    """What the network sees, as (..., features, cells)."""
    mean, steps = curves[..., :1, :], np.diff(curves, prepend=curves[..., :1])
    highest_above = np.maximum.accumulate(mean[..., ::-1], axis=-1)[..., ::-1]
    parts = [
        np.tanh(steps / 3),
        steps[..., :2, :] / 15,
        np.tanh((curves[..., 1:, :] - mean) / 25) * 3,
        (curves[..., 4:, :] - curves[..., 3:4, :]) / 10,
        np.tanh((highest_above - mean) / 5),
        mean / 35 + 2,
        np.broadcast_to(np.linspace(-1.5, 1.5, mean.shape[-1], dtype=np.float32), mean.shape),
    ]
    return np.concatenate(parts, axis=-2)


def _convolved(x: Floats, layer: tuple[Floats, Floats], dilation: int = 1) -> Floats:
    (weight, bias), cells = layer, x.shape[1]
    taps = weight.shape[2]
    padded = np.pad(x, ((0, 0), (dilation * (taps // 2),) * 2))
    terms = [weight[..., tap] @ padded[:, tap * dilation :][:, :cells] for tap in range(taps)]
    return np.asarray(np.sum(terms, axis=0) + bias[:, None])


def _logits(curves: Floats) -> Floats:
    """For each cell: of the knee being there, against there being none; and of an encoder."""
    stem, *blocks, head = layers_of("cutoff")
    hidden = _convolved(cutoff_features(curves), stem)
    for dilation, first, second in zip(DILATIONS, blocks[::2], blocks[1::2], strict=True):
        hidden += _convolved(np.maximum(_convolved(hidden, first, dilation), 0), second)
    return _convolved(hidden, head)


def find_edge(spectrum: MeanSpectrum) -> BandEdge:
    if spectrum.hz[-1] < 1.5 * LOWEST_HZ or (curves := curves_of(spectrum)) is None:
        return BandEdge(None, encoded=False)
    knees, encoder = _logits(curves)
    encoded, odds = bool(encoder.mean() > 0), np.exp(np.clip(knees, -80, 80), dtype=np.float64)
    odds[CELLS_HZ < LOWEST_HZ] = 0
    around = np.ones(2 * _TOLERANCE_CELLS + 1)
    pooled = np.convolve(odds, around, "same")
    best = pooled.argmax()
    if encoded:  # its band thins out in steps, and below the cutoff the holes will be mended
        peaks = (pooled[:-1] > pooled[1:]) & (pooled[:-1] >= np.r_[0, pooled[:-2]])
        likely = peaks & (pooled[:-1] > _LIKELY * pooled[best]) & (CELLS_HZ[:-1] < FULL_BAND_HZ)
        best = np.flatnonzero(likely).max(initial=best)
    near = slice(max(best - _TOLERANCE_CELLS, 0), best + _TOLERANCE_CELLS + 1)
    knee_hz = float(np.average(CELLS_HZ[near], weights=odds[near]))
    sure = _SURE_WITH_CLEAR_MARKS if encoder.mean() > _CLEAR_MARKS else _SURE
    if knee_hz >= FULL_BAND_HZ or odds.sum() < sure * (1 + odds.sum()):
        return BandEdge(None, encoded)
    return BandEdge(round(_MARGIN * knee_hz, -1), encoded)
