"""Arrays as the network's CPU kernels take them. See products.h."""

import ctypes
from typing import Any

import numpy as np
from numpy.typing import NDArray

from a2sb_trt_kernels.interface import FLOAT_BYTES, Floats

PANEL = 32  # channels come in multiples of this
SKEW = 16  # floats added to strides, so that rows share no cache set
_CACHE_LINE_BYTES = 64


def aligned(values: int) -> Floats:
    """Empty memory that starts on a cache line."""
    spare = np.empty(values + _CACHE_LINE_BYTES // FLOAT_BYTES, np.float32)
    bytes_to_skip = -spare.ctypes.data % _CACHE_LINE_BYTES
    start = bytes_to_skip // FLOAT_BYTES
    return spare[start : start + values]


def address(array: NDArray[Any] | None) -> ctypes.c_void_p:
    """A pointer to the array, or null for None. It does not keep the array alive."""
    return ctypes.c_void_p(None if array is None else array.ctypes.data)


def check_array(action: str, array: Floats, shape: tuple[int, ...]) -> None:
    """Kernels trust their pointers, so each array must be dense float32 of its shape."""
    if not array.flags.c_contiguous or array.dtype != np.float32 or array.shape != shape:
        raise ValueError(f"cannot {action} {array.shape}: expected dense float32 {shape}")


def check_convolution(
    x: Floats,
    y: Floats,
    modulation: tuple[Floats, Floats] | None,
    residual: Floats | None,
    *,
    inputs: int,
    output_shape: tuple[int, int, int],
) -> None:
    rows, columns = x.shape[:2]
    check_array("convolve", x, (rows, columns, inputs))
    check_array("convolve", y, output_shape)
    if residual is not None:
        check_array("convolve", residual, output_shape)
    for gain_or_shift in modulation or ():
        check_array("convolve", gain_or_shift, (rows, inputs))


def panel_taps(weights: Floats, panel: int) -> Floats:
    """One panel of (outputs, inputs, side, side), as (inputs, side, side, PANEL)."""
    part = weights[panel * PANEL : (panel + 1) * PANEL].reshape(PANEL, -1)
    return np.ascontiguousarray(part.T, np.float32)
