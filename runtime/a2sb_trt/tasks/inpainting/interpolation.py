"""Autoregressive interpolation: one gap in one channel, from the good samples around it."""

import numpy as np

from a2sb_trt.audio.runs import runs_of
from a2sb_trt.tasks.inpainting.surroundings import Flags, order_for, scale_of
from a2sb_trt_kernels.dsp.prediction import Doubles, LinearPredictor

_LONGEST_SOLVED = 8192  # samples; further apart, the two sides tell little of each other
_FEWEST_NEIGHBOURS, _MOST_NEIGHBOURS = 256, 1024
_SHORTEST_SIDE = 32
_HIGHEST_PEAK = 2  # times that of the context


def _extrapolated(predictor: LinearPredictor, side: Doubles, count: int) -> Doubles:
    """What follows the good samples on one side. Too few of them give silence."""
    if len(side) < min(predictor.order, _SHORTEST_SIDE):
        return np.zeros(count)
    if len(side) < predictor.order:
        nearest = side[-_MOST_NEIGHBOURS:]
        return predictor.estimate(np.arange(-len(nearest), 0), nearest, range(count))
    return predictor.extrapolate(side, count)


def _neighbours(gap: slice) -> int:
    return min(max(8 * (gap.stop - gap.start), _FEWEST_NEIGHBOURS), _MOST_NEIGHBOURS)


def _sides(known: Flags, gap: slice) -> tuple[slice, slice]:
    """The runs of good samples that touch a gap. Either may be empty."""
    before, after = np.flatnonzero(~known[: gap.start]), np.flatnonzero(~known[gap.stop :])
    first = before[-1] + 1 if len(before) else 0
    return slice(first, gap.start), slice(
        gap.stop, gap.stop + after[0] if len(after) else len(known)
    )


def fit_predictor(samples: Doubles, known: Flags, gap: slice, rate: int) -> LinearPredictor | None:
    """A predictor sized to the gap. None if other gaps leave no run to fit one to."""
    order, runs = order_for(gap.stop - gap.start, rate), runs_of(known, 1)
    # Among other gaps, the order is lowered until the runs give twice as many equations.
    while order and np.maximum(runs[:, 1] - runs[:, 0] - order, 0).sum() < 2 * order:
        order = order * 7 // 8
    if (clear := min(len(samples[side]) for side in _sides(known, gap))) >= _neighbours(gap) // 2:
        order = min(order, clear)
    return LinearPredictor(samples, runs, order) if order > 1 else None


def interpolate(
    predictor: LinearPredictor | None, samples: Doubles, known: Flags, gap: slice, rate: int
) -> Doubles:
    """The likeliest samples for the gap."""
    count, wanted = gap.stop - gap.start, range(gap.start, gap.stop)
    if not (peak := float(np.abs(samples[known]).max(initial=0))):
        return np.zeros(count)
    if predictor is None:
        return np.interp(wanted, np.flatnonzero(known), samples[known])
    before, after = (samples[side] for side in _sides(known, gap))
    if count > _LONGEST_SOLVED * scale_of(rate):
        rise = np.sin(np.linspace(0, np.pi / 2, count)) ** 2
        fill = (1 - rise) * _extrapolated(predictor, before, count)
        fill += rise * _extrapolated(predictor, after[::-1], count)[::-1]
    elif min(len(before), len(after)) >= predictor.order:
        fill = predictor.interpolate(before, count, after)
    else:  # another gap or an end of the recording is near
        places = np.flatnonzero(known)
        distances = np.abs(2 * places - (gap.start + gap.stop - 1))
        places = np.sort(places[np.argsort(distances, kind="stable")[: _neighbours(gap)]])
        fill = predictor.estimate(places, samples[places], wanted)
    if not np.isfinite(highest := float(np.abs(fill).max())):
        return np.zeros(count)
    return np.asarray(fill * (_HIGHEST_PEAK * peak / max(highest, _HIGHEST_PEAK * peak)))
