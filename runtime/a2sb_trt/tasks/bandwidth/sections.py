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
from a2sb_trt.tasks.bandwidth.cutoff import FLAT_BAND, FULL_BAND_HZ, BandEdge, find_edge
from a2sb_trt.tasks.bandwidth.mirror import FrameSample, explains_all_treble, suspected_mirror
from a2sb_trt.tasks.bandwidth.noise_floor import NoiseFloor, NoiseSurvey
from a2sb_trt.tasks.bandwidth.spectrum import FramePowers, MeanSpectrum, Powers, frame_size
from a2sb_trt.tasks.bandwidth.tape import TapeDropout, TapeDropoutFinder

_APART = 0.8  # of the joint cutoff, under which a channel may have its own
_WEAKER = 0.1  # the power that it must then have at most above it, as a share of the others'
# Of a mirror's axis. A knee above this may be no more than the droop of crude upsampling.
_UNDER_DROOP = 0.75
_SAME_CUTOFF = 1.1  # the ratio within which neighbouring sections are one


class Section(NamedTuple):
    """Samples [start, stop) of some channels, which lack what lies above a cutoff."""

    start: int
    stop: int
    channels: tuple[int, ...]
    cutoff_hz: float
    encoded: bool = False
    hiss: NoiseFloor | None = None  # which the network is not to hear
    mirror_hz: float | None = None  # all above this is mirror images, which are removed

    def __repr__(self) -> str:
        """Resume files hold a hash of this, so a later field that is not in use is left out."""
        fields = (
            f"{name}={value!r}" for name, value in self._asdict().items() if value is not None
        )
        return f"Section({', '.join(fields)})"


class BandDamage(NamedTuple):
    """The sections whose band is to be extended, and what is only reported."""

    sections: list[Section]
    tape_dropouts: Sequence[TapeDropout] = ()


class _Spectra:
    """A stretch's spectrum, in all channels together and in each."""

    def __init__(self, rate: int, channels: int) -> None:
        self._joint = MeanSpectrum(rate)
        self._own = [MeanSpectrum(rate) for _ in range(channels)] if channels > 1 else []
        self._sample = FrameSample()

    def add_frames(self, power: Powers) -> None:
        joint = power.sum(axis=0)
        self._joint.add_frames(joint)
        self._sample.add_frames(joint)
        for spectrum, own in zip(self._own, power, strict=False):
            spectrum.add_frames(own)

    def edges(self, recording: Signal, start: int, stop: int) -> list[BandEdge]:
        """Each channel's. They share one unless a channel is clearly duller than the rest."""
        rate = recording.rate
        suspicion = suspected_mirror(self._sample, rate)
        if suspicion and explains_all_treble(suspicion, recording.blocks(start, stop), rate):
            return [self._edge_under(suspicion.mirror.axis_hz)] * recording.channels
        joint = find_edge(self._joint)
        if not self._own:
            return [joint]
        return [self._edge_of(own, joint) for own in self._own]

    def _edge_under(self, axis_hz: float) -> BandEdge:
        """That of the old rate, unless the music had ended well before it."""
        own_hz = find_edge(self._joint.up_to(axis_hz)).cutoff_hz
        if own_hz is None or own_hz > _UNDER_DROOP * axis_hz:
            own_hz = round(FLAT_BAND * axis_hz, -1)
        return BandEdge(own_hz, encoded=False, mirror_hz=axis_hz)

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
    """Hears the recording once. It is read again if its bandwidth changes, or seems mirrored."""

    def __init__(self, rate: int, channels: int) -> None:
        self._frames = FramePowers(rate)
        self._whole = _Spectra(rate, channels)
        self._cliffs = CliffTrack(rate, channels)
        self._stretches: list[tuple[int, int, list[BandEdge]]] = []
        self.noise = NoiseSurvey(rate, channels)
        self._tape = TapeDropoutFinder(rate, channels)

    def add(self, columns: Samples) -> None:
        power = self._frames.of(columns)
        self._whole.add_frames(power)
        self._cliffs.add_frames(power)
        self.noise.add_frames(power)
        self._tape.add_frames(power)

    def stretches(self, recording: Signal) -> list[tuple[int, int, list[BandEdge]]]:
        """The start and stop of each stretch between changes, and each channel's edge in it."""
        if not self._stretches:  # each preview asks again
            self._stretches = list(self._read_stretches(recording))
        return self._stretches

    def tape_dropouts(self, sections: Sequence[Section]) -> list[TapeDropout]:
        """But for those in an encoder's sections, which are its holes and are mended anyway."""
        encoded = [range(each.start, each.stop) for each in sections if each.encoded]
        found = self._tape.dropouts()
        return [each for each in found if not any(each.start in span for span in encoded)]

    def _read_stretches(self, recording: Signal) -> Iterator[tuple[int, int, list[BandEdge]]]:
        changes = self._cliffs.changes()
        if not changes:
            yield 0, recording.length, self._whole.edges(recording, 0, recording.length)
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
            yield start, stop, spectra.edges(recording, start, stop)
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
    meet = earlier.stop == later.start and earlier.mirror_hz == later.mirror_hz
    return meet and same_kind and high < _SAME_CUTOFF * low


def sections_of(stretches: Iterable[tuple[int, int, Sequence[BandEdge]]]) -> list[Section]:
    """The damaged ones, in order. Neighbours that are alike become one, with the lower cutoff."""
    sections: list[Section] = []
    for start, stop, edges in stretches:
        for edge in dict.fromkeys(edges):
            if edge.cutoff_hz is None:
                continue
            channels = tuple(channel for channel, own in enumerate(edges) if own == edge)
            new = Section(start, stop, channels, edge.cutoff_hz, edge.encoded)
            new = new._replace(mirror_hz=edge.mirror_hz)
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
