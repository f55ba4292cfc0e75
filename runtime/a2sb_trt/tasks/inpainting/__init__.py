"""Inpainting: filling the gaps that dropouts left."""

import hashlib
import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

from a2sb_trt.audio.signal import UNKNOWN_LENGTH, Signal
from a2sb_trt.common import limits
from a2sb_trt.common.notes import argument, log, note
from a2sb_trt.errors import InputError
from a2sb_trt.tasks.inpainting.dropouts import LOOKED_FOR, DropoutFinder
from a2sb_trt.tasks.inpainting.gaps import (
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
from a2sb_trt.tasks.protocol import Context, Description, Stage
from a2sb_trt.text import labels, values

FILLS = ("auto", "guided", "network")
_PREDICTED_SECONDS = 0.05  # up to which prediction mends a gap alone
_SHORTEST_TRAINED_SECONDS, _LONGEST_TRAINED_SECONDS = 0.1, 1.6  # of the published models' gaps
_GAPS_SHOWN = 20
_LARGE_SHARE = 0.1  # of a recording; to fill more is more likely a mistake than a repair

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


@dataclass(frozen=True)
class Inpainting:
    """The task of filling gaps.

    Args:
        gaps: The start and end of each, in seconds. A third number, counted from 1, names the one
            channel that has it. With None, dropouts are found in the audio, and frames that could
            not be decoded count too.
        fill: "guided" changes nothing outside a gap: it predicts the lost samples, and in gaps over
            50 ms the network adds what the prediction lacks. "network" is the paper's method,
            which also replaces about 40 ms on each side. "auto" is "guided", except with the
            "paper" preset, and for gaps of 100 ms or more with the published models.

    Raises:
        InputError: A gap is not a pair of seconds in order, there are more than 100,000, or `fill`
            is unknown.
    """

    gaps: Sequence[NamedGap] | None = None
    fill: str = "auto"
    name: ClassVar[str] = "inpaint"
    help: ClassVar[str] = "inpaint fills dropouts."
    damage_argument: ClassVar[str] = "gaps"
    paper_steps: ClassVar[int] = 200
    user_options: ClassVar[Sequence[TaskOption]] = (_GAP_OPTION, _FILL_OPTION)

    def __post_init__(self) -> None:
        if self.fill not in FILLS:
            raise InputError(f"{argument('fill')} is {self.fill}: choose {' or '.join(FILLS)}")
        if self.gaps is not None:
            object.__setattr__(self, "gaps", checked_gaps(self.gaps))

    def finder(self, recording: Signal) -> DropoutFinder | None:
        return DropoutFinder(recording.rate, recording.channels) if self.gaps is None else None

    def find(self, context: Context, finder: DropoutFinder | None) -> list[Gap]:
        recording = context.recording
        gaps = _found(finder, context) if finder else from_names(self.gaps or (), recording)
        filled = in_any_channel(by_channel(gaps, recording.channels))
        if filled:
            _note_long_gaps(filled, recording.rate)
            _note_large_share(filled, recording)
        elif finder:
            note(f"there are no gaps to fill: we looked for {LOOKED_FOR}")
        else:
            note("there are no gaps to fill")
        return sorted(gaps, key=lambda gap: (gap.start, gap.stop))

    def describe(self, context: Context, damage: list[Gap]) -> Description:
        rate, gaps = context.recording.rate, by_channel(damage, context.recording.channels)
        summary = {"gaps": _listed([gap for gap in damage if gap.filled], rate) or "none"}
        if left := _listed([gap for gap in damage if not gap.filled], rate):
            summary["unsure"] = left
        dropouts = [
            {"start": start / rate, "end": stop / rate}
            | {"channel": None if channel is None else channel + 1, "kind": kind, "filled": filled}
            for start, stop, channel, kind, filled in damage
        ]
        pairs = [(gap.start / rate, gap.stop / rate) for gap in in_any_channel(gaps)]
        lists = gaps[:1] if all(own == gaps[0] for own in gaps) else gaps
        text = "|".join(" ".join(f"{gap.start}:{gap.stop}" for gap in own) for own in lists)
        fill = {0: "network", math.inf: "guided"}.get(self._network_from(context), "by length")
        identity = {"set of gaps": hashlib.sha256(text.encode()).hexdigest(), "fill": fill}
        derived = ["set of gaps"] * (self.gaps is None) + ["fill"] * (self.fill == "auto")
        return Description(summary, {"gaps": pairs, "dropouts": dropouts}, identity, derived)

    def _network_from(self, context: Context) -> float:
        """The length in samples from which a gap gets the network's fill, and not the guided."""
        if self.fill == "network" or (self.fill == "auto" and context.options.preset == "paper"):
            return 0
        if self.fill == "auto" and context.model.published_architecture:
            return math.floor(_SHORTEST_TRAINED_SECONDS * context.recording.rate) - 1  # as rounded
        return math.inf

    def mend(self, context: Context, damage: list[Gap]) -> list[Stage]:
        rate, sampling = context.recording.rate, context.sampling
        if not any(gaps := by_channel(damage, context.recording.channels)):
            return []
        if any(own != gaps[0] for own in gaps):
            sampling = sampling._replace(
                matrix=sampling.matrix.apart(context.options.stereo == "ms")
            )
        network, alone = self._network_from(context), math.ceil(_PREDICTED_SECONDS * rate) + 1
        short = select(gaps, lambda length: length <= alone and length < network)
        long = select(gaps, lambda length: alone < length < network)
        generated = select(gaps, lambda length: length >= network)
        # Short gaps go first, so that they are part of the longer ones' context.
        stages: list[Stage] = [SilenceGaps(gaps)]
        if any(short):
            stages.append(PredictGaps(rate, short, gaps))
        if any(long):
            stages.append(PredictGaps(rate, long, select(gaps, lambda length: length > alone)))
        if any(generated):
            stages.append(NetworkFill(rate, sampling, generated))
        if any(long):
            stages.append(TopUp(rate, sampling, long))
        return stages


def _note_long_gaps(filled: Sequence[range], rate: int) -> None:
    longest = max(filled, key=len)
    if len(longest) > _LONGEST_TRAINED_SECONDS * rate + 1:
        limit = f"the model was not trained for more than {_LONGEST_TRAINED_SECONDS:g} s"
        note(f"a gap is {len(longest) / rate:.2f} s long, and {limit}")
    count = sum(len(gap) > LONGEST_SECONDS * rate for gap in filled)
    if count:
        middle = f"{longest.start / rate + 1:.2f} to {longest.stop / rate - 1:.2f} s"
        if count > 1:
            middle += f", and the middle of {count - 1} more"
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
    """As a user would name it. Milliseconds are too coarse for a short one."""
    digits = 3 if gap.stop - gap.start >= 0.01 * rate else 6
    channel = "" if gap.channel is None else f"@{gap.channel + 1}"
    return f"{gap.start / rate:.{digits}f}:{gap.stop / rate:.{digits}f}{channel}"


def _listed(gaps: Sequence[Gap], rate: int) -> str:
    shown = [_typed(gap, rate) for gap in gaps[:_GAPS_SHOWN]]
    return " ".join(shown) + f" and {len(gaps) - _GAPS_SHOWN} more" * (len(gaps) > _GAPS_SHOWN)


def _found(finder: DropoutFinder, context: Context) -> list[Gap]:
    recording = context.recording
    gaps = from_dropouts(finder.finish(), recording.channels)
    gaps = with_lost_frames(outside_pauses(gaps, context.pauses), context.lost)
    if (count := sum(gap.filled for gap in gaps)) > limits.GAPS:
        raise InputError(f"it has more than {limits.GAPS} dropouts: split it, or name the gaps")
    if count:
        log.info("found %d dropout%s", count, "s" * (count > 1))
    for kind, count in Counter(gap.kind for gap in gaps if not gap.filled).items():
        first = next(gap for gap in gaps if not gap.filled and gap.kind == kind)
        places = f"{count} places ({kind}), the first" if count > 1 else f"one place ({kind})"
        note(
            f"leaving what may belong to the music: {places} at "
            f"{_typed(first, recording.rate)}, which {argument('gaps')} would fill"
        )
    return gaps
