"""The base of stages that read beyond the samples which they write."""

from abc import abstractmethod
from collections.abc import Iterator
from functools import lru_cache

from a2sb_trt.audio.signal import CHUNK, ReadBuffer, Samples, Signal
from a2sb_trt.sampler.sharing import Runner
from a2sb_trt.tasks.protocol import Cost, Stage

_REMEMBERED_PIECES = 128  # twice as many as the longest recording is cut into


class BufferedStage(Stage):
    """It declares how far it reads once, in `cost`, and the rest follows from that.

    The same declaration says what a preview or a worker must be given, how far the buffer is
    filled, and when the buffer may let a sample go.
    """

    @abstractmethod
    def cost(self, source_length: int, start: int, stop: int) -> Cost:
        """The first of its reads is what `blocks` may take from the buffer."""

    @abstractmethod
    def blocks(
        self, buffer: ReadBuffer, start: int, stop: int, runner: Runner
    ) -> Iterator[Samples]:
        """As `render`, with random access to the source."""

    def render(self, source: Signal, start: int, stop: int, runner: Runner) -> Iterator[Samples]:
        buffer = ReadBuffer(source, *self.cost(source.length, start, stop).reads[0])

        @lru_cache(_REMEMBERED_PIECES)
        def first_read(source_length: int, piece: range) -> int:
            return self.cost(source_length, piece.start, piece.stop).reads[0][0]

        position = start
        for block in self.blocks(buffer, start, stop, runner):
            yield block
            position += len(block)
            # A later gap or section may reach further back than the next block does.
            rest = _pieces(position, min(stop, self.length(source.length)))
            buffer.release(min((first_read(source.length, piece) for piece in rest), default=0))


def _pieces(start: int, stop: int) -> Iterator[range]:
    """Cut a stretch into pieces that double in length, on a fixed grid.

    Nearly all of them come again for the next `start`, so the cost of the whole rest of a recording
    is known for each block without going through all its gaps again.
    """
    size = CHUNK
    while start < stop:
        end = min((start // size + 1) * size, stop)
        yield range(start, end)
        start = end
        size *= 2


def next_chunk(buffer: ReadBuffer, start: int, stop: int) -> range:
    """The samples of the block that begins at `start`. There are none at the source's end."""
    end = min(start + CHUNK, stop)
    buffer.reach(end)  # which may find the end of a stream
    return range(start, min(end, buffer.signal.length))
