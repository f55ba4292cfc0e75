"""The base of stages that run the sampler, and add what it generates to their source."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from a2sb_trt.audio.resample import RateChange
from a2sb_trt.audio.signal import CHUNK, UNKNOWN_LENGTH, Read, ReadBuffer, Samples, Signal
from a2sb_trt.sampler.bridge import BLOCK
from a2sb_trt.sampler.sharing import Runner
from a2sb_trt.sampler.spans import BlockRange, Span, frame_count, frames_meeting
from a2sb_trt.sampler.spectral import HEAD, LOOK_AHEAD, GeneratedAudio, NetworkInput, Sampling
from a2sb_trt.tasks.protocol import Cost, Stage
from a2sb_trt_kernels.interface import FFT, HOP, RATE

_KEPT_SECONDS = 8  # behind the output: a window, and the resampler's pieces on either side


class Region(NamedTuple):
    """Samples of the source that one run of the sampler changes."""

    start: int
    stop: int
    gaps: Sequence[range] = ()  # of frames


class NetworkStage(Stage):
    """The source stays at its own rate; only the generated part is resampled."""

    _margin = 0  # samples that `_confine` gets to see on each side of a block

    def __init__(self, rate: int, sampling: Sampling, regions: Sequence[Region]) -> None:
        self._rate, self._sampling, self._regions = rate, sampling, regions
        self._to_network, self._from_network = RateChange(rate, RATE), RateChange(RATE, rate)
        self._kept = _KEPT_SECONDS * rate

    @abstractmethod
    def _spans(self, region: Region, length: int, buffer: ReadBuffer | None) -> Sequence[Span]:
        """What is masked in a region. There is a `buffer` while the stage is rendered."""

    @abstractmethod
    def _confine(self, added: Samples, buffer: ReadBuffer, start: int) -> None:
        """Take out of the generated samples from `start` on whatever must not be added."""

    def _frames(self, length: int) -> int:
        return frame_count(self._to_network.length(length))

    def _regions_in(self, start: int, stop: int) -> list[Region]:
        clipped = (Region(max(a, start), min(b, stop), gaps) for a, b, gaps in self._regions)
        return [region for region in clipped if region.start < region.stop]

    def _ranges(self, region: Region, length: int, buffer: ReadBuffer | None) -> list[BlockRange]:
        seen = region.start - self._margin, region.stop + self._margin
        frames = frames_meeting(*self._from_network.needs(*seen))
        return [BlockRange.covering(span, frames) for span in self._spans(region, length, buffer)]

    def cost(self, source_length: int, start: int, stop: int) -> Cost:
        passes, frames = self._sampling.passes, self._frames(source_length)
        low, high, windows, head = start - self._rate, stop + self._rate, 0, []
        for region in self._regions_in(start, min(stop, source_length)):
            for wanted in self._ranges(region, source_length, None):
                if blocks := wanted.needed(len(passes), frames):
                    first = wanted.span.first_frame + blocks.start * BLOCK
                    last = wanted.span.first_frame + blocks.stop * BLOCK
                    a, b = self._to_network.needs(first * HOP - 2 * FFT, last * HOP + LOOK_AHEAD)
                    low, high = min(low, a), max(high, b)
                    windows += wanted.windows(passes, frames)
                    if first > 0 and last > frames:
                        head = [(0, self._to_network.needs(0, HEAD)[1])]
        return Cost(windows * len(self._sampling.matrix.numbers), [(max(low, 0), high), *head])

    def render(self, source: Signal, start: int, stop: int, runner: Runner) -> Iterator[Samples]:
        known = source.length != UNKNOWN_LENGTH
        needed = self.cost(source.length, start, stop).reads[0] if known else (0, UNKNOWN_LENGTH)
        buffer = ReadBuffer(source, *needed)
        for region in self._regions_in(start, min(stop, source.length)):
            yield from self._mixed(buffer, start, region.start, None)
            added = self._from_network.of(self._generated(region, buffer, runner))
            yield from self._mixed(buffer, region.start, region.stop, added)
            start = region.stop
        yield from self._mixed(buffer, start, stop, None)

    def _generated(self, region: Region, buffer: ReadBuffer, runner: Runner) -> Read:
        """What is added to a region, in the network's channels and at its rate."""
        ranges = self._ranges(region, buffer.signal.length, buffer)
        heard = NetworkInput(buffer, self._sampling.matrix)
        return GeneratedAudio(heard, ranges, self._sampling, runner).read

    def _mixed(
        self, buffer: ReadBuffer, start: int, stop: int, added: Read | None
    ) -> Iterator[Samples]:
        while start < stop:
            buffer.reach(min(start + CHUNK, stop))
            end = min(start + CHUNK, stop, buffer.signal.length)
            if end <= start:
                return
            block = buffer.read(start, end)
            if added:
                margin = self._margin
                change = self._sampling.matrix.join(added(start - margin, end + margin))
                self._confine(change, buffer, start - margin)
                change = change[margin : margin + len(block)]
                np.add(block, change, out=block, where=change != 0)  # keeps negative zeros
            yield block
            start = end
            buffer.release(start - self._kept)
