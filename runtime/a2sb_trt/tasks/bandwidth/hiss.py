"""The recording with its steady noise subtracted. Only the network hears it.

Each cell of a spectrogram is turned down to the music that it holds. The weaker the music is beside
the noise, the more cells it takes to tell it from chance, so it is measured at three scales. Where
none shows it, it is taken to go on falling from the frequencies at which it was last seen.
"""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from a2sb_trt.audio.signal import ReadBuffer, Samples
from a2sb_trt.sampler.spans import divide_up
from a2sb_trt.tasks.bandwidth.noise_floor import NoiseFloor
from a2sb_trt.tasks.bandwidth.spectrum import frame_size
from a2sb_trt.tasks.bandwidth.views import BufferView
from a2sb_trt_kernels.interface import Floats
from a2sb_trt_kernels.spectral.fft import real_fft


class _Neighbourhood(NamedTuple):
    """One scale at which power is measured, by its reach on each side."""

    frames: int
    columns: int
    chance: float  # times the noise's power, which noise alone hardly ever reaches in it


_FINE = _Neighbourhood(frames=1, columns=1, chance=5)  # its columns are bins
_COARSE = _Neighbourhood(2, 1, 1.6), _Neighbourhood(8, 3, 1.25)  # and theirs are bands
_BAND_BINS = 8
_REACH_FRAMES = 1 + sum(scale.frames for scale in _COARSE)
_TILE_FRAMES = 256
_FADE_IN = 8  # the slope at which music is believed, above what chance can give
# In an octave. Music that has sunk under the noise falls faster than music usually does.
_BROAD_FALL_DB = 21
_PARTIALS_FALL_DB = 42
_MOST_BURIED = 0.25  # of the noise's power; more would have been seen
_LEAST = 1e-5  # of the noise's power, which is always left
_TINY_POWER = 1e-25


def _sums(values: Floats, reach: int, axis: int) -> Floats:
    """The sum of each value with its neighbours along an axis."""
    values = values.swapaxes(0, axis)
    sums = values.copy(order="K")
    for step in range(1, reach + 1):
        sums[step:] += values[:-step]
        sums[:-step] += values[step:]
    return sums.swapaxes(0, axis)


def _ratio(power: Floats, noise: Floats, scale: _Neighbourhood) -> Floats:
    """The power around each of (frames, columns), in units of the noise's."""
    around = _sums(_sums(power, scale.frames, axis=0), scale.columns, axis=1)
    return around / ((2 * scale.frames + 1) * _sums(noise, scale.columns, axis=0))


def _excess(ratio: Floats, scale: _Neighbourhood) -> Floats:
    """The music's power, in units of the noise's."""
    return np.asarray(np.clip(_FADE_IN * (ratio - scale.chance), 0, np.maximum(ratio - 1, 0)))


def _in_bands(bins: Floats) -> Floats:
    return bins.reshape(*bins.shape[:-1], -1, _BAND_BINS)


def _by_band(bins: Floats) -> Floats:
    return np.asarray(np.einsum("...i->...", _in_bands(bins)))


def _continued(music: Floats, fall_db: float) -> Samples:
    """The most that any lower band leaves in each, if it falls by so much in an octave."""
    tilt = 10 ** (fall_db / 10 * np.log2(np.arange(1, music.shape[1] + 1)))
    return np.asarray(np.maximum.accumulate(music * tilt, axis=1) / tilt)


def _gains(power: Floats, noise: Floats) -> Floats:
    """For the amplitudes of (frames, bins)."""
    fine = _excess(_ratio(power, noise, _FINE), _FINE)

    # What one scale can find is clipped for the next, so that a loud note lets little noise in.
    band_noise = _by_band(noise)
    seen = _by_band(np.minimum(power, _FINE.chance * noise))
    coarse = np.zeros_like(seen)
    for scale in _COARSE:
        coarse = np.maximum(coarse, _excess(_ratio(seen, band_noise, scale), scale))
        seen = np.minimum(seen, scale.chance * band_noise)

    weakest = functools.reduce(np.minimum, np.moveaxis(_in_bands(fine), -1, 0))
    between_partials = _continued(np.maximum(weakest, coarse) * band_noise, _BROAD_FALL_DB)
    partials = _continued(_by_band(fine * noise), _PARTIALS_FALL_DB)
    buried = np.clip(np.maximum(between_partials, partials) / band_noise, _LEAST, _MOST_BURIED)

    coarse = np.maximum(coarse, buried.astype(np.float32))
    music = np.maximum(fine, np.repeat(coarse, _BAND_BINS, axis=1))
    return np.asarray(np.sqrt(music / (music + 1)))


