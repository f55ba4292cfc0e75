"""What channels that survived, and repeats of the music, tell of a gap.

In each band, least squares finds the mix of them that best gives the damaged channel beside the
gap. It compares prediction errors, since held notes are carried across without a guide.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from a2sb_trt.audio.runs import runs_of
from a2sb_trt.tasks.inpainting.bands import band_weights, envelope, fast_size
from a2sb_trt.tasks.inpainting.repeats import find_repeats
from a2sb_trt.tasks.inpainting.surroundings import (
    LEEWAY,
    Flags,
    Surroundings,
    power_beside,
    scale_of,
)
from a2sb_trt_kernels.dsp.prediction import Doubles, LinearPredictor

_EDGES_HZ = 125, 250, 500, 1000, 2000, 4000, 7000, 11_000, 15_000
_MOST_CHANNELS = 7
_MARGIN = 256  # samples around another channel's gaps, over which the bands' filters spread them
_DECAY_SECONDS = 0.045  # of a sample's weight, with its distance from the gap
_FEWEST_SAMPLES = 256
_RIDGE = 0.05
_SWELL = 10  # in power: a guide that is this much louder in the gap than beside it is trusted less
_HIGHEST_PEAK = 2  # times that of the channel and its guides


class Guide(NamedTuple):
    """The part of a channel that follows from other audio."""

    explained: Doubles  # its samples, all through the surroundings
    known: Flags  # where both the channel and `explained` are good
    unexplained: Doubles  # the share of the power that is left, from 0 Hz to the Nyquist frequency


def _weights(known: Flags, gap: slice, order: int, rate: int) -> Doubles:
    """How much each prediction error counts. They look away from the gap, at good samples only."""
    weights, places = np.zeros(len(known)), np.arange(len(known))
    for a, b in runs_of(known, order + 1):
        weights[slice(a + order, b) if b <= gap.start else slice(a, b - order)] = 1
    distances = np.maximum(gap.start - places, places - gap.stop)
    weights *= np.exp(-np.maximum(distances, 0) / (2 * _DECAY_SECONDS * rate))
    return weights


def find_guide(
    around: Surroundings, channel: int, predictor: LinearPredictor | None
) -> Guide | None:
    """A guide, if anything can give one. `predictor` is that of the channel."""
    if predictor is None:
        return None
    rate, gap, margin = around.rate, around.gap, _MARGIN * scale_of(around.rate)
    others = sorted(around.survivors(2 * margin), key=lambda other: abs(other - channel))
    others = others[:_MOST_CHANNELS]
    sources = [*map(around.samples, others)]
    sources += find_repeats(around, channel, predictor) if around.searched else []
    if not (sources := [source for source in sources if source.any()]):
        return None
    known = np.all([around.known(channel), *(around.known(c, margin) for c in others)], axis=0)
    weights = _weights(known, gap, predictor.order, rate)
    if np.count_nonzero(weights) < _FEWEST_SAMPLES:
        return None

    size = fast_size(around.length + predictor.order)
    spectra = np.fft.rfft([around.samples(channel), *sources], size)
    whitening = np.fft.rfft(predictor.coefficients, size)
    errors, backward = (
        np.fft.irfft(spectra * each, size)[:, : around.length]
        for each in (whitening, whitening.conj())
    )
    errors[:, gap.stop :] = backward[:, gap.stop :]
    compared = np.fft.rfft(errors * weights, size) * envelope(predictor, np.fft.rfftfreq(size))
    beside = np.square(errors[1:] * weights).sum(axis=1) / np.square(weights).sum()
    doubts = np.maximum(np.square(errors[1:, gap]).mean(axis=1) / (_SWELL * beside + 1e-200), 1)

    explained, unexplained = np.zeros_like(whitening), np.zeros(len(whitening))
    for band in band_weights(_EDGES_HZ, size, rate):
        bins = np.flatnonzero(band)
        part = compared[:, bins] * band[bins]
        products = np.einsum("ik,jk->ij", part.conj(), part)  # not BLAS, whose threads change bits
        mix, left = _solve(products, doubts)
        explained[bins] += band[bins] * (mix[:, None] * spectra[1:, bins]).sum(axis=0)
        unexplained += band * left
    samples = np.fft.irfft(explained, size)[: around.length]
    peak = max(np.abs(each).max() for each in (around.samples(channel), *sources))
    if not np.abs(samples[gap]).max() <= _HIGHEST_PEAK * peak:
        return None
    # For a gap in a rest, the fit follows the music further off, and would bring it into the rest.
    own_power = power_beside(around.samples(channel), known, gap, rate)
    if power_beside(samples, known, gap, rate) > LEEWAY * own_power:
        return None
    return Guide(samples, known, unexplained)


def _solve(
    products: NDArray[np.complex128], doubts: Doubles
) -> tuple[NDArray[np.complex128], float]:
    """The mix of the other rows that is nearest the first, and the share of its power that is left.

    The worse the fit, the more the mix is shrunk, as the more of it is chance. `doubts`
    multiply that for each row.
    """
    own, shared, among = products[0, 0].real, products[1:, 0], products[1:, 1:]
    mix, left = np.zeros_like(shared), 1.0
    powers = np.minimum(doubts, 1e12) * (among.diagonal().real + 1e-12 * own)
    for _ in range(3 if own else 0):
        mix[:] = np.linalg.solve(among + np.diag(powers * (_RIDGE * left + 1e-9)), shared)
        left = min(max(1 - (mix.conj() * shared).sum().real / own, 0), 1)
    return mix, left
