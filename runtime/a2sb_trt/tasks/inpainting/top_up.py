"""Adds to a predicted gap what it lacks, from the network's fill and from similar passages."""

import numpy as np

from a2sb_trt.audio.signal import ReadBuffer, Samples
from a2sb_trt.sampler.spans import meeting
from a2sb_trt.sampler.spectral import Sampling
from a2sb_trt.tasks.inpainting.effort import TOP_UP
from a2sb_trt.tasks.inpainting.frames import OVERLAP, Framing, Spectra
from a2sb_trt.tasks.inpainting.gaps import ChannelGaps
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
    reach_for,
)
from a2sb_trt.tasks.protocol import Cost
from a2sb_trt_kernels.interface import RATE
from a2sb_trt_kernels.prediction import Doubles

_ROUNDS = 4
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


class TopUp(NetworkFill):
    """A prediction fades as a gap goes on. This keeps it, and adds inside the gap alone."""

    def __init__(self, rate: int, sampling: Sampling, gaps: ChannelGaps) -> None:
        super().__init__(rate, sampling, gaps)
        self._framing = Framing(rate)
        # Each round reaches a frame's length further, less a hop.
        self._margin = self._framing.hop * ((_ROUNDS + 1) * (OVERLAP - 1) + 3)
        self._kept = LONGEST_SECONDS * rate + reach_for(rate, rate)

    def _guided(self, gap: range) -> bool:
        return len(gap) <= LONGEST_SECONDS * self._rate

    def cost(self, source_length: int, start: int, stop: int) -> Cost:
        windows, ((low, high), *head) = super().cost(source_length, start, stop)
        for gaps in self._gaps:
            for gap in filter(self._guided, meeting(gaps, start, stop)):
                reach = reach_for(len(gap), self._rate)
                low, high = min(low, gap.start - reach), max(high, gap.stop + reach)
        return Cost(windows, [(max(low, 0), high), *head])

    def effort(self, start: int, stop: int) -> float:
        gaps = [gap for own in self._gaps for gap in meeting(own, start, stop)]
        return TOP_UP.within(gaps, start, stop, self._rate)

    def _lacking(
        self, around: Surroundings | None, channel: int, heard: Doubles, had: Doubles, skipped: int
    ) -> Doubles:
        """The power to add to a prediction that has `had`, where the network gives `heard`.

        Both start `skipped` frames after the first that meets the gap, or before it if negative.
        """
        wanted = np.pad(heard, ((1, 1), (0, 0)), "edge")
        wanted = (wanted[:-2] + wanted[1:-1] + wanted[2:]) / 3
        if around is None:
            return np.maximum(wanted - _ENOUGH * had, 0)
        samples = around.samples(channel)
        known = around.known(channel)
        beside = power_beside(samples, known, around.gap, self._rate)
        ceiling = LEEWAY * beside
        likely = from_passages(around.widened(), channel, self._framing)
        if likely:
            rows = np.clip(np.arange(len(had)) + skipped, 0, len(likely.power) - 1)
            wanted = wanted**_NETWORK_SHARE * likely.power[rows] ** (1 - _NETWORK_SHARE)
            ceiling *= likely.rise
        wanted = _held_down(wanted, self._framing.mean_square(wanted), ceiling, beside)
        lacking = np.maximum(wanted - _ENOUGH * had, 0)
        predictor = fit_predictor(samples, known, around.gap, self._rate)
        if guide := find_guide(around, channel, predictor):  # what it explains is not lacking
            ours, theirs = (np.linspace(0, 1, n) for n in (had.shape[1], len(guide.unexplained)))
            lacking = np.minimum(lacking, wanted * np.interp(ours, theirs, guide.unexplained))
        return lacking

    def _confine(self, added: Samples, buffer: ReadBuffer, start: int) -> None:
        framing, hop, reach = self._framing, self._framing.hop, self._margin - self._framing.hop
        predicted = as_doubles(buffer.read(start, start + len(added)))
        generated = predicted + added
        inner = start + self._margin, start + len(added) - self._margin
        added[:] = 0
        for channel, gaps in enumerate(self._gaps):
            for gap in meeting(gaps, *inner):
                low, high = max(gap.start, inner[0]), min(gap.stop, inner[1])
                # Frames lie on the recording's own grid, so no block's edge shows in the result.
                first, last = low // hop * hop - reach, -(-high // hop) * hop + reach
                ours, theirs = (
                    framing.analyse(each[first - start : last - start, channel])
                    for each in (predicted, generated)
                )
                around = Surroundings(buffer, gap, self._gaps) if self._guided(gap) else None
                heard, had = np.square(np.abs(theirs)), np.square(np.abs(ours))
                skipped = first // hop - framing.meeting(gap).start
                lacking = self._lacking(around, channel, heard, had, skipped)
                places = np.arange(first, last)
                inside = np.minimum(places - gap.start, gap.stop - 1 - places) + 0.5
                fade = np.sin(np.clip(inside / (_FADE_SECONDS * self._rate), 0, 1) * np.pi / 2)
                raised = _raised(framing, ours, theirs, lacking, fade)
                added[low - start : high - start, channel] = raised[low - first : high - first]
