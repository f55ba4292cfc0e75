"""Training examples: points on the bridge between clean music and a damaged copy."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import torch

from a2sb_trt.sampler import bridge
from a2sb_trt.tasks.bandwidth.holes import missing_power
from a2sb_trt_kernels.interface import FFT, HOP, RATE, ROWS, Floats, Mask, Position
from a2sb_trt_kernels.spectral.host import HostKernels
from a2sb_trt_tools.train.encoding import encoded, knee_row, mean_power
from a2sb_trt_tools.train.excerpts import Excerpts, equaliser

_GAP_SHARE, _CODEC_SHARE = 0.2, 0.25  # of the examples; the others have been through a filter
_LOWEST_HZ, _HIGHEST_HZ = 2_000, 16_000  # of a cutoff


class Batch(NamedTuple):
    x: torch.Tensor
    t: torch.Tensor
    clean: torch.Tensor
    scored: torch.Tensor  # (batch, ROWS, WINDOW): masked, and below the true bandwidth


def _gap(rng: np.random.Generator) -> Mask:
    frames = round(rng.uniform(0.1, 1.6) * RATE / HOP)
    first = rng.integers(bridge.WINDOW - frames + 1)
    mask = np.full(bridge.WINDOW, ROWS, np.int32)
    mask[first : first + frames] = 0
    return mask


def _rolled_off(clean: Floats, cutoff_row: int, rng: np.random.Generator) -> Floats:
    """A real filter weakens the last rows below its cutoff, which is not the music's own slope.

    A resampler takes 80 dB there. A network that has not met that leaves the band 10 dB too quiet.
    """
    if rng.uniform() < 0.45:
        rows = round(cutoff_row * rng.uniform(0.05, 0.12))
        loss_db = np.minimum(
            rng.uniform(90, 180) * np.linspace(0, 1, rows) ** 3, rng.uniform(50, 100)
        )
    else:
        rows = round(cutoff_row * max(rng.uniform(-0.1, 0.12), 0))
        loss_db = rng.uniform(3, 40) * np.linspace(0, 1, rows) ** 2
    known = clean.copy()
    known[0, cutoff_row - rows : cutoff_row] *= (10 ** (-loss_db / 80))[:, None]
    return known


def _with_holes_filled(known: Floats, row: int, rng: np.random.Generator) -> Floats:
    """As the network hears it in a job, where the holes are mended first."""
    missing = missing_power(known[0], row)[:row]
    power = np.square(np.square(np.square(known[0, :row])))
    power += missing * rng.standard_exponential(missing.shape, np.float32)
    known[0, :row] = np.sqrt(np.sqrt(np.sqrt(power)))
    return known


def _damaged(
    audio: Floats, clean: Floats, top_hz: float, rng: np.random.Generator
) -> tuple[Floats, Mask]:
    """The features that are known, and the mask."""
    if (kind := rng.uniform()) < _GAP_SHARE:
        return clean, _gap(rng)
    highest_hz = min(_HIGHEST_HZ, max(0.9 * top_hz, _LOWEST_HZ))
    if kind < _GAP_SHARE + _CODEC_SHARE:
        known = HostKernels().analyse(encoded(audio, rng)[:, 0])
        knee_hz = knee_row(mean_power(clean[0]), mean_power(known[0])) * RATE / FFT
        row = int(FFT * np.clip(knee_hz * rng.uniform(0.9, 1), _LOWEST_HZ, highest_hz) / RATE)
        known = _with_holes_filled(known, row, rng)
    else:
        # Even in octaves: low cutoffs are the harder and the more common.
        row = int(FFT * _LOWEST_HZ * (highest_hz / _LOWEST_HZ) ** rng.uniform() / RATE)
        known = _rolled_off(clean, row, rng)
    return known, np.full(bridge.WINDOW, row, np.int32)


def _example(
    excerpts: Excerpts, t: float, rng: np.random.Generator
) -> tuple[Floats, np.float32, Floats, np.ndarray]:
    audio, top_hz = excerpts.draw(rng)
    clean = HostKernels().analyse(audio[:, 0])
    known, mask = _damaged(audio, clean, top_hz, rng)
    tone = equaliser(rng)
    for features in [clean] if known is clean else [clean, known]:
        features[0] *= tone
    at = Position(int(rng.integers(2**63)), stream=0, first_frame=0)
    x = HostKernels().step(bridge.onto_bridge(t), at, clean, (clean, clean), known, mask)
    rows = np.arange(ROWS)[:, None]
    return x, np.float32(t), clean, (rows >= mask) & (rows < FFT * top_hz / RATE)


def draw_batch(
    excerpts: Excerpts,
    t_range: tuple[float, float],
    seed: Sequence[int],
    size: int,
    members: Iterable[int],
    first_pass_share: float = 0,
) -> Batch:
    """Some of a step's `size` examples. Each is a pure function of `seed` and its number, so that
    resuming needs no generator state, and any number of processes draws the same step.

    If the range reaches t = 1, where every job begins, `first_pass_share` of them lie there.
    """
    low, high, examples = max(t_range[0], bridge.LAST_T), t_range[1], []
    for member in members:
        rng = np.random.default_rng([*seed, member])
        # Each example has its own share of the range, so the step as a whole covers it evenly.
        place = (member + rng.uniform()) / size / (1 - first_pass_share * (high == 1))
        examples.append(_example(excerpts, low + (high - low) * min(place, 1), rng))
    return Batch(*(torch.from_numpy(np.stack(part)) for part in zip(*examples, strict=True)))
