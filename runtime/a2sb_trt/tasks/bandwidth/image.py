"""A recording's image just under its cutoff, which is measured as the network hears the recording.

The work is done in tiles on a fixed grid, so any stretch is exact. A tile is read once, and gives:

    heard        what the network gets: the channels themselves, or one downmix of a pair
    covariances  of the channels at the top of the known band, at every `STEP`th sample
    old_band     what each channel holds above the cutoff, if that is to be replaced
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from a2sb_trt.audio.signal import ReadBuffer, Samples
from a2sb_trt.common import trace
from a2sb_trt.sampler.spans import divide_up
from a2sb_trt.sampler.spectral import HEAD
from a2sb_trt.tasks.network_input import NetworkInput
from a2sb_trt_kernels.interface import FFT, HANN, Floats
from a2sb_trt_kernels.spectral.fft import real_fft

Matrices = NDArray[np.float64]  # (points, channels, channels)
Spectrum = NDArray[np.complexfloating[Any, Any]]

STEP = FFT // 2  # samples from one point to the next
_POINTS = 60  # in a tile
_TILE = _POINTS * STEP
_MARGIN = 2 * STEP  # that is read on each side of a tile

# Each group of bins votes for its direction by its magnitude and not its power, so that no single
# partial decides. The votes grow towards the cutoff. These were chosen on the corpus.
_OCTAVES = 0.75  # under the cutoff
_GROUP_BINS = 8
_VOTE_EXPONENT = 10  # of the frequency
_TINY_POWER = 1e-30

_FILTER_FFT = 8 * STEP
_FILTER_HOP = _FILTER_FFT - 2 * STEP  # a filter reaches one step each way
_LAGS = np.arange(-STEP, STEP + 1)
_TAPER = np.kaiser(len(_LAGS), 9)  # 90 dB down beyond 60 Hz from an edge


def _response(taps: NDArray[np.float64]) -> Spectrum:
    """Of a filter that has a tap for each of `_LAGS`."""
    wrapped = np.zeros(_FILTER_FFT)
    wrapped[_LAGS] = taps * _TAPER
    return np.fft.rfft(wrapped).astype(np.complex64)


def _high_pass(first_row: int) -> Spectrum:
    """Keeps what a mask from that row holds. A row is the bin above its number."""
    edge = (first_row + 0.5) / (FFT / 2)
    return _response((_LAGS == 0) - edge * np.sinc(edge * _LAGS))


def _quarter_turn() -> Spectrum:
    """The Hilbert transform."""
    is_odd = _LAGS % 2 == 1
    taps = np.zeros(len(_LAGS))
    taps[is_odd] = 2 / (np.pi * _LAGS[is_odd])
    return _response(taps)


def _filtered(columns: Floats, response: Spectrum) -> Floats:
    """A tile, from the same with its margins."""
    reached = columns[:, _MARGIN - STEP : STEP - _MARGIN]
    frames = sliding_window_view(reached, _FILTER_FFT, axis=1)[:, ::_FILTER_HOP]
    waves = np.fft.irfft(real_fft(frames) * response)
    return np.asarray(waves[..., STEP:-STEP].reshape(len(columns), _TILE))


def smoothed(matrices: Matrices) -> Matrices:
    """Each with half of both its neighbours. The first and the last are used up."""
    return matrices[1:-1] + (matrices[:-2] + matrices[2:]) / 2


def _covariances(columns: Floats, first_row: int) -> Matrices:
    """At a tile's points, from the tile with its margins. Their scale means nothing."""
    bins = np.arange(first_row, int(first_row / 2**_OCTAVES), -1)
    frames = sliding_window_view(columns, FFT, axis=1)[:, ::STEP][:, : _POINTS + 2]
    spectra = np.stack([real_fft(channel * HANN)[:, bins] for channel in frames], axis=1)
    parts = np.stack([spectra.real, spectra.imag], axis=2, dtype=np.float64)
    powers = np.square(parts).sum(axis=(1, 2), keepdims=True)
    groups = np.add.reduceat(powers, range(0, len(bins), _GROUP_BINS), axis=3)
    magnitudes = np.sqrt(groups + _TINY_POWER).repeat(_GROUP_BINS, axis=3)[..., : len(bins)]
    parts *= np.sqrt((bins / first_row) ** _VOTE_EXPONENT / magnitudes)
    votes = parts.reshape(len(parts), len(columns), -1)
    return smoothed(votes @ votes.mT)


