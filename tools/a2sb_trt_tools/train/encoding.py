"""Damage from a real encoder, at a random bit rate."""

from collections.abc import Sequence

import numpy as np

from a2sb_trt.audio.signal import Samples
from a2sb_trt_kernels.interface import RATE, Floats
from a2sb_trt_tools import lossy

_SHARES = {"mp3": 0.55, "aac": 0.15, "opus": 0.15, "vorbis": 0.15}
_KBITS = 16, 24, 32, 40, 48, 64  # for each channel
_LOW_RATES = {16: 16_000, 24: 22_050, 32: 24_000, 40: 32_000, 48: 32_000}  # as LAME picks them
_LEAST_MP3_KBIT = 32  # at 44.1 kHz
_SMOOTHED_ROWS = 9


def encoded(audio: Floats, rng: np.random.Generator, kbits: Sequence[int] = _KBITS) -> Floats:
    """(samples, channels), after one of the four codecs."""
    codec, kbit = rng.choice(list(_SHARES), p=list(_SHARES.values())), int(rng.choice(kbits))
    total = kbit * audio.shape[1]
    lowered = rng.uniform() < 0.3 or (codec == "mp3" and total < _LEAST_MP3_KBIT)
    return lossy.round_trip(
        audio, str(codec), total, _LOW_RATES.get(kbit, RATE) if lowered else RATE
    )


def mean_power(root: Floats) -> Floats:
    """Each row's, from features' channel 0."""
    return np.asarray(np.square(np.square(np.square(root))).mean(axis=1))


def knee_row(clean: Samples, damaged: Samples) -> int:
    """The highest row that has kept half its power, from the two mean powers."""
    clean, damaged = (np.convolve(p, np.ones(_SMOOTHED_ROWS), "same") for p in (clean, damaged))
    kept = damaged > 0.5 * clean
    # Past the recording's own top, the ratio is that of two noise floors.
    lost = np.flatnonzero(np.convolve(kept, np.ones(20))[19:] == 0)
    return int(lost[0]) if len(lost) else len(kept)
