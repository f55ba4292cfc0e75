"""Flat dropouts: zeros, a held sample or full scale, where the music is cut on both sides."""

import numpy as np
from numpy.typing import NDArray

from a2sb_trt.tasks.inpainting.dropouts.excerpt import Candidate, Excerpt
from a2sb_trt_kernels.dsp import dropouts as kernels
from a2sb_trt_kernels.dsp.dropouts import FlatSides, Places

FLAT_KINDS = ("zeros", "held", "full scale")
_SHORTEST, _SHORTEST_HELD = 16, 24  # samples
_CROWDED = 0.3  # the share of a brief run's context that other runs may cover
_LEAST_SHARE, _LEAST_MEAN_SHARE = 0.1, 0.3
_SMOOTH, _JUMP, _LEAP = 1.5, 3, 30  # steps at a run's edge, over the music's steepest there

Flags = NDArray[np.bool_]


def measure_sides(excerpt: Excerpt, places: Places, direction: int) -> FlatSides:
    """The music before the starts of runs (`direction` -1), or after their stops (1)."""
    samples, scale = excerpt.samples, excerpt.scale
    return kernels.flat_sides(samples, places, direction, scale.context, scale.edge, scale.lag)


def are_cuts(before: FlatSides, after: FlatSides, zero: Flags) -> Flags:
    """Whether music, and neither a fade, a square wave nor a quantiser's steps, meets both ends."""
    # A wave that is cut as it crosses zero still has its slope. A fade has no jump.
    by_level = zero | (np.maximum(before.jump, after.jump) > _JUMP)
    a, b = (
        np.maximum(side.slope_share, side.share * by_level) * np.where(side.jump > _JUMP, 3, 1)
        for side in (before, after)
    )
    abrupt = (np.minimum(a, b) >= _LEAST_SHARE) & (a * b >= _LEAST_MEAN_SHARE**2)
    a, b = (np.maximum(side.first_slope_share, 4 * side.first_share) for side in (before, after))
    abrupt &= np.maximum(a, b) > 0.4
    abrupt |= ~zero & (np.minimum(before.jump, after.jump) > _LEAP)
    step = np.minimum(before.step, after.step)
    quieter, louder = np.sort([before.level, after.level], axis=0)
    loud = quieter > 2 * step
    # The last steps of a fade are as abrupt as a cut, but are far below the other side.
    loud &= (np.minimum(before.steepest, after.steepest) > 4 * step) | (louder < 30 * quieter)
    loud &= before.steepest * after.steepest > 16 * step**2
    return np.asarray(abrupt & loud & (np.minimum(before.moving, after.moving) >= 0.5))


def _crowded(runs: Places, context: int) -> Flags:
    """Whether other runs cover much of both sides, as in a pulse wave."""
    lengths = runs[:, 1] - runs[:, 0]
    totals = np.stack([np.cumsum(lengths) - lengths, np.cumsum(lengths)], axis=1)
    far = np.interp(runs + np.array([-context, context]), runs.ravel(), totals.ravel())
    return np.asarray(np.abs(far - totals).min(axis=1) > _CROWDED * context)


def find_flat(excerpt: Excerpt) -> list[Candidate]:
    """The runs of equal samples that are dropouts."""
    samples, own, scale = excerpt.samples, excerpt.own, excerpt.scale
    runs = kernels.flat_runs(samples, _SHORTEST)
    if not len(runs):
        return []
    lengths = runs[:, 1] - runs[:, 0]
    wanted = (runs[:, 0] >= own.start) & (runs[:, 0] < own.stop) & (lengths <= scale.longest + 1)
    starts, stops = runs[wanted & ~((lengths < scale.brief) & _crowded(runs, scale.context))].T
    before, after = measure_sides(excerpt, starts, -1), measure_sides(excerpt, stops, 1)
    zero = samples[starts] == 0
    beyond = np.where(zero, 1, (before.beyond + after.beyond) / (2 * scale.context))
    peak = beyond == 0
    jumps = np.sort([before.jump, after.jump], axis=0)
    clipped = (peak & (jumps[1] < _JUMP)) | ((beyond < 0.005) & (jumps[1] < _SMOOTH))
    # Where the music clips again and again, only a leap from both sides is an error.
    # A slow wave in few bits rests on one value at each turn.
    steps = before.steepest * after.steepest / np.minimum(before.step, after.step) ** 2
    clipped |= ~zero & (
        (steps * (stops - starts) < 6400) | (stops - starts < _SHORTEST_HELD) & ~peak
    )
    heights = np.abs(samples[starts])
    ceilings = np.sort(heights[peak & (jumps[0] < _SMOOTH)])
    company = ceilings.searchsorted(1.001 * heights) - ceilings.searchsorted(0.999 * heights)
    clipped |= peak & (company >= 2) & (jumps[0] < 2 * _JUMP)
    clipped &= stops - starts < 4 * scale.brief
    kinds = np.where(zero, "zeros", np.where(peak & (before.jump > _SMOOTH), "full scale", "held"))
    starts = starts + ((kinds == "held") & (before.jump < _JUMP))  # the held sample is itself good
    levels = np.minimum(before.level, after.level)
    chosen = are_cuts(before, after, zero) & ~clipped
    rows = zip(*(each[chosen].tolist() for each in (starts, stops, kinds, levels)), strict=True)
    return [Candidate(start, stop, kind, True, level) for start, stop, kind, level in rows]
