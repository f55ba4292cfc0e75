"""Tiles of a spectrogram. Each costs about the same at any zoom, so nothing is computed ahead."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from a2sb_trt_kernels.interface import RATE

Samples = NDArray[np.floating[Any]]  # (samples, channels)
Read = Callable[[int, int], Samples]  # from a start to a stop, as `Recording.read`

COLUMNS = 256
ROWS = 512
FINEST_COLUMN_SECONDS = 2**-13  # at level 0; each level doubles it
LEVELS = 26
LOWEST_DB = -130  # of the power in 43 Hz, against full scale
HIGHEST_DB = -10
_FRAME_SECONDS = 1024 / RATE  # of the longest frames, whose bins are 43 Hz wide
_COLUMNS_A_FRAME = 16  # when close up
_MOST_FRAMES = 8  # in a column. A wider one is sampled.
_KAISER_BETA = 12  # its side lobes lie about 90 dB down


def top_hz(rate: int) -> float:
    return min(max(rate, RATE), 48_000) / 2


def _nearest_power_of_two(value: float) -> int:
    exponent = round(math.log2(value))
    return int(2**exponent)


def _frame_size(column_samples: float, rate: int) -> int:
    """Frames shrink to a quarter as the view closes in, so that a short sound stays sharp."""
    longest = _nearest_power_of_two(_FRAME_SECONDS * rate)
    fitting = _nearest_power_of_two(_COLUMNS_A_FRAME * column_samples)
    return min(max(fitting, longest // 4), longest)


def _power(read: Read, rate: int, column_samples: float, size: int, index: int) -> Samples:
    """(bins, columns): the mean over each column's frames and channels."""
    frames = min(math.ceil(2 * column_samples / size), _MOST_FRAMES)  # which overlap by half
    window = np.kaiser(size, _KAISER_BETA).astype(np.float32)
    centres = index * COLUMNS + (np.arange(COLUMNS * frames) + 0.5) / frames  # in columns
    starts = np.rint(centres * column_samples).astype(np.int64) - size // 2
    power = np.empty((size // 2 + 1, COLUMNS), np.float32)
    for column, own_starts in enumerate(starts.reshape(COLUMNS, frames).tolist()):
        audio = np.stack([read(start, start + size).T for start in own_starts])
        spectra = np.fft.rfft(audio * window)
        power[:, column] = (spectra.real**2 + spectra.imag**2).mean(axis=(0, 1))
    power *= 2 / (_FRAME_SECONDS * rate * np.square(window).sum())  # the same at every size
    return power


def tile(read: Read, rate: int, top: float, level: int, index: int) -> bytes:
    """Levels from 0 to 255 for ROWS rows of COLUMNS columns, with the highest frequency first."""
    column_samples = FINEST_COLUMN_SECONDS * 2**level * rate
    size = _frame_size(column_samples, rate)
    levels = 10 * np.log10(_power(read, rate, column_samples, size, index) + 1e-20)

    # Each row's centre lies between two bins, or above the last if the rate is low.
    bins = (np.arange(ROWS, 0, -1) - 0.5) * top / ROWS * size / rate
    below = np.minimum(bins.astype(int), size // 2 - 1)
    share = (bins - below)[:, None]
    between = levels[below] * (1 - share) + levels[below + 1] * share
    rows = np.where(share <= 1, between, LOWEST_DB)

    shades = np.clip((rows - LOWEST_DB) / (HIGHEST_DB - LOWEST_DB), 0, 1)
    return bytes(np.rint(255 * shades).astype(np.uint8).data)
