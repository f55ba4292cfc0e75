"""Clicks: a few samples that leap out of the music. Some music has them, so none is certain."""

from collections.abc import Iterator

import numpy as np

from a2sb_trt.tasks.inpainting.dropouts.excerpt import CLICK, Candidate, Excerpt, within
from a2sb_trt.tasks.inpainting.dropouts.thresholds import THRESHOLDS
from a2sb_trt_kernels.dsp import dropouts as kernels
from a2sb_trt_kernels.interface import Floats


def _predictable(samples: Floats, fit: int) -> int | None:
    """How many samples after the first `fit` come before a click. None if there is no click."""
    errors = kernels.surprises(samples, fit)
    if errors.max() < THRESHOLDS.click_surprise:
        return None
    least = max(THRESHOLDS.click_edge_surprise, THRESHOLDS.click_edge_share * errors.max())
    return int(np.argmax(errors >= least))


def _click_between(excerpt: Excerpt, start: int, stop: int) -> Candidate | None:
    """From the first sample that the past cannot predict, to the last that the future cannot."""
    fit = excerpt.scale.context // 2
    good_before = _predictable(excerpt.samples[start - fit : stop], fit)
    if good_before is None:
        return None
    good_after = _predictable(excerpt.samples[start : stop + fit][::-1], fit)
    if good_after is None:
        return None
    start += good_before
    stop -= good_after
    if stop <= start:  # a splice or a step, where no sample is wrong
        return None
    level = min(side.std() for side in excerpt.outwards(start, stop, fit))
    return Candidate(start, stop, CLICK, False, float(level))


def find_clicks(excerpt: Excerpt, bend: Floats, known: list[Candidate]) -> Iterator[Candidate]:
    """The clicks, among the places where the wave bends far more sharply than anywhere near."""
    scale = excerpt.scale
    size = scale.fine
    guard = THRESHOLDS.click_cells
    cells = range(excerpt.own.start // size, excerpt.own.stop // size)
    spikes = kernels.spikes(bend, cells, guard, scale.context // size, THRESHOLDS.click_height)
    places = size * spikes
    taken = [(each.start - scale.coarse, each.stop + scale.coarse) for each in known]
    for place in places[~within(places, taken)].tolist():
        click = _click_between(excerpt, place - size * (guard - 1), place + size * guard)
        if click:
            yield click
