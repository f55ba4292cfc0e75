"""Finds the moments at which a recording's bandwidth changes, as between a compilation's tracks.

Only a cliff that stays in one place for half a minute counts. Music has dull passages of its own,
but they are short, or their edge moves, or it is gentle.
"""

from array import array
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from a2sb_trt.audio.signal import Samples
from a2sb_trt.tasks.bandwidth.cutoff import LOWEST_HZ, RANGE_DB
from a2sb_trt.tasks.bandwidth.spectrum import Powers, frame_size

CHUNK_FRAMES = 32  # 1.5 s
REACH_CHUNKS = 4  # from where a change is suspected, to where it may truly be
_BAND_BINS = 8
_CLIFF_DB, _CLIFF_BANDS = 25, 5
_HIGHEST_HZ = 14_000  # above this, even a good encoder's edge moves with the music
_SAME_CLIFF_HZ = 600
_STEADY_SECONDS = 30
_SILENT, _NO_CLIFF = 0, 2**16 - 1


class Change(NamedTuple):
    """Where a steady cliff begins or ends, to within a few chunks."""

    chunk: int
    channel: int
    cliff_hz: int


def _cliff_hz(power: Powers, bin_hz: float) -> int:
    """The place of the deepest sudden fall that nothing above climbs out of."""
    if not power.any():
        return _SILENT
    bands = power[:-1].reshape(-1, _BAND_BINS).mean(axis=1)
    levels = 10 * np.log10(bands / power.max() + 10 ** (-RANGE_DB / 10))
    ceiling = np.maximum.accumulate(levels[::-1])[::-1]
    falls = ceiling[:-_CLIFF_BANDS] - ceiling[_CLIFF_BANDS:]
    hz = (np.arange(len(falls)) + 0.5) * _BAND_BINS * bin_hz
    falls *= (hz >= LOWEST_HZ) & (hz < _HIGHEST_HZ)
    return round(hz[falls.argmax()]) if falls.max(initial=0) >= _CLIFF_DB else _NO_CLIFF


def _steady_runs(cliffs: Sequence[int], shortest: int) -> Iterator[tuple[int, int, int]]:
    """The start, stop and frequency of each. Silence and short interruptions do not end one."""
    start = 0
    while start < len(cliffs):
        hz, stop, misses, hits = float(cliffs[start]), start + 1, 0, 1
        for chunk in range(start + 1, len(cliffs)) if _SILENT < hz < _NO_CLIFF else ():
            if abs(cliffs[chunk] - hz) < _SAME_CLIFF_HZ:
                stop, misses, hits = chunk + 1, 0, hits + 1
                hz += (cliffs[chunk] - hz) / hits
            elif (misses := misses + (cliffs[chunk] != _SILENT)) == REACH_CHUNKS:
                break
        if hits >= shortest:
            yield start, stop, round(hz)
        start = stop if hits >= shortest else start + 1


class CliffTrack:
    """Each channel's cliff over time, in 5 kB an hour."""

    def __init__(self, rate: int, channels: int) -> None:
        self._bin_hz, self._frames = rate / frame_size(rate), 0
        self._sums = np.zeros((channels, frame_size(rate) // 2 + 1))
        self._cliffs = [array("H") for _ in range(channels)]

    def add_frames(self, power: Powers) -> None:
        """(channels, frames, bins)"""
        first = CHUNK_FRAMES - self._frames
        for part in np.split(power, range(first, power.shape[1], CHUNK_FRAMES), axis=1):
            self._sums += part.sum(axis=1)
            self._frames += part.shape[1]
            if self._frames == CHUNK_FRAMES:
                for cliffs, each in zip(self._cliffs, self._sums, strict=True):
                    cliffs.append(_cliff_hz(each, self._bin_hz))
                self._sums[:], self._frames = 0, 0

    def changes(self) -> list[Change]:
        """In order, and far enough apart that the stretches in which they may lie do not meet."""
        shortest, found = round(_STEADY_SECONDS * self._bin_hz / CHUNK_FRAMES), list[Change]()
        suspected = (
            Change(chunk, channel, hz)
            for channel, cliffs in enumerate(self._cliffs)
            for *ends, hz in _steady_runs(cliffs, shortest)
            for chunk in ends
            if REACH_CHUNKS < chunk < len(cliffs) - REACH_CHUNKS
        )
        for change in sorted(suspected):
            if not found or change.chunk - found[-1].chunk > 2 * REACH_CHUNKS:
                found.append(change)
            elif change.cliff_hz < found[-1].cliff_hz:  # the lower cliff shows the change better
                found[-1] = change
        return found


def frame_of_change(power: Powers, hz: Samples, cliff_hz: float) -> int:
    """The first of some frames, (frames, bins), that lies after a cliff has come or gone."""
    below, above = (
        power[:, (hz >= low * cliff_hz) & (hz < high * cliff_hz + 1000)].sum(axis=1) + 1e-30
        for low, high in ((0.5, 0.8), (1 + 1000 / cliff_hz, 1.3))
    )
    falls = np.log(below / above)
    before = np.arange(1, len(falls))
    excess = (falls - falls.mean()).cumsum()[:-1]
    return int(np.argmax(excess**2 / (before * (len(falls) - before)))) + 1
