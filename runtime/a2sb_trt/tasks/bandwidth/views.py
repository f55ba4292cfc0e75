"""The base of buffers that show another buffer's audio, changed for the network to hear."""

from abc import ABC, abstractmethod
from collections.abc import Iterator

from a2sb_trt.audio.signal import CHUNK, ReadBuffer, Samples


class BufferView(ReadBuffer, ABC):
    """The source is filled as the view is read, and is released by its own stage."""

    def __init__(self, source: ReadBuffer) -> None:
        self.source = source
        self.signal = _ViewedSignal(self)

    @abstractmethod
    def read(self, start: int, stop: int) -> Samples:
        """Samples [start, stop), with zeros beyond either end of the signal."""

    @abstractmethod
    def needs(self, start: int, stop: int) -> tuple[int, int]:
        """The samples of the source that are read for those."""

    @abstractmethod
    def over(self, source: ReadBuffer) -> "BufferView":
        """The same view of another buffer."""

    def reach(self, position: int) -> None:
        self.source.reach(position)

    def release(self, position: int) -> None:
        """It holds nothing of the source."""


class _ViewedSignal:
    """A view as a signal, from which the recording's head can be read again."""

    def __init__(self, view: BufferView) -> None:
        self._view = view
        self._source = view.source.signal
        self.rate = self._source.rate
        self.channels = self._source.channels

    @property
    def length(self) -> int:
        return self._source.length

    def blocks(self, start: int, stop: int) -> Iterator[Samples]:
        first, last = self._view.needs(start, stop)
        view = self._view.over(ReadBuffer(self._source, max(first, 0), last))
        stop = min(stop, self.length)
        for position in range(start, stop, CHUNK):
            yield view.read(position, min(position + CHUNK, stop))
