"""Finds tape dropouts: moments at which the treble sinks while the bass plays on.

Tape that lifts from the head loses its shortest waves first. Music can do the same when its drums
rest, so these are only reported, and only where the treble is far lower than at any time around.
"""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from a2sb_trt.common.notes import argument, note
from a2sb_trt.report import ReportedTapeDropout
from a2sb_trt.tasks.bandwidth.spectrum import FramePowers, Powers, frame_size

_MOST_DROPOUTS = 1000  # that are kept
_DROPOUTS_SHOWN = 12  # in a note

_BASS_HZ = 100, 1000
_EDGES_HZ = 2000 * 2 ** (np.arange(12) / 4)  # of the bands, up to 13.5 kHz
_WATCHED_BANDS = 3  # neighbours, whose mean level is watched
_WATCHED_FROM = 5, 8  # 4.8 kHz, for a dull tape, and 8 kHz
_FAINTEST_LEVEL = 2.0**-16  # that of 16-bit dither, under which nothing can sink

# In frames, of about 46 ms.
_CONTEXT = 32  # on each side
_RAMP = 2  # in which the treble goes or comes back
_SHORTEST = 2
_LONGEST = 22
_REACH = _CONTEXT + _RAMP
_BATCH = 512

_DEPTH_DB = 15  # under the lowest level in the context
_BASS_LOSS_DB = 5  # at most
_LOST_DB = 6  # the fall of a band that lies above the cutoff


class TapeDropout(NamedTuple):
    """Samples [start, stop), with the ramps on both sides, that lack what lies above a cutoff."""

    start: int
    stop: int
    channels: tuple[int, ...]
    cutoff_hz: float


def _sunken_runs(treble: Powers, starts: int) -> Iterator[range]:
    """The runs of frames far under their context that begin in `starts` frames after `_REACH`."""
    lowest = sliding_window_view(treble, _CONTEXT).min(axis=1)  # from each frame on
    falls = lowest[:starts] - treble[_REACH : _REACH + starts]
    for first in (_REACH + np.flatnonzero(falls > _DEPTH_DB)).tolist():
        for end in range(min(first + _LONGEST, len(treble) - _REACH), first + _SHORTEST - 1, -1):
            context = min(lowest[first - _REACH], lowest[end + _RAMP])
            if treble[first:end].max() < context - _DEPTH_DB:
                yield range(first, end)
                break


def _cutoff_hz(levels: Powers, run: range, watched: int) -> float | None:
    """Where the loss begins, given (frames, bands). None if the bass is lost too."""
    before = levels[run.start - _REACH : run.start - _RAMP]
    after = levels[run.stop + _RAMP : run.stop + _REACH]
    usual = np.minimum(np.median(before, axis=0), np.median(after, axis=0))
    bass_loss, *losses = usual - np.median(levels[run.start : run.stop], axis=0)
    if bass_loss > _BASS_LOSS_DB:
        return None
    # The knee may lie within the highest band that is kept, so that band is replaced too.
    kept = [band for band in range(watched + 1) if losses[band] < _LOST_DB]
    return round(float(_EDGES_HZ[max(kept, default=0)]), -2)


def _merged(dropouts: Iterable[TapeDropout]) -> list[TapeDropout]:
    """In order, with those that overlap made into one."""
    merged: list[TapeDropout] = []
    for new in sorted(dropouts):
        if merged and new.start < merged[-1].stop:
            old = merged.pop()
            channels = tuple(sorted({*old.channels, *new.channels}))
            cutoff_hz = min(old.cutoff_hz, new.cutoff_hz)
            new = TapeDropout(old.start, max(old.stop, new.stop), channels, cutoff_hz)
        merged.append(new)
    return merged


class TapeDropoutFinder:
    """Holds the levels of a few bands for half a minute, in each channel."""

    def __init__(self, rate: int, channels: int) -> None:
        self._size = frame_size(rate)
        edges_hz = np.r_[_BASS_HZ, _EDGES_HZ[rate / 2 > _EDGES_HZ]]
        self._edge_bins = np.rint(edges_hz * self._size / rate).astype(int)
        bands = len(edges_hz) - len(_BASS_HZ) - 1
        self._watched = [first for first in _WATCHED_FROM if first + _WATCHED_BANDS <= bands]
        self._faintest = FramePowers(rate).of_white_noise(_FAINTEST_LEVEL)
        self._levels = np.zeros((channels, 0, bands + 1), np.float32)  # the first is the bass's
        self._first_frame = 0  # of those that are held
        self._found: list[TapeDropout] = []

    def add_frames(self, power: Powers) -> None:
        """Take the next (channels, frames, bins)."""
        if not self._watched:
            return
        sums = np.add.reduceat(power, self._edge_bins, axis=-1)[..., :-1]
        means = np.delete(sums / np.diff(self._edge_bins), 1, axis=-1)  # less 1 to 2 kHz
        levels = 10 * np.log10(means + self._faintest, dtype=np.float32)
        self._levels = np.concatenate([self._levels, levels], axis=1)
        while self._levels.shape[1] >= _BATCH + _LONGEST + 2 * _REACH:
            self._found = self._with_those_in(_BATCH)
            self._levels = self._levels[:, _BATCH:]
            self._first_frame += _BATCH

    def dropouts(self) -> list[TapeDropout]:
        """In order."""
        starts = self._levels.shape[1] - 2 * _REACH
        return self._with_those_in(starts) if starts > 0 else self._found

    def _with_those_in(self, starts: int) -> list[TapeDropout]:
        found = list(self._found)
        for channel, levels in enumerate(self._levels):
            for watched in self._watched:
                treble = levels[:, 1 + watched : 1 + watched + _WATCHED_BANDS].mean(axis=1)
                for run in _sunken_runs(treble, starts):
                    cutoff_hz = _cutoff_hz(levels, run, watched)
                    if cutoff_hz is not None:
                        start = int(self._first_frame + run.start - _RAMP) * self._size
                        stop = int(self._first_frame + run.stop + _RAMP) * self._size
                        found.append(TapeDropout(start, stop, (channel,), cutoff_hz))
        return _merged(found)[:_MOST_DROPOUTS]


def reported(dropout: TapeDropout, rate: int) -> ReportedTapeDropout:
    return ReportedTapeDropout(
        start=round(dropout.start / rate, 2),
        end=round(dropout.stop / rate, 2),
        channels=[channel + 1 for channel in dropout.channels],
        cutoff_hz=dropout.cutoff_hz,
    )


def note_how_to_mend(dropouts: Sequence[ReportedTapeDropout], channels: int) -> None:
    """A job takes one cutoff, so the lowest is advised."""
    shown = dropouts[:_DROPOUTS_SHOWN]
    places = "one place" if len(dropouts) == 1 else f"{len(dropouts)} places"
    advice = [f"{argument('passages')} {each['start']:.2f}:{each['end']:.2f}" for each in shown]
    advice.append(argument("cutoff_hz", round(min(each["cutoff_hz"] for each in shown))))
    if any(len(each["channels"]) < channels for each in shown):  # the others keep their treble
        advice.append(argument("mode", "add"))
    mended = "it" if len(shown) == len(dropouts) else f"the first {len(shown)}"
    note(
        f"the treble sinks in {places} while the bass plays on, as in a tape dropout: "
        f"unless that belongs to the music, {' '.join(advice)} would mend {mended}"
    )
