"""A recording's spectrum, gathered block by block in constant memory."""

import math

import numpy as np
from numpy.typing import NDArray

from a2sb_trt.audio.signal import Samples
from a2sb_trt_kernels.interface import FFT, RATE

Powers = NDArray[np.float64]

_TRIMMED = 0.02  # of each frequency's loudest frames, so that clicks do not fill an empty band
_FEWEST_TRIMMED = 2  # the two edges of a dropout
_MOST_TRIMMED_ONE_IN = 8  # of a very short recording
_KAISER_BETA = 12  # side lobes 90 dB down, so that an empty band looks empty
_OCTAVES = range(-100, 90)  # of power, by which frames are sorted; floats can reach 2**31


def frame_size(rate: int) -> int:
    """The power of two whose bins are about as wide as the network's."""
    return int(2 ** round(math.log2(FFT * rate / RATE)))


class FramePowers:
    """Cuts audio into frames that do not overlap, under a window with very little leakage."""

    def __init__(self, rate: int) -> None:
        self._window = np.kaiser(frame_size(rate), _KAISER_BETA).astype(np.float32)
        self._rest: Samples | None = None

    def of(self, columns: Samples) -> Powers:
        """From the next (channels, samples) to (channels, frames, bins)."""
        if self._rest is not None:
            columns = np.concatenate([self._rest, columns], axis=1)
        size = len(self._window)
        frames = columns.shape[1] // size
        whole = columns[:, : frames * size].reshape(len(columns), frames, size)
        self._rest = columns[:, frames * size :]
        return np.square(np.abs(np.fft.rfft(whole * self._window)), dtype=np.float64)


class MeanSpectrum:
    """A histogram of each frequency's power over the frames that are not silent."""

    def __init__(self, rate: int) -> None:
        self.rate = rate
        self.hz = np.fft.rfftfreq(frame_size(rate), 1 / rate)
        # By frequency and octave of power: how many frames fell there, and their summed power.
        self._counts = np.zeros((len(self.hz), len(_OCTAVES)))
        self._sums = np.zeros_like(self._counts)
        self._frames = FramePowers(rate)

    def add(self, columns: Samples) -> None:
        """Take the next (channels, samples), and count the channels' sum of powers."""
        self.add_frames(self._frames.of(columns).sum(axis=0))

    def add_frames(self, power: Powers) -> None:
        """Take the next (frames, bins)."""
        power = power[power.any(axis=1)]
        _, exponents = np.frexp(power)
        octaves = np.clip(exponents - _OCTAVES.start, 0, len(_OCTAVES) - 1)
        cells = (octaves + len(_OCTAVES) * np.arange(len(self.hz))).ravel()
        np.add.at(self._counts.ravel(), cells, 1.0)
        np.add.at(self._sums.ravel(), cells, power.ravel())

    def power(self) -> Powers:
        """The mean, without the loudest frames. All zeros if there was too little sound to tell."""
        frames = self._counts[0].sum()
        if frames <= 1:
            return np.zeros(len(self.hz))
        trimmed = max(_TRIMMED * frames, _FEWEST_TRIMMED)
        kept = frames - min(trimmed, frames // _MOST_TRIMMED_ONE_IN)
        # An octave counts whole if all its frames are kept, and in part if the trim falls in it.
        below = self._counts.cumsum(axis=1) - self._counts
        shares = np.clip((kept - below) / np.maximum(self._counts, 1), 0, 1)
        return np.asarray((shares * self._sums).sum(axis=1) / kept)

    def quantile(self, share: float) -> Powers:
        """The power that this share of the frames stay under."""
        rank = share * self._counts[0].sum()
        bins = np.arange(len(self.hz))
        reached = self._counts.cumsum(axis=1)
        octave = (reached < rank).sum(axis=1)
        # Within its octave, the frames are taken to be spread evenly.
        over = (reached[bins, octave] - rank) / np.maximum(self._counts[bins, octave], 1)
        return np.asarray(np.exp2(_OCTAVES.start + octave - over))
