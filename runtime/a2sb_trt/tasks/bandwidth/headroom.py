"""Makes an added part give way wherever it would push the music over full scale."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from a2sb_trt.audio.signal import Samples

_RAMP = 128  # samples, on each side
REACH = 2 * _RAMP  # of the samples that decide one sample's gain
_STEPS = 2**20  # of the gain. Whole numbers sum to the same wherever a block begins.


def give_way(added: Samples, music: Samples, ceiling: float) -> None:
    """Turn `added` down in place, smoothly. The first and last REACH samples may be wrong."""
    over = (np.abs(music + added) > ceiling) & (music * added > 0) | (np.abs(added) > ceiling)
    for channel in np.flatnonzero(over.any(axis=0)):
        own, places = added[:, channel], np.flatnonzero(over[:, channel])
        room = ceiling - music[places, channel] * np.sign(own[places])
        allowed = np.full(len(own) + 2 * REACH + 1, _STEPS, np.int64)
        allowed[places + REACH + 1] = _STEPS * np.clip(room / np.abs(own[places]), 0, 1)
        sums = sliding_window_view(allowed, REACH + 1).min(axis=1).cumsum()
        own *= ((sums[REACH + 1 :] - sums[: -REACH - 1]) / (_STEPS * (REACH + 1))).astype(own.dtype)
