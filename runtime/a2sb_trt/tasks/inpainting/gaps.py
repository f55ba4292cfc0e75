"""Gaps: as users name them, in seconds, and as the stages take them, in samples."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

from a2sb_trt.audio.signal import Signal
from a2sb_trt.common import limits
from a2sb_trt.errors import InputError
from a2sb_trt.sampler.spans import meeting
from a2sb_trt.tasks.inpainting.dropouts import Dropout

_ROUNDING_SECONDS = 0.01  # by which a typed time may overshoot the end
_MOSTLY = 0.9  # the share of a dropout that must lie in lost frames for them to be its cause

NamedGap = tuple[float, float] | tuple[float, float, int]  # seconds, and a channel counted from 1
ChannelGaps = Sequence[Sequence[range]]  # each channel's samples, in order and apart


class Gap(NamedTuple):
    """Samples [start, stop) that were named or found."""

    start: int
    stop: int
    channel: int | None  # counted from 0; None is all of them
    kind: str
    filled: bool = True


def _shown(gap: NamedGap) -> str:
    start, end, *channel = gap
    times = f"the gap {start:g}:{end:g}"
    return f"{times}@{channel[0]}" if channel else times


def _as_named(gap: Any) -> NamedGap:
    start, end, *channel = gap
    if len(channel) > 1:
        raise ValueError
    if not channel or channel[0] is None:
        return float(start), float(end)
    return float(start), float(end), channel[0]


def checked_gaps(given: Iterable[Any]) -> tuple[NamedGap, ...]:
    """A caller's gaps, with all the checks that need no recording."""
    try:
        gaps = tuple(map(_as_named, given))
    except (TypeError, ValueError) as error:
        example = "[(1.5, 1.8)], or [(1.5, 1.8, 2)] for one channel"
        raise InputError(f"gaps must be pairs of seconds, as in {example}") from error
    if len(gaps) > limits.GAPS:
        raise InputError(f"there are {len(gaps)} gaps: the limit is {limits.GAPS}")
    for gap in gaps:
        limits.check_stretch(_shown(gap), *gap[:2])
        if gap[1] > limits.SECONDS:
            raise InputError(f"{_shown(gap)} goes past the end of any audio")
        for channel in gap[2:]:
            limits.check_whole(f"the channel of {_shown(gap)}", channel, 1, limits.CHANNELS)
    return gaps


def check_inside(gap: range, rate: int, length: int) -> None:
    if gap.start >= length or gap.stop > length + _ROUNDING_SECONDS * rate:
        raise InputError(
            f"the gap {gap.start / rate:g}:{gap.stop / rate:g} goes past the end of the audio, "
            f"at {length / rate:.3f} s: give gaps in seconds from the start"
        )


def samples_of(gap: NamedGap, rate: int) -> range:
    """The nearest samples to a named gap's times. It has at least one."""
    start = round(gap[0] * rate)
    return range(start, max(round(gap[1] * rate), start + 1))


def from_names(named: Iterable[NamedGap], recording: Signal) -> list[Gap]:
    rate = recording.rate
    gaps = []
    for gap in named:
        samples = samples_of(gap, rate)
        channel = gap[2] - 1 if len(gap) > 2 else None
        check_inside(samples, rate, recording.length)
        if channel is not None and channel >= recording.channels:
            count = "1 channel" if recording.channels == 1 else f"{recording.channels} channels"
            raise InputError(f"{_shown(gap)} names a channel that it lacks: it has {count}")
        gaps.append(Gap(samples.start, min(samples.stop, recording.length), channel, "named"))
    return gaps


def from_dropouts(dropouts: Iterable[Dropout], channels: int) -> list[Gap]:
    """The same dropout in every channel becomes one gap."""
    hit: defaultdict[Gap, list[int]] = defaultdict(list)  # the channels that have each
    for each in dropouts:
        hit[Gap(each.start, each.stop, None, each.kind, each.certain)].append(each.channel)
    gaps = []
    for gap in sorted(hit):
        if len(hit[gap]) == channels:
            gaps.append(gap)
        else:
            gaps += [gap._replace(channel=channel) for channel in sorted(hit[gap])]
    return gaps


def _mostly_in(gap: Gap, stretches: Sequence[range]) -> bool:
    common = sum(
        min(gap.stop, each.stop) - max(gap.start, each.start)
        for each in meeting(stretches, gap.start, gap.stop)
    )
    return common >= _MOSTLY * (gap.stop - gap.start)


def with_lost_frames(found: Iterable[Gap], lost: Sequence[range]) -> list[Gap]:
    """Add the frames that could not be decoded, in place of what was found in their silence."""
    frames = [Gap(each.start, each.stop, None, "lost frame") for each in lost]
    return frames + [gap for gap in found if not _mostly_in(gap, lost)]


def outside_pauses(found: Iterable[Gap], pauses: Sequence[range]) -> list[Gap]:
    """Leave out what was found in a silence that the container states, however like a dropout."""
    return [gap for gap in found if not meeting(pauses, gap.start, gap.stop)]


def merged(gaps: Iterable[range | Gap]) -> list[range]:
    """The samples of some gaps, in order, with those that touch joined."""
    result = list[range]()
    for start, stop in sorted((gap.start, gap.stop) for gap in gaps):
        if result and start <= result[-1].stop:
            result[-1] = range(result[-1].start, max(result[-1].stop, stop))
        else:
            result.append(range(start, stop))
    return result


def by_channel(gaps: Sequence[Gap], channels: int) -> ChannelGaps:
    """The gaps that are to be filled. Channels with none of their own share one list."""
    filled = [gap for gap in gaps if gap.filled]
    lists = {
        channel: merged(gap for gap in filled if gap.channel in (None, channel))
        for channel in {None, *(gap.channel for gap in filled)}
    }
    return [lists.get(channel, lists[None]) for channel in range(channels)]


def distinct(gaps: ChannelGaps) -> list[Sequence[range]]:
    """The channels' lists, with each that several share given once."""
    return list({id(own): own for own in gaps}.values())


def in_any_channel(gaps: ChannelGaps) -> list[range]:
    return merged(gap for own in distinct(gaps) for gap in own)


def select(gaps: ChannelGaps, wanted: Callable[[int], bool]) -> ChannelGaps:
    """The gaps whose length is wanted."""
    kept = {id(own): [gap for gap in own if wanted(len(gap))] for own in distinct(gaps)}
    return [kept[id(own)] for own in gaps]
