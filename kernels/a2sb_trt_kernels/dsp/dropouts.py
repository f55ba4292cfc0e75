"""The loops that screen one channel for dropouts, on the host. See dropouts.cpp."""

import ctypes
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from a2sb_trt_kernels.interface import Floats
from a2sb_trt_kernels.library import library

CELL = 8  # every cell's size is a multiple of this
_ORDER = 12  # of the linear predictors
_LEAST_CONTEXT = 16  # samples: `flat_sides` looks this far for the steepest slope

Places = NDArray[np.integer[Any]]  # of samples or cells
Measures = NDArray[np.float64]


def _converted(value: NDArray[Any] | float) -> object:
    if isinstance(value, np.ndarray):
        return ctypes.c_void_p(value.ctypes.data)
    if isinstance(value, float):
        return ctypes.c_float(value)
    return int(value)


def _call(name: str, *arguments: NDArray[Any] | float) -> int:
    function = getattr(library(), f"a2sb_{name}")
    return int(function(*map(_converted, arguments)))


def _dense(values: Floats) -> Floats:
    return np.ascontiguousarray(values, np.float32)


def flat_runs(samples: Floats, shortest: int) -> NDArray[np.int32]:
    """(runs, 2): the start and stop of each run of at least `shortest` equal samples."""
    if shortest < 2:
        raise ValueError("a run has at least two samples")
    runs = np.empty((len(samples) // shortest, 2), np.int32)
    count = _call("flat_runs", _dense(samples), len(samples), shortest, runs)
    return runs[:count]


def fine_levels(samples: Floats, lag: int, slope_weight: float) -> tuple[Floats, Floats]:
    """Two energies for each cell of CELL * lag samples; 0 for the first cell and the last.

    One is of the samples plus their weighted differences, so that it does not dip where a wave
    crosses zero. The other is of the second differences. Differences span `lag` samples.
    """
    envelope, bend = np.zeros((2, len(samples) // (CELL * lag)), np.float32)
    _call("fine_levels", _dense(samples), len(bend), lag, float(slope_weight), envelope, bend)
    return envelope, bend


def coarse_levels(samples: Floats, size: int) -> tuple[Floats, Floats]:
    """The energy of each cell of `size` samples, and that energy without its linear trend."""
    if size % CELL:
        raise ValueError(f"a cell cannot have {size} samples")
    energy, detrended = np.empty((2, len(samples) // size), np.float32)
    _call("coarse_levels", _dense(samples), len(energy), size, energy, detrended)
    return energy, detrended


def falls(
    level: Floats, width: int, context: int, depth: float, contrast: float
) -> NDArray[np.int32]:
    """The cells at which the level falls.

    The `width` cells from there are `depth` times lower than any `width` cells in the `context`
    before them, and `contrast` times lower than its mean.
    """
    if not 0 < 3 * width <= context < len(level):
        raise ValueError(f"a context of {context} cells does not fit")
    found = np.empty(len(level) // width, np.int32)
    sizes = len(level), width, context
    count = _call("falls", _dense(level), *sizes, float(depth), float(contrast), found)
    return found[:count]


def spikes(level: Floats, cells: range, guard: int, context: int, height: float) -> Places:
    """Those of `cells` that are `height` times above all from `guard` to `context` cells away."""
    if not 0 < guard < context <= min(cells.start, len(level) - cells.stop):
        raise ValueError(f"a context of {context} cells does not fit")
    found = np.empty(len(cells), np.int32)
    sizes = cells.start, cells.stop, guard, context
    count = _call("spikes", _dense(level), *sizes, float(height), found)
    return found[:count]


def _check_inside(samples: Floats, places: Places, margin: int) -> None:
    if places.size and not margin <= places.min() <= places.max() <= len(samples) - margin:
        raise ValueError(f"a place is not {margin} samples or more inside the audio")


def powers(samples: Floats, starts: Places, stops: Places, lag: int) -> Measures:
    """(3, stretches): each one's mean square, its variance, and its differences' mean square."""
    bounds = np.stack([starts, stops], axis=1).astype(np.int32)
    _check_inside(samples, bounds, 0)
    if lag < 1 or (stops - starts <= lag).any():
        raise ValueError(f"a stretch is too short for differences over {lag} samples")
    found = np.empty((len(bounds), 3))
    _call("powers", _dense(samples), len(bounds), bounds, lag, found)
    return found.T


class FlatSides(NamedTuple):
    """Measures of the music on one side of some flat runs.

    A share is a level as a part of that of half the context: a cut gives about 1, a fade far less.
    """

    level: Measures  # the distance from the run's value, near the edge
    share: Measures  # of the `edge` nearest samples
    slope_share: Measures  # of their differences
    first_share: Measures  # of the 3 * `lag` nearest samples
    first_slope_share: Measures
    step: Measures  # the smallest difference between samples: the quantiser's, if there is one
    moving: Measures  # the part of the samples that differ from their neighbour, dropouts aside
    jump: Measures  # from the run to the music, as a multiple of the music's steepest slope there
    beyond: Measures  # how many samples lie farther from zero than the run's value
    steepest: Measures  # the largest difference between samples at the edge


def flat_sides(
    samples: Floats, places: Places, direction: int, context: int, edge: int, lag: int
) -> FlatSides:
    """Measure what precedes the starts of runs (`direction` -1), or follows their stops (1)."""
    fits = lag >= 1 and 3 * lag <= edge <= context // 4
    if not fits or context < _LEAST_CONTEXT or abs(direction) != 1:
        raise ValueError(f"an edge of {edge} samples does not fit")
    places = np.array(places, np.int32)
    found = np.empty((len(places), len(FlatSides._fields)))
    _check_inside(samples, places, context)
    _call("flat_sides", _dense(samples), direction, len(places), places, context, edge, lag, found)
    return FlatSides(*found.T)


def cuts(
    samples: Floats,
    places: Places,
    cell: int,
    direction: int,
    fit: int,
    lag: int,
    weight: float,
    quantum: float,
) -> tuple[Places, Measures, Measures]:
    """Find, within two cells or so of each place, the sample at which music gives way to a hole.

    `direction` is 1 if the hole follows the music, and -1 if it precedes it. `weight` is as in
    `fine_levels`, and no error counts as far less than the quantiser's step, `quantum`. Also
    returns the error of prediction at each cut, as a multiple of the largest in the `fit` samples
    of music beside it; and the mean error in the hole, over the music's.
    """
    fits = lag >= 1 and CELL * lag <= cell <= fit // 4
    if not fits or abs(direction) != 1:
        raise ValueError(f"a cell of {cell} samples does not fit")
    places = np.array(places, np.int32)  # a copy, which the loop moves to the cuts
    found = np.empty((len(places), 2))
    _check_inside(samples, places, 2 * fit)
    reach = 2 * cell
    of_hole = max(3 * CELL * lag, cell)  # samples that are taken to lie in the hole
    sizes = reach, of_hole, fit, lag, _ORDER
    _call(
        "cuts",
        _dense(samples),
        direction,
        len(places),
        places,
        *sizes,
        float(weight),
        float(quantum),
        found,
    )
    return places, found[:, 0], found[:, 1]


def surprises(samples: Floats, first: int) -> Floats:
    """The errors of prediction from sample `first` on, as multiples of the mean error before it."""
    if not 2 * _ORDER <= first <= len(samples):
        raise ValueError(f"cannot fit a predictor to {first} of {len(samples)} samples")
    errors = np.empty(len(samples) - first, np.float32)
    _call("surprises", _dense(samples), first, len(samples), _ORDER, errors)
    return errors
