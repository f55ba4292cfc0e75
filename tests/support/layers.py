"""Inputs and float64 answers for the network's CPU kernels."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import special


def normal(*shape):
    return np.random.default_rng(shape).standard_normal(shape, np.float32)


def silu(x):
    return x * special.expit(x.astype(float))


def convolution(x, weights, bias, stride=1):
    """Of (rows, columns, inputs), with weights as torch keeps them, and padding to match."""
    side = weights.shape[-1]
    padded = np.pad(x.astype(float), [(side // 2, side // 2)] * 2 + [(0, 0)])
    patches = sliding_window_view(padded, (side, side), (0, 1))[::stride, ::stride]
    return np.tensordot(patches, weights.astype(float), ([2, 3, 4], [1, 2, 3])) + bias


def doubling(x, weights, bias):
    """A transposed 4x4 convolution, with a stride of 2 and a padding of 1."""
    y = np.zeros((2 * len(x) + 2, 2 * x.shape[1] + 2, len(bias)))
    for row, column in np.ndindex(4, 4):
        y[row::2, column::2][: len(x), : x.shape[1]] += x @ weights[..., row, column].astype(float)
    return y[1:-1, 1:-1] + bias


def attention(q, k, v):
    return special.softmax(q.astype(float) @ k.swapaxes(1, 2), axis=-1) @ v
