"""One pass over a whole recording, before any of it is restored."""

from dataclasses import dataclass

from a2sb_trt.audio.signal import Signal
from a2sb_trt.audio.streams import Levels
from a2sb_trt.errors import InputError
from a2sb_trt.spans import ENDLESS


@dataclass(frozen=True)
class Survey:
    levels: Levels


def survey(signal: Signal) -> Survey:
    """Afterwards the signal's true length is known, and any fault in it has been raised."""
    found = Survey(Levels(signal.channels))
    for block in signal.blocks(0, ENDLESS):
        found.levels.add(block)
    if not signal.length:
        raise InputError("it holds no audio")
    return found
