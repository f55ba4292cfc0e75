"""Bandwidth extension: generating the frequencies above a low-pass edge."""

import math
import zlib
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, TypedDict

from a2sb_trt.audio.channels import ChannelMatrix
from a2sb_trt.audio.resample import PASS_BAND
from a2sb_trt.audio.signal import UNKNOWN_LENGTH, Signal
from a2sb_trt.common.notes import argument, log, note
from a2sb_trt.errors import InputError
from a2sb_trt.report import ReportedSection
from a2sb_trt.sampler.spans import BandSpan
from a2sb_trt.tasks.bandwidth.cutoff import BandEdge
from a2sb_trt.tasks.bandwidth.sections import (
    Section,
    SectionFinder,
    clear_of_undamaged,
    sections_of,
)
from a2sb_trt.tasks.bandwidth.stages import ExtendBand, RaiseRate, side_by_side
from a2sb_trt.tasks.options import TaskOption
from a2sb_trt.tasks.protocol import Context, Description, Stage, TypedTask
from a2sb_trt.text import values
from a2sb_trt_kernels.interface import RATE, ROWS

_CUTOFF_KEY = "bwe.cutoff"  # in the resume file
_LOWEST_CUTOFF_HZ = 100  # a lower one was probably meant in kHz
_LOWEST_TRAINED_HZ = 2_000
_HIGHEST_TRAINED_HZ = 16_000
_SECTIONS_SHOWN = 12  # in a summary and in the log
_FLAT_BAND = 0.9  # of the Nyquist frequency, up to which converters and resamplers are flat


class BandFindings(TypedDict):
    """This task's part of a report."""

    cutoff_hz: float | None  # that of the longest section
    sections: list[ReportedSection]


@dataclass(frozen=True)
class BandwidthExtension(TypedTask[SectionFinder, list[Section]]):
    """The task of generating every frequency above a cutoff. A lower rate is raised to 44.1 kHz.

    Args:
        cutoff_hz: The frequency at which the loss begins: all above it is replaced, and all below
            it is left alone. With None, each section and channel gets the cutoff that is found in
            it, only what is missing is added, and an encoder's holes below it are mended too.

    Raises:
        InputError: The cutoff is below 100 Hz, or is not finite.
    """

    cutoff_hz: float | None = None
    name: ClassVar[str] = "bwe"
    help: ClassVar[str] = "bwe restores lost high frequencies."
    damage_argument: ClassVar[str] = "cutoff_hz"
    paper_steps: ClassVar[int] = 50
    user_options: ClassVar[Sequence[TaskOption]] = (
        TaskOption(
            argument="cutoff_hz",
            flag="cutoff",
            help="The start of the lost band: 4000, 4k or auto.",
            parse=values.cutoff_hz,
            metavar="HZ",
        ),
    )

    def __post_init__(self) -> None:
        hz = self.cutoff_hz
        if hz is not None and not _LOWEST_CUTOFF_HZ <= hz < math.inf:
            remedy = f"give at least {_LOWEST_CUTOFF_HZ}, as in 4000 for 4 kHz"
            raise InputError(f"the cutoff is {hz:g} Hz: {remedy}")

    def finder(self, recording: Signal) -> SectionFinder | None:
        return SectionFinder(recording.rate, recording.channels) if self.cutoff_hz is None else None

    def find(self, context: Context, finder: SectionFinder | None) -> list[Section]:
        if not finder:
            return _named_section(float(self.cutoff_hz or 0), context.recording)
        if not context.sampling.matrix.numbers:  # digital silence has no band
            return []
        return _found_sections(finder, context)

    def describe(self, context: Context, damage: list[Section]) -> Description:
        recording = context.recording
        cutoff_hz = None
        if damage:
            longest = max(damage, key=lambda section: section.stop - section.start)
            cutoff_hz = longest.cutoff_hz

        summary = {"cutoff": _listed(damage, recording)}
        if any(section.encoded for section in damage):
            summary["holes"] = "an encoder's are mended"
        sections = [_reported(section, recording) for section in damage]
        report = BandFindings(cutoff_hz=cutoff_hz, sections=sections)

        identity = str(cutoff_hz)
        derived = []
        if self.cutoff_hz is None:
            derived.append(_CUTOFF_KEY)
            if damage:  # one frequency does not tell all the sections that were found
                identity += f" {zlib.crc32(repr(damage).encode())}"
        return Description(summary, report, {_CUTOFF_KEY: identity}, derived)

    def mend(self, context: Context, damage: list[Section]) -> list[Stage]:
        recording = context.recording
        rate = max(recording.rate, RATE)
        sections_by_channels = defaultdict[tuple[int, ...], list[Section]](list)
        for section in damage:
            sections_by_channels[section.channels].append(_at_rate(section, recording, rate))

        bands = []
        for channels, sections in sections_by_channels.items():
            matrix = _matrix_for(channels, context)
            if matrix.numbers:
                sampling = context.sampling._replace(matrix=matrix, additive=self.cutoff_hz is None)
                bands.append(ExtendBand(rate, sampling, sections))
        stages = side_by_side(bands)
        if stages and recording.rate < RATE:
            stages.insert(0, RaiseRate(recording.rate))
        return stages


