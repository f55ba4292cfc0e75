"""Holes: stretches that are quiet but not flat, each from a fall to the rise that ends it."""

import bisect
from collections.abc import Iterator

import numpy as np

from a2sb_trt.tasks.inpainting.dropouts.edges import (
    FALL,
    RISE,
    Edge,
    Levels,
    RoughEdges,
    exact_edges,
    rough_edges,
)
from a2sb_trt.tasks.inpainting.dropouts.excerpt import Candidate, Excerpt, within
from a2sb_trt.tasks.inpainting.dropouts.hole_kinds import Contrast, Hole
from a2sb_trt.tasks.inpainting.dropouts.thresholds import THRESHOLDS

_REACH = 3  # coarse cells: edges this near to each other are one edge, seen in several series


def _best_of_neighbours(edges: list[Edge], reach: int) -> list[Edge]:
    best: list[Edge] = []
    for edge in edges:
        if not best or edge.place - best[-1].place > reach:
            best.append(edge)
        elif edge.merit > best[-1].merit:
            best[-1] = edge
    return best


def _recovery(excerpt: Excerpt, levels: Levels, fall: Edge) -> int:
    """The place by which the music is back for two cells, in both its level and its detail."""
    scale = excerpt.scale
    cell = fall.place // scale.coarse
    context = scale.context // scale.coarse
    # Most holes are short, so a short look comes first.
    for count in (context, scale.longest // scale.coarse):
        back = np.ones(count, bool)
        for level in (levels.energy, levels.detrended):
            floor = THRESHOLDS.recovered_share * level[cell - context : cell].sum() / context
            back &= level[cell + 1 : cell + 1 + count] > floor
        stays_back = back[1:] & back[:-1]
        if stays_back.any():
            first = cell + 1 + int(stays_back.argmax())
            return (first + 2) * scale.coarse
    return fall.place + scale.longest


def _mirrors(fall: Edge, rise: Edge) -> bool:
    """Whether the rise looks like the fall played backwards."""
    return (
        rise.near_slope_depth > fall.near_slope_depth - THRESHOLDS.mirror_depth_db
        and rise.surprise > 0
        and rise.is_sharp
        and rise.share > THRESHOLDS.mirror_share_db
        and rise.level > fall.level - THRESHOLDS.mirror_level_db
    )


def _cuts_back_in(fall: Edge, rise: Edge) -> bool:
    """Without a codec, even quiet music ends the hole, though a loud note may follow at once."""
    fall_depth = min(fall.depth, THRESHOLDS.merit_depth_db)
    as_deep = rise.depth > fall_depth - THRESHOLDS.mirror_depth_db
    back = (
        rise.level > fall.level - THRESHOLDS.back_level_db
        or rise.near_depth > THRESHOLDS.back_depth_db
    )
    return as_deep and back and fall.is_sharp and rise.is_cut


def _end(fall: Edge, rises: list[Edge]) -> Edge:
    """The first rise that plainly ends the hole, or else the best."""
    for index, rise in enumerate(rises):
        if _mirrors(fall, rise):
            return rise
        if _cuts_back_in(fall, rise):
            return _best_of_neighbours(rises[index:], THRESHOLDS.shortest_hole)[0]

    def merit(rise: Edge) -> float:
        faintness = max(fall.level - rise.level - THRESHOLDS.pre_echo_db, 0)
        return rise.merit - THRESHOLDS.faintness_penalty * faintness

    return max(rises, key=merit)


def _falls(excerpt: Excerpt, levels: Levels, known: list[Candidate]) -> list[Edge]:
    """The excerpt's own falls, except where a known dropout starts."""
    reach = _REACH * excerpt.scale.coarse
    wanted = [(excerpt.own.start - reach, excerpt.own.stop + reach)]
    taken = [(each.start - reach, each.start + reach) for each in known]
    rough = [
        RoughEdges(places[within(places, wanted) & ~within(places, taken)], cell)
        for places, cell in rough_edges(excerpt, levels, FALL)
    ]
    falls = _best_of_neighbours(exact_edges(excerpt, rough, FALL), reach)
    return [fall for fall in falls if fall.place in excerpt.own]


def _pairs(excerpt: Excerpt, levels: Levels, falls: list[Edge]) -> Iterator[tuple[Edge, Edge]]:
    """Each fall with the best rise before the music is back."""
    if not falls:
        return
    reach = _REACH * excerpt.scale.coarse
    shortest = THRESHOLDS.shortest_hole * excerpt.scale.lag
    spans = [(fall.place, _recovery(excerpt, levels, fall) + reach) for fall in falls]
    rough = [
        RoughEdges(places[within(places, spans)], cell)
        for places, cell in rough_edges(excerpt, levels, RISE)
    ]
    rises = exact_edges(excerpt, rough, RISE)
    rise_places = [rise.place for rise in rises]
    for fall, (start, stop) in zip(falls, spans, strict=True):
        first = bisect.bisect(rise_places, start + shortest)
        last = bisect.bisect(rise_places, stop)
        if first < last:
            yield fall, _end(fall, rises[first:last])


def _measured(excerpt: Excerpt, pairs: list[tuple[Edge, Edge]]) -> Iterator[Hole]:
    starts = np.array([fall.place for fall, _ in pairs], int)
    stops = np.array([rise.place for _, rise in pairs], int)
    trim = np.minimum((stops - starts) // 8, excerpt.scale.coarse // 2)  # an edge may be blurred
    levels, variances, slopes = excerpt.decibels(starts + trim, stops - trim).tolist()
    late_levels, _, late_slopes = excerpt.decibels((starts + stops) // 2, stops - trim).tolist()
    for index, (fall, rise) in enumerate(pairs):
        level = min(fall.level, rise.level)
        slope = min(fall.slope, rise.slope)
        below = Contrast(
            level=level - levels[index],
            slope=slope - slopes[index],
            late_level=level - late_levels[index],
            late_slope=slope - late_slopes[index],
            tilt=slopes[index] - variances[index],
        )
        yield Hole(fall, rise, below, excerpt.scale)


def find_holes(excerpt: Excerpt, levels: Levels, known: list[Candidate]) -> Iterator[Candidate]:
    """The holes that do not start where a `known` dropout does."""
    pairs = list(_pairs(excerpt, levels, _falls(excerpt, levels, known)))
    for hole in _measured(excerpt, pairs):
        verdict = hole.verdict()
        if verdict is None:
            continue
        start = hole.fall.place
        stop = hole.rise.place
        if verdict.kind == "smeared":
            smear = round(THRESHOLDS.smear_seconds * excerpt.scale.rate)
            start -= smear
            stop += smear
        certain = verdict.certain and not hole.fall.is_faded
        level_db = min(hole.fall.level, hole.rise.level)
        yield Candidate(start, stop, verdict.kind, certain, 10 ** (level_db / 20))
