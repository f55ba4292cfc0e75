"""A dropout needs music on both sides. A gate's pause and the quiet between crackles lack it."""

import math
from typing import NamedTuple

import numpy as np

from a2sb_trt.tasks.inpainting.dropouts.edges import Levels
from a2sb_trt.tasks.inpainting.dropouts.excerpt import (
    QUIET_KINDS,
    Candidate,
    Ending,
    Excerpt,
    Flags,
    in_rows,
)
from a2sb_trt.tasks.inpainting.dropouts.gates import Meter
from a2sb_trt.tasks.inpainting.dropouts.thresholds import THRESHOLDS, power_ratio
from a2sb_trt_kernels.dsp import dropouts as kernels
from a2sb_trt_kernels.interface import Floats

_CELLS_IN_CRACKLE = 4  # fine cells: one crackle is counted once in a span of 0.7 ms
_SPANS_IN_ROW = 16  # that are compared with each other


def _inside(level: Floats, size: int, candidate: Candidate) -> Floats:
    """The cells of `size` samples in a candidate, without those that its edges may touch."""
    first = candidate.start // size + 1
    last = candidate.stop // size - 1
    return level[first : max(last, first + 1)]


def _outwards(level: Floats, size: int, candidate: Candidate, length: int) -> list[Floats]:
    """The cells in `length` samples before and after a candidate, each from the nearest on."""
    count = length // size
    last_before = candidate.start // size
    first_after = math.ceil(candidate.stop / size)
    before = level[last_before - count : last_before]
    after = level[first_after : first_after + count]
    return [before[::-1], after]


def _count_rises(flags: Flags) -> int:
    """How often they turn from false to true."""
    return int(np.sum(flags[1:] & ~flags[:-1]))


def _count_crackles(bend: Floats) -> int:
    """How often the wave bends far more sharply than in the smooth parts nearby."""
    spans = in_rows(bend, _CELLS_IN_CRACKLE).max(axis=1)
    rows = in_rows(spans, _SPANS_IN_ROW)
    smooth = np.quantile(rows, 0.25, axis=1, keepdims=True)
    is_sharp = rows > power_ratio(THRESHOLDS.crackle_height_db) * smooth
    return _count_rises(is_sharp.ravel())


class Burst(NamedTuple):
    """A sound beside a candidate that is too short to be music."""

    recurs: bool  # a lone one may be a scrap of music between two dropouts


