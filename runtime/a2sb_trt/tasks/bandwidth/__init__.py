"""Bandwidth extension: generating the frequencies above a low-pass edge."""

import hashlib
import math
import zlib
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import ClassVar

from a2sb_trt.audio.channels import ChannelMatrix
from a2sb_trt.audio.resample import PASS_BAND
from a2sb_trt.audio.signal import UNKNOWN_LENGTH, Signal, StreamSignal
from a2sb_trt.common.notes import argument, log_finding, note, note_absence
from a2sb_trt.errors import InputError
from a2sb_trt.sampler.spans import BandSpan
from a2sb_trt.tasks.bandwidth import describing, tape
from a2sb_trt.tasks.bandwidth.controls import MODES, USER_OPTIONS, checked_gain
from a2sb_trt.tasks.bandwidth.cutoff import FLAT_BAND, BandEdge
from a2sb_trt.tasks.bandwidth.direction import SteeredBand, usual_stereo_mode
from a2sb_trt.tasks.bandwidth.mirror_removal import RemoveImages
from a2sb_trt.tasks.bandwidth.passages import Passage, checked_passages, parts_inside, samples_of
from a2sb_trt.tasks.bandwidth.sections import (
    BandDamage,
    Section,
    SectionFinder,
    clear_of_undamaged,
    sections_of,
)
from a2sb_trt.tasks.bandwidth.stages import FADE_SECONDS, ExtendBand, RaiseRate, side_by_side
from a2sb_trt.tasks.options import TaskOption
from a2sb_trt.tasks.protocol import Context, Description, Stage, TypedTask
from a2sb_trt_kernels.interface import RATE, ROWS

_LOWEST_CUTOFF_HZ = 100  # a lower one was probably meant in kHz
_UNSTEERED = "none"
_LOWEST_TRAINED_HZ = 2_000
_HIGHEST_TRAINED_HZ = 16_000

# In the resume file.
_CUTOFF_KEY = "bwe.cutoff"
_DIRECTION_KEY = "bwe.direction"
_FINDINGS_KEY = "bwe.findings"
_GAIN_KEY = "bwe.gain"
_MODE_KEY = "bwe.mode"
_PASSAGES_KEY = "bwe.passages"


