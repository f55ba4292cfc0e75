"""Winograd convolutions on the host, fused with the layers around them. See csrc/winograd.cpp."""

import ctypes
import functools

import numpy as np

from a2sb_trt_kernels.interface import Floats
from a2sb_trt_kernels.thread_pool import PANEL, ThreadPool, address, aligned, check_arrays

_POINTS = 36
_UNIT, _UNIT_COLUMNS = 32, 8  # tiles of 4 by 4


class _ConvolutionArguments(ctypes.Structure):
    _fields_ = (
        *((name, ctypes.c_void_p) for name in ("x", "gain", "shift", "weights")),
        *((name, ctypes.c_void_p) for name in ("weight_scales", "bias", "residual", "y")),
        *((name, ctypes.c_int) for name in ("rows", "columns", "inputs", "outputs")),
        *((name, ctypes.c_int) for name in ("narrow", "doubling", "next")),
    )


def fits(rows: int, columns: int, inputs: int) -> bool:
    wide = 4 * min(columns // 4, _UNIT_COLUMNS)
    return wide in (8, 16, 32) and not (
        columns % wide or rows % (16 * _UNIT // wide) or inputs % PANEL
    )


def _phases(weights: Floats) -> Floats:
    """A 4x4 transposed convolution of stride 2, as a 3x3 one for each phase of its output."""
    inputs, outputs = weights.shape[:2]
    padded = np.pad(weights, ((0, 0), (0, 0), (1, 1), (1, 1)))
    taps = padded.reshape(inputs, outputs // PANEL, PANEL, 3, 2, 3, 2)[:, :, :, ::-1, :, ::-1]
    return taps.transpose(1, 4, 6, 2, 0, 3, 5).reshape(4 * outputs, inputs, 3, 3)


class Convolution:
    """Weights are (outputs, inputs, 3, 3), or (inputs, outputs, 4, 4) for one that doubles."""

    def __init__(self, team: ThreadPool, weights: Floats, bias: Floats, *, narrow: bool) -> None:
        self._team, self._narrow, self.zoom = team, narrow, weights.shape[-1] - 2
        self.outputs, self._bias = len(bias), np.array(bias, np.float32)
        weights = _phases(weights) if self.zoom == 2 else weights
        panels, self._inputs = self.outputs * self.zoom**2 // PANEL, int(weights.shape[1])
        if weights.shape != (panels * PANEL, self._inputs, 3, 3) or self.outputs % PANEL:
            raise ValueError(f"cannot convolve with weights of shape {weights.shape}")
        size = _POINTS * self._inputs * PANEL
        self._weights = aligned(panels * size // (1 + narrow)).reshape(panels, -1)
        self._scales = np.empty((panels, _POINTS * PANEL), np.float32)

        def pack(member: int) -> None:
            scratch = aligned(size)
            for panel in range(member, panels, team.size):
                part = weights[panel * PANEL :][:PANEL].reshape(PANEL, -1)
                taps, packed = np.ascontiguousarray(part.T, np.float32), self._weights[panel]
                targets = (scratch, packed) if narrow else (packed, None)
                addresses = map(address, (*targets, self._scales[panel]))
                team.call("pack", address(taps), self._inputs, *addresses)

        team.run(pack)

    @functools.cached_property
    def _scratch_values(self) -> int:
        """An upper bound for `Unit`: its patch, a tile's points, all tiles, and the products."""
        return (660 + _POINTS * (_UNIT + 2)) * (self._inputs + 16) + _POINTS * (_UNIT + 2) * PANEL

    def output_shape(self, rows: int, columns: int) -> tuple[int, int, int]:
        return self.zoom * rows, self.zoom * columns, self.outputs

    def __call__(
        self,
        x: Floats,
        y: Floats,
        modulation: tuple[Floats, Floats] | None = None,
        residual: Floats | None = None,
    ) -> None:
        """y = residual + convolution(SiLU(x * gain + shift)); gain and shift are by row."""
        rows, columns, inputs = *x.shape[:2], self._inputs
        (gain, shift), shape = modulation or (None, None), self.output_shape(rows, columns)
        if not fits(rows, columns, inputs):
            raise ValueError(f"cannot convolve {x.shape}")
        by_row = [(each, (rows, inputs)) for each in (gain, shift)]
        check_arrays(
            "convolve", (x, (rows, columns, inputs)), (y, shape), (residual, shape), *by_row
        )
        arrays = x, gain, shift, self._weights, self._scales, self._bias, residual, y
        sizes = rows, columns, inputs, self.outputs * self.zoom**2
        job = _ConvolutionArguments(*map(address, arrays), *sizes, self._narrow, self.zoom == 2)
        self._team.share("convolve", job, self._scratch_values)
