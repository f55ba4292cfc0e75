"""A recording's sections, in words and for the report."""

from collections.abc import Sequence
from typing import TypedDict

from a2sb_trt.audio.signal import UNKNOWN_LENGTH, Signal
from a2sb_trt.common.notes import note
from a2sb_trt.report import ReportedSection, ReportedTapeDropout
from a2sb_trt.tasks.bandwidth.sections import Section

SECTIONS_SHOWN = 12  # in a summary and in the log


class BandFindings(TypedDict):
    """This task's part of a report."""

    cutoff_hz: float | None  # that of the longest section
    sections: list[ReportedSection]
    hiss_db: list[float | None]  # each section's steady noise below its cutoff, against full scale
    mirror_hz: list[float | None]  # above which each section's mirror images are replaced
    tape_dropouts: list[ReportedTapeDropout]
    band_mode: str
    band_gain_db: float
    stereo: str  # the mode that was named, or else the model's usual one


def in_words(section: Section, recording: Signal) -> str:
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
    words = ", ".join(in_words(section, recording) for section in sections[:SECTIONS_SHOWN])
    if len(sections) > SECTIONS_SHOWN:
        words += f" and {len(sections) - SECTIONS_SHOWN} more"
    return words


def reported(section: Section, recording: Signal) -> ReportedSection:
    return ReportedSection(
        start=section.start / recording.rate,
        end=None if section.stop == UNKNOWN_LENGTH else section.stop / recording.rate,
        channels=[channel + 1 for channel in section.channels],
        cutoff_hz=section.cutoff_hz,
        encoded=section.encoded,
    )


def hiss_db(section: Section) -> float | None:
    return section.hiss.level_db if section.hiss else None


def note_images(sections: Sequence[Section]) -> None:
    """This is the one case in which a found cutoff removes anything."""
    for axis_hz in sorted({section.mirror_hz for section in sections if section.mirror_hz}):
        cause = f"the audio was crudely upsampled from {2 * axis_hz:.0f} Hz"
        note(f"{cause}: its mirror images above {axis_hz:.0f} Hz are removed, and replaced")


def summary_of(sections: Sequence[Section], recording: Signal) -> dict[str, str]:
    summary = {"cutoff": _listed(sections, recording)}
    if any(section.encoded for section in sections):
        summary["holes"] = "an encoder's are mended"
    if any(section.mirror_hz for section in sections):
        summary["images"] = "those of crude upsampling are replaced"
    levels = [level for level in map(hiss_db, sections) if level is not None]
    if levels:
        summary["hiss"] = f"{max(levels):.0f} dBFS, which is kept and gets no band"
    return summary
