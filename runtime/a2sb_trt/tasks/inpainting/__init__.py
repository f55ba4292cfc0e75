"""Inpainting: filling the gaps that dropouts left."""

import hashlib
import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, TypedDict

from a2sb_trt.audio.signal import UNKNOWN_LENGTH, Signal, StreamSignal
from a2sb_trt.common import limits
from a2sb_trt.common.notes import argument, log_finding, note, note_absence
from a2sb_trt.errors import InputError
from a2sb_trt.report import ReportedDropout
from a2sb_trt.tasks.inpainting.dropouts import CLICK, LOOKED_FOR, DropoutFinder
from a2sb_trt.tasks.inpainting.gaps import (
    ChannelGaps,
    Gap,
    NamedGap,
    by_channel,
    checked_gaps,
    from_dropouts,
    from_names,
    in_any_channel,
    outside_pauses,
    select,
    with_lost_frames,
)
from a2sb_trt.tasks.inpainting.prediction import PredictGaps
from a2sb_trt.tasks.inpainting.stages import NetworkFill, SilenceGaps
from a2sb_trt.tasks.inpainting.surroundings import LONGEST_SECONDS
from a2sb_trt.tasks.inpainting.top_up import TopUp
from a2sb_trt.tasks.options import ListFile, TaskOption
from a2sb_trt.tasks.protocol import Context, Description, Stage, TypedTask
from a2sb_trt.text import labels, values

FILLS = ("auto", "guided", "network")
_PREDICTED_SECONDS = 0.05  # up to which prediction mends a gap alone
_SHORTEST_TRAINED_SECONDS = 0.1  # of the gaps that the published models learnt to fill
_LONGEST_TRAINED_SECONDS = 1.6
_GAPS_SHOWN = 20  # in a summary
_SHORT_SECONDS = 0.01  # for a shorter gap, milliseconds are too coarse
_LARGE_SHARE = 0.1  # of a recording; to fill more is more likely a mistake than a repair

# In the resume file.
_GAPS_KEY = "inpaint.gaps"
_FILL_KEY = "inpaint.fill"
_CLICKS_KEY = "inpaint.clicks"

_GAP_OPTION = TaskOption(
    argument="gaps",
    flag="gap",
    help="A gap to fill: 83.5:84, 1:23.5-1:24, or 83.5:84@2 in one channel.",
    parse=values.gap,
    metavar="A:B[@CHANNEL]",
    repeatable=True,
    file=ListFile(
        flag="gaps",
        help="Gaps as Audacity labels or CSV; by default, they are found.",
        read=labels.read_gaps,
        parse=labels.parse_gaps,
        as_text=values.gap_as_text,
    ),
)
_FILL_OPTION = TaskOption(
    argument="fill",
    flag="fill",
    help="auto, guided (changes only the gap) or network (the paper's).",
    metavar="NAME",
    choices=FILLS,
)
_CLICKS_OPTION = TaskOption(
    argument="fill_clicks",
    flag="fill-clicks",
    help="Fill the clicks that are otherwise only reported.",
    switch=True,
)


class GapFindings(TypedDict):
    """This task's part of a report."""

    gaps: list[tuple[float, float]]  # the seconds that are filled, in any channel
    dropouts: list[ReportedDropout]


