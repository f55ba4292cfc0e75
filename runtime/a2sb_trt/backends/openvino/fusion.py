"""Hands an OpenVINO graph's large layers to our kernels.

Each 3x3 convolution becomes one operation, together with what stands around it in a residual block:

    x -> GroupNorm -> [* gain + shift] -> SiLU -> convolution -> + bias -> [+ residual]

So does each upsampler. In int16 so do the other convolutions, and each attention block. Whatever
does not match is left as it is.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from a2sb_trt.backends.openvino.attention_fusion import fuse_attention
from a2sb_trt.backends.openvino.operations import (
    ConvolutionKernel,
    FusedConvolution,
    FusedLayer,
    Norm,
    Value,
)
from a2sb_trt.backends.openvino.patterns import (
    TO_CHANNELS_FIRST,
    TO_CHANNELS_LAST,
    Mismatch,
    constant_of,
    group_norm,
    inputs_of,
    kind_of,
    ops,
    replace,
    require,
    shape_of,
    three_sizes_of,
    transposed,
    users_of,
)
from a2sb_trt_kernels.interface import Floats
from a2sb_trt_kernels.thread_pool import ThreadPool
from a2sb_trt_kernels.x86 import compact, direct, processor, winograd
from a2sb_trt_kernels.x86.operands import PANEL

# Winograd's transformed weights are four times the size. With fewer pixels, they are not kept.
_FEWEST_PIXELS = 1024
# Large tiles overhang a narrower level by too much.
_FEWEST_COLUMNS_FOR_LARGE_TILES = 64

# The methods, as a profile names them.
_WINOGRAD = "Winograd"
_COMPACT = "Compact Winograd"
_DIRECT = "Direct"

_TRANSPOSED_CONVOLUTION = "ConvolutionBackpropData"
# The UNet's convolutions, as (side, stride, padding). Its upsamplers are transposed ones.
_PLAIN_KINDS = [(3, 1, 1), (3, 2, 1), (1, 1, 0)]
_UPSAMPLER = (4, 2, 1)


def fuse(graph: Any, team: ThreadPool, precision: str) -> list[FusedLayer]:
    """Rewrite a float32 graph in place. Keep the layers while it, or a compiled copy, may run."""
    layers = []
    if precision == "int16":  # attention is first, since it takes its three convolutions with it
        layers += _fuse_each(graph, "Reshape", lambda end: fuse_attention(end, team))
    layers += _fuse_each(graph, "Add", lambda end: _fuse_convolution(end, team, precision))
    if precision == "int16":  # few constants are left, so copying them is cheap
        _copy_constants(graph)
    graph.validate_nodes_and_infer_types()
    return layers


def _fuse_each(graph: Any, kind: str, fuse_one: Callable[[Value], FusedLayer]) -> list[FusedLayer]:
    """Try a pattern that ends in an operation of this kind, at each of them."""
    layers = []
    for node in graph.get_ordered_ops():
        if node.get_type_name() == kind:
            with suppress(Mismatch):
                layers.append(fuse_one(node.output(0)))
    return layers


def _copy_constants(graph: Any) -> None:
    """They lie in a mapping of the weights' file, which stays in memory while any one is used."""
    for node in graph.get_ordered_ops():
        if node.get_type_name() == "Constant":
            replace(node.output(0), ops.constant(node.data.copy()).output(0))


@dataclass(frozen=True)
class _MatchedConvolution:
    """A convolution and its bias, as they were found in the graph."""

    name: str
    x: Value
    weights: Floats
    bias: Floats
    inputs: int  # channels of x
    rows: int
    columns: int
    side: int  # of the kernel
    stride: int  # 1 for an upsampler
    upsamples: bool

    @property
    def outputs(self) -> int:
        return len(self.bias)

    # Our kernels take whole panels of channels. The network's first and last layers have only three
    # channels on one side, which are padded with zeros.
    @property
    def input_padding(self) -> int:
        return -self.inputs % PANEL

    @property
    def output_padding(self) -> int:
        return -self.outputs % PANEL

    @property
    def is_padded(self) -> bool:
        return self.input_padding > 0 or self.output_padding > 0

    @property
    def follows_activation(self) -> bool:
        """In the UNet, GroupNorm and SiLU precede every such layer except the first."""
        return self.side == 3 and self.stride == 1 and not self.input_padding

    def output_shape(self) -> tuple[int, int, int]:
        if self.upsamples:
            return self.outputs, 2 * self.rows, 2 * self.columns
        return self.outputs, self.rows // self.stride, self.columns // self.stride

    def suits_winograd(self) -> bool:
        return (
            self.side > 1
            and self.stride == 1
            and winograd.fits(self.rows, self.columns, self.inputs + self.input_padding)
            and self.rows * self.columns >= _FEWEST_PIXELS
        )

    def suits_compact(self, precision: str) -> bool:
        """Whether to transform its taps as it runs. That has been measured only with AVX2."""
        return (
            precision == "int16"
            and processor.instruction_sets(narrow=True)[-1] == "avx2"
            and self.side == 3
            and self.stride == 1
            and not self.is_padded
            and compact.fits(self.rows, self.columns, self.inputs)
            and self.rows * self.columns < _FEWEST_PIXELS
        )

    def suits_direct(self, precision: str) -> bool:
        return (
            precision == "int16"
            and direct.fits(self.rows, self.columns, self.inputs, self.stride)
            and not self.output_padding
        )