def _note_if_untrained(cutoff_hz: float) -> None:
    if cutoff_hz < _LOWEST_TRAINED_HZ:
        trained = f"from {_LOWEST_TRAINED_HZ} to {_HIGHEST_TRAINED_HZ} Hz"
        note(f"the model was trained on cutoffs {trained}")


def _named_section(cutoff_hz: float, recording: Signal) -> list[Section]:
    """The whole recording as one section, or none if the cutoff is above the model's band."""
    if BandSpan.above(cutoff_hz).first_row >= ROWS:
        note("the model ends at the Nyquist frequency of 22050 Hz: the band is left unchanged")
        return []
    resampled_band_hz = PASS_BAND * recording.rate / 2
    if recording.rate < RATE and cutoff_hz > resampled_band_hz:
        cutoff_hz = resampled_band_hz
        note(f"audio at {recording.rate} Hz ends at about {cutoff_hz:.0f} Hz: extending from there")
    _note_if_untrained(cutoff_hz)
    return [Section(0, recording.length, tuple(range(recording.channels)), cutoff_hz)]


def _within_flat_band(edge: BandEdge, rate: int) -> BandEdge:
    """Audio whose rate is to be raised has an edge where its flat band ends, if not before."""
    if rate >= RATE:
        return edge
    highest_hz = round(_FLAT_BAND * rate / 2)
    cutoff_hz = min(edge.cutoff_hz or highest_hz, highest_hz)
    return BandEdge(float(cutoff_hz), edge.encoded)


def _found_sections(finder: SectionFinder, context: Context) -> list[Section]:
    recording = context.recording
    stretches = []
    for start, stop, edges in finder.stretches(recording):
        limited = [_within_flat_band(edge, recording.rate) for edge in edges]
        stretches.append((start, stop, limited))
    sections = clear_of_undamaged(sections_of(stretches), recording)
    lfe = set(context.lfe)  # an LFE is meant to have no treble
    sections = [section for section in sections if not lfe.issuperset(section.channels)]
    if not sections:
        remedy = f"{argument('cutoff_hz')} names one"
        note(f"no low-pass edge was found, so the band is left unchanged: {remedy}")
        return []
    for section in sections[:_SECTIONS_SHOWN]:
        log.info("found a cutoff of %s", _in_words(section, recording))
    _note_if_untrained(min(section.cutoff_hz for section in sections))
    return sections


def _matrix_for(channels: Sequence[int], context: Context) -> ChannelMatrix:
    """The matrix that gives the network these channels alone, and no LFE."""
    count = context.recording.channels
    others = [channel for channel in range(count) if channel not in channels]
    matrix = context.sampling.matrix
    if others:  # mid and side would mix them in
        matrix = ChannelMatrix.choose(count, False, context.levels)
    return matrix.without(others + list(context.lfe))


def _at_rate(section: Section, recording: Signal, rate: int) -> Section:
    """With its samples counted at the result's rate. The last has no end."""
    start = section.start * rate // recording.rate
    stop = section.stop * rate // recording.rate
    if section.stop == recording.length:
        stop = UNKNOWN_LENGTH
    return section._replace(start=start, stop=stop)


def _in_words(section: Section, recording: Signal) -> str:
    words = f"{section.cutoff_hz:.0f} Hz"
    if len(section.channels) < recording.channels:
        noun = "channels" if len(section.channels) > 1 else "channel"
        numbers = "+".join(str(channel + 1) for channel in section.channels)
        words += f" in {noun} {numbers}"
    if section.start != 0 or section.stop != recording.length:
        start = section.start / recording.rate
        end = section.stop / recording.rate
        words += f" from {start:.1f} to {end:.1f} s"
    return words


def _listed(sections: Sequence[Section], recording: Signal) -> str:
    if not sections:
        return "none"
    words = ", ".join(_in_words(section, recording) for section in sections[:_SECTIONS_SHOWN])
    if len(sections) > _SECTIONS_SHOWN:
        words += f" and {len(sections) - _SECTIONS_SHOWN} more"
    return words


def _reported(section: Section, recording: Signal) -> ReportedSection:
    return ReportedSection(
        start=section.start / recording.rate,
        end=None if section.stop == UNKNOWN_LENGTH else section.stop / recording.rate,
        channels=[channel + 1 for channel in section.channels],
        cutoff_hz=section.cutoff_hz,
        encoded=section.encoded,
    )
