"""Direct convolutions in 16-bit mode, fused with the layers around them. See direct.cpp."""

import ctypes
from typing import NamedTuple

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

_BLOCK = 256  # output pixels whose sums are held at once
_STRIP = 8  # pixels of one row that are multiplied at once, at most
_DOUBLING_SIDE = 4
# For each phase of a doubling, the taps of the 4x4 transposed convolution that it uses.
_PHASE_TAPS = slice(3, None, -2), slice(2, None, -2)


class _DirectArguments(ctypes.Structure):
    """Field for field, `DirectJob` in direct.cpp."""

    _fields_ = (
        ("x", ctypes.c_void_p),
        ("gain", ctypes.c_void_p),
        ("shift", ctypes.c_void_p),
        ("pixels", ctypes.c_void_p),
        ("pixel_scales", ctypes.c_void_p),
        ("weights", ctypes.c_void_p),
        ("weight_scales", ctypes.c_void_p),
        ("bias", ctypes.c_void_p),
        ("residual", ctypes.c_void_p),
        ("y", ctypes.c_void_p),
        ("rows", ctypes.c_int),
        ("columns", ctypes.c_int),
        ("inputs", ctypes.c_int),
        ("outputs", ctypes.c_int),
        ("side", ctypes.c_int),
        ("stride", ctypes.c_int),
        ("top", ctypes.c_int),
        ("left", ctypes.c_int),
        ("zoom", ctypes.c_int),
        ("next", ctypes.c_int),
    )


class _Taps(NamedTuple):
    """A square of rounded weights, and its first tap's place in the bordered input."""

    weights: Floats
    scales: Floats
    side: int
    top: int
    left: int


def fits(rows: int, columns: int, inputs: int, stride: int = 1) -> bool:
    """Whether the output is whole strips and blocks, and the channels are whole panels."""
    pixels = rows * columns // stride**2
    return (
        rows % stride == 0
        and columns % (stride * _STRIP) == 0
        and pixels % _BLOCK == 0
        and inputs % PANEL == 0
    )


def round_taps(team: ThreadPool, weights: Floats) -> tuple[Floats, Floats]:
    """(outputs, inputs, side, side) as rounded panels, and the scales that undo the rounding."""
    outputs, inputs, side, _ = weights.shape
    panels = aligned(weights.size // 2).reshape(outputs // PANEL, -1)
    scales = np.empty((len(panels), side * side * PANEL), np.float32)

    def pack(member: int) -> None:
        for panel in range(member, len(panels), team.size):
            taps = panel_taps(weights, panel)
            team.call(
                "pack_taps",
                address(taps),
                inputs,
                side * side,
                address(panels[panel]),
                address(scales[panel]),
            )

    team.run(pack)
    return panels, scales


def _packed(team: ThreadPool, weights: Floats, top: int, left: int) -> _Taps:
    panels, scales = round_taps(team, weights)
    return _Taps(panels, scales, weights.shape[-1], top, left)


def _packed_phases(team: ThreadPool, weights: Floats) -> list[_Taps]:
    """A doubling, as a 2x2 convolution for each phase: even or odd rows, and columns."""
    phases = []
    for top, down in enumerate(_PHASE_TAPS):
        for left, across in enumerate(_PHASE_TAPS):
            phases.append(_packed(team, weights[..., down, across], top, left))
    return phases


class DirectConvolution:
    """Weights are (outputs, inputs, 1 or 3, 1 or 3), or (inputs, outputs, 4, 4) to double."""

    def __init__(self, team: ThreadPool, weights: Floats, bias: Floats, stride: int = 1) -> None:
        side = weights.shape[-1]
        doubles = side == _DOUBLING_SIDE
        if doubles:
            weights = weights.swapaxes(0, 1)
        self.outputs = len(bias)
        self._inputs = int(weights.shape[1])
        self._team = team
        self._stride = stride
        self._zoom = 2 if doubles else 1
        self._bias = np.array(bias, np.float32)

        square = weights.shape == (self.outputs, self._inputs, side, side)
        whole_panels = self.outputs % PANEL == 0 and self._inputs % PANEL == 0
        if not square or not whole_panels or side not in (1, 3, _DOUBLING_SIDE):
            raise ValueError(f"cannot convolve with weights of shape {weights.shape}")
        if doubles:
            self._phases = _packed_phases(team, weights)
        elif side == 1:  # its one tap skips the border
            self._phases = [_packed(team, weights, top=1, left=1)]
        else:
            self._phases = [_packed(team, weights, top=0, left=0)]

    def output_shape(self, rows: int, columns: int) -> tuple[int, int, int]:
        return rows * self._zoom // self._stride, columns * self._zoom // self._stride, self.outputs

    def __call__(
        self,
        x: Floats,
        y: Floats,
        modulation: tuple[Floats, Floats] | None = None,
        residual: Floats | None = None,
    ) -> None:
        """y = residual + convolution(SiLU(x * gain + shift)); gain and shift are by row."""
        rows, columns = x.shape[:2]
        if not fits(rows, columns, self._inputs, self._stride):
            raise ValueError(f"cannot convolve {x.shape}")
        shape = self.output_shape(rows, columns)
        check_convolution(x, y, modulation, residual, inputs=self._inputs, output_shape=shape)
        gain, shift = modulation or (None, None)

        # The kernel never writes the border, whose scales of zero pad the input.
        pixel_scales = np.zeros((rows + 2) * (columns + 2), np.float32)
        pixels = self._team.buffer("pixels", len(pixel_scales) * (self._inputs // 2 + SKEW))
        job = _DirectArguments(
            x=address(x),
            gain=address(gain),
            shift=address(shift),
            pixels=address(pixels),
            pixel_scales=address(pixel_scales),
            bias=address(self._bias),
            rows=rows,
            columns=columns,
            inputs=self._inputs,
            outputs=self.outputs,
            stride=self._stride,
            zoom=self._zoom,
        )
        self._team.share("round_pixels", job, scratch_values=self._inputs)

        for taps in self._phases:
            job.weights = address(taps.weights)
            job.weight_scales = address(taps.scales)
            job.side = taps.side
            job.top = taps.top
            job.left = taps.left
            first_output = (taps.top, taps.left) if self._zoom == 2 else (0, 0)
            job.y = address(y[first_output])
            if residual is not None:
                job.residual = address(residual[first_output])
            self._team.share("convolve_directly", job, scratch_values=_BLOCK * PANEL)
