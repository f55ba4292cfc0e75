"""The source's samples beside the result's, for subtracting them, without decoding them again.

source ─ tap ─┬─ stages ─────────────── result
              └─ copies ─ resample ──── original
"""

import math
from collections import deque
from collections.abc import Iterator
from threading import Lock

from a2sb_trt.audio.resample import RateChange
from a2sb_trt.audio.signal import UNKNOWN_LENGTH, ReadBuffer, Samples, Signal, trim

# Values that a tap on a file holds. If the stages read further ahead, as workers do, it is cheaper
# to decode the file again.
_MOST_KEPT = 2**23


class _Tap:
    """Passes a signal on, and keeps a copy of the samples from `first` on as they go by."""

    def __init__(self, signal: Signal, first: int) -> None:
        self.rate = signal.rate
        self.channels = signal.channels
        self._signal = signal
        self._kept: deque[Samples] = deque()
        self._kept_until = first
        self._lock = Lock()

    @property
    def length(self) -> int:
        return self._signal.length

    def blocks(self, start: int, stop: int) -> Iterator[Samples]:
        return self._read(start, stop, _MOST_KEPT)

    def _read(self, start: int, stop: int, most_kept: float) -> Iterator[Samples]:
        position = start
        for block in self._signal.blocks(start, stop):
            self._keep(block, position, most_kept)
            position += len(block)
            yield block

    def _keep(self, block: Samples, position: int, most_kept: float) -> None:
        with self._lock:
            is_next = position <= self._kept_until < position + len(block)
            if is_next and sum(each.size for each in self._kept) < most_kept:
                self._kept.append(block[self._kept_until - position :].copy())
                self._kept_until = position + len(block)

    def copies(self, stop: int) -> Iterator[Samples]:
        """The samples from `first` on. Those that no stage has read are read here."""
        own_read = None
        while True:
            while not self._kept:
                own_read = own_read or self._read(self._kept_until, stop, math.inf)
                if next(own_read, None) is None and not self._kept:
                    return
            with self._lock:
                block = self._kept.popleft()
            yield block


class _StreamTap(_Tap):
    """A stream is read once, so whichever reader is ahead keeps each block for the other."""

    def __init__(self, signal: Signal) -> None:
        super().__init__(signal, 0)
        self._stream = signal.blocks(0, UNKNOWN_LENGTH)
        self._for_stages: deque[Samples] = deque()

    def blocks(self, start: int, stop: int) -> Iterator[Samples]:
        return trim(self._from(self._for_stages), start, stop)

    def copies(self, stop: int) -> Iterator[Samples]:
        return self._from(self._kept)

    def _from(self, waiting: deque[Samples]) -> Iterator[Samples]:
        while waiting or self._read_for(waiting):
            yield waiting.popleft()

    def _read_for(self, waiting: deque[Samples]) -> bool:
        """Read a block for both readers. False at the stream's end."""
        with self._lock:
            if not waiting:
                block = next(self._stream, None)
                if block is not None:
                    self._kept.append(block.copy())
                    self._for_stages.append(block)
            return bool(waiting)


class _Copies:
    """What a tap keeps, as a signal that is read once, from the tap's first sample."""

    def __init__(self, tap: _Tap) -> None:
        self.rate = tap.rate
        self.channels = tap.channels
        self._tap = tap

    @property
    def length(self) -> int:
        return self._tap.length

    def blocks(self, start: int, stop: int) -> Iterator[Samples]:
        return self._tap.copies(stop)


class Original:
    """Samples [start, stop) of a source at the result's rate, which are taken in order.

    Attributes:
        source: What the stages are to read in the source's place. It may be read in another thread.
    """

    def __init__(self, source: Signal, rate: int, start: int, stop: int) -> None:
        self._resampler = RateChange(source.rate, rate)
        low, high = self._resampler.needs(start, stop)
        low = max(low, 0)
        tap = _StreamTap(source) if source.length == UNKNOWN_LENGTH else _Tap(source, low)
        self.source: Signal = tap
        self._buffer = ReadBuffer(_Copies(tap), low, high)
        self._read = self._resampler.of(self._buffer.read)
        self._position = start

    def take(self, count: int) -> Samples:
        """Give the next samples, with zeros beyond the source's end. The caller may change them."""
        samples = self._read(self._position, self._position + count)
        self._position += count
        next_needed, _ = self._resampler.needs(self._position, self._position + 1)
        self._buffer.release(next_needed)
        return samples
