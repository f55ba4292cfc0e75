"""Finds a whole attention block in an OpenVINO graph, from its GroupNorm to its output.

As one operation it keeps the channels last throughout. Layer by layer, its transposes and the
slices of its rotation take as long as the attention itself.
"""

from typing import NamedTuple

import numpy as np

from a2sb_trt.backends.openvino.operations import FusedAttention, FusedLayer, Value
from a2sb_trt.backends.openvino.patterns import (
    TO_FIRST,
    TO_LAST,
    constant_of,
    group_norm,
    inputs_of,
    kind_of,
    replace,
    shape_of,
    transposed,
)
from a2sb_trt_kernels.interface import Floats
from a2sb_trt_kernels.thread_pool import ThreadPool
from a2sb_trt_kernels.x86 import attention, direct


class _ProjectionLayer(NamedTuple):
    normalised: Value
    weights: Floats
    bias: Floats


def _require(condition: object) -> None:
    if not condition:
        raise LookupError("the UNet's attention")


def _before_swap(value: Value) -> Value:
    """The input of a transpose of the last two axes."""
    inner, order = inputs_of(value, "Transpose")
    _require(kind_of(order) == "Constant" and order.get_node().data.tolist() == [0, 1, 3, 2])
    return inner


def _slice_of_channels(value: Value) -> tuple[Value, range]:
    whole, *settings = inputs_of(value, "Slice")
    _require(all(kind_of(each) == "Constant" for each in settings))
    *bounds, axes = (each.get_node().data.tolist() for each in settings)
    _require(axes == [3])
    return whole, range(shape_of(whole)[-1])[slice(*(each[0] for each in bounds))]


def _projection(heads: Value) -> _ProjectionLayer:
    unbiased, bias = inputs_of(inputs_of(_before_swap(heads), "Reshape")[0], "Add")
    normalised, weights = inputs_of(unbiased, "Convolution")
    width = shape_of(normalised)[0]
    _require(shape_of(unbiased) == shape_of(normalised))
    _require(constant_of(weights).shape == (width, width, 1, 1))
    return _ProjectionLayer(normalised, constant_of(weights), constant_of(bias).ravel())


def _before_rotation(value: Value) -> tuple[Value, Floats]:
    """The heads, and the cosines and sines that turn their first pairs: (2, positions, pairs)."""
    parts = inputs_of(value, "Concat")
    _require(len(parts) == 2)
    heads, unturned = _slice_of_channels(parts[1])
    pair = inputs_of(inputs_of(parts[0], "Reshape")[0], "Concat")
    _require(len(pair) == 2 and all(shape_of(each)[-1] == 1 for each in pair))
    first, second = (inputs_of(each, "Unsqueeze")[0] for each in pair)
    terms = [*inputs_of(first, "Subtract"), *inputs_of(second, "Add")]
    slices, tables = zip(*(inputs_of(term, "Multiply") for term in terms), strict=True)
    even, odd = ((heads, range(start, unturned.start, 2)) for start in (0, 1))
    turns = np.stack([constant_of(each) for each in tables[:2]])
    _require([*map(_slice_of_channels, slices)] == [even, odd, odd, even])
    _require(unturned.step == 1 and shape_of(value) == shape_of(heads))
    _require(turns.shape == (2, shape_of(heads)[1], unturned.start // 2))
    _require(np.array_equal(turns, [constant_of(each) for each in tables[2:]]))
    return heads, turns


def fuse_attention(result: Value, team: ThreadPool) -> FusedLayer:
    """`result` is the block's. Raises LookupError if it does not suit."""
    mixed = _before_swap(inputs_of(result, "Reshape")[0])
    shares, values = inputs_of(mixed, "MatMul")
    [scores] = inputs_of(shares, "Softmax")
    scaled, keys = inputs_of(scores, "MatMul")
    queries, scale = inputs_of(scaled, "Multiply")
    (queries, turns), (keys, key_turns) = map(_before_rotation, (queries, _before_swap(keys)))
    q, k, v = map(_projection, (queries, keys, values))
    x, norm = group_norm(q.normalised)
    (width, rows, columns), (heads, positions, channels) = shape_of(x), shape_of(mixed)
    _require(q.normalised == k.normalised == v.normalised and shape_of(result) == shape_of(x))
    _require(all(shape_of(each) == shape_of(mixed) for each in (queries, keys, values)))
    _require(shares.get_node().get_attributes()["axis"] in (-1, 3))
    _require(constant_of(scale).size == 1 and np.array_equal(turns, key_turns))
    _require(positions == rows * columns and direct.fits(rows, columns, width))
    _require(attention.fits(positions, channels))
    factor = constant_of(scale).item()
    projection = direct.DirectConvolution(
        team,
        np.concatenate([factor * q.weights, k.weights, v.weights]),
        np.concatenate([factor * q.bias, k.bias, v.bias]),
    )
    layer = FusedAttention(team, norm, projection, heads, turns)
    fused = layer.node([transposed(x, TO_LAST)])
    name = mixed.get_node().get_friendly_name()
    fused.set_friendly_name(f"Attention: {positions} positions, {name}")
    replace(result, transposed(fused.output(0), TO_FIRST))
    return layer
