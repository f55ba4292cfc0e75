"""Mutes: silences with a quick fade at each end, as a player leaves that cannot correct an error.

An editor's cut and a synthesiser's staccato have such fades too, so no mute is certain.
"""

import bisect
import math
from collections.abc import Iterator

import numpy as np

from a2sb_trt.tasks.inpainting.dropouts.excerpt import Candidate, Excerpt, Scale
from a2sb_trt.tasks.inpainting.dropouts.thresholds import THRESHOLDS, power_ratio
from a2sb_trt_kernels.interface import Floats

MUTE = "mute"


def _cells(seconds: float, scale: Scale) -> int:
    return max(round(seconds * scale.rate / scale.coarse), 1)


class _Side:
    """The music beside a silence. `outwards` is its energy by cell, from the nearest on."""

    def __init__(self, outwards: Floats, scale: Scale) -> None:
        longest_fade = _cells(THRESHOLDS.mute_fade_seconds, scale)
        music = outwards[longest_fade:]
        self.energy = float(music[: _cells(THRESHOLDS.brief_seconds, scale)].mean())
        farther = float(music[: _cells(THRESHOLDS.mute_music_seconds, scale)].mean())
        self.sustain = self.energy / farther if farther else 0.0  # far below 1 after a slow fade
        lowest = float(music[: _cells(THRESHOLDS.mute_unbroken_seconds, scale)].min())
        self.is_unbroken = lowest > power_ratio(-THRESHOLDS.mute_depth_db) * self.energy
        is_back = outwards[:longest_fade] >= self.energy
        self.fade = int(is_back.argmax()) + 1 if is_back.any() else longest_fade  # in cells


def _falls(energy: Floats, excerpt: Excerpt) -> list[int]:
    """The cells that begin a silence, far below the music of one fade earlier."""
    scale = excerpt.scale
    first = excerpt.own.start // scale.coarse - 1
    last = excerpt.own.stop // scale.coarse
    fade = _cells(THRESHOLDS.mute_fade_seconds, scale)
    brief = _cells(THRESHOLDS.brief_seconds, scale)

    def shifted(by: int) -> Floats:
        return energy[first + by : last + by]

    music = np.mean([shifted(-fade - 1 - cell) for cell in range(brief)], axis=0)
    inside = np.max([shifted(cell) for cell in range(brief)], axis=0)
    is_silent = inside < power_ratio(-THRESHOLDS.mute_depth_db) * music
    begins = is_silent[1:] & ~is_silent[:-1]
    return [first + 1 + cell for cell in np.flatnonzero(begins).tolist()]


def _mute_at(start: int, energy: Floats, excerpt: Excerpt) -> Candidate | None:
    scale = excerpt.scale
    before = _Side(energy[:start][::-1], scale)
    depth = power_ratio(THRESHOLDS.mute_depth_db)
    sounds = energy[start : start + scale.longest // scale.coarse] > before.energy / depth
    if not sounds.any():
        return None
    stop = start + int(sounds.argmax())
    after = _Side(energy[stop:], scale)
    quieter, louder = sorted([before.energy, after.energy])
    goes_on = louder < power_ratio(THRESHOLDS.mute_mismatch_db) * quieter
    is_sustained = math.sqrt(before.sustain * after.sustain) > power_ratio(
        THRESHOLDS.mute_sustain_db
    )
    # In few bits, the music may round to silence by itself.
    level = math.sqrt(quieter / scale.coarse)
    is_loud = level > THRESHOLDS.mute_level_steps * excerpt.quantum
    if not (before.is_unbroken and after.is_unbroken and is_sustained and goes_on and is_loud):
        return None
    first = (start - before.fade) * scale.coarse
    last = (stop + after.fade) * scale.coarse
    return Candidate(first, last, MUTE, False, level)


def find_mutes(excerpt: Excerpt, energy: Floats) -> Iterator[Candidate]:
    """Each with its fades, which are damaged too. `energy` is by coarse cell."""
    for cell in _falls(energy, excerpt):
        mute = _mute_at(cell, energy, excerpt)
        if mute:
            yield mute


def with_mutes(found: list[Candidate], mutes: list[Candidate]) -> list[Candidate]:
    """Add those that meet no other finding. Both lists are in order, and so is the result."""
    stops = [each.stop for each in found]
    added: list[Candidate] = []
    for mute in mutes:
        following = bisect.bisect(stops, mute.start)
        meets_another = following < len(found) and found[following].start < mute.stop
        meets_a_mute = bool(added) and mute.start < added[-1].stop
        if not meets_another and not meets_a_mute:
            added.append(mute)
    return sorted(found + added)
