"""Pops: loud thumps of about 0.5 ms. They are too round to stand out as clicks amid crackle."""

from collections.abc import Iterator

import numpy as np

from a2sb_trt.tasks.inpainting.dropouts.excerpt import CLICK, Candidate, Excerpt, in_rows, within
from a2sb_trt.tasks.inpainting.dropouts.thresholds import THRESHOLDS
from a2sb_trt_kernels.dsp import dropouts as kernels
from a2sb_trt_kernels.interface import Floats

_HALF = 3  # fine cells from the middle of a pop to the music on each side
_GUARD = 2 * _HALF + 1  # cells: a pop changes the bumps of those that are nearer


def _bumps(wave: Floats) -> Floats:
    """The square of each cell's height over the line between the cells `_HALF` away."""
    line = (wave[: -2 * _HALF] + wave[2 * _HALF :]) / 2
    return np.pad(np.square(wave[_HALF:-_HALF] - line), _HALF)


def _is_pop(wave: Floats, bump: float, cell: int, context: int) -> bool:
    """Whether it is loud, and neither the music before it nor that after it predicts it."""
    level = wave[cell - context : cell + context].std()
    if bump < (THRESHOLDS.pop_loudness * level) ** 2:
        return False
    start = cell - _HALF - 1
    stop = cell + _HALF + 2
    fit = 2 * context
    forwards = kernels.surprises(wave[start - fit : stop], fit)
    backwards = kernels.surprises(wave[start : stop + fit][::-1], fit)
    return bool(min(forwards.max(), backwards.max()) > THRESHOLDS.pop_surprise)


def find_pops(excerpt: Excerpt, known: list[Candidate]) -> Iterator[Candidate]:
    """They are sought in the means of the fine cells, where little is left of any crackle."""
    scale = excerpt.scale
    size = scale.fine
    context = scale.context // size
    wave = np.einsum("ij->i", in_rows(excerpt.samples, size)) / size  # faster than `mean`
    bumps = _bumps(wave)
    cells = range(excerpt.own.start // size, excerpt.own.stop // size)
    spikes = kernels.spikes(bumps, cells, _GUARD, context, THRESHOLDS.pop_height)
    taken = [(each.start - scale.coarse, each.stop + scale.coarse) for each in known]
    for first in spikes[~within(size * spikes, taken)].tolist():
        cell = first + int(bumps[first : first + _GUARD].argmax())
        if _is_pop(wave, bumps[cell], cell, context):
            start = size * (cell - _HALF)
            stop = size * (cell + _HALF + 1)
            level = min(side.std() for side in excerpt.outwards(start, stop, scale.context // 2))
            yield Candidate(start, stop, CLICK, False, float(level))
