"""Divides a recording into the sections and channels that have a cutoff of their own."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from a2sb_trt.audio.signal import CHUNK, ReadBuffer, Samples, Signal
from a2sb_trt.tasks.bandwidth.changes import (
    CHUNK_FRAMES,
    REACH_CHUNKS,
    Change,
    CliffTrack,
    frame_of_change,
)
from a2sb_trt.tasks.bandwidth.cutoff import FULL_BAND_HZ, BandEdge, find_edge
from a2sb_trt.tasks.bandwidth.spectrum import FramePowers, MeanSpectrum, Powers, frame_size

_APART = 0.8  # of the joint cutoff, under which a channel may have its own
_WEAKER = 0.1  # the power that it must then have at most above it, as a share of the others'
_SAME_CUTOFF = 1.1  # the ratio within which neighbouring sections are one


class Section(NamedTuple):
    """Samples [start, stop) of some channels, which lack what lies above a cutoff."""

    start: int
    stop: int
    channels: tuple[int, ...]
    cutoff_hz: float
    encoded: bool = False


class _Spectra:
    """A stretch's spectrum, in all channels together and in each."""

    def __init__(self, rate: int, channels: int) -> None:
        self._joint = MeanSpectrum(rate)
        self._own = [MeanSpectrum(rate) for _ in range(channels if channels > 1 else 0)]

    def add_frames(self, power: Powers) -> None:
        self._joint.add_frames(power.sum(axis=0))
        for spectrum, own in zip(self._own, power, strict=False):
            spectrum.add_frames(own)

    def edges(self) -> list[BandEdge]:
        """Each channel's. They share one unless a channel is clearly duller than the rest."""
        joint = find_edge(self._joint)
        return [self._edge_of(own, joint) for own in self._own] or [joint]

    def _edge_of(self, spectrum: MeanSpectrum, joint: BandEdge) -> BandEdge:
        own, top_hz = find_edge(spectrum), joint.cutoff_hz or FULL_BAND_HZ
        if own.cutoff_hz is None or own.cutoff_hz >= _APART * top_hz:
            return joint
        hz = spectrum.hz
        below = (hz > own.cutoff_hz / 2) & (hz < own.cutoff_hz)
        above = (hz > (own.cutoff_hz * top_hz) ** 0.5) & (hz < top_hz)
        mine, theirs = spectrum.power(), self._joint.power()
        dull = mine[above].sum() * theirs[below].sum() < (
            _WEAKER * theirs[above].sum() * mine[below].sum()
        )
        return own if dull else joint


class SectionFinder:
    """Hears the recording once. One whose bandwidth changes is then read a second time."""

    def __init__(self, rate: int, channels: int) -> None:
        self._frames, self._whole = FramePowers(rate), _Spectra(rate, channels)
        self._cliffs = CliffTrack(rate, channels)

    def add(self, columns: Samples) -> None:
        power = self._frames.of(columns)
        self._whole.add_frames(power)
        self._cliffs.add_frames(power)

    def stretches(self, recording: Signal) -> Iterator[tuple[int, int, list[BandEdge]]]:
        """The start and stop of each stretch between changes, and each channel's edge in it."""
        if not (changes := self._cliffs.changes()):
            yield 0, recording.length, self._whole.edges()
            return
        buffer, start = ReadBuffer(recording, 0, recording.length), 0
        for change in (*changes, None):
            spectra, frames = (
                _Spectra(recording.rate, recording.channels),
                FramePowers(recording.rate),
            )
            unsure = _around(change, recording.rate).start if change else recording.length
            _gather(spectra, frames, buffer, start, unsure)
            stop = _sample_of(change, buffer) if change else recording.length
            _gather(spectra, frames, buffer, unsure, stop)
            yield start, stop, spectra.edges()
            start = stop


def _around(change: Change, rate: int) -> range:
    size = CHUNK_FRAMES * frame_size(rate)
    return range((change.chunk - REACH_CHUNKS) * size, (change.chunk + REACH_CHUNKS) * size)


def _sample_of(change: Change, buffer: ReadBuffer) -> int:
    rate = buffer.signal.rate
    around, size = _around(change, rate), frame_size(rate)
    power = FramePowers(rate).of(buffer.read(around.start, around.stop)[:, change.channel][None])[0]
    hz = np.fft.rfftfreq(size, 1 / rate)
    return around.start + size * frame_of_change(power, hz, change.cliff_hz)


def _gather(
    spectra: _Spectra, frames: FramePowers, buffer: ReadBuffer, start: int, stop: int
) -> None:
    for first in range(start, stop, CHUNK):
        spectra.add_frames(frames.of(buffer.read(first, end := min(first + CHUNK, stop)).T))
        buffer.release(end)


def _alike(earlier: Section, later: Section) -> bool:
    low, high = sorted((earlier.cutoff_hz, later.cutoff_hz))
    same_kind = (earlier.channels, earlier.encoded) == (later.channels, later.encoded)
    return earlier.stop == later.start and same_kind and high < _SAME_CUTOFF * low


def sections_of(stretches: Iterable[tuple[int, int, Sequence[BandEdge]]]) -> list[Section]:
    """The damaged ones, in order. Neighbours that are alike become one, with the lower cutoff."""
    sections: list[Section] = []
    for start, stop, edges in stretches:
        for edge in dict.fromkeys(edges):
            if edge.cutoff_hz is None:
                continue
            channels = tuple(channel for channel, own in enumerate(edges) if own == edge)
            new = Section(start, stop, channels, edge.cutoff_hz, edge.encoded)
            if earlier := next((s for s in sections[-len(edges) - 1 :] if _alike(s, new)), None):
                lower = min(earlier.cutoff_hz, new.cutoff_hz)
                sections[sections.index(earlier)] = earlier._replace(stop=stop, cutoff_hz=lower)
            else:
                sections.append(new)
    return sections


def clear_of_undamaged(sections: Sequence[Section], recording: Signal) -> list[Section]:
    """A change is placed only to within a frame, so an end beside undamaged audio draws back."""
    doubt = frame_size(recording.rate) // 2
    starts = {(each.start, channel) for each in sections for channel in each.channels}
    stops = {(each.stop, channel) for each in sections for channel in each.channels}

    def drawn_back(section: Section) -> Section:
        start, stop, channels = section[:3]
        start += doubt * (start > 0 and any((start, c) not in stops for c in channels))
        stop -= doubt * (stop < recording.length and any((stop, c) not in starts for c in channels))
        return section._replace(start=start, stop=stop)

    return [*map(drawn_back, sections)]
