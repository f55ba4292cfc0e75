"""Linear prediction of missing samples, on the host. See prediction.cpp."""

import ctypes
import functools
from typing import Any

import numpy as np
from numpy.typing import NDArray

from a2sb_trt_kernels.library import available_instruction_sets, library

Doubles = NDArray[np.float64]
_NOISE = 1e-10  # of the power; it keeps the equations of a pure tone solvable
_FLOORS = 1e-10, 1e-8, 1e-6, 1e-3, 1.0  # of the power, added until the equations can be solved


@functools.cache
def _kernels() -> dict[str, Any]:
    doubles, integers = (np.ctypeslib.ndpointer(kind, flags="C") for kind in (np.float64, np.int32))
    integer, isa, kernels = ctypes.c_int, len(available_instruction_sets()) - 1, {}
    for name, arguments in {
        "burg": (doubles, integer, integers, integer, integer, ctypes.c_double, doubles, doubles),
        "extrapolate": (doubles, integer, doubles, integer),
        "interpolate": (doubles, integer, doubles, integer),
        "solve_at": (doubles, integers, integer, ctypes.c_double, doubles),
    }.items():
        function = getattr(library(), f"a2sb_{name}")
        function.argtypes = (integer, *arguments)
        kernels[name] = functools.partial(function, isa)
    return kernels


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
        self.order, (self.coefficients, self._correlation) = order, np.zeros((2, order + 1))
        samples, runs = np.ascontiguousarray(samples), np.ascontiguousarray(runs, np.int32)
        results = self.coefficients, self._correlation
        _kernels()["burg"](samples, len(samples), runs, runs.size // 2, order, _NOISE, *results)

    def _run(self, name: str, before: Doubles, count: int, *after: Doubles) -> Doubles:
        order = self.order
        x = np.concatenate([before[-order:], np.zeros(count), *(each[:order] for each in after)])
        if len(x) != count + order * (1 + len(after)):
            raise ValueError(f"expected at least {order} samples beside the gap")
        _kernels()[name](self.coefficients, order, x, count)
        return x[order : order + count]

    def extrapolate(self, before: Doubles, count: int) -> Doubles:
        """The `count` samples that follow `before`."""
        return self._run("extrapolate", before, count)

    def interpolate(self, before: Doubles, count: int, after: Doubles) -> Doubles:
        """The `count` samples between two stretches that give the least prediction error."""
        return self._run("interpolate", before, count, after)

    def estimate(self, places: NDArray[np.intp], values: Doubles, wanted: range) -> Doubles:
        """The expected samples at `wanted`, given `values` at any ascending `places`.

        It is the model's Gaussian conditional mean, and costs the cube of the number of places.
        """
        if len(places) != len(values) or (np.diff(places) <= 0).any():
            raise ValueError("expected one value for each of some ascending places")
        first, stop = min(places[0], wanted.start), max(places[-1] + 1, wanted.stop)
        r = np.r_[self._correlation, self.extrapolate(self._correlation, stop - first)]
        at = (places - first).astype(np.int32)
        for floor in _FLOORS:
            if _kernels()["solve_at"](r, at, len(at), floor, weights := values.astype(np.float64)):
                break
        else:
            return np.zeros(len(wanted))
        both_ways, result = np.r_[r[:0:-1], r], np.zeros(len(wanted))
        for lag, weight in zip((len(r) - 1 + wanted.start - places).tolist(), weights, strict=True):
            result += weight * both_ways[lag : lag + len(wanted)]
        return result
