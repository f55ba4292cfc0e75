"""A recording's spectrum, gathered block by block in constant memory."""

import copy
import math
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from a2sb_trt.audio.signal import Samples
from a2sb_trt_kernels.interface import FFT, RATE
from a2sb_trt_kernels.spectral.fft import single_precision_fft

Powers = NDArray[np.floating[Any]]

_TRIMMED = 0.02  # of each frequency's loudest frames, so that clicks do not fill an empty band
_FEWEST_TRIMMED = 2  # the two edges of a dropout
_MOST_TRIMMED_ONE_IN = 8  # of a very short recording
_KAISER_BETA = 12  # side lobes 90 dB down, so that an empty band looks empty
# A float's leading bits are its exponent and then its mantissa, so they sort powers into levels,
# two to an octave, with no logarithm.
_LEVEL_SHIFT = 22
_LEVELS = 2 * 254  # all that a float32 can bound
_LEVEL_EDGES = (np.arange(_LEVELS + 1, dtype=np.int32) << _LEVEL_SHIFT).view(np.float32)


def frame_size(rate: int) -> int:
    """The power of two whose bins are about as wide as the network's."""
    return int(2 ** round(math.log2(FFT * rate / RATE)))


@cache
def _window(size: int) -> Samples:
    return np.kaiser(size, _KAISER_BETA).astype(np.float32)


class FramePowers:
    """Cuts audio into frames that do not overlap, under a window with very little leakage."""

    def __init__(self, rate: int) -> None:
        self._window = _window(frame_size(rate))
        self._rest: Samples | None = None

    def of(self, columns: Samples) -> Powers:
        """From the next (channels, samples) to (channels, frames, bins)."""
        columns = columns.astype(np.float32, copy=False)
        if self._rest is not None and self._rest.size:
            columns = np.concatenate([self._rest, columns], axis=1)
        size = len(self._window)
        frames = columns.shape[1] // size
        whole = columns[:, : frames * size].reshape(len(columns), frames, size)
        self._rest = columns[:, frames * size :]
        spectra = single_precision_fft(whole, self._window)
        return np.asarray(np.square(np.abs(spectra)))

    def of_white_noise(self, level: float) -> float:
        """The mean power in a bin, for noise with this standard deviation."""
        return level**2 * float(np.square(self._window).sum())


class MeanSpectrum:
    """A histogram of each frequency's power over the frames that are not silent."""

    def __init__(self, rate: int) -> None:
        self.rate = rate
        self.hz = np.fft.rfftfreq(frame_size(rate), 1 / rate)
        self._counts = np.zeros((_LEVELS, len(self.hz)), np.int32)  # of frames
        self._frames = FramePowers(rate)

    def add(self, columns: Samples) -> None:
        """Take the next (channels, samples), and count the channels' sum of powers."""
        self.add_frames(self._frames.of(columns).sum(axis=0))

    def add_frames(self, power: Powers) -> None:
        """Take the next (frames, bins)."""
        sounding = power[power.max(axis=1) > 0].astype(np.float32, copy=False)
        cells = sounding.view(np.int32) >> _LEVEL_SHIFT
        cells *= len(self.hz)
        cells += np.arange(len(self.hz), dtype=np.int32)
        np.add.at(self._counts.ravel(), cells.ravel(), np.int32(1))

    def power(self) -> Powers:
        """The mean, without the loudest frames. All zeros if there was too little sound to tell."""
        counts, edges = self._levels_in_use()
        frames = int(counts[:, 0].sum())
        if frames <= 1:
            return np.zeros(len(self.hz))
        trimmed = max(_TRIMMED * frames, _FEWEST_TRIMMED)
        kept = frames - min(trimmed, frames // _MOST_TRIMMED_ONE_IN)
        # A level counts whole if all its frames are kept, and in part if the trim falls in it.
        below = counts.cumsum(axis=0, dtype=np.int32) - counts
        kept_counts = np.clip(kept - below, 0, counts)
        middles = (edges[:-1] + edges[1:]) / 2
        return np.asarray((kept_counts * middles[:, None]).sum(axis=0) / kept)

    def quantile(self, share: float) -> Powers:
        """The power that this share of the frames stay under."""
        counts, edges = self._levels_in_use()
        reached = counts.cumsum(axis=0, dtype=np.int32)
        rank = share * reached[-1, 0]
        bins = np.arange(len(self.hz))
        level = (reached < math.ceil(rank)).sum(axis=0, dtype=np.int16)
        # Within its level, the frames are taken to be spread evenly.
        over = (reached[level, bins] - rank) / np.maximum(counts[level, bins], 1)
        return np.asarray(edges[level + 1] - over * np.diff(edges)[level])

    def up_to(self, top_hz: float) -> "MeanSpectrum":
        """A copy that has nothing above a frequency."""
        lower = copy.copy(self)
        lower._counts = np.where(self.hz < top_hz, self._counts, np.int32(0))
        lower._counts[0, self.hz >= top_hz] = self._counts[:, 0].sum()
        return lower

    def _levels_in_use(self) -> tuple[NDArray[np.int32], Powers]:
        """Their counts, and the powers between which they lie. There is at least one."""
        used = np.flatnonzero(self._counts.max(axis=1))
        levels = used if len(used) else [0]
        first = levels[0]
        end = levels[-1] + 1
        return self._counts[first:end], _LEVEL_EDGES[first : end + 1].astype(np.float64)
