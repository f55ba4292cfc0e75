"""Matrixing: from a recording's channels to the mono channels that the network restores."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from a2sb_trt.audio.signal import HEADROOM, Samples

_QUIET = 10 ** (-24 / 20)  # a channel that peaks below this is raised for the network
_MOST_OCTAVES = 60  # of gain; keeps it within float32
_INTEGER_SCALES = 2**15, 2**23, 2**31  # at which some programs write floats
_STRAY = 0.01  # a smaller share of samples beyond the headroom is damage, and not a scale
_SUM_AND_DIFFERENCE = np.array([[1, 1], [1, -1]])  # its square is twice the identity


class ChannelLevels:
    """Peaks and likenesses of a recording's channels, gathered block by block."""

    def __init__(self, channels: int) -> None:
        self.peaks = np.zeros(channels)
        self.twins = [0] * channels  # the first channel that equals each, so far
        self._pair_peaks: dict[tuple[int, int], NDArray[np.float64]] = {}  # of mid and side
        self._sounding_samples = 0
        self._samples_beyond_headroom = 0

    def add(self, columns: Samples) -> None:
        """Take the next block, as (channels, samples)."""
        earlier_twins = self.twins
        earlier_peaks = self.peaks
        self.twins = [self._first_twin(columns, channel) for channel in range(len(columns))]
        magnitudes = np.abs(columns)
        self.peaks = np.maximum(self.peaks, magnitudes.max(axis=1))
        self._sounding_samples += int(np.count_nonzero(magnitudes > 0))
        self._samples_beyond_headroom += int(np.count_nonzero(magnitudes > HEADROOM))
        if len(self.distinct) != 2:
            return
        left, right = self.distinct
        if (left, right) in self._pair_peaks:
            so_far = self._pair_peaks[left, right]
        elif earlier_twins[left] == earlier_twins[right]:  # until now, they had no side
            so_far = np.array([earlier_peaks[left], 0])
        else:  # until now one was silent, so mid and side were each half of the other
            so_far = np.full(2, earlier_peaks[[left, right]].max() / 2)
        mid_peak = np.abs(columns[left] + columns[right]).max() / 2
        side_peak = np.abs(columns[left] - columns[right]).max() / 2
        self._pair_peaks[left, right] = np.maximum(so_far, [mid_peak, side_peak])

    def _first_twin(self, columns: Samples, channel: int) -> int:
        """Find the first channel that has equalled this one so far, and still does in `columns`."""
        for other in range(channel):
            was_equal = self.twins[other] == self.twins[channel]
            if was_equal and np.array_equal(columns[other], columns[channel]):
                return other
        return channel

    @property
    def distinct(self) -> list[int]:
        """Channels that are neither silent nor a copy of an earlier one."""
        originals = (channel for channel, twin in enumerate(self.twins) if twin == channel)
        return [channel for channel in originals if self.peaks[channel] > 0]

    @property
    def full_scale(self) -> int:
        """1, unless the samples are floats that are scaled like integers."""
        if self._samples_beyond_headroom <= _STRAY * self._sounding_samples:
            return 1
        for scale in _INTEGER_SCALES:
            if self.peaks.max() <= HEADROOM * scale:
                return scale
        return max(_INTEGER_SCALES)

    @property
    def mid_and_side_peaks(self) -> NDArray[np.float64]:
        """It is known only if two channels are distinct."""
        left, right = self.distinct
        return self._pair_peaks[left, right]


def gain_for(peak: float, full_scale: int = 1) -> float:
    """The gain for the network: a power of two, so that raising and lowering lose nothing."""
    if not 0 < peak < _QUIET * full_scale:
        return 1 / full_scale
    _, exponent = math.frexp(peak)
    return 2.0 ** min(-exponent, _MOST_OCTAVES)


@dataclass(frozen=True)
class ChannelMatrix:
    """Mid and side or single channels, without copies or silence, and at a usual level."""

    numbers: tuple[int, ...]  # of the network's channels, for the noise
    from_channels: NDArray[np.float32]  # (recording's, network's)
    to_channels: NDArray[np.float32]  # (network's, recording's)
    gain: float  # that of the loudest channel

    @classmethod
    def choose(cls, channels: int, mid_side: bool, levels: ChannelLevels | None) -> "ChannelMatrix":
        """A recording's matrix. Without `levels`, every channel counts as distinct and loud."""
        if levels:
            distinct = levels.distinct
            twins = np.array(levels.twins)
            peaks = levels.peaks[distinct]
            full_scale = levels.full_scale
        else:
            distinct = list(range(channels))
            twins = np.arange(channels)
            peaks = np.ones(channels)
            full_scale = 1
        loudest = peaks.max(initial=0)
        numbers = np.array(distinct)
        # Each distinct channel is taken alone, and is given back to all its twins.
        split = np.eye(channels)[:, distinct]
        join = (twins == numbers[:, None]).astype(float)
        if mid_side and len(distinct) == 2:
            split = split @ _SUM_AND_DIFFERENCE / 2
            join = _SUM_AND_DIFFERENCE @ join
            numbers = np.arange(2)
            if levels:
                peaks = levels.mid_and_side_peaks
        live = peaks > 0
        gains = np.array([gain_for(peak, full_scale) for peak in peaks[live]])
        return cls(
            tuple(numbers[live].tolist()),
            (split[:, live] * gains).astype(np.float32),
            (join[live] / gains[:, None]).astype(np.float32),
            gain_for(loudest, full_scale),
        )

    @property
    def gains(self) -> NDArray[np.float32]:
        """That of each of the network's channels."""
        return np.asarray(1 / np.abs(self.to_channels).max(axis=1))

    def without(self, channels: Sequence[int]) -> "ChannelMatrix":
        """The matrix that adds nothing to these channels, and samples none that only they need."""
        join = self.to_channels.copy()
        join[:, list(channels)] = 0
        needed = join.any(axis=1)
        numbers = tuple(np.array(self.numbers, int)[needed].tolist())
        return ChannelMatrix(numbers, self.from_channels[:, needed], join[needed], self.gain)

    def apart(self, mid_side: bool) -> "ChannelMatrix":
        """A matrix in which copies and silent channels count too, as they will differ."""
        if len(self.numbers) == len(self.from_channels):
            return self
        full = self.choose(len(self.from_channels), mid_side, levels=None)
        gain = np.float32(self.gain)
        return ChannelMatrix(
            full.numbers, full.from_channels * gain, full.to_channels / gain, self.gain
        )

    def split(self, block: Samples) -> Samples:
        """Turn the recording's channels into the network's."""
        return _mix(block.astype(np.float32, copy=False), self.from_channels)

    def join(self, block: Samples) -> Samples:
        """Turn the network's channels into the recording's."""
        return _mix(block, self.to_channels)


def _mix(block: Samples, matrix: NDArray[np.float32]) -> Samples:
    # Not a matrix product, which would wake BLAS threads that compete with the network's.
    mixed = np.zeros((len(block), matrix.shape[1]), np.float32)
    for source, target in zip(*matrix.nonzero(), strict=True):
        mixed[:, target] += block[:, source] * matrix[source, target]
    return mixed
