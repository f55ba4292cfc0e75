"""Direct convolutions and attention in 16-bit mode, against plain sums in float64."""

from contextlib import closing

import numpy as np
import pytest

from a2sb_trt_kernels.thread_pool import ThreadPool
from a2sb_trt_kernels.x86.attention import attend
from a2sb_trt_kernels.x86.direct import DirectConvolution
from a2sb_trt_kernels.x86.processor import instruction_sets
from tests.support.audio import db
from tests.support.layers import attention, convolution, doubling, normal, silu


@pytest.fixture(params=instruction_sets(narrow=True))
def team(request):
    with closing(ThreadPool(3, request.param)) as pool:
        yield pool


def convolved(team, x, weights, bias, *others, stride=1):
    layer = DirectConvolution(team, weights, bias, stride)
    y = np.full(layer.output_shape(*x.shape[:2]), np.nan, "f")
    layer(x, y, *others)
    return y


def attended(team, q, k, v, angles=None):
    """All but the angles are (heads, positions, channels)."""
    angles = np.zeros((q.shape[1], 0), "f") if angles is None else angles
    y, turns = np.full(q.swapaxes(0, 1).shape, np.nan, "f"), [np.cos(angles), np.sin(angles)]
    attend(team, np.stack([q, k, v]).transpose(2, 0, 1, 3).copy(), np.stack(turns), y)
    return y.swapaxes(0, 1)


def rotated(x, angles):
    pairs = x.astype(float).view(complex)
    pairs[..., : angles.shape[1]] *= np.exp(1j * angles)
    return pairs.view(float)


@pytest.mark.parametrize(
    ("rows", "columns", "inputs", "side", "stride"),
    [(32, 8, 608, 3, 1), (64, 48, 32, 3, 2), (64, 16, 288, 3, 2), (8, 64, 96, 1, 1)],
)
def test_a_convolution_with_its_activation_and_residual(team, rows, columns, inputs, side, stride):
    x, weights, bias = normal(rows, columns, inputs), normal(64, inputs, side, side), normal(64)
    (gain, shift), residual = normal(2, rows, inputs), normal(rows // stride, columns // stride, 64)
    active = silu(x * gain[:, None] + shift[:, None])
    found = convolved(team, x, weights, bias, (gain, shift), residual, stride=stride)
    expected = convolution(active, weights, bias, stride)
    assert db(expected + residual, found) > 65


def test_doubling(team):
    x, weights, bias, skip = normal(32, 8, 96), normal(96, 64, 4, 4), normal(64), normal(64, 16, 64)
    expected = doubling(x, weights, bias)
    assert db(expected + skip, convolved(team, x, weights, bias, None, skip)) > 65


@pytest.mark.parametrize(("positions", "channels"), [(256, 256), (768, 96)])
@pytest.mark.parametrize("sharpness", [0, 0.1, 1])
def test_attention(team, positions, channels, sharpness):
    q, k, v = normal(3, 2, positions, channels)
    q *= sharpness
    k *= np.linspace(0.5, 2, positions, dtype="f")[:, None]  # so the largest score comes late
    angles = 3 * normal(positions, 32)
    expected = attention(rotated(q, angles), rotated(k, angles), v)
    assert db(expected, attended(team, q, k, v, angles)) > 50


@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_a_value_that_is_not_finite_is_never_hidden(team, bad):
    for index in range(3):
        arrays = normal(3, 1, 256, 32)
        arrays[index, 0, 3, 3] = bad
        assert not np.isfinite(attended(team, *arrays)[0, 3, 3])
    x = normal(32, 8, 32)
    x[3, 3, 3] = bad
    assert not np.isfinite(convolved(team, x, normal(32, 32, 3, 3), normal(32))[3, 3]).any()


def test_wrong_shapes_never_reach_the_library(team):
    for shape in ((31, 8, 32), (64, 4, 32), (32, 8, 64)):
        with pytest.raises(ValueError, match="cannot convolve"):
            convolved(team, normal(*shape), normal(32, 32, 3, 3), normal(32))
    for positions, channels, angles in (
        (128, 32, (128, 4)),
        (256, 16, (256, 4)),
        (256, 32, (128, 4)),
        (256, 32, (256, 17)),
    ):
        with pytest.raises(ValueError, match="cannot attend"):
            attended(team, *normal(3, 1, positions, channels), normal(*angles))
