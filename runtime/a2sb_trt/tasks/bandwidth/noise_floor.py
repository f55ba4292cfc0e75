"""Finds a recording's steady noise, from the spectra that the survey takes anyway.

A low level alone does not show noise, since a held note has one too. A floor counts only if the
level keeps coming back to it and hardly ever sinks under it, and if its spectrum is as smooth as
that of random noise. It is looked for in two ways:

- In a pause, the whole spectrum lies on the floor. This also finds a disc's unsteady noise.
- Where the music never pauses, its treble may still lie under the noise for much of the time.
  That is believed only if the level there is as steady as chance allows.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from a2sb_trt.audio.signal import Samples
from a2sb_trt.tasks.bandwidth.spectrum import frame_size
from a2sb_trt_kernels.interface import RATE, Floats

Flags = NDArray[np.bool_]

# A cell is one band of one moment.
_BAND_BINS = 8  # 170 Hz
_MOMENT_FRAMES = 4  # 0.19 s
_MOST_MOMENTS = 4096  # 13 minutes, which take 2 MB for each channel
_WINDOW_POWER = 0.2572  # the mean square of the survey's window
_SILENT_DB = -300

# Gaussian noise gives a cell a level with this standard deviation, and a roughness of 1.16.
_CHANCE_DB = 1.19
_ROUGHEST = 1.25

# A floor is a narrow range that holds many levels. These are shares of their number.
_MOST_JUST_UNDER = 0.15
_MOST_JUST_OVER = 0.75
_MOST_FAR_UNDER = 0.08  # of all moments: a fade takes the noise down too

_PAUSE_RANGE_DB = 4  # a disc's noise swells with each turn
_PAUSE_MOMENTS = 4
_PAUSE_UNDER_MUSIC_DB = 12
_PAUSE_SCATTER = 1.7  # times what chance gives
_SMOOTH_SHARE = 0.8  # of the bands; the rest may hold hum or a whistle

_ZONE_RATIO = math.sqrt(2)
_ZONE_BANDS = 5  # at least
_ZONE_RANGE = 4  # standard deviations
_ZONE_DRIFT_DB = 0.15
_ZONE_MOMENTS = 8
_ZONE_SHARE = 0.12  # of all moments
_ZONE_SCATTER = 1.12
_ZONE_UNDER_MUSIC_DB = 12

_FAINT_DB = 60  # under the music. Such noise is left, as its band would not be heard.
_MEDIAN_BANDS = 5
_LOW_QUANTILE = 0.1
_MOST_OVER_LOW_DB = 6


class NoiseFloor(NamedTuple):
    """Steady noise, in bands of equal width from 0 Hz up."""

    band_hz: float
    # Each channel's power in each band, against full scale. A channel without noise has no bands.
    levels_db: tuple[tuple[float, ...], ...]
    level_db: float  # of all that lies below the cutoff, in the noisiest channel


class _Cells(NamedTuple):
    """Of one channel, as (moments, bands)."""

    levels: Floats  # in dB
    roughness: Floats  # the mean square of a cell's bins, over the square of their mean

    def at(self, moments: Flags, bands: slice = slice(None)) -> "_Cells":
        return _Cells(self.levels[moments, bands], self.roughness[moments, bands])

    def look_like_noise(self, scatter: float) -> bool:
        is_smooth = self.roughness.mean(axis=0) < _ROUGHEST
        is_steady = np.median(self.levels.std(axis=0, ddof=1)) < scatter * _CHANCE_DB
        return bool(is_smooth.mean() >= _SMOOTH_SHARE and is_steady)


class NoiseSurvey:
    """The levels of a recording's cells. Of a long one it keeps the quieter moments."""

    def __init__(self, rate: int, channels: int) -> None:
        self._rate = rate
        self._frame_size = frame_size(rate)
        heard_bins = self._frame_size * min(rate, RATE) // rate // 2  # that the network hears
        self._bands = heard_bins // _BAND_BINS
        # The frames that are short of a moment.
        self._rest: Samples = np.zeros((channels, 0, self._bands * _BAND_BINS))
        self._seen = 0  # moments
        self._stride = 1  # the moments of which one is kept
        self._count = 0
        self._moments = np.zeros(_MOST_MOMENTS, np.int64)
        self._loudness = np.zeros(_MOST_MOMENTS)
        self._cells = np.zeros((_MOST_MOMENTS, 2, channels, self._bands), np.float16)

    def add_frames(self, power: Samples) -> None:
        """Take the next (channels, frames, bins)."""
        channels, _, bins = self._rest.shape
        power = np.concatenate([self._rest, power[..., :bins]], axis=1)
        moments = power.shape[1] // _MOMENT_FRAMES
        whole = moments * _MOMENT_FRAMES
        self._rest = power[:, whole:]

        spectra = power[:, :whole].reshape(channels, moments, _MOMENT_FRAMES, bins).mean(axis=2)
        spectra += _power(_SILENT_DB)
        by_band = spectra.reshape(channels, moments, self._bands, _BAND_BINS)
        mean = np.einsum("cmbi->mcb", by_band) / _BAND_BINS
        mean_square = np.einsum("cmbi,cmbi->mcb", by_band, by_band) / _BAND_BINS
        cells = np.stack([_decibels(mean), mean_square / mean**2], axis=1)
        for moment, loudness in zip(cells, mean.sum(axis=(1, 2)), strict=True):
            self._keep(moment, loudness)

    def floor(
        self, start: int, stop: int, channels: Sequence[int], cutoff_hz: float
    ) -> NoiseFloor | None:
        """The noise in the samples [start, stop) of some channels, if any shows below a cutoff."""
        size = self._frame_size * _MOMENT_FRAMES
        starts = self._moments[: self._count] * size
        cells = self._cells[: self._count][(starts >= start) & (starts + size <= stop)]
        band_hz = _BAND_BINS * self._rate / self._frame_size
        known = min(int(cutoff_hz / band_hz), self._bands)
        if known <= _ZONE_BANDS:
            return None
        powers = np.zeros(cells.shape[2:])
        for channel in channels:
            own = cells[:, :, channel].astype(np.float32)
            powers[channel] = _noise_in(_Cells(own[:, 0], own[:, 1]), known)
        if not powers.any():
            return None
        powers *= 2 * _BAND_BINS / (self._frame_size**2 * _WINDOW_POWER)
        levels = [tuple(_decibels(own).round(2).tolist()) if own.any() else () for own in powers]
        total_db = 10 * math.log10(powers[:, :known].sum(axis=1).max())
        return NoiseFloor(band_hz, tuple(levels), round(total_db, 1))

    def _keep(self, cells: Samples, loudness: float) -> None:
        moment = self._seen
        self._seen += 1
        if moment % self._stride == 0:
            if self._count == _MOST_MOMENTS:
                self._halve()
            self._count += 1
        elif loudness >= self._loudness[self._count - 1]:
            return
        last = self._count - 1
        self._moments[last] = moment
        self._loudness[last] = loudness
        self._cells[last] = cells

    def _halve(self) -> None:
        """Keep the quieter of each two neighbours."""
        kept = np.arange(0, self._count, 2) + self._loudness.reshape(-1, 2).argmin(axis=1)
        self._count = len(kept)
        self._stride *= 2
        for stored in (self._moments, self._loudness, self._cells):
            stored[: self._count] = stored[kept]


