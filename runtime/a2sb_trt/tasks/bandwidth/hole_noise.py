"""The noise that fills an encoder's holes."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np

from a2sb_trt.audio.signal import ReadBuffer, Samples
from a2sb_trt.common import trace
from a2sb_trt.common.system import core_count
from a2sb_trt.sampler.spans import divide_up
from a2sb_trt.tasks.bandwidth.holes import REACH_FRAMES, missing_power
from a2sb_trt.tasks.network_input import NetworkInput
from a2sb_trt.tasks.protocol import JobSampling
from a2sb_trt_kernels.interface import FFT, HOP, NEIGHBOURS, ROWS, Floats
from a2sb_trt_kernels.spectral.host import HostKernels

_FRAMES = 256  # in a tile
_SIZE = _FRAMES * HOP
_LOST_POWER = FFT // HOP  # frames with random phases partly cancel where they overlap
_PHASE_COUNT = 256
_ANGLES = np.linspace(0, 2 * np.pi, _PHASE_COUNT, endpoint=False, dtype=np.float32)
_PHASES = np.stack([np.cos(_ANGLES), np.sin(_ANGLES)])
_MOST_THREADS = 2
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
        self._kernels = HostKernels()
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
        seeds = [[self._sampling.seed, number, index] for number in self._sampling.matrix.numbers]
        thread_count = min(core_count(), _MOST_THREADS)
        with trace.stage("synthesise"), ThreadPoolExecutor(thread_count) as threads:
            columns = list(threads.map(self._noise_for, samples.T, seeds))
        return np.stack(columns, axis=1)

    def _noise_for(self, samples: Floats, seed: list[int]) -> Floats:
        """One channel of a tile."""
        rows = self._rows
        inner = slice(REACH_FRAMES, -REACH_FRAMES)
        root = self._kernels.analyse(samples.astype(np.float32))[0]
        missing = missing_power(root, rows, inner)[:rows]
        missing *= root[:, inner].any(axis=0)  # silence stays silent

        phases = np.random.default_rng(seed).integers(0, _PHASE_COUNT, missing.shape, np.uint8)
        nothing, features = np.zeros((2, 3, ROWS, _FRAMES), np.float32)
        features[0, :rows] = np.sqrt(np.sqrt(np.sqrt(_LOST_POWER * missing)))
        features[1:, :rows] = _PHASES.take(phases, axis=1)
        everything = np.zeros(_FRAMES, np.int32)
        noise, _ = self._kernels.synthesise(features, nothing, everything, NEIGHBOURS, NEIGHBOURS)
        return noise
