"""The recording with its steady noise subtracted. Only the network hears it.

Each cell of a spectrogram is turned down to the music that it holds. The weaker the music is beside
the noise, the more cells it takes to tell it from chance, so it is measured at three scales. Where
none shows it, it is taken to go on falling from the frequencies at which it was last seen.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from a2sb_trt.audio.signal import CHUNK, ReadBuffer, Samples, Signal
from a2sb_trt.sampler.spans import divide_up
from a2sb_trt.tasks.bandwidth.noise_floor import NoiseFloor
from a2sb_trt.tasks.bandwidth.spectrum import frame_size
from a2sb_trt_kernels.interface import Floats
from a2sb_trt_kernels.spectral.fft import real_fft


class _Scale(NamedTuple):
    """A neighbourhood, by its reach on each side."""

    frames: int
    columns: int
    chance: float  # times the noise's power, which noise alone hardly ever reaches in it


_FINE = _Scale(frames=1, columns=1, chance=3.6)  # its columns are bins
_COARSE = _Scale(2, 1, 1.6), _Scale(8, 3, 1.25)  # and theirs are bands
_BAND_BINS = 8
_REACH_FRAMES = 1 + sum(scale.frames for scale in _COARSE)
_TILE_FRAMES = 256
_FALL = 6  # the power of the frequency by which buried music falls: 18 dB in an octave
_MOST_BURIED = 0.1  # of the noise's power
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


def _ratio(power: Floats, noise: Floats, scale: _Scale) -> Floats:
    """The power around each of (frames, columns), in units of the noise's."""
    around = _sums(_sums(power, scale.frames, axis=0), scale.columns, axis=1)
    return around / ((2 * scale.frames + 1) * _sums(noise, scale.columns, axis=0))


def _excess(ratio: Floats, scale: _Scale) -> Floats:
    """The music's power, in units of the noise's. It fades in above what chance can give."""
    return np.asarray(np.clip(3 * (ratio - scale.chance), 0, np.maximum(ratio - 1, 0)))


def _by_band(bins: Floats) -> Floats:
    return np.asarray(np.einsum("...i->...", bins.reshape(*bins.shape[:-1], -1, _BAND_BINS)))


def _buried(music: Floats, noise: Floats) -> Floats:
    """What each band is taken to hold at least, given the power of the music in those below."""
    tilt = np.arange(1.0, len(noise) + 1) ** _FALL
    continued = np.maximum.accumulate(music * tilt, axis=1) / tilt
    return np.asarray(np.clip(continued / noise, _LEAST, _MOST_BURIED), np.float32)


def _gains(power: Floats, noise: Floats) -> Floats:
    """For the amplitudes of (frames, bins)."""
    fine = _excess(_ratio(power, noise, _FINE), _FINE)

    # Each scale sees only what the last did not find, so that a loud note lets no noise in.
    band_noise = _by_band(noise)
    seen = _by_band(np.minimum(power, noise) + (fine == 0) * np.maximum(power - noise, 0))
    coarse = np.zeros_like(seen)
    for scale in _COARSE:
        ratio = _ratio(seen, band_noise, scale)
        coarse = np.maximum(coarse, _excess(ratio, scale))
        seen = np.minimum(seen, scale.chance * band_noise)

    found = np.maximum(_by_band(fine * noise), coarse * band_noise)
    coarse = np.maximum(coarse, _buried(found, band_noise))
    music = np.maximum(fine, np.repeat(coarse, _BAND_BINS, axis=1))
    return np.sqrt(music / (music + 1))


def dehissing_needs(rate: int, start: int, stop: int) -> tuple[int, int]:
    """The samples of the recording that are read for the samples [start, stop)."""
    hop = frame_size(rate) // 2
    size = _TILE_FRAMES * hop
    margin = (_REACH_FRAMES + 1) * hop
    return start // size * size - margin, divide_up(stop, size) * size + margin


class DehissedBuffer(ReadBuffer):
    """A view of another buffer. It works in tiles on a fixed grid, so any stretch is exact."""

    def __init__(self, source: ReadBuffer, floor: NoiseFloor, kept_samples: int = 0) -> None:
        self.signal = _DehissedSignal(source.signal, floor)
        self._source = source
        rate = source.signal.rate
        size = frame_size(rate)
        self._hop = size // 2
        self._tile_size = _TILE_FRAMES * self._hop
        self._kept_samples = kept_samples
        self._tiles: dict[int, Samples] = {}
        # The squares of two sine windows sum to one where they overlap.
        self._window = np.sin(np.pi * (np.arange(size) + 0.5) / size).astype(np.float32)
        self._noise = [self._by_bin(levels, floor.band_hz) for levels in floor.levels_db]

    def reach(self, position: int) -> None:
        self._source.reach(position)

    def release(self, position: int) -> None:
        """The source is released by its owner."""

    def read(self, start: int, stop: int) -> Samples:
        size = self._tile_size
        oldest = (start - self._kept_samples) // size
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
        first, last = dehissing_needs(self.signal.rate, start, start + self._tile_size)
        columns = np.ascontiguousarray(self._source.read(first, last).T, np.float32)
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
        return np.asarray(waves[:-1, hop:] + waves[1:, :hop]).ravel()


class _DehissedSignal:
    """The same as a signal, from which the recording's head can be read again."""

    def __init__(self, source: Signal, floor: NoiseFloor) -> None:
        self._source = source
        self._floor = floor
        self.rate = source.rate
        self.channels = source.channels

    @property
    def length(self) -> int:
        return self._source.length

    def blocks(self, start: int, stop: int) -> Iterator[Samples]:
        first, last = dehissing_needs(self.rate, start, stop)
        buffer = DehissedBuffer(ReadBuffer(self._source, max(first, 0), last), self._floor)
        stop = min(stop, self.length)
        for position in range(start, stop, CHUNK):
            yield buffer.read(position, min(position + CHUNK, stop))
