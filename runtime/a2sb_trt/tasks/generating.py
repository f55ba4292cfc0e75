"""The base of stages that run the sampler, and add what it generates to their source.

source ─┬─ matrix, resample ─ sampler ─ resample, matrix ─ `shape` ─┐
        └───────────────────────────────────────────────────────── add ─ result
"""

import bisect
from abc import abstractmethod
from collections import deque
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from a2sb_trt.audio.resample import RateChange
from a2sb_trt.audio.signal import UNKNOWN_LENGTH, Read, ReadBuffer, Samples
from a2sb_trt.sampler.sharing import Runner
from a2sb_trt.sampler.spans import BlockRange, Span, frame_count, frames_meeting, ranges_covering
from a2sb_trt.sampler.spectral import HEAD, GeneratedAudio, samples_read
from a2sb_trt.tasks.buffered import BufferedStage, next_chunk
from a2sb_trt.tasks.network_input import NetworkInput
from a2sb_trt.tasks.protocol import Cost, JobSampling
from a2sb_trt_kernels.interface import RATE


class Region(NamedTuple):
    """Samples of the source that one run of the sampler changes."""

    start: int
    stop: int
    gaps: Sequence[range] = ()  # of frames


class GeneratingStage(BufferedStage):
    """The source stays at its own rate; only the generated part is resampled.

    Args:
        rate: The source's sample rate.
        sampling: What the sampler is to do.
        regions: Where it runs, in order.
        margin: The samples that `shape` needs to see on each side of those which it decides.
    """

    def __init__(
        self, rate: int, sampling: JobSampling, regions: Sequence[Region], margin: int = 0
    ) -> None:
        self._rate = rate
        self._sampling = sampling
        self._regions = regions
        self._margin = margin
        self._to_network = RateChange(rate, RATE)
        self._from_network = RateChange(RATE, rate)

    @abstractmethod
    def spans(self, region: Region, source_length: int) -> Sequence[Span]:
        """What is masked in a region, in order."""

    @abstractmethod
    def shape(self, generated: Samples, buffer: ReadBuffer, start: int) -> Samples:
        """What is to be added to the source, given what the network generated from `start` on.

        It may change `generated`. The first and last `margin` samples of its result are not used.
        """

    def input_of(self, region: Region) -> type[NetworkInput]:
        """The kind of reader through which the network hears a region. It knows its own reach."""
        return NetworkInput

    def heard(self, region: Region, buffer: ReadBuffer) -> ReadBuffer:
        """The source as `generate` gets it. What is generated is added to the source itself."""
        return buffer

    def heard_needs(self, region: Region, start: int, stop: int) -> tuple[int, int]:
        """The samples of the source that are read for the samples [start, stop) of `heard`."""
        return start, stop

    def generate(self, region: Region, buffer: ReadBuffer, runner: Runner) -> Read:
        """What the network gives for a region, in its own channels and at its own rate."""
        heard = NetworkInput(buffer, self._sampling.matrix)
        ranges = self._ranges(region, buffer.signal.length)
        return GeneratedAudio(heard, ranges, self._sampling, runner).read

    def cost(self, source_length: int, start: int, stop: int) -> Cost:
        passes = self._sampling.passes
        heard_length = self._to_network.length(source_length)
        cost = Cost(0, [(start, stop)])
        for region in self.regions_in(start, min(stop, source_length)):
            cost = cost.reading(region.start - self._margin, region.stop + self._margin)
            for wanted in self._ranges(region, source_length):
                samples, reads_head = samples_read(wanted, len(passes), heard_length)
                stretches = [samples, HEAD] if reads_head else [samples]
                reads = [self._input_needs(region, *each) for each in stretches]
                windows = wanted.windows(passes, frame_count(heard_length))
                cost = cost.plus(Cost(windows * self._sampled_channels(), reads))
        return cost

    def blocks(
        self, buffer: ReadBuffer, start: int, stop: int, runner: Runner
    ) -> Iterator[Samples]:
        return _mixed([self], buffer, start, stop, runner)

    def regions_in(self, start: int, stop: int) -> list[Region]:
        """The regions that meet a stretch, cut to it."""
        first = bisect.bisect_right(self._regions, start, key=lambda region: region.stop)
        end = bisect.bisect_left(self._regions, stop, key=lambda region: region.start)
        cut = (Region(max(a, start), min(b, stop), gaps) for a, b, gaps in self._regions[first:end])
        return [region for region in cut if region.start < region.stop]

    def changes(self, region: Region, buffer: ReadBuffer, runner: Runner) -> Read:
        """What is added to the source in a region. It is read forwards."""
        heard = self.heard(region, buffer)
        generated = self._from_network.of(self.generate(region, heard, runner))
        margin = self._margin

        def read(start: int, stop: int) -> Samples:
            around = self._sampling.matrix.join(generated(start - margin, stop + margin))
            shaped = self.shape(around, buffer, start - margin)
            return shaped[margin : margin + stop - start]

        return read

    def _sampled_channels(self) -> int:
        return len(self._sampling.matrix.numbers)

    def _input_needs(self, region: Region, start: int, stop: int) -> tuple[int, int]:
        """The samples of the source that are read for the network to hear its [start, stop)."""
        return self.heard_needs(region, *self.input_of(region).needs(self._rate, start, stop))

    def _generated_needs(self, start: int, stop: int) -> tuple[int, int]:
        """The sampler's samples from which `generate` gives those of [start, stop)."""
        return start, stop

    def _frames(self, source_length: int) -> int:
        return frame_count(self._to_network.length(source_length))

    def _ranges(self, region: Region, source_length: int) -> list[BlockRange]:
        """The blocks whose result a region takes."""
        samples = self._from_network.needs(region.start - self._margin, region.stop + self._margin)
        frames = frames_meeting(*self._generated_needs(*samples))
        spans = self.spans(region, source_length)
        return ranges_covering(spans, frames, self._frames(source_length))


