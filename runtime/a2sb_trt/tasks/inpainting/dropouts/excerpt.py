"""A stretch of one channel that is being searched, and what is measured beside a candidate."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from a2sb_trt.tasks.inpainting.dropouts.thresholds import THRESHOLDS
from a2sb_trt_kernels.dsp import dropouts as kernels
from a2sb_trt_kernels.dsp.dropouts import CELL, Measures, Places
from a2sb_trt_kernels.interface import Floats

CLICK = "click"
REST = "rest"  # the kind of a silence that seems to belong to the music
# Neither a gate nor crackle leaves a held or a full-scale sample.
QUIET_KINDS = ("zeros", "dither", "dip", "smeared", REST)
_COARSE_SECONDS = 0.00145  # 64 samples at 44.1 kHz
_QUANTUM_STRIDE = 61  # a prime, so that the samples that are tried do not follow a wave's period
_TINY = 1e-60  # keeps the level of digital silence finite

Flags = NDArray[np.bool_]


class Scale:
    """The lengths that the search uses, in samples at one rate. Times are those at 44.1 kHz."""

    def __init__(self, rate: int) -> None:
        self.rate = rate
        # Differences span this many samples, so that a slope weighs alike at every rate.
        self.lag = max(round(rate / 44_100), 1)
        self.fine = CELL * self.lag  # a fine cell: 0.18 ms
        self.coarse = self.fine * max(round(_COARSE_SECONDS * rate / self.fine), 2)  # 1.5 ms
        self.context = 16 * self.coarse  # 23 ms: the music that a candidate is compared with
        self.edge = self.coarse // 4 + 4 * self.lag  # 0.5 ms: the music that touches a flat run
        self.brief = round(THRESHOLDS.brief_seconds * rate)
        self.longest = round(THRESHOLDS.longest_seconds * rate)
        # About 1 s: nothing looks farther from a candidate.
        contexts = round(THRESHOLDS.surroundings_seconds * rate / self.context)
        self.margin = max(contexts, THRESHOLDS.burst_contexts + 1) * self.context


class Excerpt(NamedTuple):
    """Samples with a margin at each end. Only candidates that start in `own` are taken from it."""

    samples: Floats
    own: range
    scale: Scale
    quantum: float  # the quantiser's step; next to nothing for floats

    @classmethod
    def of(cls, samples: Floats, own: range, scale: Scale) -> "Excerpt":
        steps = np.diff(np.unique(samples[::_QUANTUM_STRIDE]))
        quantum = float(steps.min()) if len(steps) else 0.0
        return cls(samples, own, scale, quantum)

    def decibels(self, starts: Places, stops: Places) -> Measures:
        """(3, stretches): each one's level, its level about its mean, and that of its slope."""
        powers = kernels.powers(self.samples, starts, stops, self.scale.lag)
        rounding_noise = self.quantum**2 / 6
        return 10 * np.log10(powers + rounding_noise + _TINY)

    def outwards(self, start: int, stop: int, length: int) -> tuple[Floats, Floats]:
        """The samples before and after a stretch, each from the nearest to the farthest."""
        before = self.samples[start - length : start]
        after = self.samples[stop : stop + length]
        return before[::-1], after


class Ending(NamedTuple):
    """The last sound before a silence. The defaults are those of one that no gate has ended."""

    share: float = math.inf  # of its power, in that of the second before
    power: float = math.inf  # of its last 12 ms, if it is cut to digital silence
    in_trough: bool = False  # whether little nearby is quieter
    thresholds: tuple[float, ...] = ()  # of the gates that would close there: see `Meter`


class Candidate(NamedTuple):
    """A stretch that looks like a dropout, judged by its own surroundings alone."""

    start: int
    stop: int
    kind: str
    certain: bool
    level: float  # of the quieter side
    new_note: bool = False  # whether the music after it seems to start afresh
    lacks_music: bool = False  # whether one side has only crackle
    ending: Ending = Ending()

    @property
    def length(self) -> int:
        return self.stop - self.start

    def moved(self, by: int) -> "Candidate":
        return self._replace(start=self.start + by, stop=self.stop + by)

    def as_rest(self) -> "Candidate":
        return self._replace(kind=REST, certain=False)


def in_rows(values: Floats, length: int) -> Floats:
    """(rows, length), without what is left over."""
    rows = len(values) // length
    return values[: rows * length].reshape(rows, length)


def within(places: Places, spans: Sequence[tuple[int, int]]) -> Flags:
    """Whether each place is in any of the spans, which may overlap."""
    starts, stops = np.sort(np.reshape(spans, (-1, 2)), axis=0).T
    begun = starts.searchsorted(places, "right")
    ended = stops.searchsorted(places, "right")
    return np.asarray(begun > ended)
