"""Pauses: silences that cut into the music on both sides, but are too long to be dropouts."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from a2sb_trt.tasks.inpainting.dropouts.excerpt import Candidate, Excerpt
from a2sb_trt.tasks.inpainting.dropouts.flat import AFTER, BEFORE, are_cuts, measure_sides
from a2sb_trt.tasks.inpainting.dropouts.thresholds import THRESHOLDS
from a2sb_trt_kernels.dsp.dropouts import FlatSides
from a2sb_trt_kernels.interface import Floats


class OpenPause(NamedTuple):
    """A pause whose end has not come yet."""

    start: int  # in the whole recording
    middle: float
    spread: float  # the silence stays within this of its middle: 0, unless it is dithered
    before: FlatSides


def _long_silences(excerpt: Excerpt, level: Floats) -> Iterator[range]:
    """Where the music stops for longer than any dropout: each silence's first part, roughly."""
    size = excerpt.scale.coarse
    cells = np.arange(excerpt.own.start // size, excerpt.own.stop // size)
    count = excerpt.scale.longest // size - 2  # the cell at each end may hold some music
    # Looking at the first and last cells alone rules out nearly every place.
    music = level[cells - 2]
    ends = np.maximum(level[cells], level[cells + count - 1])
    searched = 0
    for cell in cells[music > THRESHOLDS.pause_fall * ends].tolist():
        if cell < searched:
            continue
        if level[cell - 2] > THRESHOLDS.pause_fall * level[cell : cell + count].max():
            searched = cell + count
            yield range(cell * size, searched * size)


class PauseFinder:
    """Follows one channel's pauses from excerpt to excerpt, since they may be of any length."""

    def __init__(self) -> None:
        self._open: OpenPause | None = None

    def search(self, excerpt: Excerpt, level: Floats, position: int) -> Iterator[Candidate]:
        """`level` is by coarse cell, and `position` is that of the excerpt's first sample."""
        yield from self._close(excerpt, position, excerpt.own.start)
        for silence in _long_silences(excerpt, level):
            if not self._open:
                self._begin(excerpt, position, silence)
                yield from self._close(excerpt, position, silence.start)

    def _begin(self, excerpt: Excerpt, position: int, silence: range) -> None:
        """Open a pause after the last sample that sounds."""
        surely_silent = silence.start + excerpt.scale.coarse
        inside = excerpt.samples[surely_silent : silence.stop]
        middle = float(np.median(inside))
        spread = float(np.ptp(inside))
        sounding = np.flatnonzero(np.abs(excerpt.samples[:surely_silent] - middle) > spread)
        if not len(sounding):
            return
        start = int(sounding[-1]) + 1
        if start >= excerpt.scale.context:
            before = measure_sides(excerpt, np.array([start]), BEFORE)
            self._open = OpenPause(position + start, middle, spread, before)

    def _close(self, excerpt: Excerpt, position: int, first: int) -> Iterator[Candidate]:
        """End the open pause, if anything sounds from sample `first` on."""
        pause = self._open
        if not pause:
            return
        start = pause.start - position
        first = max(first, start)
        sounding = np.abs(excerpt.samples[first : excerpt.own.stop] - pause.middle) > pause.spread
        if not sounding.any():
            return
        self._open = None
        stop = first + int(sounding.argmax())
        after = measure_sides(excerpt, np.array([stop]), AFTER)
        zero = abs(pause.middle) <= pause.spread
        [cut] = are_cuts(pause.before, after, np.array([zero]))
        if cut and stop - start > excerpt.scale.longest + 1:
            level = min(pause.before.level[0], after.level[0])
            yield Candidate(start, stop, "pause", False, float(level))