def dehissing_needs(rate: int, start: int, stop: int) -> tuple[int, int]:
    """The samples of the recording that are read for the samples [start, stop)."""
    hop = frame_size(rate) // 2
    size = _TILE_FRAMES * hop
    margin = (_REACH_FRAMES + 1) * hop
    return start // size * size - margin, divide_up(stop, size) * size + margin


class DehissedBuffer(BufferView):
    """The recording without its noise, made in tiles on a fixed grid so any stretch is exact."""

    def __init__(self, source: ReadBuffer, floor: NoiseFloor) -> None:
        super().__init__(source)
        self._floor = floor
        rate = source.signal.rate
        size = frame_size(rate)
        self._hop = size // 2
        self._tile_size = _TILE_FRAMES * self._hop
        self._tiles: dict[int, Samples] = {}
        # The squares of two sine windows sum to one where they overlap.
        self._window = np.sin(np.pi * (np.arange(size) + 0.5) / size).astype(np.float32)
        self._noise = [self._by_bin(levels, floor.band_hz) for levels in floor.levels_db]

    def needs(self, start: int, stop: int) -> tuple[int, int]:
        return dehissing_needs(self.signal.rate, start, stop)

    def over(self, source: ReadBuffer) -> "DehissedBuffer":
        return DehissedBuffer(source, self._floor)

    def read(self, start: int, stop: int) -> Samples:
        size = self._tile_size
        oldest = start // size - 1  # the hole filler reads ahead of the network
        self._tiles = {index: tile for index, tile in self._tiles.items() if index >= oldest}
        samples = np.zeros((stop - start, self.signal.channels), np.float32)
        for index in range(max(start, 0) // size, divide_up(stop, size)):
            if index not in self._tiles:
                self._tiles[index] = self._tile(index)
            first = index * size
            low = max(start, first)
            high = min(stop, first + size, self.signal.length)
            if low < high:
                samples[low - start : high - start] = self._tiles[index][low - first : high - first]
        return samples

    def _by_bin(self, levels_db: Sequence[float], band_hz: float) -> Floats | None:
        """The power that a channel's noise has in each bin but the last. None if it has none."""
        if not levels_db:
            return None
        rate = self.signal.rate
        hz = np.fft.rfftfreq(len(self._window), 1 / rate)[:-1]
        centres_hz = (np.arange(len(levels_db)) + 0.5) * band_hz
        per_hz = 10 ** (np.interp(hz, centres_hz, levels_db) / 10) / band_hz
        power = per_hz * rate / 2 * np.sum(np.square(self._window))
        return np.asarray(power + _TINY_POWER, np.float32)

    def _tile(self, index: int) -> Samples:
        start = index * self._tile_size
        first, last = self.needs(start, start + self._tile_size)
        columns = np.ascontiguousarray(self.source.read(first, last).T, np.float32)
        for column, noise in zip(columns, self._noise, strict=True):
            if noise is not None:
                column[self._hop : -self._hop] = self._dehissed(column, noise)
        return columns[:, start - first :][:, : self._tile_size].T

    def _dehissed(self, samples: Floats, noise: Floats) -> Floats:
        """One channel, without the first and the last half frame."""
        hop = self._hop
        frames = sliding_window_view(samples, 2 * hop)[::hop]
        spectra = real_fft(frames * self._window)
        bins = spectra[:, :-1]
        bins *= _gains(np.square(bins.real) + np.square(bins.imag), noise)
        waves = np.fft.irfft(spectra) * self._window
        return np.asarray(waves[:-1, hop:] + waves[1:, :hop], np.float32).ravel()
