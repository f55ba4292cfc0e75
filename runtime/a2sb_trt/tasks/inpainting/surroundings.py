"""The audio around one gap, from which it is predicted."""

import math
from collections.abc import Iterable
from functools import lru_cache, partial

import numpy as np
from numpy.typing import NDArray

from a2sb_trt.audio.signal import ReadBuffer, Samples
from a2sb_trt.sampler.spans import meeting
from a2sb_trt.tasks.inpainting.gaps import ChannelGaps
from a2sb_trt_kernels.dsp.prediction import Doubles
from a2sb_trt_kernels.interface import RATE

LONGEST_SECONDS = 5  # of a gap that is held in memory whole
_SEARCHED_SECONDS = 8  # on each side of a gap, for repeats of its music
_SHORTEST_SEARCHED_SECONDS = 0.008  # prediction alone mends shorter gaps well, and far faster
_LEAST_ORDER = 200
_LEAST_SEARCHED_ORDER = 256
_ORDER_GROWTH = 0.26  # the power of the gap's length
_HIGHEST_ORDER = 2048
_LONGEST_CONTEXT = 8192
_HIGHEST_SCALE = 4
_BESIDE_SECONDS = 0.045  # on each side of a gap: a period of the lowest bass
_FAINTEST = 1e-60  # below every float32; the powers of fainter doubles underflow
# A fill may have this much more power than the audio beside its gap leads one to expect.
LEEWAY = 4

Flags = NDArray[np.bool_]


def as_doubles(samples: Samples) -> Doubles:
    """A copy to compute with, in which samples that are too faint to square are silence."""
    doubles = samples.astype(np.float64)
    if samples.dtype == np.float64:
        doubles[np.abs(doubles) < _FAINTEST] = 0
    return doubles


def power_beside(samples: Doubles, known: Flags, gap: slice, rate: int) -> float:
    """The mean power of the known samples next to a gap, on its louder side.

    It is infinite if neither side is known, since the music there may be of any loudness.
    """
    length = round(_BESIDE_SECONDS * rate)
    before = slice(max(gap.start - length, 0), max(gap.start, 0))
    after = slice(gap.stop, gap.stop + length)
    sides = [samples[side][known[side]] for side in (before, after)]
    return max((float(np.square(side).mean()) for side in sides if len(side)), default=math.inf)


def scale_of(rate: int) -> int:
    """Sizes in samples are those of 44.1 or 48 kHz, and are multiplied by this."""
    return min(max(round(rate / RATE), 1), _HIGHEST_SCALE)


def order_for(length: int, rate: int) -> int:
    """The predictor's order for a gap: 200 for one sample, 641 for 2 ms, 1,493 for 20 ms.

    Short gaps come in thousands, so they get a lower one: that costs 0.3 dB, and saves 40%.
    """
    scale = scale_of(rate)
    least = _LEAST_SEARCHED_ORDER if is_searched(length, rate) else _LEAST_ORDER
    order: int = round(least * (length / scale) ** _ORDER_GROWTH)
    return scale * min(order, _HIGHEST_ORDER)


def context_for(length: int, rate: int) -> int:
    """The samples that are read on each side of a gap. More would hold other notes."""
    return min(3 * order_for(length, rate) + 2 * length, _LONGEST_CONTEXT * scale_of(rate))


def is_searched(length: int, rate: int) -> bool:
    """Whether a gap is long enough for repeats of its music to be looked for."""
    return length >= _SHORTEST_SEARCHED_SECONDS * rate


@lru_cache(maxsize=1024)  # dropouts come in thousands, and in few lengths
def reach_for(length: int, rate: int) -> int:
    """The samples on each side of a gap on which its fill depends."""
    reach = context_for(length, rate)
    if is_searched(length, rate):
        reach += _SEARCHED_SECONDS * rate
    return reach


def with_surroundings(gaps: Iterable[range], start: int, stop: int, rate: int) -> tuple[int, int]:
    """A stretch, widened to hold all that the `Surroundings` of some gaps can read."""
    for gap in gaps:
        reach = reach_for(len(gap), rate)
        start = min(start, gap.start - reach)
        stop = max(stop, gap.stop + reach)
    return max(start, 0), stop


class Surroundings:
    """A gap with its context, in all channels.

    Attributes:
        first: The place of their first sample in the recording.
        gap: Its place among them.
        searched: Whether there is more to read around them, with `widened`.
    """

    def __init__(
        self, buffer: ReadBuffer, gap: range, unknown: ChannelGaps, wide: bool = False
    ) -> None:
        self.rate = buffer.signal.rate
        self.channels = buffer.signal.channels
        reach = reach_for(len(gap), self.rate)
        context = reach if wide else context_for(len(gap), self.rate)
        self.searched = reach > context
        self.widened = partial(Surroundings, buffer, gap, unknown, wide=True)
        self.first = max(gap.start - context, 0)
        self._unknown = unknown
        samples = buffer.read(self.first, gap.stop + context)
        self._samples = samples[: buffer.signal.length - self.first]  # known only after the read
        self.length = len(self._samples)
        self.gap = slice(gap.start - self.first, min(gap.stop - self.first, self.length))

    def samples(self, channel: int) -> Doubles:
        return as_doubles(self._samples[:, channel])

    def known(self, channel: int, margin: int = 0) -> Flags:
        """Which of a channel's samples are further than `margin` from any of its gaps."""
        first = self.first
        flags = np.ones(self.length, bool)
        for gap in meeting(self._unknown[channel], first - margin, first + len(flags) + margin):
            flags[max(gap.start - margin - first, 0) : gap.stop + margin - first] = False
        return flags

    def survivors(self, margin: int) -> list[int]:
        """The channels that have no gap within `margin` of this one."""
        start = self.first + self.gap.start - margin
        stop = self.first + self.gap.stop + margin
        channels = enumerate(self._unknown)
        return [channel for channel, gaps in channels if not meeting(gaps, start, stop)]
