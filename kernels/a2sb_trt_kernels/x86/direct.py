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

_BLOCK, _STRIP = 256, 8  # pixels
# For each phase of a doubling, the taps of the 4x4 transposed convolution that it uses.
_PHASE_TAPS = slice(3, None, -2), slice(2, None, -2)


class _DirectArguments(ctypes.Structure):
    _fields_ = (
        *((name, ctypes.c_void_p) for name in ("x", "gain", "shift", "pixels", "pixel_scales")),
        *(
            (name, ctypes.c_void_p)
            for name in ("weights", "weight_scales", "bias", "residual", "y")
        ),
        *((name, ctypes.c_int) for name in ("rows", "columns", "inputs", "outputs")),
        *((name, ctypes.c_int) for name in ("side", "stride", "top", "left", "zoom", "next")),
    )


class _Taps(NamedTuple):
    weights: Floats
    scales: Floats
    side: int
    top: int
    left: int


def fits(rows: int, columns: int, inputs: int, stride: int = 1) -> bool:
    pixels = rows * columns // stride**2
    return not (rows % stride or columns % (stride * _STRIP) or pixels % _BLOCK or inputs % PANEL)


def _packed(team: ThreadPool, weights: Floats, top: int, left: int) -> _Taps:
    outputs, inputs, side, _ = weights.shape
    panels = aligned(weights.size // 2).reshape(outputs // PANEL, -1)
    scales = np.empty((len(panels), side * side * PANEL), np.float32)

    def pack(member: int) -> None:
        for panel in range(member, len(panels), team.size):
            taps = panel_taps(weights, panel)
            targets = map(address, (panels[panel], scales[panel]))
            team.call("pack_taps", address(taps), inputs, side * side, *targets)

    team.run(pack)
    return _Taps(panels, scales, side, top, left)


class DirectConvolution:
    """Weights are (outputs, inputs, 1 or 3, 1 or 3), or (inputs, outputs, 4, 4) to double."""

    def __init__(self, team: ThreadPool, weights: Floats, bias: Floats, stride: int = 1) -> None:
        self._team, self._stride, side = team, stride, weights.shape[-1]
        self.outputs, self._bias = len(bias), np.array(bias, np.float32)
        self._zoom = 2 if side == 4 else 1
        weights = weights.swapaxes(0, 1) if side == 4 else weights
        self._inputs = int(weights.shape[1])
        whole = not (self.outputs % PANEL or self._inputs % PANEL)
        if weights.shape[::2] != (self.outputs, side) or side not in (1, 3, 4) or not whole:
            raise ValueError(f"cannot convolve with weights of shape {weights.shape}")
        if side == 4:
            self._phases = [
                _packed(team, weights[..., down, across], top, left)
                for top, down in enumerate(_PHASE_TAPS)
                for left, across in enumerate(_PHASE_TAPS)
            ]
        else:
            self._phases = [_packed(team, weights, side == 1, side == 1)]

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
        rows, columns, inputs = *x.shape[:2], self._inputs
        (gain, shift), shape = modulation or (None, None), self.output_shape(rows, columns)
        if not fits(rows, columns, inputs, self._stride):
            raise ValueError(f"cannot convolve {x.shape}")
        check_convolution(((rows, columns, inputs), shape), x, y, modulation, residual)
        scales = np.zeros((rows + 2) * (columns + 2), np.float32)
        pixels = self._team.buffer("pixels", len(scales) * (inputs // 2 + SKEW))
        job = _DirectArguments(*map(address, (x, gain, shift, pixels, scales)))
        job.rows, job.columns, job.inputs, job.outputs = rows, columns, inputs, self.outputs
        job.bias, job.stride, job.zoom = address(self._bias), self._stride, self._zoom
        self._team.share("round_pixels", job, inputs)
        for taps in self._phases:
            job.weights, job.weight_scales = address(taps.weights), address(taps.scales)
            job.side, job.top, job.left = taps.side, taps.top, taps.left
            corner = (taps.top, taps.left) if self._zoom == 2 else (0, 0)
            job.y, job.residual = (address(a if a is None else a[corner]) for a in (y, residual))
            self._team.share("convolve_directly", job, _BLOCK * PANEL)
