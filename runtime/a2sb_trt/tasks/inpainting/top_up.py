"""Adds to a predicted gap what it lacks, from the network's fill and from similar passages."""

import numpy as np

from a2sb_trt.audio.signal import ReadBuffer, Samples
from a2sb_trt.sampler.spans import divide_up, meeting
from a2sb_trt.tasks.inpainting.effort import TOP_UP
from a2sb_trt.tasks.inpainting.frames import OVERLAP, Framing, Spectra
from a2sb_trt.tasks.inpainting.gaps import ChannelGaps, distinct
from a2sb_trt.tasks.inpainting.guide import find_guide
from a2sb_trt.tasks.inpainting.interpolation import fit_predictor
from a2sb_trt.tasks.inpainting.passages import from_passages
from a2sb_trt.tasks.inpainting.stages import NetworkFill
from a2sb_trt.tasks.inpainting.surroundings import (
    LEEWAY,
    LONGEST_SECONDS,
    Surroundings,
    as_doubles,
    power_beside,
    with_surroundings,
)
from a2sb_trt.tasks.protocol import Cost, JobSampling
from a2sb_trt_kernels.dsp.prediction import Doubles
from a2sb_trt_kernels.interface import RATE

_ROUNDS = 4
# The first synthesis and each round reach a frame's length further, less a hop. Two more hops
# cover the smoothing of the network's power.
_REACH_HOPS = (_ROUNDS + 1) * (OVERLAP - 1) + 2
_NETWORK_SHARE = 0.35  # of the level in dB; similar passages give the rest
_ENOUGH = 2  # a cell with half its power is left, as more would disturb a held note's phase
_FADE_SECONDS = 1024 / RATE
_TINY = 1e-300


def _with_magnitudes(spectra: Spectra, magnitudes: Doubles) -> Spectra:
    return np.asarray(spectra / (np.abs(spectra) + _TINY) * magnitudes)


def _held_down(wanted: Doubles, levels: Doubles, ceiling: float, beside: float) -> Doubles:
    """Turn down the frames whose level passes the ceiling.

    Both the network and similar passages carry nearby music into a rest. The further a frame is
    over the ceiling, the less it is believed, and the nearer it goes to the level beside the gap.
    """
    over = levels > ceiling
    gains = np.ones(len(levels))
    gains[over] = np.maximum(ceiling**2 / levels[over], beside) / levels[over]
    return wanted * gains[:, None]


def _raised(
    framing: Framing, predicted: Spectra, generated: Spectra, lacking: Doubles, fade: Doubles
) -> Doubles:
    """Samples that add the power `lacking` to each cell of `predicted`.

    They start with the phases of `generated`. Added as they are, they would cancel the prediction
    in some cells and each other in more, so Griffin and Lim's iteration fits them to the sum.
    """
    wanted = np.sqrt(np.square(np.abs(predicted)) + lacking)
    added = fade * framing.synthesise(_with_magnitudes(generated, np.sqrt(lacking)))
    for _ in range(_ROUNDS):
        whole = _with_magnitudes(predicted + framing.analyse(added), wanted)
        added = fade * framing.synthesise(whole - predicted)
    return added


def _smoothed(power: Doubles) -> Doubles:
    """The mean of each frame and its two neighbours."""
    padded = np.pad(power, ((1, 1), (0, 0)), "edge")
    return (padded[:-2] + padded[1:-1] + padded[2:]) / 3


def _shortfall(wanted: Doubles, predicted: Doubles) -> Doubles:
    return np.maximum(wanted - _ENOUGH * predicted, 0)