def _tiles_meeting(start: int, stop: int) -> range:
    return range(max(start, 0) // _TILE, divide_up(stop, _TILE))


def image_needs(start: int, stop: int) -> tuple[int, int]:
    """The samples that an `Image` reads in order to give those of [start, stop)."""
    tiles = _tiles_meeting(start, stop)
    return tiles.start * _TILE - _MARGIN, tiles.stop * _TILE + _MARGIN


class ImageSettings(NamedTuple):
    hear: Callable[[ReadBuffer], NetworkInput]
    scales: Floats  # (channels, 1), which bring the heard channels to one gain
    first_row: int  # of the band
    downmixes: bool
    replaces: bool


class _Tile(NamedTuple):
    heard: Floats  # (channels, samples), as is `old_band`
    covariances: Matrices
    old_band: Floats


class Image:
    """The sampler's `AudioSource`, which keeps what it has measured until that is released."""

    def __init__(self, buffer: ReadBuffer, heard: NetworkInput, settings: ImageSettings) -> None:
        self._signal = buffer.signal
        self._heard = heard
        self._settings = settings
        self._quarter_turn = _quarter_turn()
        self._high_pass = _high_pass(settings.first_row)
        self._tiles: dict[int, _Tile] = {}

    @property
    def length(self) -> int:
        return self._heard.length

    def read(self, start: int, stop: int) -> Samples:
        channels = 1 if self._settings.downmixes else len(self._settings.scales)
        return self._joined(lambda tile: tile.heard, channels, start, stop).T

    def head(self) -> "Image":
        _, stop = self._heard.needs(self._signal.rate, *image_needs(*HEAD))
        buffer = ReadBuffer(self._signal, 0, stop)
        return Image(buffer, self._settings.hear(buffer), self._settings)

    def old_band(self, start: int, stop: int) -> Floats:
        """As (channels, samples), at one gain."""
        return self._joined(lambda tile: tile.old_band, len(self._settings.scales), start, stop)

    def covariances(self, points: range) -> Matrices:
        """Of the channels at one gain. A point before the recording has that of its start."""
        places = (divmod(max(point, 0), _POINTS) for point in points)
        return np.stack([self._tile(index).covariances[place] for index, place in places])

    def release(self, position: int) -> None:
        """Let go of what lies before a sample."""
        first = position // _TILE
        self._tiles = {index: tile for index, tile in self._tiles.items() if index >= first}

    def _joined(
        self, part: Callable[[_Tile], Floats], channels: int, start: int, stop: int
    ) -> Floats:
        columns = np.zeros((channels, stop - start), np.float32)
        for index in _tiles_meeting(start, stop):
            samples = part(self._tile(index))
            first = index * _TILE
            low = max(start, first)
            high = min(stop, first + _TILE, self.length)
            if low < high:
                columns[:, low - start : high - start] = samples[:, low - first : high - first]
        return columns

    def _tile(self, index: int) -> _Tile:
        if index not in self._tiles:
            columns = self._mirrored(*image_needs(index * _TILE, (index + 1) * _TILE))
            with trace.stage("analyse"):
                self._tiles[index] = self._measured(columns)
        return self._tiles[index]

    def _mirrored(self, start: int, stop: int) -> Floats:
        """As (channels, samples), and mirrored about the recording's ends as the STFT is."""
        columns = np.ascontiguousarray(self._heard.read(start, stop).T, np.float32)
        before = max(-start, 0)
        after = max(stop - self.length, 0)
        inside = columns[:, before : max(self.length - start, 0)]
        if not inside.size:
            return np.zeros_like(columns)
        if before or after:
            return np.pad(inside, ((0, 0), (before, after)), "reflect")
        return columns

    def _measured(self, columns: Floats) -> _Tile:
        settings = self._settings
        level = columns * settings.scales
        heard = columns[:, _MARGIN:-_MARGIN]
        if settings.downmixes:
            # A quarter of a turn apart, the two add by power. So the downmix has the same level
            # wherever a source is panned, and an inverted channel cancels nothing.
            heard = level[:1, _MARGIN:-_MARGIN] + _filtered(level[1:], self._quarter_turn)
        old_band = _filtered(level, self._high_pass) if settings.replaces else level[:0, :0]
        return _Tile(heard, _covariances(level, settings.first_row), old_band)
