"""Fits the network that places the knee of a gentle roll-off, on made damage.

python -m training.fit_gentle_cutoff MUSIC gentle_cutoff.npz

A smooth filter and steady noise can be put on a recording's curves, with no need of its frames.
That is so cheap that no example is used twice.
"""

import sys
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from a2sb_trt.tasks.bandwidth.cutoff import CELLS_HZ, RANGE_DB, by_cell, noisy_cutoff_features
from a2sb_trt.tasks.bandwidth.spectrum import Powers
from a2sb_trt_kernels.interface import Floats
from a2sb_trt_tools.train.excerpts import Excerpts
from a2sb_trt_tools.train.tracks import find_tracks
from training.fit_cutoff import (
    BATCH,
    HZ,
    Batch,
    curves_of_frames,
    equalised,
    fitted,
    gentle_gain,
    knee_of,
    steep_gain,
)
from training.fit_noisy_cutoff import noise_shape
from training.fitting import full_band_excerpts, mono_or_stereo, save

EXCERPTS = 2500
STEPS = 14_000
WIDTH = 32
_MOST_FRAMES = 300
_GENTLE_FILTERS = 9000
_STEEP_FILTERS = 1000  # which the network is only to tell from the gentle ones
_NOISES = 600
_MIXED_SHARE = 0.5
_NOISY_SHARE = 0.6
_WHISTLE_SHARE = 0.4
_LATER_EDGE_SHARE = 0.15
_ONE_EACH = BATCH, 1, 1  # the shape of one draw for each example


def _powers(db: Floats) -> Powers:
    return np.asarray(10 ** (db / 10))


def clean_curves(excerpts: Excerpts, count: int) -> Iterator[Floats]:
    for _, power, rng in full_band_excerpts(excerpts, count, _MOST_FRAMES):
        [(clean, _)] = mono_or_stereo(power, 1, rng)
        curves = curves_of_frames(clean)
        if curves is not None:
            yield curves


def _noise_curves(rng: np.random.Generator) -> Powers:
    """As powers, of hiss that may crackle."""
    frames = rng.integers(100, _MOST_FRAMES)
    power = noise_shape(rng) * rng.standard_gamma(rng.choice([1, 2, 2]), (frames, len(HZ)))
    if rng.uniform() < 0.35:
        hit = rng.uniform(size=(frames, 1)) < rng.uniform()
        power *= 1 + hit * rng.lognormal(rng.uniform(-2, 1), 1.2, hit.shape)
    curves = curves_of_frames(power)
    assert curves is not None
    return _powers(curves)


class _Damage:
    """Stocks of filters and noises, by cell."""

    def __init__(self, rng: np.random.Generator) -> None:
        self._rng = rng
        gentle = self._filters(gentle_gain, _GENTLE_FILTERS)
        steep = self._filters(steep_gain, _STEEP_FILTERS)
        self._knees_hz = np.array([knee_of(gain) for gain in gentle + steep], np.float32)
        self._gains = by_cell(np.array(gentle + steep), HZ[1]).clip(0)[:, None]
        self._noises = np.array([_noise_curves(rng) for _ in range(_NOISES)])

    def _filters(
        self, gain_of: Callable[[float, np.random.Generator], Powers], count: int
    ) -> list[Powers]:
        """Even in octaves, from 1.9 to 17.5 kHz."""
        return [gain_of(hz, self._rng) for hz in 1900 * 9.2 ** self._rng.uniform(size=count)]

    def _some(self, share: float) -> Powers:
        """One for that share of the examples, and zero for the rest."""
        return np.asarray(self._rng.uniform(size=_ONE_EACH) < share, float)

    def _levels(self, lowest_db: float, highest_db: float) -> Powers:
        return np.asarray(10 ** (self._rng.uniform(lowest_db, highest_db, _ONE_EACH) / 10))

    def _noise(self, music: Powers, knees_hz: Floats) -> Powers:
        """Hiss that may hide all but the start of the fall, and the window's leakage."""
        noise = self._noises[self._rng.integers(_NOISES, size=BATCH)]
        near = np.searchsorted(CELLS_HZ, 0.9 * knees_hz)
        examples = np.arange(BATCH)
        level_with_music = music[examples, 1, near] / noise[examples, 1, near]
        loud = level_with_music.reshape(_ONE_EACH) * self._levels(-40, -9)
        loud = np.minimum(loud, self._levels(-40, -20))
        leakage = self._levels(-140, -95) / (1 + CELLS_HZ / 1000) ** 2
        return np.asarray(noise * loud * self._some(_NOISY_SHARE) + leakage)

    def _whistle(self) -> Powers:
        """A steady tone. Its lobe raises a few cells, and most in the curve that keeps partials."""
        tones_hz = self._rng.uniform(4000, 20_000, _ONE_EACH)
        lobe = np.exp(-0.5 * ((CELLS_HZ - tones_hz) / (0.004 * tones_hz + 25)) ** 2)
        return np.asarray(lobe * self._levels(-60, -10) * self._some(_WHISTLE_SHARE))

    def _later_edge(self, knees_hz: Floats) -> Powers:
        """The gain of a later copy's steep filter, if that is well above the knee."""
        high = _GENTLE_FILTERS + np.flatnonzero(self._knees_hz[_GENTLE_FILTERS:] > 11_000)
        chosen = self._rng.choice(high, BATCH)
        is_above = (self._knees_hz[chosen] > 1.4 * knees_hz).reshape(_ONE_EACH)
        return np.where(is_above * self._some(_LATER_EDGE_SHARE), self._gains[chosen], 1)

    def batch(self, clean: Floats) -> Batch:
        """Of the curves of some clean excerpts, alone or in pairs. The gentle ones are marked."""
        rng = self._rng
        first, second = (_powers(equalised(rng.choice(clean, BATCH), rng)) for _ in range(2))
        music = first + second * self._levels(-15, 15) * self._some(_MIXED_SHARE)
        chosen = rng.integers(len(self._gains), size=BATCH)
        knees_hz = self._knees_hz[chosen]
        power = music * self._gains[chosen] + self._noise(music, knees_hz) + self._whistle()
        power = power * self._later_edge(knees_hz) / np.maximum(power.max((1, 2), keepdims=True), 1)
        curves = 10 * np.log10(power + 10 ** (-RANGE_DB / 10))
        return Batch(curves.astype(np.float32), knees_hz, marked=chosen < _GENTLE_FILTERS)


def batches(clean: Floats) -> Iterator[Batch]:
    damage = _Damage(np.random.default_rng(0))
    while True:
        yield damage.batch(clean)


def main(music: Path, output: Path) -> None:
    training, _ = find_tracks(music)
    clean = np.array([*clean_curves(Excerpts(training), EXCERPTS)])
    save(fitted(batches(clean), noisy_cutoff_features, width=WIDTH, steps=STEPS), output)


if __name__ == "__main__":
    main(Path(sys.argv[1]), Path(sys.argv[2]))