@dataclass(frozen=True)
class Inpainting(TypedTask[DropoutFinder, list[Gap]]):
    """The task of filling gaps.

    Args:
        gaps: The start and end of each, in seconds. A third number, counted from 1, names the one
            channel that has it. With None, dropouts are found in the audio, and frames that could
            not be decoded count too.
        fill: "guided" changes nothing outside a gap: it predicts the lost samples, and in gaps over
            50 ms the network adds what the prediction lacks. "network" is the paper's method,
            which also replaces about 40 ms on each side. "auto" is "guided", except with the
            "paper" preset, and for gaps of 100 ms or more with the published models.
        fill_clicks: Whether to fill the clicks that are found too, beside any gaps that are named.
            Music has clicks of its own, so they are otherwise only reported.

    Raises:
        InputError: A gap is not a pair of seconds in order, there are more than 100,000, or `fill`
            is unknown.
    """

    gaps: Sequence[NamedGap] | None = None
    fill: str = "auto"
    fill_clicks: bool = False
    name: ClassVar[str] = "inpaint"
    help: ClassVar[str] = "inpaint fills dropouts."
    damage_argument: ClassVar[str] = "gaps"
    paper_steps: ClassVar[int] = 200
    user_options: ClassVar[Sequence[TaskOption]] = (_GAP_OPTION, _FILL_OPTION, _CLICKS_OPTION)

    def __post_init__(self) -> None:
        if self.fill not in FILLS:
            raise InputError(f"{argument('fill')} is {self.fill}: choose {' or '.join(FILLS)}")
        if self.gaps is not None:
            object.__setattr__(self, "gaps", checked_gaps(self.gaps))

    def finder(self, recording: Signal) -> DropoutFinder | None:
        if self.fill_clicks and isinstance(recording, StreamSignal):
            cause = "a stream is read only once, so its clicks cannot be found"
            raise InputError(f"{cause}: leave out {argument('fill_clicks')}")
        if self.gaps is None or self.fill_clicks:
            return DropoutFinder(recording.rate, recording.channels)
        return None

    def find(self, context: Context, finder: DropoutFinder | None) -> list[Gap]:
        recording = context.recording
        gaps = _found_gaps(finder, context) if finder else []
        if self.gaps is not None:
            gaps = from_names(self.gaps, recording) + [gap for gap in gaps if gap.kind == CLICK]
        chosen = self._with_clicks(gaps)
        if finder:
            _check_and_note_findings(chosen, recording.rate)
        filled = in_any_channel(by_channel(chosen, recording.channels))
        if filled:
            _note_long_gaps(filled, recording.rate)
            _note_large_share(filled, recording)
        elif finder:
            note_absence(f"there are no gaps to fill: we looked for {LOOKED_FOR}")
        else:
            note("there are no gaps to fill")
        return sorted(gaps, key=lambda gap: (gap.start, gap.stop))

    def _with_clicks(self, damage: list[Gap]) -> list[Gap]:
        """Mark the clicks as filled, if that is asked for.

        `find` leaves them as they were found, since previews with any options share its result.
        """
        if not self.fill_clicks:
            return damage
        return [gap._replace(filled=True) if gap.kind == CLICK else gap for gap in damage]

    def describe(self, context: Context, damage: list[Gap]) -> Description:
        damage = self._with_clicks(damage)
        rate = context.recording.rate
        gaps = by_channel(damage, context.recording.channels)

        filled = [gap for gap in damage if gap.filled]
        unsure = [gap for gap in damage if not gap.filled]
        summary = {"gaps": _listed(filled, rate)}
        if unsure:
            summary["unsure"] = _listed(unsure, rate)

        report = GapFindings(
            gaps=[(gap.start / rate, gap.stop / rate) for gap in in_any_channel(gaps)],
            dropouts=[_reported(gap, rate) for gap in damage],
        )

        identity = {_GAPS_KEY: _digest(gaps), _FILL_KEY: self._chosen_fill(context)}
        if self.fill_clicks:
            identity[_CLICKS_KEY] = "filled"
        derived = []
        if self.gaps is None or self.fill_clicks:
            derived.append(_GAPS_KEY)
        if self.fill == "auto":
            derived.append(_FILL_KEY)
        return Description(summary, report, identity, derived)

    def _chosen_fill(self, context: Context) -> str:
        """What "auto" comes to: "guided", "network", or one of them for each gap "by length"."""
        if self.fill != "auto":
            return self.fill
        if context.options.preset == "paper":
            return "network"
        return "by length" if context.model.published_architecture else "guided"

    def _shortest_for_network(self, context: Context) -> float:
        """The length in samples from which a gap gets the network's fill, and not the guided."""
        fill = self._chosen_fill(context)
        if fill == "network":
            return 0
        if fill == "guided":
            return math.inf
        # Rounding its ends may have cost a gap one sample.
        return math.floor(_SHORTEST_TRAINED_SECONDS * context.recording.rate) - 1

    def mend(self, context: Context, damage: list[Gap]) -> list[Stage]:
        rate = context.recording.rate
        gaps = by_channel(self._with_clicks(damage), context.recording.channels)
        if not any(gaps):
            return []
        sampling = context.sampling
        if not _is_same_in_all_channels(gaps):
            matrix = sampling.matrix.apart(context.options.mid_and_side)
            sampling = sampling._replace(matrix=matrix)

        # A short gap is predicted. A long one is predicted, and the network tops that up.
        longest_short = math.ceil(_PREDICTED_SECONDS * rate) + 1
        shortest_generated = self._shortest_for_network(context)
        guided = select(gaps, lambda length: length < shortest_generated)
        short = select(guided, lambda length: length <= longest_short)
        long = select(guided, lambda length: length > longest_short)
        generated = select(gaps, lambda length: length >= shortest_generated)

        # Short gaps go first, so that they are part of the longer ones' context.
        stages: list[Stage] = [SilenceGaps(gaps)]
        if any(short):
            stages.append(PredictGaps(rate, short, gaps))
        if any(long):
            still_missing = select(gaps, lambda length: length > longest_short)
            stages.append(PredictGaps(rate, long, still_missing))
        if any(generated):
            stages.append(NetworkFill(rate, sampling, generated))
        if any(long):
            stages.append(TopUp(rate, sampling, long))
        return stages


