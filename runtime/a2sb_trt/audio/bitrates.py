"""The bit rate of a lossy output, and how libsndfile is told it.

libsndfile takes no bit rate, but a compression level from 0 (the largest file) to 1. For MP3 and
Opus that is linear in the bit rate. For Vorbis it is a quality, which has a nominal bit rate.
"""

import io
import struct
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
import soundfile

from a2sb_trt.audio.formats import Format
from a2sb_trt.common.notes import argument
from a2sb_trt.errors import InputError

# The bit rates of MP3, in kbit/s, by the lowest sample rate that has them.
_MP3_KBITS = {
    32_000: (32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320),
    16_000: (8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160),
    0: (8, 16, 24, 32, 40, 48, 56, 64),
}
_OPUS_LOWEST = 6_000  # bit/s for each channel, as are the next two
_OPUS_HIGHEST = 256_000
_OPUS_USUAL = 96_000
_VORBIS_USUAL_LEVEL = 0.4  # quality 6, the lowest at which the encoder cuts off no treble
_VORBIS_SEARCH_STEPS = 12
_VORBIS_MARK = b"\1vorbis"
# After the mark: the version, channels, sample rate and highest bit rate, and then the nominal one.
_VORBIS_NOMINAL = struct.Struct("<13xi")


def _mp3_bitrates(rate: int) -> list[int]:
    kbits = next(kbits for lowest, kbits in _MP3_KBITS.items() if rate >= lowest)
    return [1000 * each for each in kbits]


@cache
def _vorbis_bitrate(level: float, rate: int, channels: int) -> int:
    """The nominal bit rate that the encoder states. Above 50 kHz it has none, which is negative."""
    file = io.BytesIO()
    silence = np.zeros((1, channels))
    soundfile.write(file, silence, rate, "VORBIS", format="OGG", compression_level=level)
    _, _, identification = file.getvalue().partition(_VORBIS_MARK)
    return int(_VORBIS_NOMINAL.unpack_from(identification)[0])


def _vorbis_level(bitrate: int, form: Format) -> float:
    low = 0.0
    high = 1.0
    for _ in range(_VORBIS_SEARCH_STEPS):
        middle = (low + high) / 2
        if _vorbis_bitrate(middle, form.rate, form.channels) < bitrate:
            high = middle
        else:
            low = middle
    return low


def _in_kbits(bitrate: int) -> str:
    return f"{bitrate / 1000:g}k"


def _check_mp3(bitrate: int, form: Format) -> None:
    held = _mp3_bitrates(form.rate)
    if bitrate not in held:
        choices = " ".join(map(_in_kbits, held))
        cause = f"an MP3 at {form.rate} Hz cannot have {_in_kbits(bitrate)}bit/s"
        raise InputError(f"{cause}: choose one of {choices}")


def _check_ogg(bitrate: int, form: Format) -> None:
    if form.subtype == "OPUS":
        lowest = _OPUS_LOWEST * form.channels
        highest = _OPUS_HIGHEST * form.channels
    else:
        lowest = _vorbis_bitrate(1.0, form.rate, form.channels)
        # The highest is stated as a little less than its round figure.
        highest = round(_vorbis_bitrate(0.0, form.rate, form.channels), -3)
    codec = form.subtype.title()
    if highest <= 0:
        remedy = f"leave out {argument('bitrate')}, or write .opus"
        raise InputError(f"{codec} has no bit rates at {form.rate} Hz: {remedy}")
    if not lowest <= bitrate <= highest:
        cause = f"this audio cannot have {_in_kbits(bitrate)}bit/s in {codec}"
        raise InputError(f"{cause}: choose from {_in_kbits(lowest)} to {_in_kbits(highest)}")


def with_bitrate(form: Format, bitrate: int | None) -> Format:
    """Give a lossy format its bit rate. By default it gets one that keeps the new band.

    Raises:
        InputError: The codec does not have that bit rate for this audio.
    """
    if form.container == "MP3":
        # At a variable bit rate, even the best, the encoder drops much of what is above 16 kHz.
        bitrate = bitrate or max(_mp3_bitrates(form.rate))
        _check_mp3(bitrate, form)
    elif form.subtype == "OPUS":
        bitrate = bitrate or _OPUS_USUAL * form.channels
        _check_ogg(bitrate, form)
    elif bitrate:
        _check_ogg(bitrate, form)
    return replace(form, bitrate=int(bitrate) if bitrate else None)


def encoder_arguments(form: Format) -> dict[str, Any]:
    """The arguments of `soundfile.SoundFile` that give the format its bit rate."""
    if form.subtype == "VORBIS":
        level = _vorbis_level(form.bitrate, form) if form.bitrate else _VORBIS_USUAL_LEVEL
        return {"compression_level": level}
    if form.bitrate is None:
        return {}
    if form.subtype == "OPUS":
        each_channel = form.bitrate / form.channels
        level = (_OPUS_HIGHEST - each_channel) / (_OPUS_HIGHEST - _OPUS_LOWEST)
        return {"compression_level": level}
    held = _mp3_bitrates(form.rate)
    # libsndfile rounds the bit rate down, and refuses a level of 1, so aim just above it.
    level = (held[-1] - form.bitrate - 500) / (held[-1] - held[0])
    return {"compression_level": max(level, 0.0), "bitrate_mode": "CONSTANT"}
