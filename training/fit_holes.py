"""Fits the perceptron that says how much an encoder left out of each band.

python -m training.fit_holes MUSIC holes.npz
"""

import sys
from pathlib import Path

import numpy as np
import torch
from torch import Tensor, nn

from a2sb_trt.tasks.bandwidth.holes import BAND_ROWS, SOFT_ROOT, hole_features
from a2sb_trt_kernels.interface import FFT, HOP, RATE, Floats
from a2sb_trt_kernels.spectral.host import HostKernels
from a2sb_trt_tools.train.encoding import encoded, knee_row, mean_power
from a2sb_trt_tools.train.excerpts import Excerpts
from a2sb_trt_tools.train.tracks import find_tracks
from training.fitting import fit, save

EXCERPTS, CELLS = 1200, 1000  # the cells are taken from each channel of each excerpt
STEPS, BATCH, WIDTH = 8000, 2048, 32
_SAMPLES = 160 * HOP
_CLEAN_SHARE = 0.15  # where nothing is missing
_FLOOR = 1e-8


def examples(excerpts: Excerpts, count: int) -> list[Tensor]:
    """Bands' features and levels, with the power of their bins after the encoder and before."""
    parts: list[tuple[Floats, ...]] = []
    for number in range(count):
        rng = np.random.default_rng(number)
        clean, top_hz = excerpts.draw(rng, stereo=True, samples=_SAMPLES)
        damaged = clean if rng.uniform() < _CLEAN_SHARE else encoded(clean, rng)
        bands = 0
        for sign in (1, -1):  # the side is mended up to the mid's cutoff
            true, known = (
                HostKernels().analyse((audio[:, 0] + sign * audio[:, 1]) / 2)[0]
                for audio in (clean, damaged)
            )
            # A found cutoff can lie past the knee, where the encoder's band thins out.
            knee = knee_row(mean_power(true), mean_power(known)) * rng.uniform(0.95, 1.2)
            bands = bands or int(min(knee, FFT * top_hz / RATE)) // BAND_ROWS
            if bands < 16 or not true.any():
                break
            features, level = hole_features(known, bands)
            band, frame = rng.integers(10, bands, CELLS), rng.integers(4, true.shape[1] - 4, CELLS)
            rows = band[:, None] * BAND_ROWS + np.arange(BAND_ROWS)
            powers = (root[rows, frame[:, None]] ** 8 for root in (known, true))
            parts.append((features[band, :, frame], level[band, frame], *powers))
    return [torch.from_numpy(np.concatenate(each)) for each in zip(*parts, strict=True)]


def error(fill: Tensor, known: Tensor, true: Tensor) -> Tensor:
    """The squared error of the log power, with noise of power `fill` added."""
    found = known + fill[:, None] * torch.empty_like(known).exponential_()
    return torch.log10((found + _FLOOR) / (true + _FLOOR)).square().mean()


def main(music: Path, output: Path) -> None:
    torch.manual_seed(0)
    training, held_out = map(Excerpts, find_tracks(music))
    seen, unseen = examples(training, EXCERPTS), examples(held_out, EXCERPTS // 12)
    layers = nn.Linear(seen[0].shape[1], WIDTH), nn.Linear(WIDTH, WIDTH), nn.Linear(WIDTH, 1)
    network = nn.Sequential(layers[0], nn.ReLU(), layers[1], nn.ReLU(), layers[2])

    def loss(features: Tensor, level: Tensor, known: Tensor, true: Tensor) -> Tensor:
        root = (level + network(features)[:, 0] / 4).clamp(max=3).exp() - SOFT_ROOT
        return error(root.relu() ** 8, known, true)

    def loss_of_a_batch() -> Tensor:
        chosen = torch.randint(len(seen[0]), (BATCH,))
        return loss(*(part[chosen] for part in seen))

    fit(network, loss_of_a_batch, STEPS, 1e-2)
    print(f"held out: {loss(*unseen).item():.3f}, from {error(0 * unseen[1], *unseen[2:]):.3f}")
    save(network, output)


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:3]))