class TopUp(NetworkFill):
    """A prediction fades as a gap goes on. This keeps it, and adds inside the gap alone."""

    def __init__(self, rate: int, sampling: JobSampling, gaps: ChannelGaps) -> None:
        self._framing = Framing(rate)
        hop = self._framing.hop
        self._reach = _REACH_HOPS * hop
        super().__init__(rate, sampling, gaps, margin=self._reach + hop)  # frames lie on a grid

    def cost(self, source_length: int, start: int, stop: int) -> Cost:
        gaps = (gap for own in distinct(self._gaps) for gap in meeting(own, start, stop))
        around = with_surroundings(filter(self._is_guided, gaps), start, stop, self._rate)
        return super().cost(source_length, start, stop).reading(*around)

    def effort(self, start: int, stop: int) -> float:
        gaps = [gap for own in self._gaps for gap in meeting(own, start, stop)]
        return TOP_UP.within(gaps, start, stop, self._rate)

    def shape(self, generated: Samples, buffer: ReadBuffer, start: int) -> Samples:
        """The network's fill is not added as it is: it tells how much to raise the prediction."""
        predicted = as_doubles(buffer.read(start, start + len(generated)))
        filled = predicted + generated
        decided = range(start + self._margin, start + len(generated) - self._margin)
        added = np.zeros_like(generated)
        for channel, gaps in enumerate(self._gaps):
            for gap in meeting(gaps, decided.start, decided.stop):
                low = max(gap.start, decided.start)
                high = min(gap.stop, decided.stop)
                framed = self._framed(low, high)
                part = slice(framed.start - start, framed.stop - start), channel
                raised = self._top_up(buffer, gap, channel, framed, predicted[part], filled[part])
                inside = raised[low - framed.start : high - framed.start]
                added[low - start : high - start, channel] = inside
        return added

    def _is_guided(self, gap: range) -> bool:
        return len(gap) <= LONGEST_SECONDS * self._rate

    def _framed(self, start: int, stop: int) -> range:
        """The samples on which the top-up of [start, stop) depends.

        Their frames lie on the recording's own grid, so no block's edge shows in the result.
        """
        hop = self._framing.hop
        return range(start // hop * hop - self._reach, divide_up(stop, hop) * hop + self._reach)

    def _top_up(
        self,
        buffer: ReadBuffer,
        gap: range,
        channel: int,
        framed: range,
        predicted: Doubles,
        filled: Doubles,
    ) -> Doubles:
        """What to add to the samples `framed`, given them as predicted and as the network has."""
        framing = self._framing
        predicted_spectra = framing.analyse(predicted)
        filled_spectra = framing.analyse(filled)
        had = np.square(np.abs(predicted_spectra))
        heard = _smoothed(np.square(np.abs(filled_spectra)))
        if self._is_guided(gap):
            around = Surroundings(buffer, gap, self._gaps)
            first_frame = framed.start // framing.hop - framing.meeting(gap).start
            wanted = self._likely_power(around, channel, heard, first_frame)
            lacking = self._unexplained(around, channel, _shortfall(wanted, had), wanted)
        else:
            lacking = _shortfall(heard, had)
        return _raised(framing, predicted_spectra, filled_spectra, lacking, self._fade(gap, framed))

    def _likely_power(
        self, around: Surroundings, channel: int, heard: Doubles, first_frame: int
    ) -> Doubles:
        """Each cell's power, between what the network gives and what similar passages have.

        `first_frame` is the place of `heard` among the frames that meet the gap.
        """
        samples = around.samples(channel)
        beside = power_beside(samples, around.known(channel), around.gap, self._rate)
        ceiling = LEEWAY * beside
        wanted = heard
        likely = from_passages(around.widened(), channel, self._framing)
        if likely:
            frames = np.clip(np.arange(len(heard)) + first_frame, 0, len(likely.power) - 1)
            wanted = heard**_NETWORK_SHARE * likely.power[frames] ** (1 - _NETWORK_SHARE)
            ceiling *= likely.rise
        return _held_down(wanted, self._framing.mean_square(wanted), ceiling, beside)

    def _unexplained(
        self, around: Surroundings, channel: int, lacking: Doubles, wanted: Doubles
    ) -> Doubles:
        """`lacking`, but for the share of the power that a guide has given in full already."""
        samples = around.samples(channel)
        predictor = fit_predictor(samples, around.known(channel), around.gap, self._rate)
        guide = find_guide(around, channel, predictor)
        if guide is None:
            return lacking
        our_bins = np.linspace(0, 1, wanted.shape[1])
        its_bins = np.linspace(0, 1, len(guide.unexplained))
        return np.minimum(lacking, wanted * np.interp(our_bins, its_bins, guide.unexplained))

    def _fade(self, gap: range, framed: range) -> Doubles:
        """A gain that is 0 outside the gap, and rises to 1 inside it."""
        places = np.arange(framed.start, framed.stop)
        depth = np.minimum(places - gap.start, gap.stop - 1 - places) + 0.5
        rise = np.clip(depth / (_FADE_SECONDS * self._rate), 0, 1)
        return np.asarray(np.sin(rise * np.pi / 2))
