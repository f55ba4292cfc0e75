"""Edges: the samples at which music suddenly gives way to a hole, or returns from one."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from a2sb_trt.tasks.inpainting.dropouts.excerpt import Excerpt
from a2sb_trt_kernels.dsp import dropouts as kernels
from a2sb_trt_kernels.dsp.dropouts import Measures, Places
from a2sb_trt_kernels.interface import Floats

FALL, RISE = 1, -1  # the direction in which the hole lies from the edge
_SLOPE_WEIGHT = 64  # makes a wave of 900 Hz as strong where it crosses zero as at its peak
_LEAST_DEPTH, _MOST_DEPTH, _LEAST_SHARE = 12, 60, -18  # dB


class Levels(NamedTuple):
    """An excerpt's energies, cell by cell."""

    envelope: Floats  # by fine cell
    bend: Floats
    energy: Floats  # by coarse cell
    detrended: Floats

    @classmethod
    def measure(cls, excerpt: Excerpt) -> "Levels":
        samples, scale = excerpt.samples, excerpt.scale
        fine = kernels.fine_levels(samples, scale.lag, _SLOPE_WEIGHT)
        return cls(*fine, *kernels.coarse_levels(samples, scale.coarse))


class Edge(NamedTuple):
    """One edge. Depths are the music's level over the hole's; all measures are in dB."""

    place: int
    depth: float  # the mean of the wave's and its slope's, at the better of two scales
    near_depth: float  # of the wave, from 1 ms of music to 0.5 ms of hole
    near_slope_depth: float
    far_depth: float  # of the wave, from 3 ms of music to 3 ms of hole
    first_share: float  # of the music's last few samples in its last 3 ms
    share: float  # of the 3 ms of music at the edge in its context: far below 0 for a fade
    surprise: float  # the error of prediction at the edge, over the largest in the music
    residue: float  # the error of prediction in the hole, over that in the music
    level: float  # of the context
    slope: float

    @property
    def merit(self) -> float:
        """Ranks edges that vie for one end of a hole."""
        near = min((self.near_depth + self.near_slope_depth) / 2, 30)
        surprise = min(max(self.surprise, -40), 20)
        return (min(self.depth, 40) + near + surprise) / 2 + 2 * min(self.share + 6, 0)

    @property
    def evidence(self) -> float:
        """How much worse the music's predictor does at the edge than in the hole."""
        return min(max(self.surprise, 0), 40) - max(self.residue, -20)

    @property
    def is_sharp(self) -> bool:
        """Whether it falls between two samples, which music does not do and a codec blurs."""
        depth = min(self.near_depth, self.near_slope_depth)
        deep = depth > 13 or self.near_depth > 30
        evident = self.evidence > 13 and (self.surprise > -20 or depth > 22)
        return deep and (evident or self.near_depth > 40) and self.first_share > -22

    @property
    def is_faded(self) -> bool:
        """Whether the music dies away towards it, just as its predictor expects."""
        return self.share < -6 and self.first_share < -5 and self.surprise < -15

    @property
    def is_cut(self) -> bool:
        """Whether it is a deep step, to a level that the music then keeps for 3 ms."""
        return min(self.near_depth, self.near_slope_depth) > 16 and self.first_share > -8


def rough_edges(excerpt: Excerpt, levels: Levels, direction: int) -> Iterator[tuple[Places, int]]:
    """The places at which each series of levels steps, and the size of that series' cells."""
    scale = excerpt.scale
    for level, size in zip(
        levels, (scale.fine, scale.fine, scale.coarse, scale.coarse), strict=True
    ):
        cells = kernels.falls(level[::direction], 3, scale.context // size, depth=2, contrast=10)
        yield size * (cells if direction == FALL else len(level) - cells), size


def exact_edges(excerpt: Excerpt, rough: list[tuple[Places, int]], direction: int) -> list[Edge]:
    """Those of the rough edges that are deep, in order."""
    samples, scale = excerpt.samples, excerpt.scale
    fit, lag = scale.context // 2, scale.lag
    cuts = [
        kernels.cuts(samples, *each, direction, fit, lag, _SLOPE_WEIGHT, excerpt.quantum)
        for each in rough
    ]
    places, *errors = map(np.concatenate, zip(*cuts, strict=True))
    surprises, residues = 20 * np.log10(errors)

    def between(first: int, last: int) -> Measures:
        ends = np.sort([places + direction * first, places + direction * last], axis=0)
        return excerpt.decibels(*ends)[::2]

    near = between(-50 * lag, -2 * lag) - between(2 * lag, 26 * lag)
    music = between(-2 * scale.coarse, -2 * lag)
    far = music - between(2 * scale.fine, 2 * scale.fine + 2 * scale.coarse)
    context = between(-scale.context, -2 * lag)
    depths = np.minimum([near, far], _MOST_DEPTH).mean(axis=1).max(axis=0)
    # A high-pass filter turns the cut into a slow swing, which only the slope shows.
    depths = np.where(surprises > 6, np.maximum(depths, near[1].clip(max=20)), depths)
    shares = (music - context).max(axis=0)
    firsts = (between(-scale.fine, 0) - music).max(axis=0)
    columns = places, depths, *near, far[0], firsts, shares, surprises, residues, *context
    chosen = (depths > np.where(surprises > 20, _LEAST_DEPTH / 2, _LEAST_DEPTH)) & (
        (shares > _LEAST_SHARE) | (firsts > -8)
    )
    return sorted(map(Edge, *(each[chosen].tolist() for each in columns)))
