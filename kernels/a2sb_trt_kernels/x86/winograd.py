"""Winograd convolutions on the host, fused with the layers around them. See winograd.cpp."""

import ctypes
import functools

import numpy as np

from a2sb_trt_kernels.interface import Floats
from a2sb_trt_kernels.thread_pool import ThreadPool
from a2sb_trt_kernels.x86.operands import (
    PANEL,
    SKEW,
    address,
    aligned,
    check_convolution,
    panel_taps,
)

_UNIT, _UNIT_COLUMNS = 32, 8  # tiles of 4 by 4


class _ConvolutionArguments(ctypes.Structure):
    _fields_ = (
        *((name, ctypes.c_void_p) for name in ("x", "gain", "shift", "weights")),
        *((name, ctypes.c_void_p) for name in ("weight_scales", "bias", "residual", "y")),
        *((name, ctypes.c_int) for name in ("rows", "columns", "inputs", "outputs")),
        *((name, ctypes.c_int) for name in ("tile", "narrow", "doubling", "next")),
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
    """Weights are (outputs, inputs, 3, 3), or (inputs, outputs, 4, 4) for one that doubles.

    `narrow` is 16-bit mode. In it, `large_tiles` takes a fifth fewer products and 13 dB more error.
    """

    def __init__(
        self,
        team: ThreadPool,
        weights: Floats,
        bias: Floats,
        *,
        narrow: bool,
        large_tiles: bool = False,
    ) -> None:
        self._tile = 6 if narrow and large_tiles else 4
        self._points = (self._tile + 2) ** 2
        self._team, self._narrow, self.zoom = team, narrow, weights.shape[-1] - 2
        self.outputs, self._bias = len(bias), np.array(bias, np.float32)
        weights = _phases(weights) if self.zoom == 2 else weights
        panels, self._inputs = self.outputs * self.zoom**2 // PANEL, int(weights.shape[1])
        if weights.shape != (panels * PANEL, self._inputs, 3, 3) or self.outputs % PANEL:
            raise ValueError(f"cannot convolve with weights of shape {weights.shape}")
        size = self._points * self._inputs * PANEL
        self._weights = aligned(panels * size // (1 + narrow)).reshape(panels, -1)
        self._scales = np.empty((panels, self._points * PANEL), np.float32)

        def pack(member: int) -> None:
            scratch = aligned(size)
            for panel in range(member, panels, team.size):
                taps, packed = panel_taps(weights, panel), self._weights[panel]
                targets = (scratch, packed) if narrow else (packed, None)
                addresses = map(address, (*targets, self._scales[panel]))
                team.call("pack", address(taps), self._inputs, self._tile, *addresses)

        team.run(pack)

    @functools.cached_property
    def _scratch_values(self) -> int:
        """An upper bound for `Unit`: its patch, a tile's points, all tiles, and the products."""
        tiles, pixel = 8 * self._tile, self._inputs + SKEW
        patch = (2 * self._tile + 2) * (tiles // 2 * self._tile + 2)  # largest when narrowest
        return patch * pixel + self._points * (tiles + 2) * (pixel + PANEL)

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
        check_convolution(((rows, columns, inputs), shape), x, y, modulation, residual)
        arrays = x, gain, shift, self._weights, self._scales, self._bias, residual, y
        sizes = rows, columns, inputs, self.outputs * self.zoom**2, self._tile
        job = _ConvolutionArguments(*map(address, arrays), *sizes, self._narrow, self.zoom == 2)
        self._team.share("convolve", job, self._scratch_values)
