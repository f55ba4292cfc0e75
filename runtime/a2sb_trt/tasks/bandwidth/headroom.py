"""Makes an added part give way wherever it would push the music over full scale."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from a2sb_trt.audio.signal import Samples

_RAMP = 128  # samples, on each side
REACH = 2 * _RAMP  # of the samples that decide one sample's gain
_STEPS = 2**20  # of the gain. Whole numbers sum to the same wherever a block begins.


def give_way(added: Samples, music: Samples, ceiling: float) -> None:
    """Turn `added` down in place, smoothly. The first and last REACH samples may be wrong."""
    if _peak(music) + _peak(added) <= ceiling:
        return
    # Where the music is over already, an addition that points back towards zero does no harm.
    pushes_over = (np.abs(music + added) > ceiling) & (music * added > 0)
    over = pushes_over | (np.abs(added) > ceiling)
    for channel, own in enumerate(added.T):
        places = np.flatnonzero(over[:, channel])
        if not len(places):
            continue
        room = ceiling - music[places, channel] * np.sign(own[places])
        allowed = np.clip(room / np.abs(own[places]), 0, 1)
        own *= _smooth_gain(len(own), places, allowed).astype(own.dtype)


def _peak(samples: Samples) -> float:
    return float(max(samples.max(initial=0), -samples.min(initial=0)))


def _smooth_gain(length: int, places: NDArray[np.intp], allowed: Samples) -> Samples:
    """A limiter's gain: a moving minimum and then a moving mean, so it never exceeds `allowed`."""
    width = REACH + 1
    limits = np.full(length + 2 * REACH + 1, _STEPS, np.int64)
    limits[places + width] = _STEPS * allowed
    sums = sliding_window_view(limits, width).min(axis=1).cumsum()
    return np.asarray((sums[width:] - sums[:-width]) / (_STEPS * width))
