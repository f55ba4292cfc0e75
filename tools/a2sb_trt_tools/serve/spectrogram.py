"""Tiles of a spectrogram. Each costs about the same at any zoom, so nothing is computed ahead."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from a2sb_trt_kernels.interface import RATE

Samples = NDArray[np.floating[Any]]  # (samples, channels)
Read = Callable[[int, int], Samples]  # from a start to a stop, as `Recording.read`

COLUMNS, ROWS = 256, 512
FINEST_COLUMN_SECONDS = 2**-13  # at level 0; each level doubles it
LEVELS = 26
LOWEST_DB, HIGHEST_DB = -130, -10  # of the power in 43 Hz, against full scale
_FRAME_SECONDS = 1024 / RATE
_MOST_FRAMES = 8  # in a column. A wider one is sampled.


def top_hz(rate: int) -> float:
    return min(max(rate, RATE), 48_000) / 2


def tile(read: Read, rate: int, top: float, level: int, index: int) -> bytes:
    """Levels from 0 to 255 for ROWS rows of COLUMNS columns, with the highest frequency first."""
    step = FINEST_COLUMN_SECONDS * 2**level * rate
    longest = 2 ** round(math.log2(_FRAME_SECONDS * rate))
    size = min(max(2 ** round(math.log2(16 * step)), longest // 4), longest)  # short, close up
    frames = min(math.ceil(2 * step / size), _MOST_FRAMES)
    window = np.kaiser(size, 12).astype(np.float32)
    centres = index * COLUMNS + (np.arange(COLUMNS * frames) + 0.5) / frames
    starts = np.rint(centres * step).astype(np.int64).reshape(COLUMNS, frames) - size // 2
    power = np.empty((size // 2 + 1, COLUMNS), np.float32)
    for column, own in enumerate(starts.tolist()):
        spectra = np.fft.rfft(np.stack([read(first, first + size).T for first in own]) * window)
        power[:, column] = (spectra.real**2 + spectra.imag**2).mean(axis=(0, 1))
    power *= 2 / (_FRAME_SECONDS * rate * np.square(window).sum())
    bins = (np.arange(ROWS, 0, -1) - 0.5) * top / ROWS * size / rate
    below = np.minimum(bins.astype(int), size // 2 - 1)
    share = (bins - below)[:, None]
    levels = 10 * np.log10(power + 1e-20)
    rows = np.where(share <= 1, levels[below] * (1 - share) + levels[below + 1] * share, LOWEST_DB)
    shades = np.clip((rows - LOWEST_DB) / (HIGHEST_DB - LOWEST_DB), 0, 1)
    return bytes(np.rint(255 * shades).astype(np.uint8).data)
