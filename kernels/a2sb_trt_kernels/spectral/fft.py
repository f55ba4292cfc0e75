"""numpy's FFT, for many frames of float32."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

_FRAMES_AT_ONCE = 16


def real_fft(frames: NDArray[np.floating[Any]]) -> NDArray[np.complexfloating[Any, Any]]:
    """`np.fft.rfft` along the last axis, to the bit.

    numpy takes float32 through copies in float64. For a whole block those are megabytes of fresh
    pages, which cost several times as much as the transform. Those of a few frames are reused.
    """
    size = frames.shape[-1]
    bins = size // 2 + 1
    rows = frames.reshape(-1, size)
    spectrum = np.empty((len(rows), bins), np.result_type(frames.dtype, np.complex64))
    for first in range(0, len(rows), _FRAMES_AT_ONCE):
        part = slice(first, first + _FRAMES_AT_ONCE)
        np.fft.rfft(rows[part], out=spectrum[part])
    return spectrum.reshape(*frames.shape[:-1], bins)


def single_precision_fft(
    frames: NDArray[np.float32], window: NDArray[np.float32]
) -> NDArray[np.complexfloating[Any, Any]]:
    """`real_fft(frames * window)`, but quicker, and with the rounding errors of float32.

    numpy stays in float32 only if it is given a norm, so the window makes up for the norm.
    """
    return np.fft.rfft(frames * (len(window) * window), norm="forward")
