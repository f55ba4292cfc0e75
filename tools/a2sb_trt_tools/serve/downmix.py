"""Mixing a preview down to stereo. A browser would drop the channels of most other layouts."""

import math
from collections.abc import Sequence

import numpy as np

from a2sb_trt_tools.serve.spectrogram import Samples

_HALF_POWER = math.sqrt(0.5)
# Left and right gains, after ITU-R BS.775. That leaves out the LFE, but its dropouts must be heard.
_FRONT = {"FL": (1, 0), "FR": (0, 1)}
_LEFT = _HALF_POWER, 0
_RIGHT = 0, _HALF_POWER
_MIDDLE = _HALF_POWER, _HALF_POWER
_OTHER_LEFT = {"BL", "FLC", "SL", "TFL", "TBL", "TSL", "DL", "WL", "SDL", "BFL"}
_OTHER_RIGHT = {"BR", "FRC", "SR", "TFR", "TBR", "TSR", "DR", "WR", "SDR", "BFR"}


def _gains(speaker: str) -> tuple[float, float]:
    if speaker in _OTHER_LEFT:
        return _LEFT
    if speaker in _OTHER_RIGHT:
        return _RIGHT
    return _FRONT.get(speaker, _MIDDLE)


def to_stereo(samples: Samples, speakers: Sequence[str] | None) -> Samples:
    """It is turned down so that the mix cannot clip. Mono and stereo stay as they are."""
    channels = samples.shape[1]
    if channels <= 2:
        return samples
    matrix = np.array([_gains(speaker) for speaker in speakers or [""] * channels], np.float32)
    return np.asarray(samples @ (matrix / matrix.sum(axis=0).max()))
