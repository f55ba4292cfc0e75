"""Hands an OpenVINO graph's large layers to our kernels.

Each GroupNorm, modulation, SiLU, 3x3 convolution and residual sum becomes one operation, and so
does each upsampler. In int16 so do the other convolutions, and attention. What does not match is
left as it is.
"""

from contextlib import suppress
from typing import Any

import numpy as np

from a2sb_trt.backends.openvino.library import import_openvino
from a2sb_trt.backends.openvino.operations import (
    FusedAttention,
    FusedConvolution,
    FusedLayer,
    Norm,
    Value,
)
from a2sb_trt_kernels import attention, direct, winograd
from a2sb_trt_kernels.interface import Floats
from a2sb_trt_kernels.operands import PANEL
from a2sb_trt_kernels.thread_pool import ThreadPool

ov: Any = import_openvino()
ops = ov.opset13

# Transformed weights are four times the size. With fewer pixels, that buys too little time.
_FEWEST_PIXELS = 1024
# Large tiles overhang a narrower level by too much.
_FEWEST_COLUMNS_FOR_LARGE_TILES = 64
_TO_LAST, _TO_FIRST = (0, 2, 3, 1), (0, 3, 1, 2)


def _kind(value: Value) -> str:
    return str(value.get_node().get_type_name())


def _source(value: Value) -> Value:
    """Before any change of precision."""
    while _kind(value) == "Convert":
        value = value.get_node().input_value(0)
    return value


def _inputs(value: Value, kind: str) -> list[Value]:
    """Raises LookupError unless a `kind` made it."""
    if _kind(value := _source(value)) != kind:
        raise LookupError(kind)
    return [_source(each) for each in value.get_node().input_values()]


def _constant(value: Value) -> Floats:
    if _kind(value) == "Reshape":
        value = _inputs(value, "Reshape")[0]
    _inputs(value, "Constant")
    if value.get_element_type() != ov.Type.f32:
        raise LookupError("float32")
    return np.asarray(value.get_node().data)


def _shape(value: Value) -> tuple[int, ...]:
    """Without the batch."""
    return tuple(size.max_length for size in value.get_partial_shape())[1:]


def _users(value: Value) -> list[Value]:
    nodes = (each.get_node() for each in value.get_target_inputs())
    return [node.output(0) for node in nodes if node.get_type_name() != "ShapeOf"]


def _transposed(value: Value, order: tuple[int, ...]) -> Value:
    if _kind(value) == "Transpose":
        inner, first = value.get_node().input_values()
        if _kind(first) == "Constant" and first.get_node().data[list(order)].tolist() == [
            0,
            1,
            2,
            3,
        ]:
            return inner
    return ops.transpose(value, np.array(order)).output(0)


def _activation(value: Value) -> tuple[list[Value], Norm]:
    """x and any gain and shift, and the GroupNorm, if `value` is SiLU of all those."""
    value, sigmoid = _inputs(value, "Multiply")
    if _inputs(sigmoid, "Sigmoid") != [value]:
        raise LookupError("SiLU")
    modulation = []
    if _kind(value) == "Add":
        product, shift = _inputs(value, "Add")
        value, gain = _inputs(product, "Multiply")
        modulation = [gain, shift]
    x, scale, offset = _inputs(value, "GroupNormalization")
    if any(_shape(each) != (*_shape(x)[:2], 1) for each in modulation):
        raise LookupError("a gain for each row")
    settings = value.get_node().get_attributes()
    scale, offset = (_constant(each).copy() for each in (scale, offset))
    return [x, *modulation], Norm(settings["num_groups"], settings["epsilon"], scale, offset)


def _replace(old: Value, new: Value) -> None:
    for user in old.get_target_inputs():
        user.replace_source_output(new)


def _geometry(unbiased: Value, side: int) -> tuple[int, int]:
    """The zoom and the stride, if the convolution is of a kind that the UNet has."""
    settings, doubles = unbiased.get_node().get_attributes(), _kind(unbiased) != "Convolution"
    found = [tuple(settings[key]) for key in ("strides", "dilations", "pads_begin", "pads_end")]
    kinds = [(4, 2, 1)] if doubles else [(3, 1, 1), (3, 2, 1), (1, 1, 0)]  # side, stride, padding
    for wanted, stride, padding in kinds:
        if side == wanted and found == [(size, size) for size in (stride, 1, padding, padding)]:
            return (2, 1) if doubles else (1, stride)
    raise LookupError("a convolution of the UNet")


def _fuse_convolution(result: Value, team: ThreadPool, precision: str) -> FusedLayer:
    """`result` is a convolution's, after its bias. Raises LookupError if it does not suit."""
    unbiased, bias_value = _inputs(result, "Add")
    doubles = _kind(unbiased) == "ConvolutionBackpropData"
    x, weight_value, *_ = _inputs(unbiased, _kind(unbiased) if doubles else "Convolution")
    weights, bias = _constant(weight_value), _constant(bias_value).ravel()
    (inputs, rows, columns), side = _shape(x), weights.shape[-1]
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
        or _shape(result) != (len(bias), zoom * rows // stride, zoom * columns // stride)
        or not (by_winograd or directly)
        or (doubles and spare + lacking)
    ):
        raise LookupError("a convolution that a kernel runs")
    activated = side == 3 and stride == 1 and not lacking
    operands, norm = _activation(x) if activated else ([x], None)
    users = _users(result)
    if not spare and len(users) == 1 and _kind(users[0]) == "Add":
        others = [each for each in _inputs(users[0], "Add") if each != result]
        if [_shape(each) for each in others] == [_shape(result)]:
            operands, result = operands + others, users[0]
    operands = [_transposed(each, _TO_LAST) for each in operands]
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
    _replace(result, _transposed(y, _TO_FIRST))
    return layer


def _fuse_attention(result: Value, team: ThreadPool) -> FusedLayer:
    shares, v = _inputs(result, "MatMul")
    [scores] = _inputs(shares, "Softmax")
    q, k = _inputs(scores, "MatMul")
    heads, positions, channels = shape = _shape(result) if len(_shape(result)) == 3 else (0, 1, 1)
    if (
        [*map(_shape, (q, k, v))] != [shape, (heads, channels, positions), shape]
        or shares.get_node().get_attributes()["axis"] not in (-1, 3)
        or not attention.fits(positions, channels)
    ):
        raise LookupError("attention that the kernel runs")
    fused = (layer := FusedAttention(team)).node([q, k, v])
    name = result.get_node().get_friendly_name()
    fused.set_friendly_name(f"Attention: {positions} positions, {name}")
    _replace(result, fused.output(0))
    return layer


def _copy_constants(model: Any) -> None:
    """They lie in a mapping of the weights' file, which stays in memory while any one is used."""
    for node in model.get_ordered_ops():
        if node.get_type_name() == "Constant":
            _replace(node.output(0), ops.constant(node.data.copy()).output(0))


def fuse(model: Any, team: ThreadPool, precision: str) -> list[FusedLayer]:
    """In place, on a float32 graph. Keep the layers for as long as it, or a compiled copy, runs."""
    layers = []
    for node in model.get_ordered_ops():
        with suppress(LookupError):
            if node.get_type_name() == "Add":
                layers.append(_fuse_convolution(node.output(0), team, precision))
            elif node.get_type_name() == "MatMul" and precision == "int16":
                layers.append(_fuse_attention(node.output(0), team))
    if precision == "int16":  # little else is left
        _copy_constants(model)
    model.validate_nodes_and_infer_types()
    return layers
