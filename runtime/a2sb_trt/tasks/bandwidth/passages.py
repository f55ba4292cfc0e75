"""Passages: the stretches to which a user confines the band."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

from a2sb_trt.audio.signal import Signal
from a2sb_trt.common import limits
from a2sb_trt.errors import InputError
from a2sb_trt.sampler.spans import meeting
from a2sb_trt.tasks.bandwidth.sections import Section

Passage = tuple[float, float]  # its start and end, in seconds
_ROUNDING = 1e-4  # of a sample, by which a float may miss one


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


def _joined(passages: Iterable[Passage]) -> list[Passage]:
    """In order. Those that overlap or touch become one."""
    joined: list[Passage] = []
    for start, end in sorted(passages):
        if joined and start <= joined[-1][1]:
            first, last = joined.pop()
            joined.append((first, max(last, end)))
        else:
            joined.append((start, end))
    return joined


def samples_of(passages: Iterable[Passage], recording: Signal) -> list[range]:
    """Cut to the recording, and rounded inwards, so that they stay inside at a raised rate too."""
    rate = recording.rate
    stretches = []
    for passage in _joined(passages):
        start = math.ceil(passage[0] * rate - _ROUNDING)
        stop = min(math.floor(passage[1] * rate + _ROUNDING), recording.length)
        if start >= recording.length:
            raise InputError(
                f"{_shown(passage)} begins after the end of the audio, at "
                f"{recording.length / rate:.3f} s: give passages in seconds from the start"
            )
        if start < stop:
            stretches.append(range(start, stop))
    return stretches


def parts_inside(sections: Iterable[Section], passages: Sequence[range]) -> list[Section]:
    """The parts of the sections that lie in the passages."""
    parts = []
    for section in sections:
        for passage in meeting(passages, section.start, section.stop):
            start = max(section.start, passage.start)
            stop = min(section.stop, passage.stop)
            parts.append(section._replace(start=start, stop=stop))
    return parts