def _is_same_in_all_channels(gaps: ChannelGaps) -> bool:
    return all(own == gaps[0] for own in gaps)


def _digest(gaps: ChannelGaps) -> str:
    """A hash of the samples that are filled, as the resume file stores it."""
    if _is_same_in_all_channels(gaps):
        gaps = gaps[:1]
    channels = []
    for own in gaps:
        channels.append(" ".join(f"{gap.start}:{gap.stop}" for gap in own))
    return hashlib.sha256("|".join(channels).encode()).hexdigest()


def _reported(gap: Gap, rate: int) -> ReportedDropout:
    return ReportedDropout(
        start=gap.start / rate,
        end=gap.stop / rate,
        channel=None if gap.channel is None else gap.channel + 1,
        kind=gap.kind,
        filled=gap.filled,
    )


def _note_long_gaps(filled: Sequence[range], rate: int) -> None:
    longest = max(filled, key=len)
    if len(longest) > _LONGEST_TRAINED_SECONDS * rate + 1:
        limit = f"the model was not trained for more than {_LONGEST_TRAINED_SECONDS:g} s"
        note(f"a gap is {len(longest) / rate:.2f} s long, and {limit}")
    too_long = [gap for gap in filled if len(gap) > LONGEST_SECONDS * rate]
    if too_long:
        middle = f"{longest.start / rate + 1:.2f} to {longest.stop / rate - 1:.2f} s"
        if len(too_long) > 1:
            middle += f", and the middle of {len(too_long) - 1} more"
        note(
            f"only about a second at each end of a gap over {LONGEST_SECONDS} s follows the music: "
            f"expect faint sound or silence from {middle}"
        )


def _note_large_share(filled: Sequence[range], recording: Signal) -> None:
    samples = sum(len(gap) for gap in filled)
    if recording.length == UNKNOWN_LENGTH or samples <= _LARGE_SHARE * recording.length:
        return
    note(
        f"{samples / recording.length:.0%} of the recording is to be replaced by generated sound "
        f"({samples / recording.rate:.2f} of {recording.length / recording.rate:.2f} s): "
        "check that those gaps are damage"
    )


def _typed(gap: Gap, rate: int) -> str:
    """As a user would name it."""
    digits = 3 if gap.stop - gap.start >= _SHORT_SECONDS * rate else 6
    channel = "" if gap.channel is None else f"@{gap.channel + 1}"
    return f"{gap.start / rate:.{digits}f}:{gap.stop / rate:.{digits}f}{channel}"


def _listed(gaps: Sequence[Gap], rate: int) -> str:
    if not gaps:
        return "none"
    words = " ".join(_typed(gap, rate) for gap in gaps[:_GAPS_SHOWN])
    if len(gaps) > _GAPS_SHOWN:
        words += f" and {len(gaps) - _GAPS_SHOWN} more"
    return words


def _found_gaps(finder: DropoutFinder, context: Context) -> list[Gap]:
    gaps = from_dropouts(finder.finish(), context.recording.channels)
    gaps = outside_pauses(gaps, context.pauses)
    return with_lost_frames(gaps, context.lost)


def _check_and_note_findings(gaps: Sequence[Gap], rate: int) -> None:
    filled = [gap for gap in gaps if gap.filled and gap.kind != "named"]
    if len(filled) > limits.GAPS:
        raise InputError(f"it has more than {limits.GAPS} dropouts: split it, or name the gaps")
    if filled:
        log_finding("found 1 dropout" if len(filled) == 1 else f"found {len(filled)} dropouts")
    _note_unsure(gaps, rate)


def _note_unsure(gaps: Sequence[Gap], rate: int) -> None:
    """One note for each kind of finding that is not filled."""
    unsure_by_kind = defaultdict[str, list[Gap]](list)
    for gap in gaps:
        if not gap.filled:
            unsure_by_kind[gap.kind].append(gap)
    for kind, unsure in unsure_by_kind.items():
        places = f"one place ({kind})"
        if len(unsure) > 1:
            places = f"{len(unsure)} places ({kind}), the first"
        remedy = argument("fill_clicks", True) if kind == CLICK else argument("gaps")
        note(
            f"leaving what may belong to the music: {places} at "
            f"{_typed(unsure[0], rate)}, which {remedy} would fill"
        )
