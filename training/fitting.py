"""What the scripts that fit the small models share."""

from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import torch
from torch import Tensor, nn

from a2sb_trt.tasks.bandwidth.spectrum import FramePowers, Powers
from a2sb_trt_kernels.interface import FFT, RATE, Floats
from a2sb_trt_tools.train.excerpts import Excerpts

_LEAST_TOP_HZ = 19_000  # of an excerpt that counts as undamaged


def _full_band_excerpt(excerpts: Excerpts, rng: np.random.Generator) -> Floats:
    """4 to 24 s of stereo, without the silence that pads a short track."""
    while True:
        samples = int(RATE * 4 * 6 ** rng.uniform())
        audio, top_hz = excerpts.draw(rng, stereo=True, samples=samples)
        if top_hz >= _LEAST_TOP_HZ:
            last_sound = np.flatnonzero(audio.any(axis=1)).max(initial=0)
            return audio[:last_sound]


def _some_frames(audio: Floats, most: int, rng: np.random.Generator) -> Powers:
    """The powers of some of an excerpt's frames, in order: (channels, frames, bins)."""
    frames = audio[: len(audio) // FFT * FFT].reshape(-1, FFT, 2)
    chosen = np.sort(rng.permutation(len(frames))[:most])
    return FramePowers(RATE).of(frames[chosen].reshape(-1, 2).T)


def full_band_excerpts(
    excerpts: Excerpts, count: int, most_frames: int
) -> Iterator[tuple[Floats, Powers, np.random.Generator]]:
    """Each one's audio, the powers of some of its frames, and a generator for its damage."""
    for number in range(count):
        rng = np.random.default_rng(number)
        audio = _full_band_excerpt(excerpts, rng)
        if len(audio) >= RATE:
            yield audio, _some_frames(audio, most_frames, rng), rng


def mono_or_stereo(
    power: Powers, count: int, rng: np.random.Generator
) -> Iterator[tuple[Powers, int]]:
    """The frames' powers in one channel or in both together, and the number of channels."""
    for channels in rng.integers(1, 3, count):
        yield power[:channels].sum(axis=0), channels


def fit(network: nn.Module, loss_of_a_batch: Callable[[], Tensor], steps: int, rate: float) -> None:
    """Train for one cycle of the learning rate, printing the recent loss five times."""
    optimiser = torch.optim.AdamW(network.parameters(), rate, betas=(0.9, 0.99), weight_decay=0.05)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, rate, steps, pct_start=0.05)
    losses = []
    for step in range(1, steps + 1):
        optimiser.zero_grad()
        loss = loss_of_a_batch()
        loss.backward()
        nn.utils.clip_grad_norm_(network.parameters(), 1)
        optimiser.step()
        schedule.step()
        losses.append(loss.item())
        if step % (steps // 5) == 0:
            print(f"step {step}: loss {np.mean(losses[-steps // 10 :]):.4f}", flush=True)


def save(network: nn.Module, path: Path) -> None:
    """As `a2sb_trt.tasks.bandwidth.weights` reads it: each weight and bias, in order."""
    arrays = [each.detach().numpy().astype(np.float16) for each in network.parameters()]
    np.savez(path, *arrays)
