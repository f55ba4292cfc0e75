"""Inputs and float64 answers for the network's CPU kernels."""

import numpy as np
import torch


def normal(*shape):
    return np.random.default_rng(shape).standard_normal(shape, np.float32)


def in_torch(function, x, weights, bias, padding=1, **options):
    tensors = (torch.from_numpy(a).double() for a in (x.transpose(2, 0, 1)[None], weights, bias))
    return function(*tensors, padding=padding, **options)[0].permute(1, 2, 0).numpy()
