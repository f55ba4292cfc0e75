"""Flat dropouts: zeros, a held sample or full scale, where the music is cut on both sides."""

import numpy as np

from a2sb_trt.tasks.inpainting.dropouts.excerpt import Candidate, Excerpt, Flags
from a2sb_trt.tasks.inpainting.dropouts.thresholds import THRESHOLDS
from a2sb_trt_kernels.dsp import dropouts as kernels
from a2sb_trt_kernels.dsp.dropouts import FlatSides, Measures, Places

FLAT_KINDS = ("zeros", "held", "full scale")

# The direction in which the music lies from an end of a run.
BEFORE = -1
AFTER = 1


def measure_sides(excerpt: Excerpt, places: Places, direction: int) -> FlatSides:
    """The music `BEFORE` the starts of runs, or `AFTER` their stops."""
    scale = excerpt.scale
    return kernels.flat_sides(
        excerpt.samples, places, direction, scale.context, scale.edge, scale.lag
    )


def _kept_share(side: FlatSides, level_counts: Flags) -> Measures:
    """How much of its strength the music keeps up to the run."""
    # A wave that is cut as it crosses zero has no level there, but still has its slope.
    share = np.where(level_counts, np.maximum(side.slope_share, side.share), side.slope_share)
    return np.where(side.jump > THRESHOLDS.clear_jump, THRESHOLDS.jump_weight * share, share)


def _sounds_to_the_end(side: FlatSides) -> Flags:
    has_slope = side.first_slope_share > THRESHOLDS.cut_first_slope_share
    has_level = side.first_share > THRESHOLDS.cut_first_share
    return has_slope | has_level


def _are_abrupt(before: FlatSides, after: FlatSides, zero: Flags) -> Flags:
    """Whether the music stops and returns with no fade."""
    level_counts = zero | (np.maximum(before.jump, after.jump) > THRESHOLDS.clear_jump)
    share_before = _kept_share(before, level_counts)
    share_after = _kept_share(after, level_counts)
    unfaded = np.minimum(share_before, share_after) >= THRESHOLDS.cut_share
    unfaded &= share_before * share_after >= THRESHOLDS.cut_mean_share**2
    unfaded &= _sounds_to_the_end(before) | _sounds_to_the_end(after)
    leaps = ~zero & (np.minimum(before.jump, after.jump) > THRESHOLDS.huge_jump)
    return np.asarray(unfaded | leaps)


def _are_loud(before: FlatSides, after: FlatSides) -> Flags:
    """Whether both sides stand clear of the quantiser's steps."""
    step = np.minimum(before.step, after.step)
    least_slope = THRESHOLDS.least_slope_steps * step
    quieter = np.minimum(before.level, after.level)
    louder = np.maximum(before.level, after.level)
    has_level = quieter > THRESHOLDS.least_level_steps * step
    has_slope = before.steepest * after.steepest > least_slope**2
    one_is_gentle = np.minimum(before.steepest, after.steepest) <= least_slope
    ends_a_fade = one_is_gentle & (louder >= THRESHOLDS.fade_end_ratio * quieter)
    return np.asarray(has_level & has_slope & ~ends_a_fade)


def are_cuts(before: FlatSides, after: FlatSides, zero: Flags) -> Flags:
    """Whether music, and neither a fade, a square wave nor a quantiser's steps, meets both ends."""
    moving = np.minimum(before.moving, after.moving) >= THRESHOLDS.moving_share
    return np.asarray(_are_abrupt(before, after, zero) & _are_loud(before, after) & moving)


def _are_crowded(runs: Places, context: int) -> Flags:
    """Whether other runs cover much of both sides, as in a pulse wave."""
    lengths = runs[:, 1] - runs[:, 0]
    # The number of flat samples so far: at each run's two ends, and a context outside them.
    totals = np.cumsum(lengths)
    at_ends = np.stack([totals - lengths, totals], axis=1)
    outside = np.interp(runs + np.array([-context, context]), runs.ravel(), at_ends.ravel())
    covered = np.abs(outside - at_ends)
    return np.asarray(covered.min(axis=1) > THRESHOLDS.crowded_share * context)


