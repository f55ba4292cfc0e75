"""Training examples: points on the bridge between clean music and a damaged copy."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import torch

from a2sb_trt.sampler import bridge
from a2sb_trt.tasks.bandwidth.holes import missing_power
from a2sb_trt_kernels.interface import FFT, HOP, RATE, ROWS, Floats, Mask, Position
from a2sb_trt_kernels.spectral.host import HostKernels
from a2sb_trt_tools.train.encoding import encoded, knee_row, mean_power, power_of
from a2sb_trt_tools.train.excerpts import Excerpts, equaliser, root_gain
from a2sb_trt_tools.train.hiss import with_hiss

# Of the examples. The others have been through a filter.
_GAP_SHARE = 0.2
_CODEC_SHARE = 0.25
_RESAMPLER_SHARE = 0.45  # of the filters
_HISS_SHARE = 0.15  # of the filters
_GAP_SECONDS = (0.1, 1.6)  # as in the paper
_LOWEST_CUTOFF_HZ = 2_000
_HIGHEST_CUTOFF_HZ = 16_000


class Batch(NamedTuple):
    x: torch.Tensor
    t: torch.Tensor
    clean: torch.Tensor  # x0
    scored: torch.Tensor  # (batch, ROWS, WINDOW): masked, and below the true bandwidth


class _Example(NamedTuple):
    x: Floats
    t: np.float32
    clean: Floats
    scored: np.ndarray


def _gap(rng: np.random.Generator) -> Mask:
    frames = round(rng.uniform(*_GAP_SECONDS) * RATE / HOP)
    first = rng.integers(bridge.WINDOW - frames + 1)
    mask = np.full(bridge.WINDOW, ROWS, np.int32)
    mask[first : first + frames] = 0
    return mask


def _rolled_off(clean: Floats, cutoff_row: int, rng: np.random.Generator) -> Floats:
    """A real filter weakens the last rows below its cutoff, which is not the music's own slope.

    A resampler takes 80 dB there. A network that has not met that leaves the band 10 dB too quiet.
    """
    if rng.uniform() < _RESAMPLER_SHARE:
        rows = round(cutoff_row * rng.uniform(0.05, 0.12))
        slope_db = rng.uniform(90, 180) * np.linspace(0, 1, rows) ** 3
        loss_db = np.minimum(slope_db, rng.uniform(50, 100))
    else:  # a gentler filter, or nearly half the time a perfect one
        rows = round(cutoff_row * max(rng.uniform(-0.1, 0.12), 0))
        loss_db = rng.uniform(3, 40) * np.linspace(0, 1, rows) ** 2
    known = clean.copy()
    known[0, cutoff_row - rows : cutoff_row] *= root_gain(-loss_db)[:, None]
    return known


def _with_holes_filled(known: Floats, row: int, rng: np.random.Generator) -> Floats:
    """What the network gets in a job, where an encoder's holes are mended before it runs."""
    missing = missing_power(known[0], row)[:row]
    power = power_of(known[0, :row])
    power += missing * rng.standard_exponential(missing.shape, np.float32)
    known[0, :row] = np.sqrt(np.sqrt(np.sqrt(power)))
    return known


def _damaged(
    audio: Floats, clean: Floats, top_hz: float, rng: np.random.Generator
) -> tuple[Floats, Mask]:
    """The features that are known, and the mask."""
    kind = rng.uniform()
    if kind < _GAP_SHARE:
        return clean, _gap(rng)
    lowest_hz = _LOWEST_CUTOFF_HZ
    highest_hz = min(_HIGHEST_CUTOFF_HZ, max(0.9 * top_hz, lowest_hz))  # leaves rows to score
    if kind < _GAP_SHARE + _CODEC_SHARE:
        known = HostKernels().analyse(encoded(audio, rng)[:, 0])
        knee_hz = knee_row(mean_power(clean[0]), mean_power(known[0])) * RATE / FFT
        cutoff_hz = np.clip(knee_hz * rng.uniform(0.9, 1), lowest_hz, highest_hz)
        row = int(FFT * cutoff_hz / RATE)
        known = _with_holes_filled(known, row, rng)
    else:
        # Even in octaves: low cutoffs are the harder and the more common.
        above_lowest = (highest_hz / lowest_hz) ** rng.uniform()
        row = int(FFT * lowest_hz * above_lowest / RATE)
        recorded = with_hiss(clean, rng) if rng.uniform() < _HISS_SHARE else clean
        known = _rolled_off(recorded, row, rng)
    return known, np.full(bridge.WINDOW, row, np.int32)


def _example(excerpts: Excerpts, t: float, rng: np.random.Generator) -> _Example:
    audio, top_hz = excerpts.draw(rng)
    clean = HostKernels().analyse(audio[:, 0])
    known, mask = _damaged(audio, clean, top_hz, rng)
    tone = equaliser(rng)
    clean[0] *= tone
    if known is not clean:
        known[0] *= tone
    noise_seed = int(rng.integers(2**63))
    at = Position(noise_seed, stream=0, first_frame=0)
    x = HostKernels().step(bridge.onto_bridge(t), at, clean, (clean, clean), known, mask)
    rows = np.arange(ROWS)[:, None]
    scored = (rows >= mask) & (rows < FFT * top_hz / RATE)
    return _Example(x, np.float32(t), clean, scored)


def draw_batch(
    excerpts: Excerpts,
    t_range: tuple[float, float],
    seed: Sequence[int],
    size: int,
    members: Iterable[int],
    first_pass_share: float = 0,
) -> Batch:
    """The examples numbered `members`, of the `size` that make up a step.

    Each is a pure function of `seed` and its number. So resuming needs no generator state, and any
    number of processes draws the same step.

    If the range reaches t = 1, where every job begins, `first_pass_share` of them lie there.
    """
    low, high = t_range
    low = max(low, bridge.LAST_T)
    spread_share = 1 - first_pass_share if high == 1 else 1
    examples = []
    for member in members:
        rng = np.random.default_rng([*seed, member])
        # Each example has its own share of the range, so the step as a whole covers it evenly.
        place = (member + rng.uniform()) / size / spread_share
        t = low + (high - low) * min(place, 1)
        examples.append(_example(excerpts, t, rng))
    return Batch(
        x=torch.from_numpy(np.stack([each.x for each in examples])),
        t=torch.from_numpy(np.stack([each.t for each in examples])),
        clean=torch.from_numpy(np.stack([each.clean for each in examples])),
        scored=torch.from_numpy(np.stack([each.scored for each in examples])),
    )
