"""Fits the perceptron that says how much an encoder left out of each band.

python -m training.fit_holes MUSIC holes.npz
"""

import sys
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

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

EXCERPTS = 1200
CELLS = 1000  # taken from the mid and from the side of each excerpt
STEPS = 8000
BATCH = 2048
WIDTH = 32
_LEARNING_RATE = 1e-2
_SAMPLES = 160 * HOP
_CLEAN_SHARE = 0.15  # where nothing is missing
_FEWEST_BANDS = 16
_LOWEST_BAND = 10
_EDGE_FRAMES = 4  # are left out at each end
_FLOOR = 1e-8  # of a cell's power, as in the evaluation


class Cells(NamedTuple):
    """Examples, each of one band in one frame."""

    features: Tensor
    level: Tensor
    known: Tensor  # the power of the band's bins after the encoder
    true: Tensor  # and before it


def _root(stereo: Floats, right_sign: int) -> Floats:
    """Features' channel 0 of the mid, or with a sign of -1, of the side."""
    root: Floats = HostKernels().analyse((stereo[:, 0] + right_sign * stereo[:, 1]) / 2)[0]
    return root


def _cells_of_an_excerpt(excerpts: Excerpts, rng: np.random.Generator) -> Iterator[Cells]:
    clean, top_hz = excerpts.draw(rng, stereo=True, samples=_SAMPLES)
    damaged = clean if rng.uniform() < _CLEAN_SHARE else encoded(clean, rng)
    bands = None
    for right_sign in (1, -1):
        true = _root(clean, right_sign)
        known = _root(damaged, right_sign)
        # A found cutoff can lie past the knee, where the encoder's band thins out.
        knee = knee_row(mean_power(true), mean_power(known)) * rng.uniform(0.95, 1.2)
        if bands is None:  # the side is mended up to the mid's cutoff
            bands = int(min(knee, FFT * top_hz / RATE)) // BAND_ROWS
        if bands < _FEWEST_BANDS or not true.any():
            return
        features, level = hole_features(known, bands)
        band = rng.integers(_LOWEST_BAND, bands, CELLS)
        frame = rng.integers(_EDGE_FRAMES, true.shape[1] - _EDGE_FRAMES, CELLS)
        rows = band[:, None] * BAND_ROWS + np.arange(BAND_ROWS)
        yield Cells(
            features=torch.from_numpy(features[:, band, frame].T),
            level=torch.from_numpy(level[band, frame]),
            known=torch.from_numpy(known[rows, frame[:, None]] ** 8),
            true=torch.from_numpy(true[rows, frame[:, None]] ** 8),
        )


def examples(excerpts: Excerpts, count: int) -> Cells:
    parts: list[Cells] = []
    for number in range(count):
        parts += _cells_of_an_excerpt(excerpts, np.random.default_rng(number))
    columns = zip(*parts, strict=True)
    return Cells(*(torch.cat(column) for column in columns))


def error(fill: Tensor, known: Tensor, true: Tensor) -> Tensor:
    """The squared error of the log power, with noise of power `fill` added."""
    found = known + fill[:, None] * torch.empty_like(known).exponential_()
    return torch.log10((found + _FLOOR) / (true + _FLOOR)).square().mean()


def main(music: Path, output: Path) -> None:
    torch.manual_seed(0)
    training, held_out = find_tracks(music)
    seen = examples(Excerpts(training), EXCERPTS)
    unseen = examples(Excerpts(held_out), EXCERPTS // 12)
    network = nn.Sequential(
        nn.Linear(seen.features.shape[1], WIDTH),
        nn.ReLU(),
        nn.Linear(WIDTH, WIDTH),
        nn.ReLU(),
        nn.Linear(WIDTH, 1),
    )

    def loss(cells: Cells) -> Tensor:
        """The network's output becomes a power as it does in `holes.missing_power`."""
        logarithm = cells.level + network(cells.features)[:, 0] / 4
        root = logarithm.clamp(max=3).exp() - SOFT_ROOT
        return error(root.relu() ** 8, cells.known, cells.true)

    def loss_of_a_batch() -> Tensor:
        chosen = torch.randint(len(seen.level), (BATCH,))
        return loss(Cells(*(column[chosen] for column in seen)))

    fit(network, loss_of_a_batch, STEPS, _LEARNING_RATE)
    filled = loss(unseen).item()
    unfilled = error(torch.zeros_like(unseen.level), unseen.known, unseen.true)
    print(f"held out: {filled:.3f}, from {unfilled:.3f}")
    save(network, output)


if __name__ == "__main__":
    main(Path(sys.argv[1]), Path(sys.argv[2]))
