"""Fits the network that finds a cutoff under hiss, record noise and whistles, on made damage.

python -m training.fit_noisy_cutoff MUSIC noisy_cutoff.npz
"""

import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from a2sb_trt.tasks.bandwidth.cutoff import noisy_cutoff_features
from a2sb_trt.tasks.bandwidth.spectrum import FramePowers, Powers
from a2sb_trt_kernels.interface import FFT, RATE
from a2sb_trt_tools.train.excerpts import Excerpts
from a2sb_trt_tools.train.tracks import find_tracks
from training.fit_cutoff import (
    HZ,
    Example,
    batches,
    curves_of_frames,
    fitted,
    gentle_gain,
    knee_of,
    steep_gain,
)
from training.fitting import full_band_excerpts, mono_or_stereo, save

EXCERPTS = 900
FILTERINGS = 14  # of each excerpt
STEPS = 6000
WIDTH = 32
_MOST_FRAMES = 100


def noise_shape(rng: np.random.Generator) -> Powers:
    """White, tilted, or rolled off as on a disc. It may end at an edge of its own."""
    kind = rng.uniform()
    if kind < 0.5:
        shape = np.ones(len(HZ))
    elif kind < 0.75:
        shape = (np.maximum(HZ, 500) / 5000) ** rng.uniform(-1.5, 0.5)
    else:
        shape = 1 / (1 + (HZ / rng.uniform(1500, 10_000)) ** 2)
    if rng.uniform() < 0.25:
        shape = shape * (steep_gain(rng.uniform(9000, 20_000), rng) + 1e-9)
    return np.asarray(shape)


def _noise_level(clean: Powers, hz: float, rng: np.random.Generator) -> Powers:
    """Hiss at any level; or just loud enough to hide all but the start of a fall at `hz`."""
    shape = noise_shape(rng)
    if rng.uniform() < 0.2:
        return np.asarray(shape * clean.mean() * 10 ** rng.uniform(-6.5, -3))
    near = (0.8 * hz < HZ) & (hz > HZ)
    level_with_music = np.median(clean[:, near].mean(axis=0) / shape[near])
    loudest = clean.mean() / shape.mean() * 10 ** rng.uniform(-3, -1.5)
    return np.asarray(shape * min(level_with_music * 10 ** rng.uniform(-3.5, -0.8), loudest))


def _noise(level: Powers, frames: int, channels: int, rng: np.random.Generator) -> Powers:
    draws = rng.standard_exponential((channels, frames, len(level)), np.float32)
    noise = level.astype(np.float32) * draws.mean(axis=0)
    if rng.uniform() < 0.3:  # crackle
        hit = rng.uniform(size=(frames, 1)) < rng.uniform()
        noise *= 1 + hit * rng.lognormal(rng.uniform(-2, 1), 1.2, hit.shape)
    return np.asarray(noise)


def _whistles(power: Powers, rng: np.random.Generator) -> Powers:
    """Mains hum and up to three steady tones, the same in each frame."""
    highs_hz = rng.uniform(2000, 20_000, rng.integers(1, 4))
    if rng.uniform() < 0.5:  # a television's line frequency
        highs_hz[0] = rng.uniform(15_600, 15_760)
    tones_hz = np.r_[rng.uniform(50, 180), highs_hz]
    tones = np.sin(2 * np.pi * tones_hz[:, None] / RATE * np.arange(FFT))
    spectra = FramePowers(RATE).of(tones)[:, 0]
    shares = 10 ** rng.uniform(-6, -1.5, (len(spectra), 1))
    return np.asarray((shares * spectra).sum(axis=0) * power.mean() / spectra.mean())


def _damaged(clean: Powers, channels: int, rng: np.random.Generator) -> Example:
    """Frames' powers after a steep filter, a gentle one or none; most often with noise."""
    hz = 1900 * 8.5 ** rng.uniform()  # even in octaves, up to 16 kHz
    kind = rng.uniform()
    gain: Powers = np.ones(len(HZ))
    if kind < 0.13:
        gain = steep_gain(hz, rng)
    elif kind < 0.63:
        gain = gentle_gain(hz, rng)
    knee_hz = knee_of(gain)
    power = clean * gain.astype(np.float32)
    if kind > 0.94:  # one dull instrument beside others is no damage
        dull = np.roll(clean, rng.integers(len(clean)), axis=0) * 10 ** rng.uniform(-0.5, 0.8)
        power = power + dull * steep_gain(hz, rng)

    noisy = rng.uniform() < 0.82
    if noisy:
        if rng.uniform() < 0.15:  # a lead-in of noise alone
            power[: int(rng.uniform(0.05, 0.4) * len(power))] = 0
        power += _noise(_noise_level(clean, hz, rng), len(power), channels, rng)
    if rng.uniform() < 0.3:
        power += _whistles(power, rng)
    if rng.uniform() < 0.15:  # the edge of a later copy
        gain = steep_gain(rng.uniform(np.clip(1.3 * knee_hz, 11_000, 15_000), 21_500), rng)
        power *= gain
        knee_hz = min(knee_hz, knee_of(gain))
    return Example(curves_of_frames(power), knee_hz, marked=noisy)


def examples(excerpts: Excerpts, count: int) -> Iterator[Example]:
    for _, power, rng in full_band_excerpts(excerpts, count, _MOST_FRAMES):
        for clean, channels in mono_or_stereo(power, FILTERINGS, rng):
            yield _damaged(clean, channels, rng)


def main(music: Path, output: Path) -> None:
    training, _ = find_tracks(music)
    drawn = batches(examples(Excerpts(training), EXCERPTS))
    save(fitted(drawn, noisy_cutoff_features, width=WIDTH, steps=STEPS), output)


if __name__ == "__main__":
    main(Path(sys.argv[1]), Path(sys.argv[2]))
