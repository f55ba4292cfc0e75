"""Pauses: silences that cut into the music on both sides, but are too long to be dropouts."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from a2sb_trt.tasks.inpainting.dropouts.excerpt import Candidate, Excerpt
from a2sb_trt.tasks.inpainting.dropouts.flat import are_cuts, measure_sides
from a2sb_trt_kernels.dsp.dropouts import FlatSides
from a2sb_trt_kernels.interface import Floats

_FALL = 300  # in energy, from the music to all that follows it


class OpenPause(NamedTuple):
    start: int  # in the whole recording
    middle: float
    spread: float  # the silence stays within this of its middle: 0, unless it is dithered
    before: FlatSides


class PauseFinder:
    """Follows one channel's pauses from excerpt to excerpt, since they may be of any length."""

    def __init__(self) -> None:
        self._open: OpenPause | None = None

    def search(self, excerpt: Excerpt, level: Floats, position: int) -> Iterator[Candidate]:
        """`level` is by coarse cell, and `position` is that of the excerpt's first sample."""
        own, scale = excerpt.own, excerpt.scale
        yield from self._close(excerpt, position, own.start)
        cells = np.arange(own.start // scale.coarse, own.stop // scale.coarse)
        length = scale.longest // scale.coarse - 2
        falls = level[cells - 2] > _FALL * np.maximum(level[cells], level[cells + length - 1])
        searched = 0
        for cell in cells[falls].tolist():
            if cell >= searched and level[cell - 2] > _FALL * level[cell : cell + length].max():
                searched = cell + length
                if not self._open:
                    self._begin(excerpt, position, cell * scale.coarse, length * scale.coarse)
                    yield from self._close(excerpt, position, cell * scale.coarse)

    def _begin(self, excerpt: Excerpt, position: int, rough: int, length: int) -> None:
        samples, scale = excerpt.samples, excerpt.scale
        inside = samples[rough + scale.coarse : rough + length]
        middle, spread = float(np.median(inside)), float(np.ptp(inside))
        sounding = np.flatnonzero(np.abs(samples[: rough + scale.coarse] - middle) > spread)
        if len(sounding) and (start := int(sounding[-1]) + 1) >= scale.context:
            side = measure_sides(excerpt, np.array([start]), -1)
            self._open = OpenPause(position + start, middle, spread, side)

    def _close(self, excerpt: Excerpt, position: int, first: int) -> Iterator[Candidate]:
        if not self._open:
            return
        samples, own, scale = excerpt.samples, excerpt.own, excerpt.scale
        start, middle, spread, before = self._open
        first = max(first, start - position)
        sounding = np.abs(samples[first : own.stop] - middle) > spread
        if sounding.any():
            self._open, stop = None, first + int(sounding.argmax())
            after = measure_sides(excerpt, np.array([stop]), 1)
            cut = are_cuts(before, after, np.array([abs(middle) <= spread]))[0]
            if cut and position + stop - start > scale.longest + 1:
                level = float(min(before.level[0], after.level[0]))
                yield Candidate(start - position, stop, "pause", False, level)
