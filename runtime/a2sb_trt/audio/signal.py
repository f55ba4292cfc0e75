"""Signals: audio that is read in blocks, so that nothing has to hold all of it."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from itertools import chain
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from a2sb_trt.common import limits
from a2sb_trt.common.notes import note
from a2sb_trt.errors import InputError

Samples = NDArray[np.floating[Any]]  # (samples, channels), with full scale at 1
Read = Callable[[int, int], Samples]  # samples [start, stop), with zeros beyond either end

CHUNK = 65_536
UNKNOWN_LENGTH = 2**62  # stands for a length that is not known yet
HEADROOM = 16  # times full scale, which no master in floats passes


class Signal(Protocol):
    """Audio of which any stretch can be asked for, in blocks."""

    @property
    def rate(self) -> int: ...

    @property
    def channels(self) -> int: ...

    @property
    def length(self) -> int:
        """UNKNOWN_LENGTH until the end has been seen."""

    def blocks(self, start: int, stop: int) -> Iterator[Samples]:
        """Samples [start, stop), or as many as there are. The caller may change the blocks."""


def trim(blocks: Iterable[Samples], start: int, stop: int) -> Iterator[Samples]:
    """Give the samples [start, stop) of blocks that begin at sample zero."""
    position = 0
    for block in blocks:
        part = block[max(start - position, 0) : stop - position]
        position += len(block)
        if len(part):
            yield part
        if position >= stop:
            return


def checked(block: Samples, position: int, rate: int) -> Samples:
    """The block itself, unless it holds NaN, infinity or an absurd value."""
    if np.abs(block).max(initial=0) <= limits.PEAK:  # NaN fails every comparison
        return block
    is_sound = (np.abs(block) <= limits.PEAK).all(axis=1)
    bad = np.flatnonzero(~is_sound)[0]
    cause = "a sample far beyond full scale" if np.isfinite(block[bad]).all() else "NaN or infinity"
    raise InputError(f"it holds {cause} at {(position + bad) / rate:.3f} s: repair the source")


def _as_samples(audio: Samples) -> Samples:
    return audio[:, None] if audio.ndim == 1 else audio


def _widened(block: Samples) -> Samples:
    """Copy a block, as float32 or float64."""
    return block.astype(np.float64 if block.itemsize > 4 else np.float32)


class ArraySignal:
    """A caller's array, which is never changed."""

    def __init__(self, audio: Samples, rate: int) -> None:
        self._audio = _as_samples(audio)
        self.rate = rate
        self.length, self.channels = self._audio.shape

    def blocks(self, start: int, stop: int) -> Iterator[Samples]:
        stop = min(stop, self.length)
        for position in range(start, stop, CHUNK):
            block = _widened(self._audio[position : min(position + CHUNK, stop)])
            yield checked(block, position, self.rate)


class StreamSignal:
    """A pipe or an iterable of blocks, which can be read only once."""

    def __init__(self, blocks: Iterable[Samples], rate: int) -> None:
        rest = iter(blocks)
        first = next(rest, None)
        if first is None:
            raise InputError("the stream holds no audio")
        self._blocks = chain([first], rest)
        self.rate = rate
        self.length = UNKNOWN_LENGTH
        self.channels = _as_samples(first).shape[1]

    def blocks(self, start: int, stop: int) -> Iterator[Samples]:
        return trim(self._all(), start, stop)

    def _all(self) -> Iterator[Samples]:
        position = 0
        noted = False
        for block in map(_as_samples, self._blocks):
            if block.shape[1] != self.channels:
                raise InputError(f"a block has {block.shape[1]} channels, not {self.channels}")
            if not noted and np.abs(block).max(initial=0) > HEADROOM:
                noted = True
                note("the stream is far over full scale, and gets little added: lower it first")
            # Copied, since the caller may fill the same buffer again.
            yield checked(_widened(block), position, self.rate)
            position += len(block)
        self.length = position


class _PlacedBlock(NamedTuple):
    start: int
    stop: int
    samples: Samples


class ReadBuffer:
    """Random access to a signal, from what has been released up to what has been read."""

    def __init__(self, signal: Signal, start: int, stop: int) -> None:
        self.signal = signal
        self._blocks = signal.blocks(start, stop)
        self._held: deque[_PlacedBlock] = deque()
        self._released_until = start
        self._read_until = start

    def reach(self, position: int) -> None:
        """Read ahead to `position`. The signal's length is then known, if it is less."""
        while self._read_until < position:
            block = next(self._blocks, None)
            if block is None:
                return
            stop = self._read_until + len(block)
            self._held.append(_PlacedBlock(self._read_until, stop, block))
            self._read_until = stop

    def read(self, start: int, stop: int) -> Samples:
        """Samples [start, stop), with zeros beyond either end of the signal."""
        self.reach(stop)
        first = max(start, 0)
        last = min(stop, self.signal.length)
        is_held = self._released_until <= first and last <= self._read_until
        assert first >= last or is_held, "read outside the buffer"
        dtype = self._held[-1].samples.dtype if self._held else np.float32
        samples = np.zeros((stop - start, self.signal.channels), dtype)
        for block in self._held:
            low = max(start, block.start)
            high = min(stop, block.stop)
            if low < high:
                overlap = block.samples[low - block.start : high - block.start]
                samples[low - start : high - start] = overlap
        return samples

    def release(self, position: int) -> None:
        """Let go of the samples before `position`, which will not be read again."""
        self._released_until = max(self._released_until, position)
        while self._held and self._held[0].stop <= position:
            self._held.popleft()
