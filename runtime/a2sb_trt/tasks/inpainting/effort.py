"""What filling a gap costs the host, as measured on one channel. See `common.effort`."""

from collections.abc import Iterable
from typing import NamedTuple

from a2sb_trt_kernels.interface import RATE

_GROWTH_WITH_RATE = 0.7  # an exponent; repeats are searched for at one rate, and the rest grows


class GapEffort(NamedTuple):
    """One step's effort at 44.1 kHz."""

    for_each_gap: float
    for_each_second: float

    def within(self, gaps: Iterable[range], start: int, stop: int, rate: int) -> float:
        """The effort of some gaps that meet a stretch. One that is partly in it counts partly."""
        total = 0.0
        for gap in gaps:
            inside = min(gap.stop, stop) - max(gap.start, start)
            total += self.for_each_gap * inside / len(gap) + self.for_each_second * inside / rate
        return float(total * (rate / RATE) ** _GROWTH_WITH_RATE)


PREDICTION = GapEffort(0.0008, 0.15)
SEARCH = GapEffort(0.1, 0)
TOP_UP = GapEffort(0.22, 0.33)
