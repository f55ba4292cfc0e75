"""Finds the knee of a low-pass edge in a stretch's spectrum, and whether an encoder made it.

A small convolutional network runs along the frequency axis, and gives a probability for a knee at
each place. training/fit_cutoff.py fits it to made damage. The restoring network continues the slope
that it sees, so a cutoff must lie before the fall begins.

Noise hides the foot of a fall, and may have an edge of its own. A second network, which
training/fit_noisy_cutoff.py fits, says whether there is noise, and where the music ends under it.

A gentle knee is easily confused with the music's own bends. A third network, which
training/fit_gentle_cutoff.py fits, helps to place one. It never decides whether there is an edge.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from a2sb_trt.tasks.bandwidth.spectrum import MeanSpectrum, Powers
from a2sb_trt.tasks.bandwidth.weights import Layer, layers_of
from a2sb_trt_kernels.interface import Floats

FULL_BAND_HZ = 18_000  # good converters and encoders end above this, and so does hearing
LOWEST_HZ = 1_800
FLAT_BAND = 0.9  # of the Nyquist frequency, up to which converters and resamplers are flat
STEP = 0.0125  # of the frequency's logarithm, from cell to cell
_EDGES_HZ = 1200 * np.exp(STEP * np.arange(234))
CELLS_HZ = np.sqrt(_EDGES_HZ[1:] * _EDGES_HZ[:-1])
DILATIONS = 1, 2, 4, 8, 16, 32, 64, 1  # of the residual blocks
RANGE_DB = 140  # below the loudest frequency; anything lower counts as nothing
_QUANTILES = 0.1, 0.5, 0.9
_TONE_CELLS = 5  # a median over this many passes over a whistle
_FLOOR_CELLS = 24, 64  # up from a cell, within which a noise floor is looked for
_FLOOR_SHARE = 0.95  # that is taken off, which lets a fall be followed to 13 dB under the noise
_SURE = 0.95  # that there is a knee; changing good music is worse than missing one
# A low bit rate leaves marks with log odds above this, and its band thins out with no clear knee.
_CLEAR_MARKS = 8
_SURE_WITH_CLEAR_MARKS = 0.8
_CLEAR_NOISE = 3  # the log odds of noise, from which the second network is heard
_UNLIKELY = 0.25
# An edge that only the second network finds needs more evidence, of the edge and of the noise.
_SURE_ALONE = 0.98
_LOUD_NOISE = 16
_LARGEST_LOGIT = 80  # keeps the odds finite
_MARGIN = 0.95  # of the knee; a cutoff is right from 10% under the knee up to it
_CLEARLY_GENTLE = 2  # the log odds of a gentle fall, from which the third network is heard
_SAME_KNEE = 1.25  # the ratio beyond which it speaks of some other knee
_GENTLE_BIAS = 0.99  # gentle knees are placed a little low in music that was not fitted to
_NOISES_OWN = 1.25  # times the music's knee, above which an edge is only that of the noise
_TOLERANCE_CELLS = 4  # on each side, whose odds count for one knee
_LIKELY = 0.25  # of the best knee's odds; an encoder gets the highest knee that has as much


class BandEdge(NamedTuple):
    """What a spectrum shows."""

    cutoff_hz: float | None  # None if nothing is missing below FULL_BAND_HZ
    encoded: bool  # whether it has the marks of a lossy encoder
    mirror_hz: float | None = None  # above this it holds only mirror images


class _Opinion(NamedTuple):
    """What a network says."""

    odds: Powers  # for each cell, of the knee being there against there being none
    marks: float  # the log odds of an encoder; or of noise; or of a gentle fall

    @property
    def probability(self) -> float:
        """That there is a knee anywhere."""
        return float(self.odds.sum() / (1 + self.odds.sum()))


def curves_of(spectrum: MeanSpectrum) -> Floats | None:
    """Levels in dB by cell: the mean, the same without partials, and three quantiles over time.

    None if there was too little sound.
    """
    power = spectrum.power()
    if not power.any():
        return None
    quantiles = [spectrum.quantile(share) for share in _QUANTILES]
    powers = np.vstack([power, *quantiles]) / power.max()
    floor = 10 ** (-RANGE_DB / 10)
    # The first curve averages each cell's power. The others average its logarithm, to which a
    # narrow partial adds little.
    cells = by_cell(np.vstack([powers[0], np.log10(powers / floor + 1)]), spectrum.hz[1])
    cells[0] = np.log10(np.maximum(cells[0], 0) / floor + 1)
    return np.asarray(10 * cells - RANGE_DB, np.float32)


def by_cell(rows: Powers, bin_hz: float) -> Powers:
    """Each row's mean over the bins of each cell. Above the Nyquist frequency there is nothing."""
    # Summed from the top, where the least is, so that rounding does not bury it.
    above = rows[:, ::-1].cumsum(axis=1)[:, ::-1]
    above = np.pad(above, ((0, 0), (0, 1)))
    bin_edges_hz = (np.arange(above.shape[1]) - 0.5) * bin_hz
    sums = np.array([np.interp(_EDGES_HZ, bin_edges_hz, each) for each in above])
    return np.asarray(-np.diff(sums) * bin_hz / np.diff(_EDGES_HZ))


