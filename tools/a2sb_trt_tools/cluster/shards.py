"""Cutting one recording's job into ranges, each of which carries the audio that it needs."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import accumulate, pairwise
from math import ceil
from typing import NamedTuple

from a2sb_trt.audio.signal import CHUNK, ReadBuffer, Samples
from a2sb_trt.pipeline.plan import Plan
from a2sb_trt.sampler.bridge import BLOCK
from a2sb_trt_kernels.interface import HOP, RATE

_OVERLAP_COST = 0.1  # of the windows that one process would need
_SHORTEST_SECONDS = 20
_SPARE_BLOCKS = 2  # in a range's overlap, besides one for each pass
_LEEWAY = 2  # a range may be this many times as long as that cost asks for


@dataclass(frozen=True)
class PartialSignal:
    """A recording, of which only some stretches are here."""

    rate: int
    channels: int
    length: int
    stretches: list[tuple[int, Samples]]  # the first sample of each, and its audio

    def blocks(self, start: int, stop: int) -> Iterator[Samples]:
        stop = min(stop, self.length)
        for position in range(start, stop, CHUNK):
            first, audio = self._stretch_with(start, stop)
            yield audio[position - first : min(position + CHUNK, stop) - first].copy()

    def _stretch_with(self, start: int, stop: int) -> tuple[int, Samples]:
        for first, audio in self.stretches:
            if first <= start and stop <= first + len(audio):
                return first, audio
        raise RuntimeError(f"the shard lacks samples {start} to {stop}")


class Shard(NamedTuple):
    """A stretch of a plan's result, with the audio that it needs as the plan's source."""

    plan: Plan
    start: int
    stop: int


def _longest_range(plan: Plan, samples: int, windows: int) -> float:
    """The most samples in a range of a job that has so many samples and windows.

    A range is held in memory whole, so only work can justify its length. Where every block takes
    n windows, its overlap is about n + 1 blocks. A job with a few gaps takes almost none.
    """
    block = BLOCK * HOP * plan.rate / RATE
    windows_per_block = windows / (plan.source.channels * samples / block)
    overlap = (windows_per_block + _SPARE_BLOCKS) * block
    return _LEEWAY * overlap / _OVERLAP_COST


def _equal_ranges(start: int, stop: int, count: int) -> list[tuple[int, int]]:
    return list(pairwise(start + (stop - start) * n // count for n in range(count + 1)))


def cut(plan: Plan, start: int, stop: int, workers: int) -> list[tuple[int, int]]:
    """As many equal ranges as keep the cost of their overlap under its limit, and none too long."""
    if start >= stop:
        return []
    samples = stop - start
    alone = plan.cost(start, stop).windows
    fewest = ceil(samples / _longest_range(plan, samples, alone))
    count = samples // (_SHORTEST_SECONDS * plan.rate)
    while True:
        if count > workers:
            count -= count % workers  # so that all finish together
        if count <= fewest:
            return _equal_ranges(start, stop, fewest)
        ranges = _equal_ranges(start, stop, count)
        shared = sum(plan.cost(*each).windows for each in ranges)
        if shared - alone < _OVERLAP_COST * max(alone, 1):
            return ranges
        count = min(count - 1, count * 9 // 10)  # a tenth fewer, so that the search is short


def shards(plan: Plan, ranges: list[tuple[int, int]]) -> Iterator[Shard]:
    """Reads the recording once, as the shards are asked for."""
    source = plan.source
    reads = [_reads_inside(plan, start, stop) for start, stop in ranges]
    # A later range may reach further back than the next one, if a gap or a section begins in it.
    firsts = [each[0][0] for each in reads]
    floors = list(accumulate(reversed(firsts), min))[::-1]  # the earliest read from each range on
    buffer = ReadBuffer(source, min(firsts, default=0), source.length)
    for (start, stop), (around, *apart), floor in zip(ranges, reads, floors, strict=True):
        buffer.release(floor)
        low, high = around
        stretches = [(low, buffer.read(low, high))]
        for low, high in apart:  # the recording's head, which is decoded again
            stretches.append((low, ReadBuffer(source, low, high).read(low, high)))
        pieces = PartialSignal(source.rate, source.channels, source.length, stretches)
        yield Shard(replace(plan, source=pieces), start, stop)


def _reads_inside(plan: Plan, start: int, stop: int) -> list[tuple[int, int]]:
    """What a range reads of the recording, cut to its length."""
    length = plan.source.length
    return [(low, min(high, length)) for low, high in plan.cost(start, stop).reads if low < length]
