"""Edges: the samples at which music suddenly gives way to a hole, or returns from one."""

from typing import NamedTuple

import numpy as np

from a2sb_trt.tasks.inpainting.dropouts.excerpt import Excerpt
from a2sb_trt.tasks.inpainting.dropouts.thresholds import THRESHOLDS
from a2sb_trt_kernels.dsp import dropouts as kernels
from a2sb_trt_kernels.dsp.dropouts import Measures, Places
from a2sb_trt_kernels.interface import Floats

# The direction in which the hole lies from the edge.
FALL = 1
RISE = -1

# The nearest look at an edge, in samples from it at 44.1 kHz.
_UNSURE = 2  # on each side: these may belong to either
_NEAR_MUSIC = 50
_NEAR_HOLE = 26


class Levels(NamedTuple):
    """An excerpt's energies, cell by cell."""

    envelope: Floats  # by fine cell: of the wave and its slope, so steady where it crosses zero
    bend: Floats  # by fine cell: of the second differences
    energy: Floats  # by coarse cell
    detrended: Floats  # by coarse cell: without the cell's linear trend, and so without the bass

    @classmethod
    def measure(cls, excerpt: Excerpt) -> "Levels":
        scale = excerpt.scale
        envelope, bend = kernels.fine_levels(excerpt.samples, scale.lag, THRESHOLDS.slope_weight)
        energy, detrended = kernels.coarse_levels(excerpt.samples, scale.coarse)
        return cls(envelope, bend, energy, detrended)


class RoughEdges(NamedTuple):
    """The places at which one series of levels steps, each to within a cell or two."""

    places: Places
    cell: int  # in samples


def _limited(value: float, bounds: tuple[float, float]) -> float:
    least, most = bounds
    return min(max(value, least), most)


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
        depth = min(self.depth, THRESHOLDS.merit_depth_db)
        near_depth = (self.near_depth + self.near_slope_depth) / 2
        near_depth = min(near_depth, THRESHOLDS.merit_near_depth_db)
        surprise = _limited(self.surprise, THRESHOLDS.merit_surprise_db)
        faintness = max(THRESHOLDS.fading_share_db - self.share, 0)
        return (depth + near_depth + surprise) / 2 - THRESHOLDS.faintness_penalty * faintness

    @property
    def evidence(self) -> float:
        """How much worse the music's predictor does at the edge than in the hole."""
        at_edge = _limited(self.surprise, THRESHOLDS.evidence_surprise_db)
        in_hole = max(self.residue, THRESHOLDS.evidence_residue_db)
        return at_edge - in_hole

    @property
    def is_sharp(self) -> bool:
        """Whether it falls between two samples, which music does not do and a codec blurs."""
        if self.first_share <= THRESHOLDS.sharp_first_share_db:
            return False
        if self.near_depth > THRESHOLDS.obvious_depth_db:
            return True
        depth = min(self.near_depth, self.near_slope_depth)
        deep = depth > THRESHOLDS.sharp_depth_db or self.near_depth > THRESHOLDS.sharp_wave_depth_db
        unexpected = (
            self.surprise > THRESHOLDS.sharp_surprise_db or depth > THRESHOLDS.unsurprising_depth_db
        )
        return deep and unexpected and self.evidence > THRESHOLDS.sharp_evidence_db

    @property
    def is_faded(self) -> bool:
        """Whether the music dies away towards it, just as its predictor expects."""
        return (
            self.share < THRESHOLDS.fading_share_db
            and self.first_share < THRESHOLDS.faded_first_share_db
            and self.surprise < THRESHOLDS.faded_surprise_db
        )

    @property
    def is_cut(self) -> bool:
        """Whether it is a deep step, to a level that the music then keeps for 3 ms."""
        depth = min(self.near_depth, self.near_slope_depth)
        return depth > THRESHOLDS.cut_depth_db and self.first_share > THRESHOLDS.unfaded_db


