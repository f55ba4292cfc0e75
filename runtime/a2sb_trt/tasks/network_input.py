"""A recording as the network hears it."""

from a2sb_trt.audio.channels import ChannelMatrix
from a2sb_trt.audio.resample import RateChange
from a2sb_trt.audio.signal import ReadBuffer, Samples
from a2sb_trt.sampler.spectral import HEAD
from a2sb_trt_kernels.interface import RATE


class NetworkInput:
    """A signal matrixed into mono channels, at 44.1 kHz: the sampler's `AudioSource`."""

    def __init__(self, buffer: ReadBuffer, matrix: ChannelMatrix) -> None:
        self._buffer = buffer
        self._matrix = matrix
        self._resampler = RateChange(buffer.signal.rate, RATE)
        self._resampled = self._resampler.of(self._matrixed)

    @classmethod
    def needs(cls, rate: int, start: int, stop: int) -> tuple[int, int]:
        """The samples of a signal at `rate` that are read for the samples [start, stop)."""
        return RateChange(rate, RATE).needs(start, stop)

    @property
    def length(self) -> int:
        """Known as soon as a read has passed the end."""
        return self._resampler.length(self._buffer.signal.length)

    def read(self, start: int, stop: int) -> Samples:
        return self._resampled(start, stop)

    def head(self) -> "NetworkInput":
        return NetworkInput(self._head_buffer(), self._matrix)

    def _head_buffer(self) -> ReadBuffer:
        signal = self._buffer.signal
        _, stop = self.needs(signal.rate, *HEAD)
        return ReadBuffer(signal, 0, stop)

    def _matrixed(self, start: int, stop: int) -> Samples:
        return self._matrix.split(self._buffer.read(start, stop))