class Sides:
    """Judges what lies beside the candidates of one excerpt."""

    def __init__(self, excerpt: Excerpt, levels: Levels, meter: Meter) -> None:
        self._excerpt = excerpt
        self._scale = excerpt.scale
        self._levels = levels
        self._meter = meter
        self._burst_length = THRESHOLDS.burst_contexts * self._scale.context
        # The surroundings are measured in blocks, each as long as a context.
        block = self._scale.context
        energies = in_rows(levels.energy, block // self._scale.coarse)
        envelopes = in_rows(levels.envelope, block // self._scale.fine)
        self._block_power = energies.sum(axis=1) / block
        self._block_envelope = envelopes.mean(axis=1)
        self._block_floor = energies.min(axis=1)  # above 0 if it sounds from its start to its end

    @property
    def loudest(self) -> float:
        """The power of the loudest block."""
        return float(self._block_power.max())

    def judged(self, candidate: Candidate) -> Candidate | None:
        """The candidate with what its sides show. None if it is not even worth a report."""
        if candidate.kind not in QUIET_KINDS:
            return candidate
        is_brief = candidate.length < self._scale.brief
        bursts = self._bursts_beside(candidate)
        if len(bursts) == 2:
            # A plain rest is not reported either, but it casts doubt on its neighbours.
            return None if is_brief else candidate.as_rest()
        if self._is_amid_crackle(candidate):
            return None if is_brief else candidate._replace(lacks_music=True)
        if any(burst.recurs for burst in bursts):
            return candidate._replace(lacks_music=True)
        if candidate.certain:
            return candidate._replace(ending=self._ending(candidate))
        return candidate

    def _bursts_beside(self, candidate: Candidate) -> list[Burst]:
        """One for each side whose sound ends at once, and is often as quiet as the hole."""
        size = self._scale.fine
        envelope = self._levels.envelope
        inside = np.median(_inside(envelope, size, candidate))
        quiet = power_ratio(THRESHOLDS.as_quiet_db) * inside
        lasting = round(THRESHOLDS.lasting_seconds * self._scale.rate / size)
        bursts = []
        for side in _outwards(envelope, size, candidate, self._scale.margin):
            is_quiet = side <= quiet
            if not is_quiet[:lasting].any():
                continue
            if is_quiet[: self._burst_length // size].mean() > THRESHOLDS.burst_quiet_share:
                bursts.append(Burst(recurs=_count_rises(~is_quiet) > 1))
        return bursts

    def _is_amid_crackle(self, hole: Candidate) -> bool:
        """Whether it is only the music's own smoothness, next to one of many crackles."""
        if hole.kind not in ("dip", "smeared"):
            return False
        size = self._scale.fine
        bend = self._levels.bend
        inside = float(np.median(_inside(bend, size, hole)))
        near = np.stack(_outwards(bend, size, hole, self._burst_length))
        as_smooth = near <= power_ratio(THRESHOLDS.as_quiet_db) * inside
        is_dip = hole.kind == "dip"
        if is_dip and self._is_between_crackles(near, as_smooth, inside):
            return True
        crackles = sum(map(_count_crackles, _outwards(bend, size, hole, self._scale.margin)))
        has_many = crackles >= THRESHOLDS.many_crackles
        may_be_a_lull = is_dip and hole.length < self._scale.brief
        if may_be_a_lull and has_many and self._touches_a_crackle(near):
            return True
        least = THRESHOLDS.dip_smooth_share if is_dip else THRESHOLDS.smeared_smooth_share
        if as_smooth.mean() < least:
            return False
        at_edges = near[:, : self._scale.coarse // size].max()
        if is_dip and at_edges > power_ratio(THRESHOLDS.crackle_edge_db) * inside:
            return crackles >= THRESHOLDS.some_crackles
        return has_many

    def _is_between_crackles(self, near: Floats, as_smooth: Flags, inside: float) -> bool:
        """Whether both sides soon are as smooth as the hole again, one of them after a crackle."""
        soon = round(THRESHOLDS.crackle_seconds * self._scale.rate / self._scale.fine)
        if not as_smooth[:, :soon].any(axis=1).all():
            return False
        is_sharp = near > power_ratio(THRESHOLDS.crackle_height_db) * inside
        is_past_it = np.logical_or.accumulate(as_smooth, axis=1)
        widths = np.sum(is_sharp & ~is_past_it, axis=1)
        return bool(widths.max() >= THRESHOLDS.crackle_cells)

    def _touches_a_crackle(self, near: Floats) -> bool:
        """Whether the wave bends sharply at one edge, for longer than a step makes it."""
        size = self._scale.fine
        smooth = np.quantile(near[:, : self._scale.context // size], 0.25, axis=1, keepdims=True)
        at_edges = near[:, : self._scale.coarse // size]
        is_sharp = at_edges > power_ratio(THRESHOLDS.crackle_height_db) * smooth
        return bool(is_sharp.sum(axis=1).max() >= THRESHOLDS.crackle_cells)

    def _ending(self, candidate: Candidate) -> Ending:
        cut = self._cut_to_silence(candidate)
        if cut is None:
            if candidate.kind == "dip":  # it has music in it, which a gate would have taken out
                return Ending()
            return Ending(share=self._last_share(candidate, candidate.start))
        power = self._power_before(cut, self._scale.context // 2)
        opening = self._scale.context // 4
        return_power = self._power_before(candidate.stop + opening, opening)
        return Ending(
            share=self._last_share(candidate, cut),
            power=power,
            in_trough=self._is_a_trough(candidate, power),
            thresholds=self._meter.thresholds(cut, return_power),
        )

    def _cut_to_silence(self, candidate: Candidate) -> int | None:
        """Where the sound is cut to digital silence. A hole may begin earlier, in a fade."""
        if candidate.kind == "zeros":
            return candidate.start
        inside = self._excerpt.samples[candidate.start : candidate.stop]
        runs = kernels.flat_runs(inside, min(self._scale.brief, len(inside) // 2))
        if not len(runs):
            return None
        start, stop = (candidate.start + runs[-1]).tolist()
        if start == candidate.start:
            return candidate.start
        # A codec puts noise before the music's return.
        spare = THRESHOLDS.smear_seconds * self._scale.rate + self._scale.edge
        if candidate.kind == "smeared" and candidate.stop - stop > spare:
            return None
        # A filter's swing and a codec's noise die away by themselves.
        least = max(
            THRESHOLDS.least_level_steps * self._excerpt.quantum,
            THRESHOLDS.audible_share * candidate.level,
        )
        if self._power_before(start, self._scale.edge) <= least**2:
            return None
        return int(start)

    def _last_share(self, candidate: Candidate, end: int) -> float:
        """The power of the sound at its `end`, over that of the music in the second before."""
        floors, _ = self._blocks(candidate, self._block_floor)
        sounds = floors > 0
        if candidate.length < self._scale.brief or not sounds.any():
            return math.inf
        powers, _ = self._blocks(candidate, self._block_power)
        envelopes, _ = self._blocks(candidate, self._block_envelope)
        power = powers[sounds].mean()
        # A quick fade is low only at its very end, but so is a wave that crosses zero there. The
        # longer look and the envelope are not misled by that.
        shares = [
            self._power_before(end, 2 * self._scale.coarse) / power,
            self._power_before(end, self._scale.coarse // 2) / power,
            self._envelope_before(end) / envelopes[sounds].mean(),
        ]
        return math.pow(math.prod(shares), 1 / len(shares))

    def _is_a_trough(self, candidate: Candidate, last: float) -> bool:
        """Whether the power before the cut looks like a gate's threshold, from what is nearby."""
        powers = np.concatenate(self._blocks(candidate, self._block_power))
        sounds = np.concatenate(self._blocks(candidate, self._block_floor)) > 0
        silent_share = np.mean(powers == 0)
        if silent_share > THRESHOLDS.shut_share:
            return True
        if not sounds.any() or last >= power_ratio(THRESHOLDS.trough_depth_db) * powers.max():
            return False
        music = powers[sounds]
        ceiling = power_ratio(THRESHOLDS.trough_db) * music.min()
        if silent_share > 0:  # the gate has closed nearby too
            ceiling = max(
                power_ratio(THRESHOLDS.gated_trough_db) * music.min(),
                power_ratio(THRESHOLDS.gated_median_db) * np.median(music),
            )
        return bool(last < ceiling)

    def _blocks(self, candidate: Candidate, level: Floats) -> list[Floats]:
        return _outwards(level, self._scale.context, candidate, self._scale.margin)

    def _power_before(self, place: int, length: int) -> float:
        last = self._excerpt.samples[place - length : place]
        return float(np.square(last, dtype=float).mean())

    def _envelope_before(self, place: int) -> float:
        """That of the last 0.4 ms, by fine cell as in `Levels`."""
        starts = np.array([place - 2 * self._scale.fine])
        stops = np.array([place])
        power, _, slope = kernels.powers(self._excerpt.samples, starts, stops, self._scale.lag)
        return float(self._scale.fine * (power[0] + THRESHOLDS.slope_weight * slope[0]))
