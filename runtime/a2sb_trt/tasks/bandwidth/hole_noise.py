"""The noise that fills an encoder's holes."""

import numpy as np

from a2sb_trt.audio.signal import Samples
from a2sb_trt.common import trace
from a2sb_trt.sampler.spectral import NetworkInput, Sampling
from a2sb_trt.tasks.bandwidth.holes import REACH_FRAMES, missing_power
from a2sb_trt_kernels.host import HostKernels
from a2sb_trt_kernels.interface import FFT, HOP, NEIGHBOURS, ROWS, Floats

_FRAMES = 256  # in a block
_SIZE = _FRAMES * HOP
REACH = _SIZE + REACH_FRAMES * HOP + FFT  # samples that are read, on each side of a stretch
_LOST_POWER = FFT // HOP  # frames with random phases partly cancel where they overlap
_ANGLES = np.linspace(0, 2 * np.pi, 256, endpoint=False, dtype=np.float32)
_PHASES = np.stack([np.cos(_ANGLES), np.sin(_ANGLES)])


class HoleNoise:
    """It is made in blocks on a fixed grid, so it depends on the seed and the place alone."""

    def __init__(self, source: NetworkInput, rows: int, sampling: Sampling) -> None:
        self._source, self._rows, self._sampling = source, rows, sampling
        self._kernels, self._blocks = HostKernels(), dict[int, Samples]()

    def read(self, start: int, stop: int) -> Samples:
        indices = range(max((start - FFT // 2 + HOP) // _SIZE, 0), -(-(stop + FFT // 2) // _SIZE))
        self._blocks = {
            i: self._blocks[i] if i in self._blocks else self._block(i) for i in indices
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
        samples = self._source.read(index * _SIZE - margin, (index + 1) * _SIZE - HOP + margin)
        streams = zip(self._sampling.matrix.numbers, samples.T, strict=True)
        with trace.stage("synthesise"):
            return np.stack([self._noise(column, (n, index)) for n, column in streams], axis=1)

    def _noise(self, samples: Floats, place: tuple[int, int]) -> Floats:
        root, rows = self._kernels.analyse(samples.astype(np.float32))[0], self._rows
        missing = missing_power(root, rows)[:rows, REACH_FRAMES:-REACH_FRAMES]
        missing *= root[:, REACH_FRAMES:-REACH_FRAMES].any(axis=0)  # silence stays silent
        rng = np.random.default_rng([self._sampling.seed, *place])
        nothing, features = np.zeros((2, 3, ROWS, _FRAMES), np.float32)
        features[0, :rows] = np.sqrt(np.sqrt(np.sqrt(_LOST_POWER * missing)))
        features[1:, :rows] = _PHASES.take(rng.integers(0, 256, missing.shape, np.uint8), axis=1)
        mask = np.zeros(_FRAMES, np.int32)
        return self._kernels.synthesise(features, nothing, mask, NEIGHBOURS, NEIGHBOURS)[0]
