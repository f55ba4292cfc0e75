"""The noise that fills an encoder's holes."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np

from a2sb_trt.audio.signal import ReadBuffer, Samples
from a2sb_trt.common import trace
from a2sb_trt.common.system import core_count
from a2sb_trt.sampler.spectral import HEAD, NetworkInput, Sampling
from a2sb_trt.tasks.bandwidth.holes import REACH_FRAMES, missing_power
from a2sb_trt_kernels.host import HostKernels
from a2sb_trt_kernels.interface import FFT, HOP, NEIGHBOURS, ROWS, Floats

_FRAMES = 256  # in a block
_SIZE = _FRAMES * HOP
REACH = _SIZE + REACH_FRAMES * HOP + FFT  # samples that are read, on each side of a stretch
_LOST_POWER = FFT // HOP  # frames with random phases partly cancel where they overlap
_ANGLES = np.linspace(0, 2 * np.pi, 256, endpoint=False, dtype=np.float32)
_PHASES = np.stack([np.cos(_ANGLES), np.sin(_ANGLES)])


class MendedInput(NetworkInput):
    """A signal as the network hears it, with noise in its holes below `rows`.

    The noise is made in blocks on a fixed grid, so it depends on the seed and the place alone.
    """

    def __init__(self, buffer: ReadBuffer, rows: int, sampling: Sampling) -> None:
        super().__init__(buffer, sampling.matrix)
        self._rows, self._sampling = rows, sampling
        self._kernels, self._blocks = HostKernels(), dict[int, Samples]()
        self._bare, self.read = self.read, self._mended

    def head(self) -> "MendedInput":
        buffer = ReadBuffer(self._signal, 0, self._resampler.needs(0, HEAD + REACH)[1])
        return MendedInput(buffer, self._rows, self._sampling)

    def _mended(self, start: int, stop: int) -> Samples:
        return self._bare(start, stop) + self.noise(start, stop)

    def noise(self, start: int, stop: int) -> Samples:
        indices = range(max((start - FFT // 2 + HOP) // _SIZE, 0), -(-(stop + FFT // 2) // _SIZE))
        # The result reads the same noise later, by about half a block for each pass.
        oldest = indices.start - len(self._sampling.passes) // 2 - 3
        self._blocks = {index: block for index, block in self._blocks.items() if index >= oldest}
        self._blocks |= {
            index: self._block(index) for index in indices if index not in self._blocks
        }
        noise = np.zeros((stop - start, len(self._sampling.matrix.numbers)), np.float32)
        for index, block in self._blocks.items():
            first = index * _SIZE - FFT // 2
            low, high = max(start, first, 0), min(stop, first + len(block))
            if low < high:
                noise[low - start : high - start] += block[low - first : high - first]
        return noise

    def _block(self, index: int) -> Samples:
        margin = REACH_FRAMES * HOP + FFT // 2
        samples = self._bare(index * _SIZE - margin, (index + 1) * _SIZE - HOP + margin)
        places = [(number, index) for number in self._sampling.matrix.numbers]
        with trace.stage("synthesise"), ThreadPoolExecutor(min(core_count(), 2)) as threads:
            return np.stack([*threads.map(self._noise_for, samples.T, places)], axis=1)

    def _noise_for(self, samples: Floats, place: tuple[int, int]) -> Floats:
        root, rows = self._kernels.analyse(samples.astype(np.float32))[0], self._rows
        missing = missing_power(root, rows)[:rows, REACH_FRAMES:-REACH_FRAMES]
        missing *= root[:, REACH_FRAMES:-REACH_FRAMES].any(axis=0)  # silence stays silent
        rng = np.random.default_rng([self._sampling.seed, *place])
        nothing, features = np.zeros((2, 3, ROWS, _FRAMES), np.float32)
        features[0, :rows] = np.sqrt(np.sqrt(np.sqrt(_LOST_POWER * missing)))
        features[1:, :rows] = _PHASES.take(rng.integers(0, 256, missing.shape, np.uint8), axis=1)
        mask = np.zeros(_FRAMES, np.int32)
        return self._kernels.synthesise(features, nothing, mask, NEIGHBOURS, NEIGHBOURS)[0]
