"""The hole filler's loops, against plain numpy in doubles."""

from itertools import pairwise

import numpy as np
import pytest

from a2sb_trt_kernels.dsp.holes import Perceptron, mean_over_columns, mean_over_rows


def plain_mean(values, before, after):
    rows = np.arange(len(values))[:, None] + np.arange(-before, after + 1)
    return values.astype(np.float64)[rows.clip(0, len(values) - 1)].mean(axis=1)


@pytest.mark.parametrize("shape", [(1, 1), (3, 70), (70, 3), (130, 321)])
@pytest.mark.parametrize(("before", "after"), [(0, 0), (1, 1), (6, 0), (40, -8), (32, 32)])
def test_moving_means(shape, before, after):
    values = np.random.default_rng(0).lognormal(0, 3, shape).astype(np.float32)
    down = mean_over_rows(values, before, after)
    np.testing.assert_allclose(down, plain_mean(values, before, after), rtol=1e-5)
    along = mean_over_columns(values, before)
    np.testing.assert_allclose(along, plain_mean(values.T, before, before).T, rtol=1e-5)


@pytest.mark.parametrize("widths", [(19, 32, 32, 1), (3, 7, 1), (40, 1)])
@pytest.mark.parametrize("shape", [(1,), (32,), (5, 27)])
def test_a_perceptron(widths, shape):
    rng = np.random.default_rng(0)
    layers = [
        (rng.normal(size=(outputs, inputs)), rng.normal(size=outputs))
        for inputs, outputs in pairwise(widths)
    ]
    inputs = rng.normal(size=(widths[0], *shape))

    hidden = inputs.reshape(widths[0], -1)
    for matrix, bias in layers:
        expected = matrix @ hidden + bias[:, None]
        hidden = np.maximum(expected, 0)
    np.testing.assert_allclose(Perceptron(layers)(inputs), expected.reshape(shape), atol=2e-4)


def test_arrays_that_do_not_fit_are_refused():
    layer = np.ones((1, 3)), np.ones(1)
    with pytest.raises(ValueError, match="do not fit"):
        Perceptron([layer, layer])
    with pytest.raises(ValueError, match="expected 3 inputs"):
        Perceptron([layer])(np.ones((2, 5)))
    with pytest.raises(ValueError, match="no rows"):
        mean_over_rows(np.ones((2, 2)), 1, -2)
