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
from a2sb_trt.tasks.bandwidth.noise_floor import NoiseFloor, NoiseSurvey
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
    hiss: NoiseFloor | None = None  # which the network is not to hear


class _Spectra:
    """A stretch's spectrum, in all channels together and in each."""

    def __init__(self, rate: int, channels: int) -> None:
        self._joint = MeanSpectrum(rate)
        self._own = [MeanSpectrum(rate) for _ in range(channels)] if channels > 1 else []

    def add_frames(self, power: Powers) -> None:
        self._joint.add_frames(power.sum(axis=0))
        for spectrum, own in zip(self._own, power, strict=False):
            spectrum.add_frames(own)

    def edges(self) -> list[BandEdge]:
        """Each channel's. They share one unless a channel is clearly duller than the rest."""
        joint = find_edge(self._joint)
        if not self._own:
            return [joint]
        return [self._edge_of(own, joint) for own in self._own]

    def _edge_of(self, spectrum: MeanSpectrum, joint: BandEdge) -> BandEdge:
        own = find_edge(spectrum)
        top_hz = joint.cutoff_hz or FULL_BAND_HZ
        if own.cutoff_hz is None or own.cutoff_hz >= _APART * top_hz:
            return joint
        hz = spectrum.hz
        below = (hz > own.cutoff_hz / 2) & (hz < own.cutoff_hz)
        halfway_hz = (own.cutoff_hz * top_hz) ** 0.5
        above = (hz > halfway_hz) & (hz < top_hz)
        mine = spectrum.power()
        theirs = self._joint.power()
        # Each one's ratio of above to below, multiplied out, since either may have no power.
        my_treble = mine[above].sum() * theirs[below].sum()
        their_treble = theirs[above].sum() * mine[below].sum()
        return own if my_treble < _WEAKER * their_treble else joint


class SectionFinder:
    """Hears the recording once. One whose bandwidth changes is then read a second time."""

    def __init__(self, rate: int, channels: int) -> None:
        self._frames = FramePowers(rate)
        self._whole = _Spectra(rate, channels)
        self._cliffs = CliffTrack(rate, channels)
        self._stretches: list[tuple[int, int, list[BandEdge]]] = []
        self.noise = NoiseSurvey(rate, channels)

    def add(self, columns: Samples) -> None:
        power = self._frames.of(columns)
        self._whole.add_frames(power)
        self._cliffs.add_frames(power)
        self.noise.add_frames(power)

    def stretches(self, recording: Signal) -> list[tuple[int, int, list[BandEdge]]]:
        """The start and stop of each stretch between changes, and each channel's edge in it."""
        if not self._stretches:  # each preview asks again
            self._stretches = list(self._read_stretches(recording))
        return self._stretches

    def _read_stretches(self, recording: Signal) -> Iterator[tuple[int, int, list[BandEdge]]]:
        changes = self._cliffs.changes()
        if not changes:
            yield 0, recording.length, self._whole.edges()
            return
        buffer = ReadBuffer(recording, 0, recording.length)
        start = 0
        for change in (*changes, None):
            spectra = _Spectra(recording.rate, recording.channels)
            frames = FramePowers(recording.rate)
            # Gathering lets the audio go, so it pauses where the change must be looked for.
            unsure = _around(change, recording.rate).start if change else recording.length
            _gather(spectra, frames, buffer, start, unsure)
            stop = _sample_of(change, buffer) if change else recording.length
            _gather(spectra, frames, buffer, unsure, stop)
            yield start, stop, spectra.edges()
            start = stop


def _around(change: Change, rate: int) -> range:
    """The samples in which a change may lie."""
    size = CHUNK_FRAMES * frame_size(rate)
    return range((change.chunk - REACH_CHUNKS) * size, (change.chunk + REACH_CHUNKS) * size)


def _sample_of(change: Change, buffer: ReadBuffer) -> int:
    rate = buffer.signal.rate
    size = frame_size(rate)
    around = _around(change, rate)
    samples = buffer.read(around.start, around.stop)[:, change.channel]
    [power] = FramePowers(rate).of(samples[None])
    hz = np.fft.rfftfreq(size, 1 / rate)
    return around.start + size * frame_of_change(power, hz, change.cliff_hz)


def _gather(
    spectra: _Spectra, frames: FramePowers, buffer: ReadBuffer, start: int, stop: int
) -> None:
    for first in range(start, stop, CHUNK):
        end = min(first + CHUNK, stop)
        columns = buffer.read(first, end).T
        spectra.add_frames(frames.of(columns))
        buffer.release(end)


def _alike(earlier: Section, later: Section) -> bool:
    low, high = sorted((earlier.cutoff_hz, later.cutoff_hz))
    same_kind = earlier.channels == later.channels and earlier.encoded == later.encoded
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
            recent = sections[-len(edges) - 1 :]  # a stretch has at most one for each channel
            earlier = next((each for each in recent if _alike(each, new)), None)
            if earlier:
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
        follows_damage = all((section.start, channel) in stops for channel in section.channels)
        if section.start > 0 and not follows_damage:
            section = section._replace(start=section.start + doubt)
        precedes_damage = all((section.stop, channel) in starts for channel in section.channels)
        if section.stop < recording.length and not precedes_damage:
            section = section._replace(stop=section.stop - doubt)
        return section

    return [drawn_back(section) for section in sections]
