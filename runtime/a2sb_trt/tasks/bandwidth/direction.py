"""Direction: the new band is placed where the top of the known band lies.

The network's bands are unrelated to each other. A matrix that changes with time mixes them, so that
the channels get the known band's levels and correlations:

    recording ─ `Image` ─ network ─ a band for each channel ─ matrix ─ the band
                   └──────────────── covariances ───────────────┘

In the mode "parametric" the network hears one downmix of a pair, and the second band is a
decorrelated copy of the first.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from a2sb_trt.audio.signal import Read, ReadBuffer, Samples
from a2sb_trt.common import trace
from a2sb_trt.models.manifest import Model
from a2sb_trt.options import Options
from a2sb_trt.sampler.sharing import Runner
from a2sb_trt.sampler.spans import divide_up
from a2sb_trt.sampler.spectral import GeneratedAudio, Sampling
from a2sb_trt.tasks.bandwidth.image import (
    STEP,
    Image,
    ImageSettings,
    Matrices,
    image_needs,
    smoothed,
)
from a2sb_trt.tasks.bandwidth.sections import Section
from a2sb_trt.tasks.bandwidth.stages import ExtendBand
from a2sb_trt.tasks.generating import Region
from a2sb_trt.tasks.network_input import NetworkInput
from a2sb_trt.tasks.protocol import JobSampling
from a2sb_trt_kernels.interface import Floats

_CONTEXT = 3 * STEP // 2  # of the network's bands, on each side of the steps that are mixed
_RAMP = np.arange(STEP, dtype=np.float32) / STEP
_MOST_CORRELATION = 1 - 1e-7  # which keeps a matrix of them positive definite
_FAINTEST_BAND = 1e-8  # of all the bands' power. A fainter one is not raised all the way.
_TINY_POWER = 1e-60
_STEERING_EFFORT = 0.001  # for each second of each channel

# The first terms of a square wave along frequency, which turns the phase a quarter forwards and
# backwards by turns, every 345 Hz. The lags are too long to be heard as a direction.
_DECORRELATING_LAGS = 64 * np.array([1, 3, 5])
_DECORRELATING_TAPS = 1 / _DECORRELATING_LAGS / np.linalg.norm(1 / _DECORRELATING_LAGS) / np.sqrt(2)


def usual_stereo_mode(options: Options, model: Model) -> str:
    """The mode of a job that names none."""
    return "parametric" if model.is_lite or options.preset == "fast" else "ms"


class _Downmix(NamedTuple):
    """The one channel that the network hears. It has the noise of a mono recording."""

    numbers: tuple[int, ...] = (0,)


class SteeredBand(ExtendBand):
    """Extends the band of two channels or more, and keeps their image."""

    def __init__(
        self,
        rate: int,
        sampling: JobSampling,
        sections: Sequence[Section],
        gain_db: float,
        parametric: bool,
    ) -> None:
        super().__init__(rate, sampling, sections, gain_db)
        self._downmixes = parametric and len(sampling.matrix.numbers) == 2

    def effort(self, start: int, stop: int) -> float:
        samples = sum(region.stop - region.start for region in self.regions_in(start, stop))
        channel_seconds = samples / self._rate * len(self._sampling.matrix.numbers)
        return super().effort(start, stop) + _STEERING_EFFORT * channel_seconds

    def _sampled_channels(self) -> int:
        return 1 if self._downmixes else super()._sampled_channels()

    def _input_needs(self, region: Region, start: int, stop: int) -> tuple[int, int]:
        return super()._input_needs(region, *image_needs(start, stop))

    def _generated_needs(self, start: int, stop: int) -> tuple[int, int]:
        return _samples_around(_points_around(start, stop))

    def _new_band(
        self, region: Region, buffer: ReadBuffer, heard: NetworkInput, runner: Runner
    ) -> Read:
        sampling = self._sampling
        matrix = sampling.matrix
        settings = ImageSettings(
            hear=lambda head: self._input(region, head),
            scales=(matrix.gain / matrix.gains).astype(np.float32)[:, None],
            first_row=self._band(region).first_row,
            downmixes=self._downmixes,
            replaces=not sampling.additive,
        )
        image = Image(buffer, heard, settings)
        sampled = _Downmix() if self._downmixes else matrix
        # What is to be replaced stays out of the network's bands, since it must not be mixed.
        alone = Sampling(
            sampled, sampling.passes, sampling.seed, sampling.additive, subtracts=False
        )
        bands = GeneratedAudio(image, self._ranges(region, buffer.signal.length), alone, runner)
        return lambda start, stop: _steered(bands, image, settings, start, stop)


def _points_around(start: int, stop: int) -> range:
    return range(start // STEP, divide_up(stop, STEP) + 1)


def _samples_around(points: range) -> tuple[int, int]:
    return points[0] * STEP - _CONTEXT, points[-1] * STEP + _CONTEXT


def _steered(
    bands: GeneratedAudio, image: Image, settings: ImageSettings, start: int, stop: int
) -> Samples:
    """What is added to the heard channels."""
    points = _points_around(start, stop)
    first = points[0] * STEP
    image.release(first)
    generated = bands.read(*_samples_around(points)).T
    covariances = image.covariances(points)
    with trace.stage("synthesise"):
        shares, mixing = _shares_and_mixing(covariances)
        if settings.downmixes:
            sources = _with_decorrelated_copy(generated[0])
        else:
            level = np.multiply(generated, settings.scales, order="C")
            sources = level[:, _CONTEXT:-_CONTEXT]
            mixing = _for_bands(mixing, level)
        mixed = _mix(np.sqrt(shares) * mixing, sources)[:, start - first : stop - first]
    if settings.replaces:
        mixed -= image.old_band(start, stop)
    mixed /= settings.scales
    return mixed.T


def _powers(covariances: Matrices) -> Matrices:
    """Each channel's, as (points, channels, 1)."""
    return covariances.diagonal(axis1=1, axis2=2)[..., None]


