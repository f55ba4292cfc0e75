"""An STFT at a recording's own rate, whose frames last about as long as the network's."""

import math
from typing import TypeVar

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from a2sb_trt.sampler.spans import divide_up
from a2sb_trt_kernels.dsp.prediction import Doubles
from a2sb_trt_kernels.interface import FFT, RATE

OVERLAP = 4
_WINDOW_POWER = 1.5  # the sum of the squares of the Hann windows that cover a sample

Spectra = NDArray[np.complex128]  # (frames, bins)
Scalar = TypeVar("Scalar", bound=np.generic)


class Framing:
    """Frame n starts at sample n * `hop`."""

    def __init__(self, rate: int) -> None:
        self.size: int = 2 ** round(math.log2(FFT * rate / RATE))
        self.hop = self.size // OVERLAP
        self._window = np.hanning(self.size + 1)[:-1]

    def meeting(self, samples: range) -> range:
        """The frames that hold any of the samples."""
        first = samples.start // self.hop - OVERLAP + 1
        return range(first, divide_up(samples.stop, self.hop))

    def cut(self, samples: NDArray[Scalar]) -> NDArray[Scalar]:
        return sliding_window_view(samples, self.size)[:: self.hop]

    def power(self, frames: Doubles) -> Doubles:
        return np.asarray(np.square(np.abs(np.fft.rfft(frames * self._window))))

    def mean_square(self, power: Doubles) -> Doubles:
        """That of each frame's samples, from the power of its cells: Parseval's theorem."""
        return np.asarray(2 * power.sum(axis=1) / (self.size * np.square(self._window).sum()))

    def analyse(self, samples: Doubles) -> Spectra:
        return np.asarray(np.fft.rfft(self.cut(samples) * self._window))

    def synthesise(self, spectra: Spectra) -> Doubles:
        """The samples. Those at the ends, which fewer frames cover, are faded."""
        frames = np.fft.irfft(spectra) * (self._window / _WINDOW_POWER)
        hops = np.zeros((len(frames) + OVERLAP - 1, self.hop))
        for index, part in enumerate(np.split(frames, OVERLAP, axis=1)):
            hops[index : index + len(frames)] += part
        return hops.ravel()
