"""Finds the moments at which a recording's bandwidth changes, as between a compilation's tracks.

A cliff is a sudden fall in the spectrum, as a low-pass filter leaves. Only one that stays in one
place for half a minute counts. Music has dull passages of its own, but they are short, or their
edge moves, or it is gentle.
"""

from array import array
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from a2sb_trt.audio.signal import Samples
from a2sb_trt.tasks.bandwidth.cutoff import LOWEST_HZ, RANGE_DB
from a2sb_trt.tasks.bandwidth.spectrum import Powers, frame_size

CHUNK_FRAMES = 32  # 1.5 s; each chunk gets one cliff
REACH_CHUNKS = 4  # from where a change is suspected, to where it may truly be

_BAND_BINS = 8
_CLIFF_DB = 25  # the least fall,
_CLIFF_BANDS = 5  # within this many bands
_HIGHEST_HZ = 14_000  # above this, even a good encoder's edge moves with the music
_WHISTLE_BANDS = 2  # a television's or a radio's tone, up there, covers no more
_SAME_CLIFF_HZ = 600
_STEADY_SECONDS = 30
_CLIFF_WIDTH_HZ = 1000  # kept between a cliff and the band above it
_TINY_POWER = 1e-30

# Stored in place of a cliff's frequency.
_SILENT = 0
_NO_CLIFF = 2**16 - 1


class Change(NamedTuple):
    """Where a steady cliff begins or ends, to within a few chunks."""

    chunk: int
    channel: int
    cliff_hz: int


class _CliffRun(NamedTuple):
    """Chunks that have the same cliff, but for silence and short interruptions."""

    start: int
    stop: int
    mean_hz: float
    hits: int  # the chunks that have it


def _without_whistles(levels: Powers, first: int) -> Powers:
    """From a band up, each level is held down to those of the bands to which no tone spreads."""
    padded = np.pad(levels, _WHISTLE_BANDS, "reflect")
    beside = np.maximum(padded[: -2 * _WHISTLE_BANDS], padded[2 * _WHISTLE_BANDS :])
    return np.concatenate([levels[:first], np.minimum(levels, beside)[first:]])


def _cliff_hz(power: Powers, bin_hz: float) -> int:
    """The place of the deepest sudden fall that nothing above climbs out of."""
    if not power.any():
        return _SILENT
    bands = power[:-1].reshape(-1, _BAND_BINS).mean(axis=1)
    levels = 10 * np.log10(bands / power.max() + 10 ** (-RANGE_DB / 10))
    levels = _without_whistles(levels, round(_HIGHEST_HZ / bin_hz / _BAND_BINS))
    highest_above = np.maximum.accumulate(levels[::-1])[::-1]
    falls = highest_above[:-_CLIFF_BANDS] - highest_above[_CLIFF_BANDS:]
    hz = (np.arange(len(falls)) + 0.5) * _BAND_BINS * bin_hz
    falls[(hz < LOWEST_HZ) | (hz >= _HIGHEST_HZ)] = 0
    if falls.max(initial=0) < _CLIFF_DB:
        return _NO_CLIFF
    return round(float(hz[falls.argmax()]))


def _run_from(cliffs: Sequence[int], start: int) -> _CliffRun:
    run = _CliffRun(start, start + 1, float(cliffs[start]), hits=1)
    if cliffs[start] in (_SILENT, _NO_CLIFF):
        return run
    misses = 0
    for chunk in range(start + 1, len(cliffs)):
        if abs(cliffs[chunk] - run.mean_hz) < _SAME_CLIFF_HZ:
            hits = run.hits + 1
            mean_hz = run.mean_hz + (cliffs[chunk] - run.mean_hz) / hits
            run = _CliffRun(start, chunk + 1, mean_hz, hits)
            misses = 0
        elif cliffs[chunk] != _SILENT:
            misses += 1
            if misses == REACH_CHUNKS:
                break
    return run


def _steady_runs(cliffs: Sequence[int], fewest_hits: int) -> Iterator[_CliffRun]:
    start = 0
    while start < len(cliffs):
        run = _run_from(cliffs, start)
        if run.hits >= fewest_hits:
            yield run
            start = run.stop
        else:
            start += 1


class CliffTrack:
    """Each channel's cliff over time, in 5 kB an hour."""

    def __init__(self, rate: int, channels: int) -> None:
        self._bin_hz = rate / frame_size(rate)
        self._cliffs = [array("H") for _ in range(channels)]
        # The chunk that is being gathered.
        self._sums = np.zeros((channels, frame_size(rate) // 2 + 1))
        self._frames = 0

    def add_frames(self, power: Powers) -> None:
        """Take the next (channels, frames, bins)."""
        chunk_ends = range(CHUNK_FRAMES - self._frames, power.shape[1], CHUNK_FRAMES)
        for part in np.split(power, chunk_ends, axis=1):
            self._sums += part.sum(axis=1)
            self._frames += part.shape[1]
            if self._frames == CHUNK_FRAMES:
                self._end_chunk()

    def changes(self) -> list[Change]:
        """In order, and far enough apart that the stretches in which they may lie do not meet."""
        found: list[Change] = []
        for change in sorted(self._ends_of_steady_runs()):
            if not found or change.chunk - found[-1].chunk > 2 * REACH_CHUNKS:
                found.append(change)
            elif change.cliff_hz < found[-1].cliff_hz:  # the lower cliff shows the change better
                found[-1] = change
        return found

    def _end_chunk(self) -> None:
        for cliffs, power in zip(self._cliffs, self._sums, strict=True):
            cliffs.append(_cliff_hz(power, self._bin_hz))
        self._sums[:] = 0
        self._frames = 0

    def _ends_of_steady_runs(self) -> Iterator[Change]:
        """Those that are not ends of the recording too."""
        chunks_a_second = self._bin_hz / CHUNK_FRAMES  # as frames do not overlap
        fewest_hits = round(_STEADY_SECONDS * chunks_a_second)
        for channel, cliffs in enumerate(self._cliffs):
            for run in _steady_runs(cliffs, fewest_hits):
                for chunk in (run.start, run.stop):
                    if REACH_CHUNKS < chunk < len(cliffs) - REACH_CHUNKS:
                        yield Change(chunk, channel, round(run.mean_hz))


def frame_of_change(power: Powers, hz: Samples, cliff_hz: float) -> int:
    """The first of some frames, (frames, bins), that lies after a cliff has come or gone."""

    def power_between(low_hz: float, high_hz: float) -> Powers:
        return np.asarray(power[:, (hz >= low_hz) & (hz < high_hz)].sum(axis=1) + _TINY_POWER)

    below = power_between(0.5 * cliff_hz, 0.8 * cliff_hz + _CLIFF_WIDTH_HZ)
    above = power_between(cliff_hz + _CLIFF_WIDTH_HZ, 1.3 * cliff_hz + _CLIFF_WIDTH_HZ)
    falls = np.log(below / above)
    # The least-squares split into two constants, from the cumulative sum (CUSUM).
    before = np.arange(1, len(falls))
    after = len(falls) - before
    excess = (falls - falls.mean()).cumsum()[:-1]
    return int(np.argmax(excess**2 / (before * after))) + 1
