"""Random windows of clean music, varied in pitch, pan, level, drive and mixture."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import soxr

from a2sb_trt.audio.signal import Samples
from a2sb_trt.sampler.bridge import WINDOW
from a2sb_trt_kernels.interface import FFT, HOP, RATE, ROWS, Floats
from a2sb_trt_tools.train.tracks import Track

_SAMPLES = (WINDOW - 1) * HOP + FFT
_KEPT_VALUES = 10**9  # 4 GB of decoded audio; the other tracks are read anew for each excerpt
_OCTAVES = np.log2(np.arange(1, ROWS + 1) * RATE / FFT / 1000)  # of each row, from 1 kHz
_HIGHEST_PASSED = 0.475  # of the lower rate: where the resampler's pass band ends
_SPEED_OCTAVES = (-0.25, 0.5)
_SIDE_SHARE = 0.2  # of mono excerpts, since stereo is restored as mid and side
_OVERDRIVEN_SHARE = 0.1  # the corpus has no overdriven amplifier
_MIXED_SHARE = 0.3
_MIX_GAIN = 0.7  # keeps the power of two unrelated excerpts


class Excerpts:
    """Draws from tracks in proportion to their length."""

    def __init__(self, tracks: Sequence[Track]) -> None:
        self._tracks = tracks
        seconds = np.array([track.length / track.rate for track in tracks])
        self._shares = seconds / seconds.sum()
        totals = np.cumsum([track.length * track.channels for track in tracks])
        self._to_keep = {
            track.path for track, total in zip(tracks, totals, strict=True) if total < _KEPT_VALUES
        }
        self._kept: dict[Path, Samples] = {}

    def _read(self, track: Track, start: int, stop: int) -> Samples:
        if track.path not in self._to_keep:
            return track.seek(start, stop)
        if track.path not in self._kept:
            self._kept[track.path] = track.decode(0, track.length)
        return self._kept[track.path][start:stop]

    def _excerpt(
        self, rng: np.random.Generator, stereo: bool, samples: int
    ) -> tuple[Floats, float]:
        track = self._tracks[rng.choice(len(self._tracks), p=self._shares)]
        speed = 2 ** rng.uniform(*_SPEED_OCTAVES)
        wanted = math.ceil(samples * speed * track.rate / RATE)
        start = int(rng.integers(max(track.length - wanted, 0) + 1))
        audio = self._read(track, start, min(start + wanted, track.length))
        audio = audio[:, [0, -1]] if stereo else _mono(audio, rng)
        audio = soxr.resample(audio.astype(np.float32), track.rate * speed, RATE)[:samples]
        top_hz = min(track.top_hz * speed, _HIGHEST_PASSED * min(track.rate * speed, RATE))
        audio *= 10 ** (rng.uniform(-12, 2) / 20)
        return np.pad(audio, ((0, samples - len(audio)), (0, 0))), top_hz

    def draw(
        self, rng: np.random.Generator, stereo: bool = False, samples: int = _SAMPLES
    ) -> tuple[Floats, float]:
        """(samples, channels), and the frequency in Hz up to which they are true."""
        audio, top_hz = self._excerpt(rng, stereo, samples)
        if rng.uniform() < _OVERDRIVEN_SHARE:
            ceiling = np.float32(audio.std() * 10 ** rng.uniform(-0.7, 0.4) + 1e-9)
            audio = ceiling * np.tanh(audio / ceiling)
        if rng.uniform() < _MIXED_SHARE:
            other, other_top_hz = self._excerpt(rng, stereo, samples)
            audio = _MIX_GAIN * (audio + other)
            top_hz = min(top_hz, other_top_hz)
        gain = np.float32(10 ** (rng.uniform(-8, 4) / 20))
        return audio * gain, top_hz


def _mono(audio: Samples, rng: np.random.Generator) -> Samples:
    """(samples, 1): the outer channels at a random pan, or their difference."""
    left = audio[:, :1]
    right = audio[:, -1:]
    takes_side = rng.uniform() < _SIDE_SHARE
    pan = rng.uniform()
    if takes_side and audio.shape[1] > 1:
        return 0.5 * left - 0.5 * right
    return pan * left + (1 - pan) * right


def root_gain(db: Samples) -> Samples:
    """A gain in dB, as a factor for features' channel 0, which is the magnitude's fourth root."""
    return np.asarray(10 ** (db / 80))


def equaliser(rng: np.random.Generator) -> Floats:
    """A random tilt with a few bells, as a factor for features' channel 0: (ROWS, 1)."""
    db = rng.uniform(-1.5, 1.5) * _OCTAVES
    for _ in range(3):
        centre = rng.uniform(-4, 3)
        width = rng.uniform(0.3, 1.2)
        distances = (_OCTAVES - centre) / width
        db = db + rng.normal(0, 3) * np.exp(-0.5 * distances**2)
    return root_gain(db).astype(np.float32)[:, None]
