"""The Winograd convolution that keeps only its taps, against plain sums in float64."""

from contextlib import closing

import numpy as np
import pytest

from a2sb_trt_kernels.thread_pool import ThreadPool
from a2sb_trt_kernels.x86.compact import CompactConvolution
from a2sb_trt_kernels.x86.processor import instruction_sets
from tests.support.audio import db
from tests.support.layers import convolution, normal, silu

LEAST_DB = 50  # as for the small tiles of weights that are kept transformed
pytestmark = pytest.mark.skipif(not instruction_sets(), reason="the kernel is for x86 with AVX2")


def convolved(x, weights, bias, *others, threads=2):
    with closing(ThreadPool(threads, "avx2")) as team:
        y = np.full((*x.shape[:2], len(bias)), np.nan, "f")
        CompactConvolution(team, weights, bias)(x, y, *others)
    return y


@pytest.mark.parametrize(
    ("rows", "columns", "inputs", "outputs"), [(32, 8, 2048, 32), (32, 8, 64, 96), (8, 48, 192, 64)]
)
def test_with_its_activation_and_residual(rows, columns, inputs, outputs):
    x = normal(rows, columns, inputs)
    x[5, 5, :2] = 200, -200  # far out on both sides of SiLU
    weights = normal(outputs, inputs, 3, 3)
    bias = normal(outputs)
    gain, shift = normal(2, rows, inputs)
    residual = 30 * normal(rows, columns, outputs)
    expected = convolution(silu(x * gain[:, None] + shift[:, None]), weights, bias)
    found = convolved(x, weights, bias, (gain, shift), residual)
    assert db(expected, found - residual) > LEAST_DB
    on_three_threads = convolved(x, weights, bias, (gain, shift), residual, threads=3)
    np.testing.assert_array_equal(on_three_threads, found)


def test_taps_and_channels_of_unlike_sizes():
    x = normal(32, 8, 128)
    weights = normal(32, 128, 3, 3)
    weights[:, :, 0] *= 1e-3
    weights[:, :, :, 2] = 0
    weights[1] *= 1e-4
    weights[2] = 0
    expected = convolution(x, weights, np.zeros(32))
    found = convolved(x, weights, np.zeros(32))
    assert db(expected, found) > LEAST_DB
    assert db(expected[..., 1], found[..., 1]) > LEAST_DB
    assert not found[..., 2].any()


@pytest.mark.parametrize("level", [1e-6, 1e9])
def test_sums_that_all_pull_one_way_do_not_overflow(level):
    x = np.full((32, 8, 512), level, "f")
    weights = np.ones((32, 512, 3, 3), "f")
    expected = convolution(x, weights, np.zeros(32))
    assert db(expected, convolved(x, weights, np.zeros(32))) > LEAST_DB


@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_a_value_that_is_not_finite_is_never_hidden(bad):
    x = normal(32, 8, 64)
    x[3, 3, 3] = bad
    for others in ((), (tuple(np.ones((2, 32, 64), "f")),)):
        found = convolved(x, normal(32, 64, 3, 3), normal(32), *others)
        assert not np.isfinite(found[3, 3]).any()


@pytest.mark.parametrize(
    ("shape", "inputs"),
    [((30, 64, 64), 64), ((16, 4, 64), 64), ((32, 8, 96), 96), ((32, 8, 128), 64)],
)
def test_wrong_shapes_never_reach_the_library(shape, inputs):
    with pytest.raises(ValueError, match="cannot convolve"):
        convolved(normal(*shape), normal(32, inputs, 3, 3), normal(32))
