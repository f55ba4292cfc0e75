"""Autoregressive interpolation: one gap in one channel, from the good samples around it."""

import numpy as np

from a2sb_trt.audio.runs import runs_of
from a2sb_trt.tasks.inpainting.surroundings import Flags, order_for, scale_of
from a2sb_trt_kernels.dsp.prediction import Doubles, LinearPredictor

_LONGEST_SOLVED = 8192  # samples; further apart, the two sides tell little of each other
# Among other gaps, a fill comes from the nearest good samples, which costs the cube of their count.
_NEIGHBOURS_FOR_EACH_SAMPLE = 8
_FEWEST_NEIGHBOURS = 256
_MOST_NEIGHBOURS = 1024
_SHORTEST_SIDE = 32  # samples, from which anything can be continued
_EQUATIONS_FOR_EACH_COEFFICIENT = 2
_HIGHEST_PEAK = 2  # times that of the context


def _neighbours(gap: slice) -> int:
    wanted = _NEIGHBOURS_FOR_EACH_SAMPLE * (gap.stop - gap.start)
    return int(min(max(wanted, _FEWEST_NEIGHBOURS), _MOST_NEIGHBOURS))


def _sides(samples: Doubles, known: Flags, gap: slice) -> tuple[Doubles, Doubles]:
    """The runs of good samples that touch a gap. Either may be empty."""
    bad_before = np.flatnonzero(~known[: gap.start])
    bad_after = np.flatnonzero(~known[gap.stop :])
    first = bad_before[-1] + 1 if len(bad_before) else 0
    end = gap.stop + bad_after[0] if len(bad_after) else len(known)
    return samples[first : gap.start], samples[gap.stop : end]


def fit_predictor(samples: Doubles, known: Flags, gap: slice, rate: int) -> LinearPredictor | None:
    """A predictor sized to the gap. None if other gaps leave no run to fit one to."""
    runs = runs_of(known, 1)
    run_lengths = runs[:, 1] - runs[:, 0]
    order = order_for(gap.stop - gap.start, rate)
    # Among other gaps, the order is lowered until the runs give enough equations.
    while np.maximum(run_lengths - order, 0).sum() < _EQUATIONS_FOR_EACH_COEFFICIENT * order:
        order = order * 7 // 8
    # With no more coefficients than either side has samples, the quick exact solution applies.
    shorter_side = min(len(side) for side in _sides(samples, known, gap))
    if shorter_side >= _neighbours(gap) // 2:
        order = min(order, shorter_side)
    return LinearPredictor(samples, runs, order) if order > 1 else None


def interpolate(
    predictor: LinearPredictor | None, samples: Doubles, known: Flags, gap: slice, rate: int
) -> Doubles:
    """The likeliest samples for the gap."""
    count = gap.stop - gap.start
    peak = float(np.abs(samples[known]).max(initial=0))
    if not peak:
        return np.zeros(count)
    if predictor is None:
        return np.interp(range(gap.start, gap.stop), np.flatnonzero(known), samples[known])
    before, after = _sides(samples, known, gap)
    if count > _LONGEST_SOLVED * scale_of(rate):
        fill = _cross_faded(predictor, before, count, after)
    elif min(len(before), len(after)) >= predictor.order:
        fill = predictor.interpolate(before, count, after)
    else:  # another gap or an end of the recording is near
        fill = _from_nearest(predictor, samples, known, gap)
    return _limited(fill, _HIGHEST_PEAK * peak)


def _cross_faded(
    predictor: LinearPredictor, before: Doubles, count: int, after: Doubles
) -> Doubles:
    """Each side is continued alone. The same predictor serves backwards."""
    rise = np.sin(np.linspace(0, np.pi / 2, count)) ** 2
    forwards = _extrapolated(predictor, before, count)
    backwards = _extrapolated(predictor, after[::-1], count)[::-1]
    return np.asarray((1 - rise) * forwards + rise * backwards)


def _extrapolated(predictor: LinearPredictor, side: Doubles, count: int) -> Doubles:
    """What follows the good samples on one side. Too few of them give silence."""
    if len(side) < min(predictor.order, _SHORTEST_SIDE):
        return np.zeros(count)
    if len(side) < predictor.order:
        nearest = side[-_MOST_NEIGHBOURS:]
        return predictor.estimate(np.arange(-len(nearest), 0), nearest, range(count))
    return predictor.extrapolate(side, count)


def _from_nearest(
    predictor: LinearPredictor, samples: Doubles, known: Flags, gap: slice
) -> Doubles:
    places = np.flatnonzero(known)
    middle = (gap.start + gap.stop - 1) / 2
    by_distance = np.argsort(np.abs(places - middle), kind="stable")
    nearest = np.sort(places[by_distance[: _neighbours(gap)]])
    return predictor.estimate(nearest, samples[nearest], range(gap.start, gap.stop))


def _limited(fill: Doubles, ceiling: float) -> Doubles:
    """A predictor that is nearly unstable can run away."""
    highest = float(np.abs(fill).max())
    if not np.isfinite(highest):
        return np.zeros(len(fill))
    return np.asarray(fill * (ceiling / max(highest, ceiling)))
