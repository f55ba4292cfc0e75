"""Clicks: a few samples that leap out of the music. Some music has them, so none is certain."""

from collections.abc import Iterator

import numpy as np

from a2sb_trt.tasks.inpainting.dropouts.excerpt import Candidate, Excerpt, within
from a2sb_trt_kernels.dsp import dropouts as kernels
from a2sb_trt_kernels.interface import Floats

_GUARD = 4  # cells: a click is over within this many
_HEIGHT = 8  # times the energy of any other cell in its context
_SURPRISE = 12  # times the mean error of prediction


def _judged(excerpt: Excerpt, start: int, stop: int) -> Candidate | None:
    """A click runs from the first sample that the past cannot predict to the last that the future
    cannot."""
    samples, scale = excerpt.samples, excerpt.scale
    fit = scale.context // 2
    edges = []
    for towards in (samples[start - fit : stop], samples[start : stop + fit][::-1]):
        errors = kernels.surprises(towards, fit)
        if errors.max() < _SURPRISE:
            return None
        edges.append(int(np.argmax(errors >= max(_SURPRISE / 2, errors.max() / 20))))
    start, stop = start + edges[0], stop - edges[1]
    if stop <= start:  # a splice or a step, where no sample is wrong
        return None
    level = float(min(side.std() for side in excerpt.outwards(start, stop, fit)))
    return Candidate(start, stop, "click", False, level)


def find_clicks(excerpt: Excerpt, bend: Floats, known: list[Candidate]) -> Iterator[Candidate]:
    """The clicks, among the places where the wave bends far more sharply than anywhere near."""
    own, scale = excerpt.own, excerpt.scale
    size = scale.fine
    cells = range(own.start // size, own.stop // size)
    places = size * kernels.spikes(bend, cells, _GUARD, scale.context // size, _HEIGHT)
    taken = [(each.start - scale.coarse, each.stop + scale.coarse) for each in known]
    for place in places[~within(places, taken)].tolist():
        if found := _judged(excerpt, place - size * (_GUARD - 1), place + size * _GUARD):
            yield found