def _shares_and_mixing(covariances: Matrices) -> tuple[Matrices, Matrices]:
    """Each channel's share of the power, and what gives unrelated sources their correlations.

    That is the triangular square root, so the first channel, the mid, keeps its own band.
    """
    powers = _powers(covariances)
    shares = powers / (powers.sum(axis=1, keepdims=True) + _TINY_POWER)
    levels = np.sqrt(powers + _TINY_POWER)
    correlations = _MOST_CORRELATION * covariances / levels / levels.mT
    channels = np.arange(covariances.shape[1])
    correlations[:, channels, channels] = 1
    return shares, np.asarray(np.linalg.cholesky(correlations), np.float64)


def _for_bands(mixing: Matrices, bands: Floats) -> Matrices:
    """The mixing for the network's own bands, which gives each channel the power of them all.

    They come at any levels, and a network that continues partials makes them partly alike.
    """
    steps = bands.reshape(len(bands), -1, STEP).swapaxes(0, 1).astype(np.float64)
    covariances = smoothed(steps @ steps.mT)
    powers = _powers(covariances)
    total = powers.sum(axis=1, keepdims=True) + _TINY_POWER
    levelled = mixing / np.sqrt(powers + _FAINTEST_BAND * total).mT
    given = _powers(levelled @ covariances @ levelled.mT)
    return np.asarray(levelled * np.sqrt(total / (given + _FAINTEST_BAND)))


def _with_decorrelated_copy(band: Floats) -> Floats:
    """Both, without the context. The copy has the same envelope, and no correlation with it."""

    def shifted(lag: int) -> Floats:
        return band[_CONTEXT + lag : len(band) - _CONTEXT + lag]

    pair = np.zeros((2, len(band) - 2 * _CONTEXT), np.float32)
    pair[0] = shifted(0)
    for lag, tap in zip(_DECORRELATING_LAGS.tolist(), _DECORRELATING_TAPS.tolist(), strict=True):
        pair[1] += tap * (shifted(lag) - shifted(-lag))
    return pair


def _mix(matrices: Matrices, sources: Floats) -> Floats:
    """Mix (channels, samples) by a matrix that glides from each point's to the next."""
    steps = sources.reshape(len(sources), -1, STEP).swapaxes(0, 1)
    mixed = np.diff(matrices, axis=0).astype(np.float32) @ steps
    mixed *= _RAMP
    mixed += matrices[:-1].astype(np.float32) @ steps
    return mixed.swapaxes(0, 1).reshape(sources.shape)