def _power(decibels: Samples | float) -> Samples:
    return np.asarray(10 ** (np.asarray(decibels, np.float64) / 10))


def _decibels(power: Samples) -> Samples:
    return np.asarray(10 * np.log10(power))


def _noise_in(cells: _Cells, known: int) -> Samples:
    """One channel's noise in each band. The first `known` bands lie below the cutoff."""
    nothing = np.zeros(cells.levels.shape[1])
    cells = cells.at(cells.levels[:, :known].max(axis=1) > _SILENT_DB + 1)
    if len(cells.levels) < _PAUSE_MOMENTS:
        return nothing
    music = _power(cells.levels[:, :known]).mean()
    noise = _from_pause(cells, known, music)
    if noise is None:
        noise = _from_treble(cells, known, music)
    if noise is None:
        return nothing

    # Where the recording is often much quieter, it was a sound of the music's that was measured.
    room = _power(np.quantile(cells.levels, _LOW_QUANTILE, axis=0))
    noise = np.where(noise > room * _power(_MOST_OVER_LOW_DB), room, noise)
    # A median evens out chance, and keeps a low-pass edge sharp.
    padded = np.pad(noise, _MEDIAN_BANDS // 2, "edge")
    noise = np.median(sliding_window_view(padded, _MEDIAN_BANDS), axis=1)
    if noise[known // 2 : known].mean() < music * _power(-_FAINT_DB):
        return nothing
    return noise


def _from_pause(cells: _Cells, known: int, music: float) -> Samples | None:
    """The power of each band in the pauses, if there are any."""
    loudness = _power(cells.levels[:, :known]).mean(axis=1)
    paused = _on_the_floor(_decibels(loudness), _PAUSE_RANGE_DB, _PAUSE_MOMENTS)
    if not paused.any() or loudness[paused].mean() > music * _power(-_PAUSE_UNDER_MUSIC_DB):
        return None
    if not cells.at(paused, slice(known)).look_like_noise(_PAUSE_SCATTER):
        return None
    # Noise that swells is taken near its loudest.
    levels = cells.levels[paused]
    treble = levels[:, known // 2 : known]
    variance = treble.mean(axis=1).var(ddof=1) - _chance_db(treble.shape[1]) ** 2
    swell_db = 2 * math.sqrt(max(variance, 0))
    return np.asarray(_power(levels + swell_db).mean(axis=0))


def _from_treble(cells: _Cells, known: int, music: float) -> Samples | None:
    """The power of each band, if the noise lies bare just under the cutoff."""
    noise = None
    fewest = max(_ZONE_MOMENTS, _ZONE_SHARE * len(cells.levels))
    for zone in _zones(known):
        levels = cells.levels[:, zone]
        range_db = _ZONE_RANGE * math.hypot(_chance_db(levels.shape[1]), _ZONE_DRIFT_DB)
        bare = _on_the_floor(levels.mean(axis=1), range_db, fewest)
        if not bare.any() or not cells.at(bare, zone).look_like_noise(_ZONE_SCATTER):
            break
        if _power(levels[bare]).mean() > music * _power(-_ZONE_UNDER_MUSIC_DB):
            break
        powers = _power(cells.levels[bare]).mean(axis=0)
        if noise is None:  # the highest zone's moments also serve for all above the cutoff
            noise = powers
        noise[zone] = powers[zone]
        noise[: zone.start] = np.median(powers[zone])  # under the music it is taken to go on evenly
    return noise


def _zones(known: int) -> Iterator[slice]:
    """Groups of bands, from the cutoff down."""
    stop = known
    while stop > _ZONE_BANDS:
        start = min(int(stop / _ZONE_RATIO), stop - _ZONE_BANDS)
        yield slice(start, stop)
        stop = start


def _chance_db(bands: int) -> float:
    """The standard deviation of steady noise's level over some bands. Neighbours share a little."""
    return 1.1 * _CHANCE_DB / math.sqrt(bands)


def _on_the_floor(levels: Samples, range_db: float, fewest: float) -> Flags:
    """Which of the levels lie on a floor. None do if there is no floor."""
    bottoms = np.sort(levels)
    far_under, under, through, over = (
        np.searchsorted(bottoms, bottoms + ranges * range_db) for ranges in (-2, 0, 1, 2)
    )
    inside = through - under
    is_floor = (
        (inside >= fewest)
        & (under - far_under <= _MOST_JUST_UNDER * inside)
        & (over - through <= _MOST_JUST_OVER * inside)
        & (far_under <= _MOST_FAR_UNDER * len(levels))
    )
    if not is_floor.any():
        return is_floor
    # Of the ranges that overlap the lowest, the fullest.
    is_floor &= bottoms < bottoms[is_floor][0] + range_db
    bottom = bottoms[np.argmax(inside * is_floor)]
    return np.asarray((levels >= bottom) & (levels < bottom + range_db))
