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

_SMALL_TILE = 4  # outputs along each side
_LARGE_TILE = 6
# A thread takes a unit of small tiles at a time: so many in all, and at most so many in a row.
_UNIT = 32
_UNIT_COLUMNS = 8


class _ConvolutionArguments(ctypes.Structure):
    """Field for field, `Job` in winograd.cpp."""

    _fields_ = (
        ("x", ctypes.c_void_p),
        ("gain", ctypes.c_void_p),
        ("shift", ctypes.c_void_p),
        ("weights", ctypes.c_void_p),
        ("weight_scales", ctypes.c_void_p),
        ("bias", ctypes.c_void_p),
        ("residual", ctypes.c_void_p),
        ("y", ctypes.c_void_p),
        ("rows", ctypes.c_int),
        ("columns", ctypes.c_int),
        ("inputs", ctypes.c_int),
        ("outputs", ctypes.c_int),
        ("tile", ctypes.c_int),
        ("narrow", ctypes.c_int),
        ("doubling", ctypes.c_int),
        ("next", ctypes.c_int),
    )


def fits(rows: int, columns: int, inputs: int) -> bool:
    """Whether the input is whole units of small tiles, and its channels are whole panels."""
    tiles_across = min(columns // _SMALL_TILE, _UNIT_COLUMNS)
    if tiles_across not in (2, 4, 8):
        return False
    unit_columns = _SMALL_TILE * tiles_across
    unit_rows = _SMALL_TILE * (_UNIT // tiles_across)
    return columns % unit_columns == 0 and rows % unit_rows == 0 and inputs % PANEL == 0


def _phases(weights: Floats) -> Floats:
    """A 4x4 transposed convolution of stride 2, as a 3x3 one for each phase of its output."""
    inputs, outputs = weights.shape[:2]
    padded = np.pad(weights, ((0, 0), (0, 0), (1, 1), (1, 1)))
    # Each side's six places are three taps of two phases. Transposing reverses the taps.
    taps = padded.reshape(inputs, outputs // PANEL, PANEL, 3, 2, 3, 2)
    taps = np.flip(taps, axis=(3, 5))
    # (panel, row's phase, column's phase, output, input, row's tap, column's tap)
    taps = taps.transpose(1, 4, 6, 2, 0, 3, 5)
    return taps.reshape(4 * outputs, inputs, 3, 3)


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
        self.outputs = len(bias)
        self.zoom = weights.shape[-1] - 2  # 1 for 3x3, and 2 for 4x4
        if self.zoom == 2:
            weights = _phases(weights)
        self._inputs = int(weights.shape[1])
        self._team = team
        self._narrow = narrow
        self._tile = _LARGE_TILE if narrow and large_tiles else _SMALL_TILE
        self._points = (self._tile + 2) ** 2
        self._bias = np.array(bias, np.float32)

        panels = self.outputs * self.zoom**2 // PANEL
        if weights.shape != (panels * PANEL, self._inputs, 3, 3) or self.outputs % PANEL:
            raise ValueError(f"cannot convolve with weights of shape {weights.shape}")
        depth = self._inputs // 2 if narrow else self._inputs
        self._weights = aligned(panels * self._points * depth * PANEL).reshape(panels, -1)
        self._scales = np.empty((panels, self._points * PANEL), np.float32)
        team.run(functools.partial(self._pack, weights))

    def _pack(self, weights: Floats, member: int) -> None:
        """Transform one thread's share of the panels, and in 16-bit mode round them."""
        scratch = aligned(self._points * self._inputs * PANEL)
        for panel in range(member, len(self._weights), self._team.size):
            taps = panel_taps(weights, panel)
            transformed = scratch if self._narrow else self._weights[panel]
            rounded = self._weights[panel] if self._narrow else None
            self._team.call(
                "pack",
                address(taps),
                self._inputs,
                self._tile,
                address(transformed),
                address(rounded),
                address(self._scales[panel]),
            )

    @functools.cached_property
    def _scratch_values(self) -> int:
        """An upper bound for `Unit`: its patch, a tile's points, all tiles, and the products."""
        most_tiles = 8 * self._tile  # a unit has 32 small ones, or 44 large
        pixel = self._inputs + SKEW
        # The patch has the most border when the unit is narrowest, at two tiles.
        patch_columns = 2 * self._tile + 2
        patch_rows = most_tiles // 2 * self._tile + 2
        patch = patch_rows * patch_columns * pixel
        # Two spare tiles hold one tile's points, the scales and the skews.
        tiles_and_products = self._points * (most_tiles + 2) * (pixel + PANEL)
        return patch + tiles_and_products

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
        rows, columns = x.shape[:2]
        if not fits(rows, columns, self._inputs):
            raise ValueError(f"cannot convolve {x.shape}")
        shape = self.output_shape(rows, columns)
        check_convolution(x, y, modulation, residual, inputs=self._inputs, output_shape=shape)
        gain, shift = modulation or (None, None)
        job = _ConvolutionArguments(
            x=address(x),
            gain=address(gain),
            shift=address(shift),
            weights=address(self._weights),
            weight_scales=address(self._scales),
            bias=address(self._bias),
            residual=address(residual),
            y=address(y),
            rows=rows,
            columns=columns,
            inputs=self._inputs,
            outputs=self.outputs * self.zoom**2,
            tile=self._tile,
            narrow=self._narrow,
            doubling=self.zoom == 2,
        )
        self._team.share("convolve", job, self._scratch_values)
