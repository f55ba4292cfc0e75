"""Winograd convolutions that keep only their taps, in 16-bit mode. See winograd_compact.h."""

import ctypes

import numpy as np

from a2sb_trt_kernels.interface import Floats
from a2sb_trt_kernels.thread_pool import ThreadPool
from a2sb_trt_kernels.x86.direct import round_taps
from a2sb_trt_kernels.x86.operands import PANEL, SKEW, address, aligned, check_convolution

_TILE = 4  # outputs along each side
_POINTS = (_TILE + 2) ** 2
_TAPS = 9
_STRIP = 8  # tiles that are multiplied at once, at most
_CHUNK = 32  # pairs of input channels whose weights are transformed at once


class _CompactArguments(ctypes.Structure):
    """Field for field, `CompactJob` in winograd_compact.h."""

    _fields_ = (
        ("x", ctypes.c_void_p),
        ("gain", ctypes.c_void_p),
        ("shift", ctypes.c_void_p),
        ("tiles", ctypes.c_void_p),
        ("tile_scales", ctypes.c_void_p),
        ("taps", ctypes.c_void_p),
        ("tap_scales", ctypes.c_void_p),
        ("weight_scales", ctypes.c_void_p),
        ("bias", ctypes.c_void_p),
        ("residual", ctypes.c_void_p),
        ("y", ctypes.c_void_p),
        ("rows", ctypes.c_int),
        ("columns", ctypes.c_int),
        ("inputs", ctypes.c_int),
        ("outputs", ctypes.c_int),
        ("next", ctypes.c_int),
    )


def fits(rows: int, columns: int, inputs: int) -> bool:
    """Whether the input is whole strips of whole tiles, and its channels are whole chunks."""
    return (
        rows % _TILE == 0
        and columns % _TILE == 0
        and rows * columns % (_STRIP * _TILE**2) == 0
        and inputs % (2 * _CHUNK) == 0
    )


class CompactConvolution:
    """Weights are (outputs, inputs, 3, 3)."""

    def __init__(self, team: ThreadPool, weights: Floats, bias: Floats) -> None:
        self.outputs = len(bias)
        self._inputs = int(weights.shape[1])
        self._team = team
        self._bias = np.array(bias, np.float32)

        whole_panels = self.outputs % PANEL == 0 and self._inputs % PANEL == 0
        if weights.shape != (self.outputs, self._inputs, 3, 3) or not whole_panels:
            raise ValueError(f"cannot convolve with weights of shape {weights.shape}")
        rounded, self._tap_scales = round_taps(team, weights)
        # The nine taps of a pair of inputs are read together.
        by_pair = rounded.reshape(len(rounded), _TAPS, -1, PANEL).swapaxes(1, 2)
        self._taps = aligned(by_pair.size).reshape(by_pair.shape)
        self._taps[...] = by_pair
        self._weight_scales = aligned(_POINTS * self.outputs)
        team.share("measure_compact", self._job(), scratch_values=0)

    def _job(self) -> _CompactArguments:
        """The layer's own part of the arguments."""
        return _CompactArguments(
            taps=address(self._taps),
            tap_scales=address(self._tap_scales),
            weight_scales=address(self._weight_scales),
            bias=address(self._bias),
            inputs=self._inputs,
            outputs=self.outputs,
        )

    def output_shape(self, rows: int, columns: int) -> tuple[int, int, int]:
        return rows, columns, self.outputs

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

        count = rows * columns // _TILE**2
        tiles = self._team.buffer("tiles", _POINTS * count * self._inputs // 2)
        tile_scales = aligned(_POINTS * count)
        job = self._job()
        job.x = address(x)
        job.gain = address(gain)
        job.shift = address(shift)
        job.tiles = address(tiles)
        job.tile_scales = address(tile_scales)
        job.residual = address(residual)
        job.y = address(y)
        job.rows = rows
        job.columns = columns

        points = _POINTS * (self._inputs + SKEW)
        rounded_row = self._inputs // 2
        self._team.share("spread_compact", job, scratch_values=points + rounded_row)
        gains = _POINTS * PANEL
        weights = _POINTS * (_CHUNK * PANEL + SKEW)
        products = _POINTS * count * PANEL
        self._team.share("convolve_compact", job, scratch_values=gains + weights + products)
