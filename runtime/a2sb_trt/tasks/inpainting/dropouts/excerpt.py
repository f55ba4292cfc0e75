"""A stretch of one channel that is being searched, and what is measured beside a candidate."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from a2sb_trt_kernels.dsp import dropouts as kernels
from a2sb_trt_kernels.dsp.dropouts import CELL, Measures, Places
from a2sb_trt_kernels.interface import Floats

LONGEST_SECONDS = 1.6  # the longest gap that the model was trained on; more is a pause
REST = "rest"  # the kind of a silence that seems to belong to the music


class Scale:
    """The lengths that the search uses, in samples at one rate."""

    def __init__(self, rate: int) -> None:
        self.rate = rate
        self.lag = max(round(rate / 44_100), 1)  # differences span this, so they weigh alike
        self.fine = CELL * self.lag
        self.coarse = self.fine * max(round(0.00145 * rate / self.fine), 2)
        self.context = 16 * self.coarse  # 23 ms: the music that a candidate is compared with
        self.edge = self.coarse // 4 + 4 * self.lag
        self.brief = round(
            0.012 * rate
        )  # half a period at 42 Hz: a pulse is shorter, a rest longer
        self.longest = round(LONGEST_SECONDS * rate)
        self.margin = 5 * self.context  # nothing looks farther from a candidate


class Excerpt(NamedTuple):
    """Samples with a margin at each end. Only candidates that start in `own` are taken from it."""

    samples: Floats
    own: range
    scale: Scale
    quantum: float  # the quantiser's step; next to nothing for floats

    @classmethod
    def of(cls, samples: Floats, own: range, scale: Scale) -> "Excerpt":
        steps = np.diff(np.unique(samples[::61]))
        return cls(samples, own, scale, float(steps.min()) if len(steps) else 0.0)

    def decibels(self, starts: Places, stops: Places) -> Measures:
        """(3, stretches): each one's level, its level about its mean, and that of its slope."""
        powers = kernels.powers(self.samples, starts, stops, self.scale.lag)
        return 10 * np.log10(powers + self.quantum**2 / 6 + 1e-60)

    def outwards(self, start: int, stop: int, length: int) -> tuple[Floats, Floats]:
        """The samples before and after a stretch, each from the nearest to the farthest."""
        return self.samples[start - length : start][::-1], self.samples[stop : stop + length]


class Candidate(NamedTuple):
    """A stretch that looks like a dropout, judged by its own surroundings alone."""

    start: int
    stop: int
    kind: str
    certain: bool
    level: float  # of the quieter side
    new_note: bool = False  # whether the music after it seems to start afresh


def within(places: Places, spans: Sequence[tuple[int, int]]) -> NDArray[np.bool_]:
    """Whether each place is in any of the spans, which may overlap."""
    starts, stops = np.sort(np.reshape(spans, (-1, 2)), axis=0).T
    return np.asarray(starts.searchsorted(places, "right") > stops.searchsorted(places, "right"))