class SideBySide(BufferedStage):
    """Stages that each have channels of their own, and so can all hear the same source.

    In a chain, each would widen the stretch that the one before it must compute.
    """

    def __init__(self, stages: Sequence[GeneratingStage]) -> None:
        self._stages = stages

    def cost(self, source_length: int, start: int, stop: int) -> Cost:
        cost = Cost(0, [(start, stop)])
        for stage in self._stages:
            cost = cost.plus(stage.cost(source_length, start, stop))
        return cost

    def effort(self, start: int, stop: int) -> float:
        return sum(stage.effort(start, stop) for stage in self._stages)

    def blocks(
        self, buffer: ReadBuffer, start: int, stop: int, runner: Runner
    ) -> Iterator[Samples]:
        return _mixed(self._stages, buffer, start, stop, runner)


class _Mixer:
    """One stage's place among its regions, as a stretch is rendered."""

    def __init__(self, stage: GeneratingStage, start: int, stop: int) -> None:
        self._stage = stage
        self._regions = deque(stage.regions_in(start, stop))
        self._changes: Read | None = None  # of the first region, once it has begun

    def next_edge(self, position: int) -> int:
        """Where a region next begins or ends."""
        if not self._regions:
            return UNKNOWN_LENGTH
        region = self._regions[0]
        return region.start if position < region.start else region.stop

    def add_to(self, block: Samples, chunk: range, buffer: ReadBuffer, runner: Runner) -> None:
        """Change a block that no region's edge crosses."""
        if not self._regions or chunk.start < self._regions[0].start:
            return
        if self._changes is None:
            self._changes = self._stage.changes(self._regions[0], buffer, runner)
        change = self._changes(chunk.start, chunk.stop)
        np.add(block, change, out=block, where=change != 0)  # keeps negative zeros
        if chunk.stop == self._regions[0].stop:
            self._regions.popleft()
            self._changes = None


def _mixed(
    stages: Sequence[GeneratingStage], buffer: ReadBuffer, start: int, stop: int, runner: Runner
) -> Iterator[Samples]:
    """The source, with what each stage adds to it."""
    stop = min(stop, buffer.signal.length)
    mixers = [_Mixer(stage, start, stop) for stage in stages]
    while True:
        edge = min(mixer.next_edge(start) for mixer in mixers)
        chunk = next_chunk(buffer, start, min(edge, stop))
        if not chunk:
            return
        block = buffer.read(chunk.start, chunk.stop)
        for mixer in mixers:
            mixer.add_to(block, chunk, buffer, runner)
        yield block
        start = chunk.stop
