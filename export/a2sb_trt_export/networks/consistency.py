"""What the overlap of an STFT's frames and bins implies about each cell."""

import numpy as np
import torch
from torch import Tensor

from a2sb_trt.sampler.bridge import WINDOW
from a2sb_trt_kernels.interface import FFT, HANN, HOP, ROWS

FOLD = 8  # rows that become channels; a multiple of 4, the period of the STFT's phase advance
_OVERLAP_GAIN = 1.5  # the sum of the squared Hann windows that lie over any one sample


def folded(x: Tensor) -> Tensor:
    """From (batch, channels, ROWS, WINDOW) to (batch, channels * FOLD, ROWS / FOLD, WINDOW)."""
    groups = x.reshape(-1, x.shape[1], ROWS // FOLD, FOLD, WINDOW)
    return groups.transpose(2, 3).flatten(1, 2)


def unfolded(x: Tensor) -> Tensor:
    """The inverse of `folded`."""
    groups = x.reshape(-1, x.shape[1] // FOLD, FOLD, ROWS // FOLD, WINDOW)
    return groups.transpose(2, 3).flatten(2, 3)


def _tap(row: int, source_row: int, lag: int) -> complex:
    """What a cell receives through STFT(ISTFT(.)) from a cell that is `lag` frames later."""
    samples = np.arange(FFT)
    source_samples = samples - lag * HOP
    inside = (source_samples >= 0) & (source_samples < FFT)
    overlap = HANN * np.where(inside, HANN[source_samples % FFT], 0)
    # Row 0 is bin 1, since the features leave out DC.
    turns = ((source_row + 1) * source_samples - (row + 1) * samples) / FFT
    return complex(FFT // HOP * np.mean(overlap * np.exp(2j * np.pi * turns)) / _OVERLAP_GAIN)


def consistency_filter(reach: int, *, centre: bool) -> Tensor:
    """The taps of STFT(ISTFT(.)) within `reach` bins, as 3x3 convolutions on folded (cos, sin).

    There are two: one from the cell's own frame, and one from the frames on either side. Without
    `centre`, a cell's tap on itself is left out.
    """
    # The axes: which of the two; the output's part and row; the input's; and the 3x3 kernel.
    weight = np.zeros((2, 2, FOLD, 2, FOLD, 3, 3), np.float32)
    for lag in (-1, 0, 1):
        for row in range(FOLD):
            for source_row in range(row - reach, row + reach + 1):
                if lag == 0 and source_row == row and not centre:
                    continue
                tap = _tap(row, source_row, lag)
                rotation = [[tap.real, -tap.imag], [tap.imag, tap.real]]
                group, channel = divmod(source_row, FOLD)
                weight[abs(lag), :, row, :, channel, group + 1, lag + 1] = rotation
    return torch.from_numpy(weight.reshape(2, 2 * FOLD, 2 * FOLD, 3, 3))
