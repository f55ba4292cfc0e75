"""The cart chunk (AES46), which radio playout systems add to a WAV."""

import struct

from a2sb_trt.audio.metadata.data import Data, c_text
from a2sb_trt.audio.metadata.model import SourceMetadata, Tags

_TITLE_AND_ARTIST = struct.Struct("<4x64s64s")  # after Version
_TIMER = struct.Struct("<4sI")  # dwUsage, dwValue
_TIMERS_START = 684  # PostTimer, which is eight of them
_TIMERS_END = _TIMERS_START + 8 * _TIMER.size
_UNSET = 0xFFFFFFFF


def _moved_timer(usage: bytes, position: int, found: SourceMetadata) -> bytes:
    """Pack it in the output's time. One that was cut away is cleared."""
    if not any(usage) or position == _UNSET:
        return _TIMER.pack(usage, position)
    moved = found.times.point(position)
    if moved is None:
        found.outside.append(f"the cart timer {c_text(usage)}")
        return bytes(_TIMER.size)
    return _TIMER.pack(usage, moved)


def read(chunk: Data, found: SourceMetadata) -> Data:
    """Add to `found.tags`, and give the chunk with its timers moved."""
    title, artist = chunk.unpack(_TITLE_AND_ARTIST.format)
    tags = Tags(unmapped=["the cart chunk"])
    tags.add("TITLE", c_text(title))
    tags.add("ARTIST", c_text(artist))
    found.tags.merge(tags, "cart")
    timers = []
    for at in range(_TIMERS_START, _TIMERS_END, _TIMER.size):
        usage, position = chunk.unpack(_TIMER.format, at)
        timers.append(_moved_timer(usage, position, found))
    return Data(chunk[:_TIMERS_START], *timers, chunk[_TIMERS_END:])
