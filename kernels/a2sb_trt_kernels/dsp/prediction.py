"""Linear prediction of missing samples, on the host. See prediction.cpp."""

import ctypes
import functools
from typing import Any

import numpy as np
from numpy.typing import NDArray

from a2sb_trt_kernels.library import bound_kernels

Doubles = NDArray[np.float64]
_NOISE = 1e-10  # of the power; it keeps the equations of a pure tone solvable
_FLOORS = 1e-10, 1e-8, 1e-6, 1e-3, 1.0  # of the power, added until the equations can be solved


@functools.cache
def _kernels() -> dict[str, Any]:
    integer = ctypes.c_int
    doubles = np.ctypeslib.ndpointer(np.float64, flags="C")
    integers = np.ctypeslib.ndpointer(np.int32, flags="C")
    return bound_kernels(
        burg=(doubles, integer, integers, integer, integer, ctypes.c_double, doubles, doubles),
        extrapolate=(doubles, integer, doubles, integer),
        interpolate=(doubles, integer, doubles, integer),
        solve_at=(doubles, integers, integer, ctypes.c_double, doubles),
    )


def _weights(correlation: Doubles, places: NDArray[np.int32], values: Doubles) -> Doubles | None:
    """Solve R w = values, where R is the correlation between the places. None if that fails."""
    for floor in _FLOORS:
        weights = values.astype(np.float64)  # a copy, which is solved in place
        if _kernels()["solve_at"](correlation, places, len(places), floor, weights):
            return weights
    return None


class LinearPredictor:
    """An autoregressive model of some audio, fitted by Burg's method.

    Args:
        samples: One channel.
        runs: (runs, 2): the start and stop of each stretch of `samples` that is to be fitted.
        order: The number of earlier samples from which each is predicted.
    """

    def __init__(self, samples: Doubles, runs: NDArray[Any], order: int) -> None:
        if not 0 <= runs.min() <= runs.max() <= len(samples):
            raise ValueError("the runs do not fit the samples")
        self.order = order
        self.coefficients = np.zeros(order + 1)
        self._correlation = np.zeros(order + 1)
        _kernels()["burg"](
            np.ascontiguousarray(samples),
            len(samples),
            np.ascontiguousarray(runs, np.int32),
            runs.size // 2,
            order,
            _NOISE,
            self.coefficients,
            self._correlation,
        )

    def _fill(self, kernel: str, before: Doubles, count: int, after: Doubles | None) -> Doubles:
        """Let a kernel fill a gap of `count` zeros, from `order` samples on each side it has."""
        order = self.order
        sides = [before[-order:]]
        if after is not None:
            sides.append(after[:order])
        if any(len(side) != order for side in sides):
            raise ValueError(f"expected at least {order} samples beside the gap")
        x = np.concatenate([sides[0], np.zeros(count), *sides[1:]])
        _kernels()[kernel](self.coefficients, order, x, count)
        return x[order : order + count]

    def extrapolate(self, before: Doubles, count: int) -> Doubles:
        """The `count` samples that follow `before`."""
        return self._fill("extrapolate", before, count, after=None)

    def interpolate(self, before: Doubles, count: int, after: Doubles) -> Doubles:
        """The `count` samples between two stretches that give the least prediction error."""
        return self._fill("interpolate", before, count, after)

    def estimate(self, places: NDArray[np.intp], values: Doubles, wanted: range) -> Doubles:
        """The expected samples at `wanted`, given `values` at any ascending `places`.

        It is the model's Gaussian conditional mean, and costs the cube of the number of places.
        """
        if len(places) != len(values) or (np.diff(places) <= 0).any():
            raise ValueError("expected one value for each of some ascending places")
        first = min(places[0], wanted.start)
        stop = max(places[-1] + 1, wanted.stop)
        # Beyond the model's order, its correlation continues as its samples would.
        further = self.extrapolate(self._correlation, stop - first)
        correlation = np.concatenate([self._correlation, further])
        result = np.zeros(len(wanted))
        weights = _weights(correlation, (places - first).astype(np.int32), values)
        if weights is None:
            return result

        # Each place adds the correlation, centred on it and scaled by its weight.
        both_ways = np.concatenate([correlation[:0:-1], correlation])
        centre = len(correlation) - 1
        starts = centre + wanted.start - places
        for start, weight in zip(starts.tolist(), weights, strict=True):
            result += weight * both_ways[start : start + len(wanted)]
        return result
