"""A recording's spectrum, gathered block by block in constant memory."""

import math

import numpy as np
from numpy.typing import NDArray

from a2sb_trt.audio.signal import Samples
from a2sb_trt_kernels.interface import FFT, RATE

Powers = NDArray[np.float64]

_TRIMMED = 0.02  # of each frequency's loudest frames, so that clicks do not fill an empty band
_FEWEST_TRIMMED = 2  # the two edges of a dropout
_OCTAVES = range(-100, 90)  # of power, by which frames are sorted; floats can reach 2**31


def frame_size(rate: int) -> int:
    """The power of two whose bins are about as wide as the network's."""
    return int(2 ** round(math.log2(FFT * rate / RATE)))


class FramePowers:
    """Cuts audio into frames that do not overlap, under a window with very little leakage."""

    def __init__(self, rate: int) -> None:
        self._window = np.kaiser(frame_size(rate), 12).astype(np.float32)
        self._rest: Samples | None = None

    def of(self, columns: Samples) -> Powers:
        """From the next (channels, samples) to (channels, frames, bins)."""
        if self._rest is not None:
            columns = np.concatenate([self._rest, columns], axis=1)
        frames, size = columns.shape[1] // len(self._window), len(self._window)
        whole = columns[:, : frames * size].reshape(len(columns), frames, size)
        self._rest = columns[:, frames * size :]
        return np.square(np.abs(np.fft.rfft(whole * self._window)), dtype=np.float64)


class MeanSpectrum:
    """A histogram of each frequency's power over the frames that are not silent."""

    def __init__(self, rate: int) -> None:
        self.rate, self.hz = rate, np.fft.rfftfreq(frame_size(rate), 1 / rate)
        self._counts, self._sums = np.zeros((2, len(self.hz), len(_OCTAVES)))
        self._frames = FramePowers(rate)

    def add(self, columns: Samples) -> None:
        """Take the next (channels, samples), and count the channels' sum of powers."""
        self.add_frames(self._frames.of(columns).sum(axis=0))

    def add_frames(self, power: Powers) -> None:
        """(frames, bins)"""
        power = power[power.any(axis=1)]
        octaves = np.clip(np.frexp(power)[1] - _OCTAVES.start, 0, len(_OCTAVES) - 1)
        cells = (octaves + len(_OCTAVES) * np.arange(len(self.hz))).ravel()
        np.add.at(self._counts.ravel(), cells, 1.0)
        np.add.at(self._sums.ravel(), cells, power.ravel())

    def power(self) -> Powers:
        """The mean, without the loudest frames. All zeros if there was too little sound to tell."""
        frames = self._counts[0].sum()
        kept = frames - min(max(_TRIMMED * frames, _FEWEST_TRIMMED), frames // 8)
        below = self._counts.cumsum(axis=1) - self._counts
        shares = np.clip((kept - below) / np.maximum(self._counts, 1), 0, 1)
        return np.asarray((shares * self._sums).sum(axis=1) * (frames > 1) / max(kept, 1))

    def quantile(self, share: float) -> Powers:
        """The power that this share of the frames stay under."""
        rank, bins = share * self._counts[0].sum(), np.arange(len(self.hz))
        reached = self._counts.cumsum(axis=1)
        octave = (reached < rank).sum(axis=1)
        over = (reached[bins, octave] - rank) / np.maximum(self._counts[bins, octave], 1)
        return np.asarray(np.exp2(_OCTAVES.start + octave - over))