def _runs(excerpt: Excerpt) -> Places:
    """(runs, 2): the starts and stops of the excerpt's own runs that are worth measuring."""
    scale = excerpt.scale
    runs = kernels.flat_runs(excerpt.samples, THRESHOLDS.shortest_run)
    if not len(runs):
        return runs
    starts, stops = runs.T
    lengths = stops - starts
    own = (starts >= excerpt.own.start) & (starts < excerpt.own.stop)
    pauses = lengths > scale.longest + 1  # a held run includes the last good sample
    pulses = (lengths < scale.brief) & _are_crowded(runs, scale.context)
    return np.asarray(runs[own & ~pauses & ~pulses])


def _are_clipped(before: FlatSides, after: FlatSides, heights: Measures, beyond: Measures) -> Flags:
    """Whether the runs are clipped peaks. `beyond` is the share of the samples that exceed each."""
    peak = beyond == 0
    less_jump = np.minimum(before.jump, after.jump)
    more_jump = np.maximum(before.jump, after.jump)
    at_peak = peak & (more_jump < THRESHOLDS.clear_jump)
    near_peak = (beyond < THRESHOLDS.near_peak_share) & (more_jump < THRESHOLDS.smooth_jump)

    # Where the music clips again and again at one height, only a leap from both sides is an error.
    ceilings = np.sort(heights[peak & (less_jump < THRESHOLDS.smooth_jump)])
    first = ceilings.searchsorted((1 - THRESHOLDS.ceiling_tolerance) * heights)
    last = ceilings.searchsorted((1 + THRESHOLDS.ceiling_tolerance) * heights)
    often = last - first >= THRESHOLDS.ceiling_runs
    at_ceiling = peak & often & (less_jump < THRESHOLDS.ceiling_jump)
    return np.asarray(at_peak | near_peak | at_ceiling)


def _are_turns(before: FlatSides, after: FlatSides, lengths: Places, peak: Flags) -> Flags:
    """Whether the runs are where a slow wave in few bits rests on one value as it turns."""
    slopes = before.steepest * after.steepest / np.minimum(before.step, after.step) ** 2
    slow = slopes * lengths < THRESHOLDS.slow_turn
    short = (lengths < THRESHOLDS.shortest_held_run) & ~peak
    return np.asarray(slow | short)


def find_flat(excerpt: Excerpt) -> list[Candidate]:
    """The runs of equal samples that are dropouts."""
    scale = excerpt.scale
    starts, stops = _runs(excerpt).T
    if not len(starts):
        return []
    lengths = stops - starts
    before = measure_sides(excerpt, starts, BEFORE)
    after = measure_sides(excerpt, stops, AFTER)
    heights = np.abs(excerpt.samples[starts])
    zero = heights == 0
    beyond = np.where(zero, 1, (before.beyond + after.beyond) / (2 * scale.context))
    peak = beyond == 0

    natural = _are_clipped(before, after, heights, beyond)
    natural |= ~zero & _are_turns(before, after, lengths, peak)
    natural &= lengths < THRESHOLDS.longest_clip * scale.brief
    chosen = are_cuts(before, after, zero) & ~natural

    found = []
    for index in np.flatnonzero(chosen).tolist():
        start = int(starts[index])
        if zero[index]:
            kind = "zeros"
        elif peak[index] and before.jump[index] > THRESHOLDS.smooth_jump:
            kind = "full scale"
        else:
            kind = "held"
            if before.jump[index] < THRESHOLDS.clear_jump:
                start += 1  # the sample that is held is itself good
        level = min(before.level[index], after.level[index])
        found.append(Candidate(start, int(stops[index]), kind, True, float(level)))
    return found
