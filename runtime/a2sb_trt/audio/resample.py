"""Resampling as a pure function of position, so that any stretch can be computed alone."""

import math
from collections.abc import Iterable, Iterator

import numpy as np
import soxr

from a2sb_trt.audio.signal import UNKNOWN_LENGTH, Read, Samples

PASS_BAND = 0.95  # of the lower Nyquist frequency; the filter is 3 dB down there
_PIECE_SECONDS = 0.5
_FILTER_REACH = 512  # samples at the lower rate, by when the filter has died away


class RateChange:
    """A resampler. It works in pieces on a fixed grid, each with margins that hide its edges."""

    def __init__(self, source_rate: int, target_rate: int) -> None:
        self._source_rate = source_rate
        self._target_rate = target_rate
        # A period is the shortest time that is a whole number of samples at both rates.
        periods_per_second = math.gcd(source_rate, target_rate)
        period_in = source_rate // periods_per_second
        period_out = target_rate // periods_per_second
        piece_periods = math.ceil(_PIECE_SECONDS * periods_per_second)
        margin_periods = math.ceil(_FILTER_REACH / min(period_in, period_out))
        self._piece_in = piece_periods * period_in
        self._piece_out = piece_periods * period_out
        self._margin_in = margin_periods * period_in
        self._margin_out = margin_periods * period_out

    def length(self, samples: int) -> int:
        """Convert a length to the target rate. Audio never becomes empty."""
        if samples in (0, UNKNOWN_LENGTH):
            return samples
        whole, remainder = divmod(samples * self._target_rate, self._source_rate)
        if 2 * remainder >= self._source_rate:  # a half is rounded up
            whole += 1
        return max(whole, 1)

    def _pieces_of(self, start: int, stop: int) -> range:
        """Give the indices of the pieces that hold the samples [start, stop)."""
        last = (stop - 1) // self._piece_out
        return range(start // self._piece_out, last + 1)

    def needs(self, start: int, stop: int) -> tuple[int, int]:
        """The source samples that are read for the samples [start, stop)."""
        if self._source_rate == self._target_rate:
            return start, stop
        pieces = self._pieces_of(start, stop)
        source_start = pieces.start * self._piece_in - self._margin_in
        source_stop = pieces.stop * self._piece_in + self._margin_in
        return source_start, source_stop

    def _resample_piece(self, read: Read, index: int) -> Samples:
        size = self._piece_out
        source = read(*self.needs(index * size, (index + 1) * size))
        with_margins = np.asarray(soxr.resample(source, self._source_rate, self._target_rate))
        return with_margins[self._margin_out : self._margin_out + size]

    def of(self, read: Read) -> Read:
        """A reader at the target rate, from one at the source rate."""
        if self._source_rate == self._target_rate:
            return read
        kept: dict[int, Samples] = {}  # the last read's pieces, since the next often overlaps it

        def resampled(start: int, stop: int) -> Samples:
            nonlocal kept
            kept = {
                index: kept[index] if index in kept else self._resample_piece(read, index)
                for index in self._pieces_of(start, stop)
            }
            samples = np.concatenate(list(kept.values()))
            skipped = start % self._piece_out
            return samples[skipped : skipped + stop - start]

        return resampled


def resampled_blocks(
    blocks: Iterable[Samples], rate: int, new_rate: int, channels: int
) -> Iterator[Samples]:
    """Resample audio that is read once, from its start to its end."""
    resampler = soxr.ResampleStream(rate, new_rate, channels, "float64")
    for block in blocks:
        yield resampler.resample_chunk(block.astype(np.float64))
    yield resampler.resample_chunk(np.zeros((0, channels)), last=True)