def _windows(curve: Floats, before: int, after: int) -> Floats:
    """The cells around each cell, on a new first axis."""
    widths = [(0, 0)] * (curve.ndim - 1) + [(before, after)]
    padded = np.pad(curve, widths, "edge")
    return np.moveaxis(sliding_window_view(padded, curve.shape[-1], axis=-1), -2, 0)


def _floor_features(smooth: Floats) -> list[Floats]:
    """A curve's height over the noise floor ahead of it, and its slope without that noise."""
    level = np.median(_windows(smooth, _TONE_CELLS // 2, _TONE_CELLS // 2), axis=0)
    parts = []
    for cells in _FLOOR_CELLS:
        height = level - _windows(level, 0, cells).min(axis=0)
        denoised = level + 10 * np.log10(1 - _FLOOR_SHARE * 10 ** (-height / 10))
        slope = np.diff(denoised, prepend=denoised[..., :1])
        parts += [np.tanh(height / 15) * 2, np.tanh(slope / 3) * 2]
    return parts


def cutoff_features(curves: Floats) -> Floats:
    """What the network sees, as (..., features, cells). The divisors bring each near 1."""
    mean = curves[..., :1, :]
    median = curves[..., 3:4, :]
    loud = curves[..., 4:, :]
    slopes = np.diff(curves, prepend=curves[..., :1])
    highest_above = np.maximum.accumulate(mean[..., ::-1], axis=-1)[..., ::-1]
    place = np.linspace(-1.5, 1.5, mean.shape[-1], dtype=np.float32)
    parts = [
        np.tanh(slopes / 3),  # gentle slopes
        slopes[..., :2, :] / 15,  # steep ones
        np.tanh((curves[..., 1:, :] - mean) / 25) * 3,  # how peaked a cell is, in pitch and time
        (loud - median) / 10,  # how much it varies
        np.tanh((highest_above - mean) / 5),  # whether anything higher up is louder
        mean / 35 + 2,
        np.broadcast_to(place, mean.shape),
    ]
    return np.concatenate(parts, axis=-2)


def noisy_cutoff_features(curves: Floats) -> Floats:
    """What the network for noisy recordings sees, and that for gentle falls."""
    parts = [cutoff_features(curves), *_floor_features(curves[..., 1:2, :])]
    return np.concatenate(parts, axis=-2)


def _convolved(x: Floats, layer: Layer, dilation: int = 1) -> Floats:
    weight, bias = layer
    cells = x.shape[1]
    taps = weight.shape[2]
    reach = dilation * (taps // 2)
    padded = np.pad(x, ((0, 0), (reach, reach)))
    terms = [weight[..., tap] @ padded[:, tap * dilation :][:, :cells] for tap in range(taps)]
    return np.asarray(np.sum(terms, axis=0) + bias[:, None])


def _opinion(model: str, features: Floats) -> _Opinion:
    stem, *blocks, head = layers_of(model)
    hidden = _convolved(features, stem)
    for dilation, first, second in zip(DILATIONS, blocks[::2], blocks[1::2], strict=True):
        inner = np.maximum(_convolved(hidden, first, dilation), 0)
        hidden += _convolved(inner, second)
    knee_logits, mark_logits = _convolved(hidden, head)
    odds = np.exp(np.clip(knee_logits, -_LARGEST_LOGIT, _LARGEST_LOGIT), dtype=np.float64)
    odds[CELLS_HZ < LOWEST_HZ] = 0
    return _Opinion(odds, float(mark_logits.mean()))


def _knee_hz(odds: Powers, encoded: bool) -> float:
    """The centre of the likeliest knee, from the odds of one in each cell."""
    pooled = np.convolve(odds, np.ones(2 * _TOLERANCE_CELLS + 1), "same")
    best = pooled.argmax()
    if encoded:  # its band thins out in steps, and below the cutoff the holes will be mended
        own = pooled[:-1]
        is_peak = (own > pooled[1:]) & (own >= np.r_[0, pooled[:-2]])
        is_likely = own > _LIKELY * pooled[best]
        candidates = np.flatnonzero(is_peak & is_likely & (CELLS_HZ[:-1] < FULL_BAND_HZ))
        best = candidates.max(initial=best)
    near = slice(max(best - _TOLERANCE_CELLS, 0), best + _TOLERANCE_CELLS + 1)
    return float(np.average(CELLS_HZ[near], weights=odds[near]))


def _sure_knee_hz(opinion: _Opinion, needed: float, encoded: bool) -> float | None:
    knee_hz = _knee_hz(opinion.odds, encoded)
    return knee_hz if knee_hz < FULL_BAND_HZ and opinion.probability >= needed else None


def _under_noise(opinion: _Opinion, plain_hz: float | None, encoded: bool) -> float | None:
    """The music's knee, given the one that was found with no thought of noise."""
    if opinion.marks < _CLEAR_NOISE:
        return plain_hz
    is_loud = opinion.marks > _LOUD_NOISE
    if plain_hz is None:
        return _sure_knee_hz(opinion, _SURE_ALONE, encoded=False) if is_loud else None
    knee_hz = _sure_knee_hz(opinion, _SURE, encoded=False)
    if encoded:  # only the first network knows an encoder's edge
        is_noises_own = is_loud and knee_hz and plain_hz > _NOISES_OWN * knee_hz
        return knee_hz if is_noises_own else plain_hz
    if opinion.probability < _UNLIKELY:  # the first network may have taken a whistle for an edge
        return None
    return knee_hz or plain_hz


def _placed_anew(knee_hz: float, gentle: _Opinion, noisy: _Opinion) -> float:
    """Where two networks together put a gentle knee. A sharp one stays where it is."""
    if gentle.marks < _CLEARLY_GENTLE:
        return knee_hz
    odds = np.sqrt(gentle.odds * noisy.odds)
    new_hz = _knee_hz(odds, encoded=False) / _GENTLE_BIAS
    is_same_knee = knee_hz / _SAME_KNEE < new_hz < min(knee_hz * _SAME_KNEE, FULL_BAND_HZ)
    return new_hz if is_same_knee else knee_hz


def find_edge(spectrum: MeanSpectrum) -> BandEdge:
    has_room_for_a_knee = spectrum.hz[-1] >= 1.5 * LOWEST_HZ
    curves = curves_of(spectrum) if has_room_for_a_knee else None
    if curves is None:
        return BandEdge(None, encoded=False)
    opinion = _opinion("cutoff", cutoff_features(curves))
    encoded = opinion.marks > 0
    needed = _SURE_WITH_CLEAR_MARKS if opinion.marks > _CLEAR_MARKS else _SURE
    features = noisy_cutoff_features(curves)
    noisy = _opinion("noisy_cutoff", features)
    knee_hz = _under_noise(noisy, _sure_knee_hz(opinion, needed, encoded), encoded)
    if knee_hz is None:
        return BandEdge(None, encoded)
    if not encoded:
        knee_hz = _placed_anew(knee_hz, _opinion("gentle_cutoff", features), noisy)
    return BandEdge(round(_MARGIN * knee_hz, -1), encoded)
