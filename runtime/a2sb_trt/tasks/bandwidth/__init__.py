"""Bandwidth extension: generating the frequencies above a low-pass edge."""

import math
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

from a2sb_trt.audio.channels import ChannelMatrix
from a2sb_trt.audio.resample import PASS_BAND
from a2sb_trt.audio.signal import UNKNOWN_LENGTH, Signal
from a2sb_trt.common.notes import argument, log, note
from a2sb_trt.errors import InputError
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
from a2sb_trt.tasks.protocol import Context, Description, Stage
from a2sb_trt.text import values
from a2sb_trt_kernels.interface import RATE, ROWS

_LOWEST_TRAINED_HZ = 2_000
_SECTIONS_SHOWN = 12
_FLAT_BAND = 0.9  # of the Nyquist frequency, up to which converters and resamplers are flat


@dataclass(frozen=True)
class BandwidthExtension:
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
        if (hz := self.cutoff_hz) is not None and not 100 <= hz < math.inf:
            raise InputError(f"the cutoff is {hz:g} Hz: give at least 100, as in 4000 for 4 kHz")

    def finder(self, recording: Signal) -> SectionFinder | None:
        return SectionFinder(recording.rate, recording.channels) if self.cutoff_hz is None else None

    def find(self, context: Context, finder: SectionFinder | None) -> list[Section]:
        recording = context.recording
        if finder:
            return _found(finder, context) if context.sampling.matrix.numbers else []
        hz, rate = float(self.cutoff_hz or 0), recording.rate
        if BandSpan.above(hz).first_row >= ROWS:
            note("the model ends at the Nyquist frequency of 22050 Hz: the band is left unchanged")
            return []
        if rate < RATE and hz > PASS_BAND * rate / 2:
            hz = PASS_BAND * rate / 2
            note(f"audio at {rate} Hz ends at about {hz:.0f} Hz: extending from there")
        _check_trained(hz)
        return [Section(0, recording.length, tuple(range(recording.channels)), hz)]

    def describe(self, context: Context, damage: list[Section]) -> Description:
        recording = context.recording
        hz = max(damage, key=lambda each: each.stop - each.start).cutoff_hz if damage else None
        words = [_in_words(each, recording) for each in damage]
        more = f" and {len(words) - _SECTIONS_SHOWN} more" * (len(words) > _SECTIONS_SHOWN)
        summary = {"cutoff": ", ".join(words[:_SECTIONS_SHOWN]) + more or "none"}
        if any(each.encoded for each in damage):
            summary["holes"] = "an encoder's are mended"
        sections = [_reported(each, recording) for each in damage]
        found = self.cutoff_hz is None
        identity = str(hz) + f" {zlib.crc32(repr(damage).encode())}" * (found and bool(damage))
        report = {"cutoff_hz": hz, "sections": sections}
        return Description(summary, report, {"cutoff": identity}, ["cutoff"] * found)

    def mend(self, context: Context, damage: list[Section]) -> list[Stage]:
        recording, rate = context.recording, max(context.recording.rate, RATE)
        bands = []
        for channels in dict.fromkeys(each.channels for each in damage):
            if not (matrix := _matrix_for(channels, context)).numbers:
                continue
            sampling = context.sampling._replace(matrix=matrix, additive=self.cutoff_hz is None)
            own = [_at_rate(each, recording, rate) for each in damage if each.channels == channels]
            bands.append(ExtendBand(rate, sampling, own))
        stages = side_by_side(bands)
        if stages and recording.rate < RATE:
            stages.insert(0, RaiseRate(recording.rate))
        return stages


def _check_trained(cutoff_hz: float) -> None:
    if cutoff_hz < _LOWEST_TRAINED_HZ:
        note(f"the model was trained on cutoffs from {_LOWEST_TRAINED_HZ} to 16000 Hz")


def _found(finder: SectionFinder, context: Context) -> list[Section]:
    recording = context.recording
    highest = round(_FLAT_BAND * recording.rate / 2) if recording.rate < RATE else None

    def limited(edge: BandEdge) -> BandEdge:
        return (
            BandEdge(float(min(edge.cutoff_hz or RATE, highest)), edge.encoded) if highest else edge
        )

    sections = sections_of(
        (start, stop, [*map(limited, edges)]) for start, stop, edges in finder.stretches(recording)
    )
    sections = clear_of_undamaged(sections, recording)
    sections = [each for each in sections if set(each.channels) - set(context.lfe)]
    if not sections:
        remedy = f"{argument('cutoff_hz')} names one"
        note(f"no low-pass edge was found, so the band is left unchanged: {remedy}")
    for each in sections[:_SECTIONS_SHOWN]:
        log.info("found a cutoff of %s", _in_words(each, recording))
    _check_trained(min((each.cutoff_hz for each in sections), default=RATE))
    return sections


def _matrix_for(channels: Sequence[int], context: Context) -> ChannelMatrix:
    count, matrix = context.recording.channels, context.sampling.matrix
    if others := [channel for channel in range(count) if channel not in channels]:
        matrix = ChannelMatrix.choose(count, False, context.levels)
    return matrix.without([*others, *context.lfe])  # an LFE is meant to have no treble


def _at_rate(section: Section, recording: Signal, rate: int) -> Section:
    """With its samples counted at the result's rate. The last has no end."""
    start, stop = (each * rate // recording.rate for each in section[:2])
    last = section.stop == recording.length
    return section._replace(start=start, stop=UNKNOWN_LENGTH if last else stop)


def _in_words(section: Section, recording: Signal) -> str:
    words = f"{section.cutoff_hz:.0f} Hz"
    if len(channels := section.channels) < recording.channels:
        numbers = "+".join(str(channel + 1) for channel in channels)
        words += f" in channel{'s' * (len(channels) > 1)} {numbers}"
    if section[:2] != (0, recording.length):
        start, stop = (each / recording.rate for each in section[:2])
        words += f" from {start:.1f} to {stop:.1f} s"
    return words


def _reported(section: Section, recording: Signal) -> dict[str, Any]:
    return {
        "start": section.start / recording.rate,
        "end": None if section.stop == UNKNOWN_LENGTH else section.stop / recording.rate,
        "channels": [channel + 1 for channel in section.channels],
        "cutoff_hz": section.cutoff_hz,
        "encoded": section.encoded,
    }
