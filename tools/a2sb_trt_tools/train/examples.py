"""Training examples: points on the bridge between clean music and a damaged copy."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import soundfile
import soxr
import torch

from a2sb_trt import bridge
from a2sb_trt_kernels.host import HostKernels
from a2sb_trt_kernels.interface import FFT, HOP, RATE, ROWS, Floats, Mask, Position
from a2sb_trt_tools.train.tracks import Track

_SHORTENED_SHARE = 0.5
_SAMPLES = (bridge.WINDOW - 1) * HOP + FFT


class Batch(NamedTuple):
    x: torch.Tensor
    t: torch.Tensor
    eps: torch.Tensor
    scored: torch.Tensor  # like x: masked, below the true bandwidth, and no shortened phase


def _excerpt(track: Track, rng: np.random.Generator) -> tuple[Floats, float]:
    """A window of mono audio at a random pitch, pan and level, and its bandwidth in Hz."""
    speed = 2 ** rng.uniform(-0.15, 0.3)
    wanted = math.ceil(_SAMPLES * speed * track.rate / RATE)
    start = int(rng.integers(max(track.length - wanted, 0) + 1))
    with track.path.open("rb") as file:
        audio, _ = soundfile.read(file, wanted, start, dtype="float32", always_2d=True)
    # Stereo is restored as mid and side, so a share of the examples are differences.
    left = rng.uniform()
    right = -left if rng.uniform() < 0.15 and audio.shape[1] > 1 else 1 - left
    mono = (left * audio[:, 0] + right * audio[:, -1]) * 10 ** (rng.uniform(-12, 4) / 20)
    mono = soxr.resample(mono.astype(np.float32), track.rate * speed, RATE)[:_SAMPLES]
    # The resampler's pass band ends at 95% of the lower Nyquist frequency.
    top_hz = min(track.top_hz * speed, 0.475 * min(track.rate * speed, RATE))
    return np.pad(mono, (0, _SAMPLES - len(mono))), top_hz


def _mask(gap: bool, rng: np.random.Generator) -> Mask:
    if not gap:
        return np.full(bridge.WINDOW, int(FFT * rng.uniform(2000, 16000) / RATE), np.int32)
    frames = round(rng.uniform(0.1, 1.6) * RATE / HOP)
    first = rng.integers(bridge.WINDOW - frames + 1)
    mask = np.full(bridge.WINDOW, ROWS, np.int32)
    mask[first : first + frames] = 0
    return mask


def draw_batch(tracks: Sequence[Track], size: int, seed: Sequence[int]) -> Batch:
    """A pure function of `seed`, so that resuming needs no generator state."""
    rng, kernels = np.random.default_rng(seed), HostKernels()
    # The root keeps a few long tracks from drowning out the short ones.
    shares = np.sqrt([track.length / track.rate for track in tracks])
    rows = np.arange(ROWS)[:, None]
    examples = []
    # Each t is uniform, and the batch as a whole covers the range evenly.
    for fraction in (rng.permutation(size) + rng.uniform(size=size)) / size:
        t = bridge.LAST_T + (1 - bridge.LAST_T) * fraction
        audio, top_hz = _excerpt(tracks[rng.choice(len(tracks), p=shares / shares.sum())], rng)
        clean, mask = kernels.analyse(audio), _mask(rng.uniform() < 0.5, rng)
        at = Position(int(rng.integers(2**63)), stream=0, first_frame=0)
        # The sampler moves towards a mean, whose (cos, sin) is shorter than 1. A network that has
        # never met that takes it for a weak signal, and makes the band up to 20 dB too loud.
        shortened = rng.uniform() < _SHORTENED_SHARE
        length = rng.uniform() if shortened else 1
        start = clean * np.array([1, length, length], np.float32)[:, None, None]
        x = kernels.step(bridge.onto_bridge(t), at, start, (clean, clean), clean, mask)
        eps = (x - clean) / math.sqrt(bridge.sigma_squared(t))
        scored = (rows >= mask) & (rows < FFT * top_hz / RATE)
        examples.append(
            (x, np.float32(t), eps, np.stack([scored, *[scored & (not shortened)] * 2]))
        )
    return Batch(*(torch.from_numpy(np.stack(part)) for part in zip(*examples, strict=True)))
