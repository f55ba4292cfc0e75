"""The noise that fills an encoder's holes."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from a2sb_trt.audio.signal import ReadBuffer, Samples
from a2sb_trt.common import trace
from a2sb_trt.sampler.spans import divide_up
from a2sb_trt.tasks.bandwidth.holes import REACH_FRAMES, missing_power, rows_seen
from a2sb_trt.tasks.network_input import NetworkInput
from a2sb_trt.tasks.protocol import JobSampling
from a2sb_trt_kernels.interface import FFT, HANN, HOP, NEIGHBOURS, ROWS, Floats
from a2sb_trt_kernels.spectral.fft import single_precision_fft

_FRAMES = 256  # in a tile
_SIZE = _FRAMES * HOP
_LOST_POWER = FFT // HOP  # frames with random phases partly cancel where they overlap
_PHASE_COUNT = 256
_ANGLES = np.linspace(0, 2 * np.pi, _PHASE_COUNT, endpoint=False, dtype=np.float32)
_PHASES = np.exp(1j * _ANGLES).astype(np.complex64)
_WINDOW_POWER = 1.5  # the sum of the squared windows that overlap at any sample
_SPARE_TILES = 3  # kept behind the sampler, beyond the half a tile that each pass lags


def _tiles_meeting(start: int, stop: int) -> range:
    first = (start - FFT // 2 + HOP) // _SIZE
    return range(max(first, 0), divide_up(stop + FFT // 2, _SIZE))


def _samples_for(tiles: range) -> tuple[int, int]:
    """What is read to find the holes in some tiles."""
    margin = REACH_FRAMES * HOP + FFT // 2
    return tiles.start * _SIZE - margin, tiles.stop * _SIZE - HOP + margin


class MendedInput(NetworkInput):
    """A signal as the network hears it, with noise in its holes below `rows`.

    The noise is made in tiles on a fixed grid, so it depends on the seed and the place alone.
    """

    def __init__(self, buffer: ReadBuffer, rows: int, sampling: JobSampling) -> None:
        super().__init__(buffer, sampling.matrix)
        self._rows = rows
        self._sampling = sampling
        self._tiles: dict[int, Samples] = {}

    @classmethod
    def needs(cls, rate: int, start: int, stop: int) -> tuple[int, int]:
        return super().needs(rate, *_samples_for(_tiles_meeting(start, stop)))

    def read(self, start: int, stop: int) -> Samples:
        return super().read(start, stop) + self.noise(start, stop)

    def head(self) -> "MendedInput":
        return MendedInput(self._head_buffer(), self._rows, self._sampling)

    def noise(self, start: int, stop: int) -> Samples:
        """The noise alone."""
        wanted = _tiles_meeting(start, stop)
        # The result reads the same noise later than the network does.
        oldest = wanted.start - len(self._sampling.passes) // 2 - _SPARE_TILES
        self._tiles = {index: tile for index, tile in self._tiles.items() if index >= oldest}
        for index in wanted:
            if index not in self._tiles:
                self._tiles[index] = self._tile(index)

        noise = np.zeros((stop - start, len(self._sampling.matrix.numbers)), np.float32)
        for index, tile in self._tiles.items():
            first = index * _SIZE - FFT // 2
            low = max(start, first, 0)
            high = min(stop, first + len(tile))
            if low < high:
                noise[low - start : high - start] += tile[low - first : high - first]
        return noise

    def _tile(self, index: int) -> Samples:
        samples = super().read(*_samples_for(range(index, index + 1)))
        columns = np.ascontiguousarray(samples.T, np.float32)
        seeds = [[self._sampling.seed, number, index] for number in self._sampling.matrix.numbers]
        with trace.stage("synthesise"):
            noises = [self._noise_for(*each) for each in zip(columns, seeds, strict=True)]
        return np.stack(noises, axis=1)

    def _noise_for(self, samples: Floats, seed: list[int]) -> Floats:
        """One channel of a tile."""
        rows = self._rows
        inner = slice(REACH_FRAMES, -REACH_FRAMES)
        root = lowest_roots(samples, min(rows_seen(rows), ROWS))
        missing = missing_power(root, rows, inner)[:rows]
        missing *= root[:, inner].any(axis=0)  # silence stays silent

        phases = np.random.default_rng(seed).integers(0, _PHASE_COUNT, missing.shape, np.uint8)
        spectra = np.zeros((_FRAMES, ROWS + 1), np.complex64)
        spectra[:, 1 : rows + 1] = (np.sqrt(_LOST_POWER * missing) * _PHASES.take(phases)).T
        return _waveform(spectra)


def lowest_roots(samples: Floats, rows: int) -> Floats:
    """The lowest rows of the features' channel 0. The kernels would also find every phase."""
    frames = sliding_window_view(samples, FFT)[::HOP]
    spectra = single_precision_fft(frames, HANN)
    roots = np.sqrt(np.sqrt(np.abs(spectra[:, 1 : rows + 1])))
    return np.ascontiguousarray(roots.T)


def _waveform(spectra: NDArray[np.complex64]) -> Floats:
    """The inverse STFT of (frames, bins), for frames that have neighbours on both sides."""
    waves = np.fft.irfft(spectra)
    waves *= HANN / _WINDOW_POWER
    hops = np.zeros((len(waves) + NEIGHBOURS, HOP), np.float32)
    for part in range(FFT // HOP):
        hops[part : part + len(waves)] += waves[:, part * HOP : (part + 1) * HOP]
    return hops.ravel()
