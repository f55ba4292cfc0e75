"""Spans: the stretches of frames that are sampled together, and what is masked in them."""

import bisect
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from a2sb_trt.sampler.bridge import BLOCK, WINDOW, Pass
from a2sb_trt_kernels.interface import FFT, HOP, RATE, ROWS, Floats, Mask, Position

SHORTEST = FFT // 2 + 1  # samples; a shorter clip cannot be reflected, and is padded with zeros


def divide_up(dividend: int, divisor: int) -> int:
    return -(-dividend // divisor)


def frame_count(samples: int) -> int:
    return 1 + max(samples, SHORTEST) // HOP


def frames_meeting(start: int, stop: int) -> range:
    """Frames that cover any of the samples [start, stop), in a recording with no end."""
    first = (start - FFT // 2) // HOP + 1
    return range(max(first, 0), divide_up(stop + FFT // 2, HOP))


def meeting(ranges: Sequence[range], start: int, stop: int) -> Sequence[range]:
    """Those of some ranges, with starts and stops in order, that overlap [start, stop)."""
    first = bisect.bisect_right(ranges, start, key=lambda each: each.stop)
    end = bisect.bisect_left(ranges, stop, key=lambda each: each.start)
    return ranges[first:end]


def _blocks_holding(frames: int) -> int:
    """A span has whole blocks, and at least one window."""
    return max(divide_up(frames, BLOCK), WINDOW // BLOCK)


@dataclass(frozen=True)
class Block:
    """BLOCK frames of one mono channel, and their place in a span."""

    at: Position
    known: Floats  # the input's features
    mask: Mask
    index: int  # in the span
    closes_span: bool
    margin: int  # distance from the blocks whose result is wanted; it is spared as many passes

    @property
    def opens_span(self) -> bool:
        return self.index == 0

    def follows(self, other: "Block") -> bool:
        """Whether the two make a window. One span may begin just where another ends."""
        return not self.opens_span and other.at.first_frame + BLOCK == self.at.first_frame


@dataclass(frozen=True)
class BandSpan:
    """The whole recording, masked from one row up."""

    first_row: int
    first_frame = 0
    masks_padding = True

    @classmethod
    def above(cls, cutoff_hz: float) -> "BandSpan":
        return cls(int(FFT * cutoff_hz / RATE))

    def blocks(self, frames: int) -> int:
        return _blocks_holding(frames)

    def mask(self, first_frame: int) -> Mask:
        return np.full(BLOCK, self.first_row, np.int32)


@dataclass(frozen=True)
class GapSpan:
    """The windows around a group of gaps."""

    first_frame: int
    length: int
    gaps: tuple[range, ...]  # of frames, in order
    masks_padding = False

    def blocks(self, frames: int) -> int:
        return self.length // BLOCK

    def mask(self, first_frame: int) -> Mask:
        mask = np.full(BLOCK, ROWS, np.int32)
        for gap in meeting(self.gaps, first_frame, first_frame + BLOCK):
            mask[max(gap.start - first_frame, 0) : gap.stop - first_frame] = 0
        return mask


Span = BandSpan | GapSpan


class _Group(NamedTuple):
    """Gaps that share a span."""

    members: slice  # of all the gaps
    masked: range  # from the first masked frame to the last
    frames: range  # of the span

    @classmethod
    def around(cls, members: slice, masked: range, frames: int) -> "_Group":
        """The shortest span that holds them: centred, then shifted to stay in the recording."""
        length = BLOCK * _blocks_holding(len(masked))
        middle = (masked.start + masked.stop - 1) // 2
        centred = max(middle - length // 2, masked.stop - length)
        first = max(min(centred, frames - length), 0)
        return cls(members, masked, range(first, first + length))

    def meets(self, later: "_Group") -> bool:
        """Whether either span holds a masked frame of the other."""
        return later.masked.start < self.frames.stop or later.frames.start < self.masked.stop


def gap_spans(gaps: Sequence[range], frames: int) -> list[GapSpan]:
    """The spans for gaps of frames, in order. Each of their windows holds a masked frame."""
    inside = tuple(range(gap.start, min(gap.stop, frames)) for gap in gaps)
    groups: list[_Group] = []
    for index, gap in enumerate(inside):
        group = _Group.around(slice(index, index + 1), gap, frames)
        while groups and groups[-1].meets(group):
            earlier = groups.pop()
            members = slice(earlier.members.start, index + 1)
            group = _Group.around(members, range(earlier.masked.start, gap.stop), frames)
        groups.append(group)
    return [GapSpan(each.frames.start, len(each.frames), inside[each.members]) for each in groups]


@dataclass(frozen=True)
class BlockRange:
    """The blocks of a span whose result is wanted, by their index in it."""

    span: Span
    wanted: range

    @classmethod
    def covering(cls, span: Span, frames: range) -> "BlockRange":
        first = (frames.start - span.first_frame) // BLOCK
        end = divide_up(frames.stop - span.first_frame, BLOCK)
        return cls(span, range(max(first, 0), end))

    def needed(self, passes: int, frames: int) -> range:
        """Blocks on which the wanted ones depend: one more on each side for each pass to make."""
        blocks = self.span.blocks(frames)
        if self.wanted.start >= min(self.wanted.stop, blocks):
            return range(0)
        return range(max(self.wanted.start - passes, 0), min(self.wanted.stop + passes, blocks))

    def margin(self, index: int) -> int:
        """How many blocks lie from the wanted ones to this one."""
        return max(self.wanted.start - index, index + 1 - self.wanted.stop, 0)

    def windows(self, passes: Sequence[Pass], frames: int) -> int:
        """How many windows the network evaluates for one channel."""
        last = self.span.blocks(frames) - 1
        end_windows = {0: 0, last: last - 1}  # by the block at each end; known by their left blocks
        total = 0
        for done, each in enumerate(passes):
            lefts = self.needed(len(passes) - done, frames)[:-1]
            if each.overlaps:
                total += len(lefts)
                continue
            first = 1 if each.skips(lefts.start) else 0
            moved = self.needed(len(passes) - done - 1, frames)
            ends = {window for block, window in end_windows.items() if block in moved}
            extra = [end for end in ends if end in lefts and each.skips(end)]
            total += len(lefts[first::2]) + len(extra)
        return total


def ranges_covering(spans: Sequence[Span], wanted: range, frames: int) -> list[BlockRange]:
    """The blocks that hold the `wanted` frames, of spans that are in order."""

    def end_of(span: Span) -> int:
        return span.first_frame + span.blocks(frames) * BLOCK

    first = bisect.bisect_right(spans, wanted.start, key=end_of)
    end = bisect.bisect_left(spans, wanted.stop, key=lambda span: span.first_frame)
    return [BlockRange.covering(span, wanted) for span in spans[first:end]]