def _fuse_convolution(end: Value, team: ThreadPool, precision: str) -> FusedLayer:
    """Replace the convolution whose bias is added at `end`. A Mismatch changes nothing."""
    found = _match_convolution(end)
    method = _method(found, precision)
    operands = [found.x]
    norm = None
    if found.follows_activation:
        operands, norm = _match_activation(found.x)
    if not found.output_padding:
        residual = _residual_added_to(end)
        if residual is not None:
            operands.append(residual)
            [end] = users_of(end)

    operands = [transposed(each, TO_CHANNELS_LAST) for each in operands]
    if found.input_padding:
        after = [0, 0, 0, found.input_padding]
        operands[0] = ops.pad(operands[0], [0, 0, 0, 0], after, "constant").output(0)
    layer = FusedConvolution(team, _kernel(found, method, team, precision), norm)
    node = layer.node(operands)
    node.set_friendly_name(_label(found, method))
    y = node.output(0)
    if found.output_padding:
        y = ops.slice(node, start=[0], stop=[-found.output_padding], step=[1], axes=[3]).output(0)
    replace(end, transposed(y, TO_CHANNELS_FIRST))
    return layer


def _match_convolution(end: Value) -> _MatchedConvolution:
    unbiased, bias = inputs_of(end, "Add")
    upsamples = kind_of(unbiased) == _TRANSPOSED_CONVOLUTION
    operands = inputs_of(unbiased, _TRANSPOSED_CONVOLUTION if upsamples else "Convolution")
    x = operands[0]
    inputs, rows, columns = three_sizes_of(x)
    weights = constant_of(operands[1])
    require(weights.ndim == 4 and weights.shape[2] == weights.shape[3], "a square kernel")

    side = weights.shape[3]
    stride, padding = _stride_and_padding(unbiased)
    kinds = [_UPSAMPLER] if upsamples else _PLAIN_KINDS
    require((side, stride, padding) in kinds, "a convolution of the UNet")
    found = _MatchedConvolution(
        name=unbiased.get_node().get_friendly_name(),
        x=x,
        weights=weights,
        bias=constant_of(bias).ravel(),
        inputs=inputs,
        rows=rows,
        columns=columns,
        side=side,
        stride=1 if upsamples else stride,
        upsamples=upsamples,
    )
    require(shape_of(end) == found.output_shape(), "one bias for each channel")
    require(not (upsamples and found.is_padded), "an upsampler of whole panels")
    return found


def _stride_and_padding(convolution: Value) -> tuple[int, int]:
    settings = convolution.get_node().get_attributes()
    strides = set(settings["strides"])
    paddings = {*settings["pads_begin"], *settings["pads_end"]}
    require(len(strides) == 1 and len(paddings) == 1, "the same stride and padding all round")
    require(set(settings["dilations"]) == {1}, "no dilation")
    return strides.pop(), paddings.pop()


def _match_activation(activated: Value) -> tuple[list[Value], Norm]:
    """Match SiLU(GroupNorm(x) [* gain + shift]). Give x, any gain and shift, and the norm."""
    value, sigmoid = inputs_of(activated, "Multiply")
    require(inputs_of(sigmoid, "Sigmoid") == [value], "SiLU")
    modulation = []
    if kind_of(value) == "Add":
        product, shift = inputs_of(value, "Add")
        value, gain = inputs_of(product, "Multiply")
        modulation = [gain, shift]
    x, norm = group_norm(value)
    channels, rows, _ = three_sizes_of(x)
    for each in modulation:
        require(shape_of(each) == (channels, rows, 1), "a gain and a shift for each row")
    return [x, *modulation], norm


def _residual_added_to(value: Value) -> Value | None:
    """The other term, if all that is done with the value is to add it to one of the same shape."""
    users = users_of(value)
    if len(users) != 1 or kind_of(users[0]) != "Add":
        return None
    others = [term for term in inputs_of(users[0], "Add") if term != value]
    if len(others) == 1 and shape_of(others[0]) == shape_of(value):
        return others[0]
    return None


def _method(found: _MatchedConvolution, precision: str) -> str:
    if found.suits_winograd():
        return _WINOGRAD
    if found.suits_compact(precision):
        return _COMPACT
    require(found.suits_direct(precision), "a size that a kernel runs")
    return _DIRECT


def _kernel(
    found: _MatchedConvolution, method: str, team: ThreadPool, precision: str
) -> ConvolutionKernel:
    weights = found.weights
    bias = found.bias
    if found.is_padded:
        weights = np.pad(
            weights, [(0, found.output_padding), (0, found.input_padding), (0, 0), (0, 0)]
        )
        bias = np.pad(bias, (0, found.output_padding))
    if method == _COMPACT:
        return compact.CompactConvolution(team, weights, bias)
    if method == _DIRECT:
        return direct.DirectConvolution(team, weights, bias, found.stride)
    is_wide = found.columns >= _FEWEST_COLUMNS_FOR_LARGE_TILES
    large_tiles = precision == "int16" and is_wide and not found.is_padded
    narrow = precision != "fp32"
    return winograd.Convolution(team, weights, bias, narrow=narrow, large_tiles=large_tiles)


def _label(found: _MatchedConvolution, method: str) -> str:
    """The layer's name in a profile."""
    size = f"{found.inputs} to {found.outputs} at {found.rows}x{found.columns}"
    return f"{method}: {size}, {found.name}"
