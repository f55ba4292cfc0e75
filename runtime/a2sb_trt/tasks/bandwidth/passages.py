"""Passages: the stretches to which a user confines the band."""

from collections.abc import Iterable, Sequence
from typing import Any

from a2sb_trt.audio.signal import Signal
from a2sb_trt.common import limits
from a2sb_trt.errors import InputError
from a2sb_trt.sampler.spans import meeting
from a2sb_trt.tasks.bandwidth.sections import Section

Passage = tuple[float, float]  # its start and end, in seconds


def _shown(passage: Passage) -> str:
    return f"the passage {passage[0]:g}:{passage[1]:g}"


def checked_passages(given: Iterable[Any]) -> tuple[Passage, ...]:
    """A caller's passages, with all the checks that need no recording."""
    try:
        passages = tuple((float(start), float(end)) for start, end in given)
    except (TypeError, ValueError) as error:
        raise InputError("passages must be pairs of seconds, as in [(1.5, 1.8)]") from error
    if len(passages) > limits.GAPS:
        raise InputError(f"there are {len(passages)} passages: the limit is {limits.GAPS}")
    for passage in passages:
        limits.check_stretch(_shown(passage), *passage)
        if passage[1] > limits.SECONDS:
            raise InputError(f"{_shown(passage)} goes past the end of any audio")
    return passages


def samples_of(passages: Iterable[Passage], recording: Signal) -> list[range]:
    """In order, and cut to the recording. Passages that overlap or touch become one."""
    rate = recording.rate
    joined: list[range] = []
    for passage in sorted(passages):
        start = round(passage[0] * rate)
        stop = min(max(round(passage[1] * rate), start + 1), recording.length)
        if start >= recording.length:
            raise InputError(
                f"{_shown(passage)} begins after the end of the audio, at "
                f"{recording.length / rate:.3f} s: give passages in seconds from the start"
            )
        if joined and start <= joined[-1].stop:
            earlier = joined.pop()
            start = earlier.start
            stop = max(stop, earlier.stop)
        joined.append(range(start, stop))
    return joined


def parts_inside(sections: Iterable[Section], passages: Sequence[range]) -> list[Section]:
    """The parts of the sections that lie in the passages."""
    parts = []
    for section in sections:
        for passage in meeting(passages, section.start, section.stop):
            start = max(section.start, passage.start)
            stop = min(section.stop, passage.stop)
            parts.append(section._replace(start=start, stop=stop))
    return parts
