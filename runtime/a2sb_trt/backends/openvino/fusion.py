"""Hands an OpenVINO graph's large layers to our kernels.

Each GroupNorm, modulation, SiLU, 3x3 convolution and residual sum becomes one operation, and so
does each upsampler. In int16 so do the other convolutions, and each attention block. What does not
match is left as it is.
"""

from contextlib import suppress
from typing import Any

import numpy as np

from a2sb_trt.backends.openvino.attention_fusion import fuse_attention
from a2sb_trt.backends.openvino.operations import FusedConvolution, FusedLayer, Norm, Value
from a2sb_trt.backends.openvino.patterns import (
    TO_FIRST,
    TO_LAST,
    constant_of,
    group_norm,
    inputs_of,
    kind_of,
    ops,
    replace,
    shape_of,
    transposed,
    users_of,
)
from a2sb_trt_kernels.thread_pool import ThreadPool
from a2sb_trt_kernels.x86 import direct, winograd
from a2sb_trt_kernels.x86.operands import PANEL

# Transformed weights are four times the size. With fewer pixels, that buys too little time.
_FEWEST_PIXELS = 1024
# Large tiles overhang a narrower level by too much.
_FEWEST_COLUMNS_FOR_LARGE_TILES = 64


def _activation(value: Value) -> tuple[list[Value], Norm]:
    """x and any gain and shift, and the GroupNorm, if `value` is SiLU of all those."""
    value, sigmoid = inputs_of(value, "Multiply")
    if inputs_of(sigmoid, "Sigmoid") != [value]:
        raise LookupError("SiLU")
    modulation = []
    if kind_of(value) == "Add":
        product, shift = inputs_of(value, "Add")
        value, gain = inputs_of(product, "Multiply")
        modulation = [gain, shift]
    x, norm = group_norm(value)
    if any(shape_of(each) != (*shape_of(x)[:2], 1) for each in modulation):
        raise LookupError("a gain for each row")
    return [x, *modulation], norm


def _geometry(unbiased: Value, side: int) -> tuple[int, int]:
    """The zoom and the stride, if the convolution is of a kind that the UNet has."""
    settings, doubles = unbiased.get_node().get_attributes(), kind_of(unbiased) != "Convolution"
    found = [tuple(settings[key]) for key in ("strides", "dilations", "pads_begin", "pads_end")]
    kinds = [(4, 2, 1)] if doubles else [(3, 1, 1), (3, 2, 1), (1, 1, 0)]  # side, stride, padding
    for wanted, stride, padding in kinds:
        if side == wanted and found == [(size, size) for size in (stride, 1, padding, padding)]:
            return (2, 1) if doubles else (1, stride)
    raise LookupError("a convolution of the UNet")


def _fuse_convolution(result: Value, team: ThreadPool, precision: str) -> FusedLayer:
    """`result` is a convolution's, after its bias. Raises LookupError if it does not suit."""
    unbiased, bias_value = inputs_of(result, "Add")
    doubles = kind_of(unbiased) == "ConvolutionBackpropData"
    x, weight_value, *_ = inputs_of(unbiased, kind_of(unbiased) if doubles else "Convolution")
    weights, bias = constant_of(weight_value), constant_of(bias_value).ravel()
    (inputs, rows, columns), side = shape_of(x), weights.shape[-1]
    (zoom, stride), spare, lacking = _geometry(unbiased, side), -len(bias) % PANEL, -inputs % PANEL
    by_winograd = (
        side > 1
        and stride == 1
        and winograd.fits(rows, columns, inputs + lacking)
        and rows * columns >= _FEWEST_PIXELS
    )
    directly = precision == "int16" and direct.fits(rows, columns, inputs, stride) and not spare
    if (
        weights.shape[2] != side
        or shape_of(result) != (len(bias), zoom * rows // stride, zoom * columns // stride)
        or not (by_winograd or directly)
        or (doubles and spare + lacking)
    ):
        raise LookupError("a convolution that a kernel runs")
    activated = side == 3 and stride == 1 and not lacking
    operands, norm = _activation(x) if activated else ([x], None)
    users = users_of(result)
    if not spare and len(users) == 1 and kind_of(users[0]) == "Add":
        others = [each for each in inputs_of(users[0], "Add") if each != result]
        if [shape_of(each) for each in others] == [shape_of(result)]:
            operands, result = operands + others, users[0]
    operands = [transposed(each, TO_LAST) for each in operands]
    if spare or lacking:  # the network's first and last layers have three channels on one side
        weights = np.pad(weights, [(0, spare), (0, lacking), (0, 0), (0, 0)])
        bias = np.pad(bias, (0, spare))
    if lacking:
        operands[0] = ops.pad(operands[0], [0] * 4, [0, 0, 0, lacking], "constant").output(0)
    large = precision == "int16" and columns >= _FEWEST_COLUMNS_FOR_LARGE_TILES
    convolution = (
        winograd.Convolution(
            team,
            weights,
            bias,
            narrow=precision != "fp32",
            large_tiles=large and not spare + lacking,
        )
        if by_winograd
        else direct.DirectConvolution(team, weights, bias, stride)
    )
    fused = (layer := FusedConvolution(team, convolution, norm)).node(operands)
    kind, name = "Winograd" if by_winograd else "Direct", unbiased.get_node().get_friendly_name()
    fused.set_friendly_name(f"{kind}: {inputs} to {len(bias) - spare} at {rows}x{columns}, {name}")
    y = ops.slice(fused, [0], [-spare], [1], [3]).output(0) if spare else fused.output(0)
    replace(result, transposed(y, TO_FIRST))
    return layer


def _copy_constants(model: Any) -> None:
    """They lie in a mapping of the weights' file, which stays in memory while any one is used."""
    for node in model.get_ordered_ops():
        if node.get_type_name() == "Constant":
            replace(node.output(0), ops.constant(node.data.copy()).output(0))


def fuse(model: Any, team: ThreadPool, precision: str) -> list[FusedLayer]:
    """In place, on a float32 graph. Keep the layers for as long as it, or a compiled copy, runs."""
    layers = []
    for node in model.get_ordered_ops() if precision == "int16" else ():
        with suppress(LookupError):  # first, since it takes its three convolutions with it
            if node.get_type_name() == "Reshape":
                layers.append(fuse_attention(node.output(0), team))
    for node in model.get_ordered_ops():
        with suppress(LookupError):
            if node.get_type_name() == "Add":
                layers.append(_fuse_convolution(node.output(0), team, precision))
    if precision == "int16":  # little else is left
        _copy_constants(model)
    model.validate_nodes_and_infer_types()
    return layers
