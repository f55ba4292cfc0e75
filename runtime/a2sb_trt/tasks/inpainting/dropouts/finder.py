"""Cuts a recording into excerpts, and gathers what each kind's search finds in them."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from a2sb_trt.audio.signal import Samples
from a2sb_trt.common import limits
from a2sb_trt.tasks.inpainting.dropouts.clicks import find_clicks
from a2sb_trt.tasks.inpainting.dropouts.edges import Levels
from a2sb_trt.tasks.inpainting.dropouts.excerpt import REST, Candidate, Excerpt, Scale
from a2sb_trt.tasks.inpainting.dropouts.flat import FLAT_KINDS, find_flat
from a2sb_trt.tasks.inpainting.dropouts.gates import GateEvidence, Meter, shared_pauses
from a2sb_trt.tasks.inpainting.dropouts.holes import find_holes
from a2sb_trt.tasks.inpainting.dropouts.mutes import MUTE, find_mutes, with_mutes
from a2sb_trt.tasks.inpainting.dropouts.pauses import PauseFinder
from a2sb_trt.tasks.inpainting.dropouts.pops import find_pops
from a2sb_trt.tasks.inpainting.dropouts.rests import mark_new_notes, without_rests
from a2sb_trt.tasks.inpainting.dropouts.sides import Sides
from a2sb_trt.tasks.inpainting.dropouts.thresholds import THRESHOLDS

LOOKED_FOR = (
    "zeros, held or full-scale samples, dither, mutes and sudden dips, in any channel and even "
    "if smeared by later processing, and for clicks"
)
# Samples, roughly, from one excerpt to the next. Margins are measured twice, so it is much longer.
_HOP = 2**20


class Dropout(NamedTuple):
    """Samples [start, stop) of one channel, counted from 0, that are lost or may be."""

    start: int
    stop: int
    channel: int
    kind: str  # zeros, held, full scale, dither, dip, smeared, mute, click, pause or rest
    certain: bool  # the others are reported, and filled only on request


def _standing(candidate: Candidate) -> float:
    """Of two candidates that overlap, the one with the higher standing is kept."""
    standing = candidate.level
    if candidate.certain:
        standing *= THRESHOLDS.certain_weight
    if candidate.kind in FLAT_KINDS:
        standing *= THRESHOLDS.flat_weight
    elif candidate.kind == REST:
        standing *= THRESHOLDS.rest_weight
    return standing


def _without_overlaps(candidates: list[Candidate]) -> list[Candidate]:
    kept: list[Candidate] = []
    for each in sorted(candidates):
        if not kept or each.start >= kept[-1].stop:
            kept.append(each)
        elif _standing(each) > _standing(kept[-1]):
            kept[-1] = each
    return kept


class ChannelSearch:
    """The candidates of one channel."""

    def __init__(self) -> None:
        self.found: list[Candidate] = []
        self._peak = 0.0  # the largest sample so far
        self._gates = GateEvidence()
        self._pauses = PauseFinder()

    def search(self, excerpt: Excerpt, position: int) -> list[Candidate]:
        """Those in an excerpt whose first sample is at `position` in the recording."""
        self._peak = max(self._peak, float(excerpt.samples.max()), -float(excerpt.samples.min()))
        levels = Levels.measure(excerpt)
        found = find_flat(excerpt)
        found += list(find_holes(excerpt, levels, found))
        meter = Meter(levels.energy, excerpt.scale)
        sides = Sides(excerpt, levels, meter)
        self._gates.add(meter, sides.loudest)
        found = [each for each in map(sides.judged, found) if each is not None]
        found += list(find_clicks(excerpt, levels.bend, found))
        found += list(find_pops(excerpt, [each for each in found if each.kind != REST]))
        found = mark_new_notes(excerpt, self._audible(found))
        found += self._pauses.search(excerpt, levels.detrended, position)
        found += find_mutes(excerpt, levels.energy)
        return [each.moved(position) for each in found]

    def gated_pauses(self, scale: Scale) -> list[Candidate]:
        """Those that a gate has made, once the whole channel is known."""
        # Rests that keep time are set aside first, or they would count as dropouts against a gate.
        return self._gates.pauses(self.settled([], scale), scale)

    def settled(self, gated_pauses: list[Candidate], scale: Scale) -> list[Candidate]:
        """What is left of them, given the gated pauses of all channels."""
        audible = self._audible(self.found)
        # Mutes are only reported, so they take no part in deciding what is filled.
        mutes = [each for each in audible if each.kind == MUTE]
        candidates = _without_overlaps([each for each in audible if each.kind != MUTE])
        gated = shared_pauses(candidates, gated_pauses, scale)
        gated |= {each.start for each in candidates if each.lacks_music}
        return with_mutes(without_rests(candidates, gated, scale), mutes)

    def _audible(self, candidates: list[Candidate]) -> list[Candidate]:
        return [each for each in candidates if each.level > THRESHOLDS.audible_share * self._peak]


class DropoutFinder:
    """Finds dropouts in audio that arrives in blocks. Their sizes do not change the result."""

    def __init__(self, rate: int, channels: int) -> None:
        scale = Scale(rate)
        hop = _HOP // scale.coarse * scale.coarse
        self._scale = scale
        self._own = range(scale.margin, scale.margin + hop)
        self._buffer = np.zeros((channels, self._excerpt_size(self._own)), np.float32)
        self._filled = scale.margin  # the first excerpt's margin is silence
        self._position = -scale.margin  # of the buffer's first sample in the recording
        self._channels = [ChannelSearch() for _ in range(channels)]
        self._counts = Counter[bool]()  # of the candidates, by whether they are certain

    def add(self, columns: Samples) -> None:
        """Take the next (channels, samples)."""
        size = self._buffer.shape[1]
        while columns.shape[1]:
            count = min(columns.shape[1], size - self._filled)
            self._buffer[:, self._filled : self._filled + count] = columns[:, :count]
            self._filled += count
            columns = columns[:, count:]
            if self._filled == size:
                self._search(self._own)

    def finish(self) -> list[Dropout]:
        """All that was found, sorted by start. Those of one channel do not overlap.

        If more than `limits.GAPS` are certain, the search ended early and the list is incomplete.
        """
        while self._filled > self._own.start:
            self._buffer[:, self._filled :] = 0
            left = self._filled - self._own.start
            to_whole_cells = -left % self._scale.coarse
            self._search(self._own[: left + to_whole_cells])
        found = []
        for number, candidates in enumerate(self._settled()):
            for each in candidates:
                found.append(Dropout(each.start, each.stop, number, each.kind, each.certain))
        return sorted(found)

    def _settled(self) -> list[list[Candidate]]:
        """Each channel's candidates."""
        if self._has_too_many(certain=True):
            return [channel.found for channel in self._channels]
        gated_pauses = []
        for channel in self._channels:
            gated_pauses += channel.gated_pauses(self._scale)
        gated_pauses.sort()
        return [channel.settled(gated_pauses, self._scale) for channel in self._channels]

    def _excerpt_size(self, own: range) -> int:
        """There is room for the longest dropout to start at the last of its own samples."""
        return own.stop + self._scale.longest + self._scale.margin

    def _has_too_many(self, certain: bool) -> bool:
        return self._counts[certain] > limits.GAPS

    def _search(self, own: range) -> None:
        """Search the buffer, and move on by the length of `own`."""
        hop = len(own)
        size = self._excerpt_size(own)
        for channel, samples in zip(self._channels, self._buffer, strict=True):
            if not self._has_too_many(certain=True):
                self._search_channel(channel, Excerpt.of(samples[:size], own, self._scale))
            samples[: size - hop] = samples[hop:size]
        self._position += hop
        self._filled -= hop

    def _search_channel(self, channel: ChannelSearch, excerpt: Excerpt) -> None:
        for each in channel.search(excerpt, self._position):
            if not self._has_too_many(each.certain):
                self._counts[each.certain] += 1
                channel.found.append(each)
