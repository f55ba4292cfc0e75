"""The loops that find an encoder's holes in a spectrogram, on the host. See holes.cpp."""

import ctypes
import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from a2sb_trt_kernels.interface import Floats
from a2sb_trt_kernels.library import bound_kernels


@functools.cache
def _kernels() -> dict[str, Any]:
    integer = ctypes.c_int
    floats = np.ctypeslib.ndpointer(np.float32, flags="C")
    integers = np.ctypeslib.ndpointer(np.int32, flags="C")
    return bound_kernels(
        mean_over_rows=(floats, integer, integer, integer, integer, floats),
        mean_over_columns=(floats, integer, integer, integer, floats),
        perceptron=(floats, integers, integer, floats, integer, floats),
    )


def _dense_matrix(values: Floats) -> Floats:
    if values.ndim != 2 or not values.size:
        raise ValueError(f"expected a matrix with some values, not {values.shape}")
    return np.ascontiguousarray(values, np.float32)


def mean_over_rows(values: Floats, before: int, after: int) -> Floats:
    """A moving mean down a matrix. Beyond either end, the last row is repeated."""
    if before + after < 0:
        raise ValueError("the mean is of no rows")
    values = _dense_matrix(values)
    means = np.empty_like(values)
    _kernels()["mean_over_rows"](values, *values.shape, before, after, means)
    return means


def mean_over_columns(values: Floats, reach: int) -> Floats:
    """A centred moving mean along a matrix. Beyond either end, the last column is repeated."""
    if reach < 0:
        raise ValueError("the mean is of no columns")
    values = _dense_matrix(values)
    means = np.empty_like(values)
    _kernels()["mean_over_columns"](values, *values.shape, reach, means)
    return means


class Perceptron:
    """Rectified layers, and then a linear one with a single output. Each is a matrix and a bias."""

    def __init__(self, layers: Sequence[tuple[Floats, Floats]]) -> None:
        widths = [layers[0][0].shape[1]]
        for matrix, bias in layers:
            if matrix.shape != (len(bias), widths[-1]):
                raise ValueError("the layers do not fit each other")
            widths.append(len(bias))
        if widths[-1] != 1:
            raise ValueError("expected a single output")
        self._widths = np.array(widths, np.int32)
        parts = [part.ravel() for layer in layers for part in layer]
        self._weights = np.concatenate(parts, dtype=np.float32)

    def __call__(self, inputs: Floats) -> Floats:
        """From (inputs, ...) to (...)."""
        columns = _dense_matrix(inputs.reshape(len(inputs), -1))
        if len(columns) != self._widths[0]:
            raise ValueError(f"expected {self._widths[0]} inputs, not {len(columns)}")
        outputs = np.empty(inputs.shape[1:], np.float32)
        layers = len(self._widths) - 1
        _kernels()["perceptron"](
            self._weights, self._widths, layers, columns, outputs.size, outputs
        )
        return outputs
