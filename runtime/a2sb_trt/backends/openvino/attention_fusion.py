"""Finds a whole attention block in an OpenVINO graph, from its GroupNorm to its output.

    h = GroupNorm(x)
    q, k, v = three 1x1 convolutions of h, each split into heads
    result = softmax(scale * rotate(q) @ rotate(k).T) @ v

As one operation it keeps the channels last throughout. Layer by layer, its transposes and the
slices of its rotation take as long as the attention itself.
"""

from typing import NamedTuple

import numpy as np

from a2sb_trt.backends.openvino.operations import FusedAttention, FusedLayer, Value
from a2sb_trt.backends.openvino.patterns import (
    TO_CHANNELS_FIRST,
    TO_CHANNELS_LAST,
    constant_of,
    group_norm,
    inputs_of,
    integers_of,
    replace,
    require,
    shape_of,
    three_sizes_of,
    transposed,
)
from a2sb_trt_kernels.interface import Floats
from a2sb_trt_kernels.thread_pool import ThreadPool
from a2sb_trt_kernels.x86 import attention, direct

_LAST_AXIS = 3  # of (batch, heads, positions, channels)
_SWAP_LAST_TWO = [0, 1, 3, 2]


class _MatchedProjection(NamedTuple):
    """The 1x1 convolution that makes the queries, the keys or the values."""

    normalised: Value  # its input
    weights: Floats
    bias: Floats


class _Channels(NamedTuple):
    """A slice of the last axis of a value."""

    whole: Value
    indices: range


def fuse_attention(end: Value, team: ThreadPool) -> FusedLayer:
    """Replace the block whose result is `end`, or raise Mismatch and change nothing."""
    mixed = _before_swap(inputs_of(end, "Reshape")[0])
    shares, values = inputs_of(mixed, "MatMul")
    [scores] = inputs_of(shares, "Softmax")
    softmax_axis = shares.get_node().get_attributes()["axis"]
    require(softmax_axis in (-1, _LAST_AXIS), "a softmax over the keys")
    scaled_queries, swapped_keys = inputs_of(scores, "MatMul")
    rotated_queries, scale = inputs_of(scaled_queries, "Multiply")
    require(constant_of(scale).size == 1, "one scale for all queries")

    queries, turns = _before_rotation(rotated_queries)
    keys, key_turns = _before_rotation(_before_swap(swapped_keys))
    require(np.array_equal(turns, key_turns), "the same rotation for queries and keys")
    for each in (queries, keys, values):
        require(shape_of(each) == shape_of(mixed), "heads of one shape")

    q = _projection(queries)
    k = _projection(keys)
    v = _projection(values)
    require(q.normalised == k.normalised == v.normalised, "projections of one input")
    x, norm = group_norm(q.normalised)
    require(shape_of(end) == shape_of(x), "a result of the input's shape")

    width, rows, columns = three_sizes_of(x)
    heads, positions, channels = three_sizes_of(mixed)
    require(positions == rows * columns, "a position for each pixel")
    require(direct.fits(rows, columns, width), "a size that the projection's kernel runs")
    require(attention.fits(positions, channels), "a size that the attention's kernel runs")

    # One convolution makes all three, with the scale folded into the queries' share.
    factor = constant_of(scale).item()
    weights = np.concatenate([factor * q.weights, k.weights, v.weights])
    bias = np.concatenate([factor * q.bias, k.bias, v.bias])
    layer = FusedAttention(team, norm, direct.DirectConvolution(team, weights, bias), heads, turns)
    node = layer.node([transposed(x, TO_CHANNELS_LAST)])
    name = mixed.get_node().get_friendly_name()
    node.set_friendly_name(f"Attention: {positions} positions, {name}")
    replace(end, transposed(node.output(0), TO_CHANNELS_FIRST))
    return layer


def _before_swap(value: Value) -> Value:
    """The input of a transpose of the last two axes."""
    before, order = inputs_of(value, "Transpose")
    require(integers_of(order) == _SWAP_LAST_TWO, "a swap of the last two axes")
    return before


def _projection(heads: Value) -> _MatchedProjection:
    """Match a 1x1 convolution whose result is reshaped into heads, with their channels last."""
    biased = inputs_of(_before_swap(heads), "Reshape")[0]
    unbiased, bias = inputs_of(biased, "Add")
    normalised, weights = inputs_of(unbiased, "Convolution")
    width, _, _ = three_sizes_of(normalised)
    require(shape_of(unbiased) == shape_of(normalised), "a projection that keeps the shape")
    require(constant_of(weights).shape == (width, width, 1, 1), "a 1x1 convolution")
    return _MatchedProjection(normalised, constant_of(weights), constant_of(bias).ravel())


def _before_rotation(rotated: Value) -> tuple[Value, Floats]:
    """Match the rotary embedding, which turns the first channels of each head in pairs:

        new_even = even * cos - odd * sin
        new_odd  = odd * cos + even * sin

    Give the heads before it, and its cosines and sines as (2, positions, pairs).
    """
    turned, rest = _two_parts(rotated)
    heads, unturned = _channels(rest)
    require(unturned.step == 1, "all the other channels")
    require(shape_of(rotated) == shape_of(heads), "a rotation that keeps the shape")
    _, positions, _ = three_sizes_of(heads)
    even = _Channels(heads, range(0, unturned.start, 2))
    odd = _Channels(heads, range(1, unturned.start, 2))

    new_even, new_odd = _interleaved(turned)
    even_cos, odd_sin = inputs_of(new_even, "Subtract")
    odd_cos, even_sin = inputs_of(new_odd, "Add")
    cos = _factor_of(even_cos, even)
    sin = _factor_of(odd_sin, odd)
    require(np.array_equal(_factor_of(odd_cos, odd), cos), "the same cosines in both")
    require(np.array_equal(_factor_of(even_sin, even), sin), "the same sines in both")
    pairs = unturned.start // 2
    require(cos.shape == sin.shape == (positions, pairs), "an angle for each position and pair")
    return heads, np.stack([cos, sin])


def _two_parts(joined: Value) -> list[Value]:
    parts = inputs_of(joined, "Concat")
    require(len(parts) == 2, "two parts")
    return parts


def _interleaved(value: Value) -> list[Value]:
    """The two values whose channels alternate in it: they were stacked, and then flattened."""
    parts = _two_parts(inputs_of(value, "Reshape")[0])
    for part in parts:
        require(shape_of(part)[-1:] == (1,), "a new last axis")
    return [inputs_of(part, "Unsqueeze")[0] for part in parts]


def _factor_of(product: Value, channels: _Channels) -> Floats:
    """The constant by which these channels were multiplied."""
    sliced, factor = inputs_of(product, "Multiply")
    require(_channels(sliced) == channels, "the even or the odd channels")
    return constant_of(factor)


def _channels(sliced: Value) -> _Channels:
    whole, *settings = inputs_of(sliced, "Slice")
    require(len(settings) == 4, "a slice that names its axes")
    starts, stops, steps, axes = (integers_of(each) for each in settings)
    require(axes == [_LAST_AXIS], "a slice of the channels alone")
    _, _, channels = three_sizes_of(whole)
    return _Channels(whole, range(channels)[starts[0] : stops[0] : steps[0]])