def rough_edges(excerpt: Excerpt, levels: Levels, direction: int) -> list[RoughEdges]:
    """The falls or the rises in each series of levels."""
    scale = excerpt.scale
    series = [
        (levels.envelope, scale.fine),
        (levels.bend, scale.fine),
        (levels.energy, scale.coarse),
        (levels.detrended, scale.coarse),
    ]
    found = []
    for level, size in series:
        cells = kernels.falls(
            level[::direction],  # a rise is a fall when time runs backwards
            width=THRESHOLDS.rough_cells,
            context=scale.context // size,
            depth=THRESHOLDS.rough_depth,
            contrast=THRESHOLDS.rough_contrast,
        )
        if direction == RISE:
            cells = len(level) - cells
        found.append(RoughEdges(size * cells, size))
    return found


def _to_the_sample(
    excerpt: Excerpt, rough: list[RoughEdges], direction: int
) -> tuple[Places, Measures, Measures]:
    """Each edge's exact place, its surprise and its residue."""
    cuts = [
        kernels.cuts(
            excerpt.samples,
            each.places,
            each.cell,
            direction,
            fit=excerpt.scale.context // 2,
            lag=excerpt.scale.lag,
            weight=THRESHOLDS.slope_weight,
            quantum=excerpt.quantum,
        )
        for each in rough
    ]
    places, surprises, residues = map(np.concatenate, zip(*cuts, strict=True))
    return places, 20 * np.log10(surprises), 20 * np.log10(residues)


def _depths(near: Measures, far: Measures, surprises: Measures) -> Measures:
    """`Edge.depth`, from the depths of (wave, slope) at two scales."""
    by_scale = np.minimum([near, far], THRESHOLDS.most_depth_db).mean(axis=1)
    depths = by_scale.max(axis=0)
    _, near_slope = near
    swings = np.maximum(depths, near_slope.clip(max=THRESHOLDS.most_swing_depth_db))
    return np.asarray(np.where(surprises > THRESHOLDS.swing_surprise_db, swings, depths))


def exact_edges(excerpt: Excerpt, rough: list[RoughEdges], direction: int) -> list[Edge]:
    """Those of the rough edges that are deep, in order."""
    scale = excerpt.scale
    places, surprises, residues = _to_the_sample(excerpt, rough, direction)

    def between(first: int, last: int) -> Measures:
        """The levels of (wave, slope) between two offsets. Negative ones lie in the music."""
        starts, stops = np.sort([places + direction * first, places + direction * last], axis=0)
        wave, _, slope = excerpt.decibels(starts, stops)
        return np.stack([wave, slope])

    unsure = _UNSURE * scale.lag
    near = between(-_NEAR_MUSIC * scale.lag, -unsure) - between(unsure, _NEAR_HOLE * scale.lag)
    music = between(-2 * scale.coarse, -unsure)
    far = music - between(2 * scale.fine, 2 * scale.fine + 2 * scale.coarse)
    context = between(-scale.context, -unsure)
    depths = _depths(near, far, surprises)
    shares = (music - context).max(axis=0)
    first_shares = (between(-scale.fine, 0) - music).max(axis=0)

    least_depths = np.where(
        surprises > THRESHOLDS.gross_surprise_db,
        THRESHOLDS.surprising_edge_depth_db,
        THRESHOLDS.edge_depth_db,
    )
    unfaded = (shares > THRESHOLDS.edge_share_db) | (first_shares > THRESHOLDS.unfaded_db)
    chosen = (depths > least_depths) & unfaded
    columns = {
        "place": places,
        "depth": depths,
        "near_depth": near[0],
        "near_slope_depth": near[1],
        "far_depth": far[0],
        "first_share": first_shares,
        "share": shares,
        "surprise": surprises,
        "residue": residues,
        "level": context[0],
        "slope": context[1],
    }
    values = [columns[name][chosen].tolist() for name in Edge._fields]
    return sorted(map(Edge, *values))