@dataclass(frozen=True)
class BandwidthExtension(TypedTask[SectionFinder, BandDamage]):
    """The task of generating every frequency above a cutoff. A lower rate is raised to 44.1 kHz.

    Args:
        cutoff_hz: The frequency at which the loss begins. With None, each section and channel gets
            the cutoff that is found in it.
        gain_db: The gain of all that the task adds, from -24 to 12.
        mode: "replace" replaces all above the cutoff and leaves all below it, as the paper does.
            "add" adds only what is missing, mends an encoder's holes below the cutoff, and gives
            steady noise no band. None is "replace" for a named cutoff, and "add" for a found one.
        passages: The start and end, in seconds, of each stretch to which the task is confined.
            What it adds fades in and out inside them. None is the whole recording.

    Raises:
        InputError: The cutoff is below 100 Hz or is not finite, the gain is out of range, `mode`
            is unknown, or a passage is not a pair of seconds in order.
    """

    cutoff_hz: float | None = None
    _: KW_ONLY
    gain_db: float = 0.0
    mode: str | None = None
    passages: Sequence[Passage] | None = None
    name: ClassVar[str] = "bwe"
    help: ClassVar[str] = "bwe restores lost high frequencies."
    damage_argument: ClassVar[str] = "cutoff_hz"
    paper_steps: ClassVar[int] = 50
    user_options: ClassVar[Sequence[TaskOption]] = USER_OPTIONS

    def __post_init__(self) -> None:
        hz = self.cutoff_hz
        if hz is not None and not _LOWEST_CUTOFF_HZ <= hz < math.inf:
            remedy = f"give at least {_LOWEST_CUTOFF_HZ}, as in 4000 for 4 kHz"
            raise InputError(f"the cutoff is {hz:g} Hz: {remedy}")
        object.__setattr__(self, "gain_db", checked_gain(self.gain_db))
        if self.mode is not None and self.mode not in MODES:
            raise InputError(f"{argument('mode')} is {self.mode}: choose {' or '.join(MODES)}")
        if self.passages is not None:
            object.__setattr__(self, "passages", checked_passages(self.passages))

    @property
    def _usual_mode(self) -> str:
        return "add" if self.cutoff_hz is None else "replace"

    @property
    def _chosen_mode(self) -> str:
        return self.mode or self._usual_mode

    def finder(self, recording: Signal) -> SectionFinder | None:
        """A named cutoff needs one too, to find the holes and the hiss that "add" allows for."""
        can_look = not isinstance(recording, StreamSignal)
        if self.cutoff_hz is None or (self.mode == "add" and can_look):
            return SectionFinder(recording.rate, recording.channels)
        return None

    def find(self, context: Context, finder: SectionFinder | None) -> BandDamage:
        """What is found is kept for all previews, so it depends on no argument but the cutoff."""
        if self.cutoff_hz is not None:
            named = _named_section(float(self.cutoff_hz), context.recording)
            if named and self.mode == "add":
                named = _with_findings(named[0], finder, context.recording)
            return BandDamage(named)
        if not finder or not context.sampling.matrix.numbers:  # digital silence has no band
            return BandDamage([])
        sections = _with_hiss(_found_sections(finder, context), finder)
        return BandDamage(sections, finder.tape_dropouts(sections))

    def _treated(self, damage: list[Section], recording: Signal) -> list[Section]:
        """The sections, as the mode and the passages leave them."""
        if self.mode == "replace":
            damage = [section._replace(encoded=False, hiss=None) for section in damage]
        if self.passages is None:
            return damage
        return parts_inside(damage, samples_of(self.passages, recording))

    def describe(self, context: Context, damage: BandDamage) -> Description:
        recording = context.recording
        sections = self._treated(damage.sections, recording)
        cutoff_hz = None
        if sections:
            longest = max(sections, key=lambda section: section.stop - section.start)
            cutoff_hz = longest.cutoff_hz
        elif damage.sections:
            note("no passage has lost its band, so the band is left unchanged")
        describing.note_images(sections)
        dropouts = [tape.reported(each, recording.rate) for each in damage.tape_dropouts]
        if dropouts:
            tape.note_how_to_mend(dropouts, recording.channels)

        report = describing.BandFindings(
            cutoff_hz=cutoff_hz,
            sections=[describing.reported(section, recording) for section in sections],
            hiss_db=[describing.hiss_db(section) for section in sections],
            mirror_hz=[section.mirror_hz for section in sections],
            tape_dropouts=dropouts,
            band_mode=self._chosen_mode,
            band_gain_db=self.gain_db,
            stereo=_stereo_mode(context),
        )
        identity, derived = self._identity(cutoff_hz, sections, recording)
        steering = _steering(context)
        identity[_DIRECTION_KEY] = steering
        if steering in (_UNSTEERED, usual_stereo_mode(context.options, context.model)):
            derived.append(_DIRECTION_KEY)
        return Description(self._summary(sections, recording), report, identity, derived)

    def _summary(self, sections: list[Section], recording: Signal) -> dict[str, str]:
        summary = describing.summary_of(sections, recording)
        if self._chosen_mode != self._usual_mode:
            summary["mode"] = self._chosen_mode
        if self.gain_db:
            summary["gain"] = f"{self.gain_db:+g} dB"
        return summary

    def _identity(
        self, cutoff_hz: float | None, sections: list[Section], recording: Signal
    ) -> tuple[dict[str, str], list[str]]:
        """Its values, and the keys of those that are derived. A default has no key."""
        identity = {_CUTOFF_KEY: str(cutoff_hz)}
        derived = []
        if self.cutoff_hz is None:
            derived.append(_CUTOFF_KEY)
            if sections:  # one frequency does not tell all the sections that were found
                identity[_CUTOFF_KEY] += f" {zlib.crc32(repr(sections).encode())}"
        elif self.mode == "add":
            identity[_FINDINGS_KEY] = _digest(sections)
            derived.append(_FINDINGS_KEY)
        if self._chosen_mode != self._usual_mode:
            identity[_MODE_KEY] = self._chosen_mode
        if self.gain_db:
            identity[_GAIN_KEY] = f"{self.gain_db} dB"
        if self.passages is not None:
            identity[_PASSAGES_KEY] = _digest(samples_of(self.passages, recording))
        return identity, derived

    def mend(self, context: Context, damage: BandDamage) -> list[Stage]:
        recording = context.recording
        rate = max(recording.rate, RATE)
        treated = self._treated(damage.sections, recording)
        treated = [_at_rate(section, recording, rate) for section in treated]
        sections_by_channels = defaultdict[tuple[int, ...], list[Section]](list)
        for section in treated:
            sections_by_channels[section.channels].append(section)

        bands: list[ExtendBand] = []
        steering = _steering(context)
        additive = self._chosen_mode == "add"
        for channels, sections in sections_by_channels.items():
            matrix = _matrix_for(channels, context)
            sampling = context.sampling._replace(matrix=matrix, additive=additive)
            if len(matrix.numbers) > 1 and steering != _UNSTEERED:
                parametric = steering == "parametric"
                bands.append(SteeredBand(rate, sampling, sections, self.gain_db, parametric))
            elif matrix.numbers:
                bands.append(ExtendBand(rate, sampling, sections, self.gain_db))
        stages = side_by_side(bands)
        mirrored = [section for section in treated if section.mirror_hz]
        if stages and mirrored:
            stages.insert(0, RemoveImages(rate, mirrored, FADE_SECONDS))
        if stages and recording.rate < RATE:
            stages.insert(0, RaiseRate(recording.rate))
        return stages


