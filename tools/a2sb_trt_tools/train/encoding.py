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
_LOW_RATE_SHARE = 0.3
_SMOOTHED_ROWS = 9
_LOST_ROWS = 20  # in a run, which show that the band has ended


def encoded(audio: Floats, rng: np.random.Generator, kbits: Sequence[int] = _KBITS) -> Floats:
    """(samples, channels), after one of the four codecs."""
    codec = str(rng.choice(list(_SHARES), p=list(_SHARES.values())))
    channel_kbit = int(rng.choice(kbits))
    kbit = channel_kbit * audio.shape[1]
    needs_low_rate = codec == "mp3" and kbit < _LEAST_MP3_KBIT
    rate = RATE
    if rng.uniform() < _LOW_RATE_SHARE or needs_low_rate:
        rate = _LOW_RATES.get(channel_kbit, RATE)
    return lossy.round_trip(audio, codec, kbit, rate)


def power_of(root: Floats) -> Floats:
    """From features' channel 0, which is the eighth root of the power."""
    return np.square(np.square(np.square(root)))


def mean_power(root: Floats) -> Floats:
    """Each row's mean power, from features' channel 0."""
    return np.asarray(power_of(root).mean(axis=1))


def knee_row(clean: Samples, damaged: Samples) -> int:
    """The row from which the damaged audio has lost half its power, given both mean powers."""
    box = np.ones(_SMOOTHED_ROWS)
    kept = np.convolve(damaged, box, "same") > 0.5 * np.convolve(clean, box, "same")
    # The first run of lost rows counts. Past the recording's own top, the ratio is that of two
    # noise floors, so rows may seem to be kept again.
    kept_ahead = np.convolve(kept, np.ones(_LOST_ROWS))[_LOST_ROWS - 1 :]
    lost = np.flatnonzero(kept_ahead == 0)
    return int(lost[0]) if len(lost) else len(kept)
