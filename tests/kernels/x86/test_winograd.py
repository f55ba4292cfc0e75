"""The fused convolution, against plain sums in float64."""

from contextlib import closing

import numpy as np
import pytest

from a2sb_trt_kernels.thread_pool import ThreadPool
from a2sb_trt_kernels.x86 import winograd
from a2sb_trt_kernels.x86.processor import instruction_sets
from tests.support.audio import db
from tests.support.layers import convolution, doubling, normal, silu

LEAST_DB = {"float32": 105, "small tiles": 50, "large tiles": 40}
MODES = [(name, mode) for mode in LEAST_DB for name in instruction_sets(narrow=mode != "float32")]
pytestmark = pytest.mark.parametrize(("instruction_set", "mode"), MODES)


@pytest.fixture
def convolve(instruction_set, mode):
    def run(x, weights, bias, *others, threads=2):
        with closing(ThreadPool(threads, instruction_set)) as team:
            layer = winograd.Convolution(
                team, weights, bias, narrow=mode != "float32", large_tiles=mode == "large tiles"
            )
            y = np.full((layer.zoom * len(x), layer.zoom * x.shape[1], len(bias)), np.nan, "f")
            layer(x, y, *others)
        return y

    return run


@pytest.mark.parametrize(
    ("rows", "columns", "inputs", "outputs"),
    [(32, 64, 32, 96), (16, 256, 32, 32), (64, 16, 160, 32), (128, 8, 1024, 64)],
)
def test_with_its_activation_and_residual(convolve, mode, rows, columns, inputs, outputs):
    x, weights, bias = normal(rows, columns, inputs), normal(outputs, inputs, 3, 3), normal(outputs)
    (gain, shift), residual = normal(2, rows, inputs), 30 * normal(rows, columns, outputs)
    x[5, 5, :2] = 200, -200  # far out on both sides of SiLU
    active = silu(x * gain[:, None] + shift[:, None])
    found = convolve(x, weights, bias, (gain, shift), residual)
    assert db(convolution(active, weights, bias), found - residual) > LEAST_DB[mode]
    np.testing.assert_array_equal(
        convolve(x, weights, bias, (gain, shift), residual, threads=3), found
    )


def test_doubling(convolve, mode):
    x, weights, bias = normal(32, 32, 96), normal(96, 64, 4, 4), normal(64)
    expected = doubling(x, weights, bias)
    assert db(expected, convolve(x, weights, bias)) > LEAST_DB[mode]


@pytest.mark.parametrize("level", [1e-6, 1e9])
def test_sums_that_all_pull_one_way_do_not_overflow(convolve, level):
    x, weights = np.full((16, 32, 512), level, "f"), np.ones((32, 512, 3, 3), "f")
    expected = convolution(x, weights, np.zeros(32))
    assert db(expected, convolve(x, weights, np.zeros(32))) > 50


@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_a_value_that_is_not_finite_is_never_hidden(convolve, bad):
    x = normal(16, 32, 32)
    x[3, 3, 3] = bad
    for others in ((), (tuple(np.ones((2, 16, 32), "f")),)):
        assert not np.isfinite(convolve(x, normal(32, 32, 3, 3), normal(32), *others)[3, 3]).any()


def test_wrong_shapes_never_reach_the_library(convolve):
    for shape in ((12, 32, 32), (16, 40, 32), (16, 32, 64)):
        with pytest.raises(ValueError, match="cannot convolve"):
            convolve(normal(*shape), normal(32, 32, 3, 3), normal(32))
