"""Arrays as the network's CPU kernels take them. See products.h."""

import ctypes
from typing import Any

import numpy as np
from numpy.typing import NDArray

from a2sb_trt_kernels.interface import Floats

PANEL = 32  # channels come in multiples of this
SKEW = 16


def aligned(values: int) -> Floats:
    spare = np.empty(values + 16, np.float32)
    return spare[-spare.ctypes.data % 64 // 4 :][:values]


def address(array: NDArray[Any] | None) -> ctypes.c_void_p:
    return ctypes.c_void_p(None if array is None else array.ctypes.data)


def check_arrays(action: str, *expected: tuple[Floats | None, tuple[int, ...]]) -> None:
    """Kernels trust their pointers, so each array must be dense float32 of its shape."""
    for array, shape in expected:
        if array is not None and not (
            array.flags.c_contiguous and array.dtype == np.float32 and array.shape == shape
        ):
            raise ValueError(f"cannot {action} {array.shape}: expected dense float32 {shape}")


def check_convolution(
    shapes: tuple[tuple[int, int, int], tuple[int, int, int]],
    x: Floats,
    y: Floats,
    modulation: tuple[Floats, Floats] | None,
    residual: Floats | None,
) -> None:
    """`shapes` are those that x and y must have."""
    (rows, _, inputs), shape = shapes
    by_row = [(each, (rows, inputs)) for each in modulation or ()]
    check_arrays("convolve", (x, shapes[0]), (y, shape), (residual, shape), *by_row)


def panel_taps(weights: Floats, panel: int) -> Floats:
    """One panel of (outputs, inputs, side, side), as (inputs, side, side, PANEL)."""
    part = weights[panel * PANEL :][:PANEL].reshape(PANEL, -1)
    return np.ascontiguousarray(part.T, np.float32)
