"""What the overlap of an STFT's frames and bins implies about each cell."""

import numpy as np
import torch
from torch import Tensor

from a2sb_trt.sampler.bridge import WINDOW
from a2sb_trt_kernels.interface import FFT, HANN, HOP, ROWS

FOLD = 8  # rows that become channels; a multiple of 4, the period of the STFT's phase advance


def folded(x: Tensor) -> Tensor:
    """From (batch, channels, ROWS, WINDOW) to (batch, channels * FOLD, ROWS / FOLD, WINDOW)."""
    return x.reshape(-1, x.shape[1], ROWS // FOLD, FOLD, WINDOW).transpose(2, 3).flatten(1, 2)


def unfolded(x: Tensor) -> Tensor:
    return (
        x.reshape(-1, x.shape[1] // FOLD, FOLD, ROWS // FOLD, WINDOW).transpose(2, 3).flatten(2, 3)
    )


def consistency_filter(reach: int, *, centre: bool) -> Tensor:
    """The taps of STFT(ISTFT(.)) within `reach` bins, as 3x3 convolutions on folded (cos, sin).

    There are two: from the cell's own frame, and from the frames on either side.
    """
    n = np.arange(FFT)
    weight = np.zeros((2, 2, FOLD, 2, FOLD, 3, 3), np.float32)
    for lag in (-1, 0, 1):
        m = n - lag * HOP
        overlap = HANN * np.where((m >= 0) & (m < FFT), HANN[m % FFT], 0)
        for row in range(FOLD):
            for other in range(row - reach, row + reach + 1):
                if (lag, other) == (0, row) and not centre:
                    continue
                turns = ((other + 1) * m - (row + 1) * n) / FFT
                tap = 4 * np.mean(overlap * np.exp(2j * np.pi * turns)) / 1.5
                rotation = [[tap.real, -tap.imag], [tap.imag, tap.real]]
                weight[abs(lag), :, row, :, other % FOLD, other // FOLD + 1, lag + 1] = rotation
    return torch.from_numpy(weight.reshape(2, 2 * FOLD, 2 * FOLD, 3, 3))
