"""Tells by its audio whether a draft was made from a recording, where no checksum can.

Two decoders give an MP3 slightly different samples. Restoring adds a high band and fills short
gaps, so nearly all of a draft's bass is still its recording's.
"""

from collections.abc import Iterable, Iterator

import numpy as np

from a2sb_trt.audio.formats import Format
from a2sb_trt.audio.resample import resampled_blocks
from a2sb_trt.audio.signal import UNKNOWN_LENGTH, Samples, Signal, trim
from a2sb_trt.output.join import step_of

_BASS_RATE = 1000  # Hz
_FRAME = 100  # samples at that rate
_SAME = 1e-3  # the error's share of a frame's power; the least change of an MP3's gain is 25e-3
_MOST_CHANGED = 0.1  # of the frames that are not silent


def _bass_frames(blocks: Iterable[Samples], form: Format) -> Iterator[Samples]:
    held = np.zeros((0, form.channels))
    for block in resampled_blocks(blocks, form.rate, _BASS_RATE, form.channels):
        held = np.concatenate([held, block])
        while len(held) > _FRAME:
            yield held[:_FRAME]
            held = held[_FRAME:]
    if len(held):
        yield held


def is_made_from(draft: Iterable[Samples], form: Format, source: Signal, stretch: range) -> bool:
    """Whether `draft` is this `stretch` of a result of `source`, at the rate of `form`."""
    blocks = source.blocks(0, UNKNOWN_LENGTH)
    if source.rate != form.rate:
        blocks = resampled_blocks(blocks, source.rate, form.rate, form.channels)
    expected = _bass_frames(trim(blocks, stretch.start, stretch.stop), form)
    rounding_power = step_of(form) ** 2
    compared = 0
    sounding = 0
    changed = 0
    for found, wanted in zip(_bass_frames(draft, form), expected, strict=False):
        with np.errstate(all="ignore"):  # a damaged draft may hold any value
            power = float(np.mean(wanted**2))
            error = np.mean((found - wanted[: len(found)]) ** 2)
        is_same = error <= _SAME * power + rounding_power  # and never if the error is NaN
        compared += 1
        if power > rounding_power:
            sounding += 1
        if not is_same:
            changed += 1
    return compared > 0 and changed <= _MOST_CHANGED * sounding