def _stereo_mode(context: Context) -> str:
    return context.options.stereo or usual_stereo_mode(context.options, context.model)


def _steering(context: Context) -> str:
    """The stereo mode by which the band gets its direction, if it gets one."""
    mode = _stereo_mode(context)
    if mode == "lr" or len(context.sampling.matrix.numbers) < 2:
        return _UNSTEERED
    return mode


def _digest(items: Sequence[object]) -> str:
    return hashlib.sha256(repr(items).encode()).hexdigest()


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


def _with_findings(
    named: Section, finder: SectionFinder | None, recording: Signal
) -> list[Section]:
    """A named section, divided as a found one would be, with the holes and hiss of each part."""
    if not finder:
        note("a stream is read only once, so holes and hiss cannot be found in it: give a file")
        return [named]
    stretches = []
    for start, stop, edges in finder.stretches(recording):
        stretches.append((start, stop, [BandEdge(named.cutoff_hz, edge.encoded) for edge in edges]))
    return _with_hiss(sections_of(stretches), finder)


def _with_hiss(sections: Sequence[Section], finder: SectionFinder) -> list[Section]:
    return [
        each._replace(hiss=finder.noise.floor(each.start, each.stop, each.channels, each.cutoff_hz))
        for each in sections
    ]


def _within_flat_band(edge: BandEdge, rate: int) -> BandEdge:
    """Audio whose rate is to be raised has an edge where its flat band ends, if not before."""
    if rate >= RATE:
        return edge
    highest_hz = round(FLAT_BAND * rate / 2)
    cutoff_hz = min(edge.cutoff_hz or highest_hz, highest_hz)
    return edge._replace(cutoff_hz=float(cutoff_hz))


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
        note_absence(f"no low-pass edge was found, so the band is left unchanged: {remedy}")
        return []
    for section in sections[: describing.SECTIONS_SHOWN]:
        log_finding(f"found a cutoff of {describing.in_words(section, recording)}")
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
