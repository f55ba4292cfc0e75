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


class Excerpts:
    def __init__(self, tracks: Sequence[Track]) -> None:
        self._tracks = tracks
        seconds = np.array([track.length / track.rate for track in tracks])
        self._shares = seconds / seconds.sum()
        totals = np.cumsum([track.length * track.channels for track in tracks])
        self._to_keep = {
            t.path for t, sum_ in zip(tracks, totals, strict=True) if sum_ < _KEPT_VALUES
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
        speed = 2 ** rng.uniform(-0.25, 0.5)
        wanted = math.ceil(samples * speed * track.rate / RATE)
        start = int(rng.integers(max(track.length - wanted, 0) + 1))
        audio = self._read(track, start, min(start + wanted, track.length))
        if stereo:
            audio = audio[:, [0, -1]]
        else:
            # Stereo is restored as mid and side, so a share of the examples are differences.
            side, left = rng.uniform() < 0.2 and track.channels > 1, rng.uniform()
            left, right = (0.5, -0.5) if side else (left, 1 - left)
            audio = left * audio[:, :1] + right * audio[:, -1:]
        audio = soxr.resample(audio.astype(np.float32), track.rate * speed, RATE)[:samples]
        top_hz = min(track.top_hz * speed, _HIGHEST_PASSED * min(track.rate * speed, RATE))
        audio *= 10 ** (rng.uniform(-12, 2) / 20)
        return np.pad(audio, ((0, samples - len(audio)), (0, 0))), top_hz

    def draw(
        self, rng: np.random.Generator, stereo: bool = False, samples: int = _SAMPLES
    ) -> tuple[Floats, float]:
        """(samples, channels), and the frequency in Hz up to which they are true."""
        audio, top_hz = self._excerpt(rng, stereo, samples)
        if rng.uniform() < 0.1:  # an overdriven amplifier, which the corpus lacks
            size = np.float32(audio.std() * 10 ** rng.uniform(-0.7, 0.4) + 1e-9)
            audio = size * np.tanh(audio / size)
        if rng.uniform() < 0.3:
            other, other_top_hz = self._excerpt(rng, stereo, samples)
            audio, top_hz = 0.7 * (audio + other), min(top_hz, other_top_hz)
        return audio * np.float32(10 ** (rng.uniform(-8, 4) / 20)), top_hz


def equaliser(rng: np.random.Generator) -> Floats:
    """A random tilt with a few bells, as a factor for features' channel 0: (ROWS, 1)."""
    db = rng.uniform(-1.5, 1.5) * _OCTAVES
    for _ in range(3):
        distances = (_OCTAVES - rng.uniform(-4, 3)) / rng.uniform(0.3, 1.2)
        db = db + rng.normal(0, 3) * np.exp(-0.5 * distances**2)
    return np.asarray(10 ** (db / 80), np.float32)[:, None]
