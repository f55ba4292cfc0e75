"""Where a position in the source lies in the output, whose rate and start may differ."""

from dataclasses import dataclass

from a2sb_trt.audio.signal import Signal

MILLISECONDS = 1000  # the rate of positions that are given in milliseconds


def _divide_to_nearest(dividend: int, divisor: int) -> int:
    """Round half up, in whole numbers, since a float cannot hold every position of 64 bits."""
    return (2 * dividend + divisor) // (2 * divisor)


@dataclass(frozen=True)
class TimeMap:
    """The output as a stretch of the source. Its own numbers are samples at `rate`."""

    source_rate: int
    rate: int
    first: int  # the number of samples that were cut from the start
    samples: int
    cut: bool  # whether anything was cut, from either end

    @classmethod
    def of(cls, source: Signal, rate: int, start: int, stop: int) -> "TimeMap":
        """The map for samples [start, stop) of the source, once it is at `rate`."""
        cut = start > 0 or stop < source.length * rate // source.rate
        return cls(source.rate, rate, start, stop - start, cut)

    def at_rate(self, rate: int) -> "TimeMap":
        """The map for the same stretch, once it is resampled again."""
        first = _divide_to_nearest(self.first * rate, self.rate)
        samples = _divide_to_nearest(self.samples * rate, self.rate)
        return TimeMap(self.source_rate, rate, first, samples, self.cut)

    @property
    def moved(self) -> bool:
        """Whether any sample number of the source may be wrong for the output."""
        return self.cut or self.rate != self.source_rate

    def scaled(self, count: int, rate: int | None = None) -> int:
        """Convert a number of the source's samples, or of ticks at `rate`, to the output's."""
        return _divide_to_nearest(count * self.rate, rate or self.source_rate)

    def clock(self, reference: int) -> int:
        """Convert the time of day of the first sample, which is counted in samples."""
        return self.scaled(reference) + self.first

    def point(self, position: int, rate: int | None = None) -> int | None:
        """Move a position. None if it was cut away."""
        moved = self.scaled(position, rate) - self.first
        if self.cut and not 0 <= moved <= self.samples:
            return None
        return moved

    def region(self, start: int, stop: int, rate: int | None = None) -> tuple[int, int] | None:
        """Give what is left of a region, if anything. An empty one is a point."""
        if stop <= start:
            at = self.point(start, rate)
            return None if at is None else (at, at)
        low = self.scaled(start, rate) - self.first
        high = self.scaled(stop, rate) - self.first
        if not self.cut:
            return low, high
        low = max(low, 0)
        high = min(high, self.samples)
        return (low, high) if low < high else None

    def loop(self, start: int, stop: int) -> tuple[int, int] | None:
        """Move a loop. None unless all of it is left, since a part would not join up."""
        low = self.point(start)
        high = self.point(stop)
        if low is None or high is None:
            return None
        return low, high

    def milliseconds(self, samples: int) -> int:
        return _divide_to_nearest(samples * MILLISECONDS, self.rate)
