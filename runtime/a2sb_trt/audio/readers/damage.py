"""Damage that one of FFmpeg's codecs decodes without complaint."""

from typing import Any

from a2sb_trt.audio.formats import BITS, Format
from a2sb_trt.audio.framing import ac3_frame_size
from a2sb_trt.audio.readers.decoder import fits_channels

_MPEG_SYNC_BYTE = 0xFF


def fits_format(frame: Any, form: Format) -> bool:
    """Whether `form` holds a decoded frame without loss."""
    is_too_deep = frame.format.bits > 16 and BITS.get(form.subtype, 24) <= 16
    has_same_rate = frame.sample_rate == form.rate
    return has_same_rate and fits_channels(frame.layout.nb_channels, form) and not is_too_deep


def is_whole_mpeg(packet: Any, codec: str, stream_size: int) -> bool:
    """Whether a packet of bare MPEG audio begins with a frame, which the file does not cut off."""
    import av

    is_last = (packet.pos or 0) + packet.size >= stream_size
    # A parser hands a frame over only when it has all of it.
    if is_last and not av.CodecContext.create(codec, "r").parse(bytes(packet)):
        return False
    return memoryview(packet)[0] == _MPEG_SYNC_BYTE


def is_whole_ac3(packet: bytes) -> bool:
    """Whether it holds the frames that its headers state, and no room for one that was lost.

    The codec conceals a frame that is cut short, and passes over bytes that are not a frame.
    """
    first_size = ac3_frame_size(packet)
    end = 0
    size = first_size
    while size:
        end += size
        size = ac3_frame_size(packet[end:])
    spare_bytes = len(packet) - end
    return not first_size or 0 <= spare_bytes < first_size / 2
