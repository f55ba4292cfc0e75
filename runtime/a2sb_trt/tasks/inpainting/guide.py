"""What channels that survived, and repeats of the music, tell of a gap.

In each band, least squares finds the mix of them that best gives the damaged channel beside the
gap. It compares prediction errors, since held notes are carried across without a guide.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from a2sb_trt.audio.runs import runs_of
from a2sb_trt.tasks.inpainting.bands import band_weights, envelope, fast_size
from a2sb_trt.tasks.inpainting.frames import Spectra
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
_FEWEST_SAMPLES = 256  # to fit a mix to
_SWELL = 10  # in power: a source that is this much louder in the gap than beside it is trusted less
_HIGHEST_PEAK = 2  # times that of the channel and its sources

_RIDGE = 0.05  # of a source's power, when the fit explains nothing
_RIDGE_ROUNDS = 3
# These keep the equations solvable.
_LEAST_RIDGE = 1e-9
_LEAST_POWER = 1e-12  # of a source, over the channel's
_MOST_DOUBT = 1e12
_TINY = 1e-200

_Complex = NDArray[np.complex128]


class Guide(NamedTuple):
    """The part of a channel that follows from other audio."""

    explained: Doubles  # its samples, all through the surroundings
    known: Flags  # where both the channel and `explained` are good
    unexplained: Doubles  # the share of the power that is left, from 0 Hz to the Nyquist frequency


def find_guide(
    around: Surroundings, channel: int, predictor: LinearPredictor | None
) -> Guide | None:
    """A guide, if anything can give one. `predictor` is that of the channel."""
    if predictor is None:
        return None
    sources, known = _sources(around, channel, predictor)
    if not sources:
        return None
    weights = _weights(known, around.gap, predictor.order, around.rate)
    if np.count_nonzero(weights) < _FEWEST_SAMPLES:
        return None

    # In these, row 0 is the damaged channel and the others are its sources.
    signals = [around.samples(channel), *sources]
    size = fast_size(around.length + predictor.order)
    spectra = np.fft.rfft(signals, size)
    errors = _prediction_errors(spectra, predictor, around, size)
    compared = np.fft.rfft(errors * weights, size) * envelope(predictor, np.fft.rfftfreq(size))
    doubts = _doubts(errors[1:], weights, around.gap)

    explained = np.zeros_like(spectra[0])
    unexplained = np.zeros(len(explained))
    for band in band_weights(_EDGES_HZ, size, around.rate):
        bins = np.flatnonzero(band)
        part = compared[:, bins] * band[bins]
        products = np.einsum("ik,jk->ij", part.conj(), part)  # not BLAS, whose threads change bits
        mix, left = _solve(products, doubts)
        explained[bins] += band[bins] * (mix[:, None] * spectra[1:, bins]).sum(axis=0)
        unexplained += band * left
    guide = Guide(np.fft.irfft(explained, size)[: around.length], known, unexplained)
    return guide if _is_plausible(guide, signals, around) else None


def _sources(
    around: Surroundings, channel: int, predictor: LinearPredictor
) -> tuple[list[Doubles], Flags]:
    """The nearest channels that survived, and the repeats; and where all of them are good."""
    margin = _MARGIN * scale_of(around.rate)
    survivors = sorted(around.survivors(2 * margin), key=lambda other: abs(other - channel))
    sources = []
    known = around.known(channel)
    for other in survivors[:_MOST_CHANNELS]:
        sources.append(around.samples(other))
        known &= around.known(other, margin)
    if around.searched:
        sources += find_repeats(around, channel, predictor)
    return [source for source in sources if source.any()], known


def _weights(known: Flags, gap: slice, order: int, rate: int) -> Doubles:
    """How much each prediction error counts: only those from good samples, and the nearest most."""
    weights = np.zeros(len(known))
    for start, stop in runs_of(known, order + 1):
        if stop <= gap.start:
            weights[start + order : stop] = 1
        else:
            weights[start : stop - order] = 1
    places = np.arange(len(known))
    distances = np.maximum(gap.start - places, places - gap.stop)
    weights *= np.exp(-np.maximum(distances, 0) / (2 * _DECAY_SECONDS * rate))
    return weights


def _prediction_errors(
    spectra: Spectra, predictor: LinearPredictor, around: Surroundings, size: int
) -> Doubles:
    """Forward errors up to the gap's end, and backward ones after it, so that none uses the gap."""
    whitening = np.fft.rfft(predictor.coefficients, size)
    errors = np.fft.irfft(spectra * whitening, size)[:, : around.length]
    backward = np.fft.irfft(spectra * whitening.conj(), size)[:, : around.length]
    errors[:, around.gap.stop :] = backward[:, around.gap.stop :]
    return errors


def _doubts(errors: Doubles, weights: Doubles, gap: slice) -> Doubles:
    """For each source, 1 or more: a fit to its quiet sides says little of a loud gap."""
    beside = np.square(errors * weights).sum(axis=1) / np.square(weights).sum()
    inside = np.square(errors[:, gap]).mean(axis=1)
    return np.asarray(np.maximum(inside / (_SWELL * beside + _TINY), 1))


def _solve(products: _Complex, doubts: Doubles) -> tuple[_Complex, float]:
    """The mix of the other rows that is nearest the first, and the share of its power that is left.

    This is ridge regression. The worse the fit, the more the mix is shrunk, as the more of it is
    chance. `doubts` multiply that for each row.
    """
    own_power = products[0, 0].real
    shared = products[1:, 0]
    among = products[1:, 1:]
    mix = np.zeros_like(shared)
    left = 1.0
    if not own_power:
        return mix, left
    powers = np.minimum(doubts, _MOST_DOUBT) * (among.diagonal().real + _LEAST_POWER * own_power)
    for _ in range(_RIDGE_ROUNDS):
        ridge = np.diag(powers * (_RIDGE * left + _LEAST_RIDGE))
        mix[:] = np.linalg.solve(among + ridge, shared)
        explained_share = (mix.conj() * shared).sum().real / own_power
        left = min(max(1 - explained_share, 0), 1)
    return mix, left


def _is_plausible(guide: Guide, signals: list[Doubles], around: Surroundings) -> bool:
    peak = max(np.abs(each).max() for each in signals)
    if not np.abs(guide.explained[around.gap]).max() <= _HIGHEST_PEAK * peak:
        return False
    # For a gap in a rest, the fit follows the music further off, and would bring it into the rest.
    own_power = power_beside(signals[0], guide.known, around.gap, around.rate)
    return power_beside(guide.explained, guide.known, around.gap, around.rate) <= LEEWAY * own_power
