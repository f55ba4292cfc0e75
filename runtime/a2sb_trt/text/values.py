"""Frequencies, gains, bit rates, times and gaps, as people type them."""

import re

from a2sb_trt.errors import InputError

NamedGap = tuple[float, float] | tuple[float, float, int]  # seconds, and a channel counted from 1

_NUMBER = r"(?:\d{1,12}(?:\.\d*)?|\.\d+)"
_FREQUENCY = re.compile(rf"(?P<number>{_NUMBER})\s*(?P<kilo>k?)(?:hz)?")
_GAIN = re.compile(rf"(?P<number>[-+]?{_NUMBER}(?:e[-+]?\d{{1,3}})?)\s*(?:db)?")
_BITRATE = re.compile(rf"(?P<number>{_NUMBER})\s*(?P<kilo>k?)(?:bps|b/s|bit/s)?")
_LOWEST_BITRATE = 6000  # in bit/s, of any codec
_TIME = re.compile(
    r"(?:(?:(?P<hours>\d{1,6}):)?(?P<minutes>\d{1,6}):)?"
    rf"(?P<number>{_NUMBER}(?:e[-+]?\d{{1,2}})?)"
    r"\s*(?P<unit>ms|s)?"
)
_CHANNEL = re.compile(r"\s*[0-9]{1,4}\s*")
_DASH = re.compile(r"(?<![eE])[-\u2013]")  # but not the sign of an exponent


def cutoff_hz(text: str) -> float | None:
    """Read 4000, 4k or 4kHz. "auto" gives None."""
    plain = text.strip().lower()
    if plain == "auto":
        return None
    match = _FREQUENCY.fullmatch(plain)
    if not match:
        raise InputError(f"the cutoff {text} is not understood: write 4000, 4k, 4kHz or auto")
    number = float(match["number"])
    return number * 1000 if match["kilo"] else number


def gain_db(text: str) -> float:
    """Read -3, +2.5 or -3dB."""
    match = _GAIN.fullmatch(text.strip().lower().replace("\u2212", "-"))
    if not match:
        raise InputError(f"the gain {text} is not understood: write -3, 2.5 or -3dB")
    return float(match["number"])


def bits_per_second(text: str) -> int:
    """Read 192k, 192kbps or 192000. A number too small for any codec, as 192 is, means kbit/s."""
    match = _BITRATE.fullmatch(text.strip().lower())
    if not match:
        raise InputError(f"the bit rate {text} is not understood: write 192k or 192000")
    number = float(match["number"])
    if match["kilo"] or number < _LOWEST_BITRATE:
        number *= 1000
    return round(number)


def _is_bad_clock(time: re.Match[str]) -> bool:
    """After minutes, the number must be seconds, and fewer than 60."""
    if not time["minutes"]:
        return False
    return float(time["number"]) >= 60 or time["unit"] == "ms"


def seconds(text: str) -> float:
    """Read 83.5, 1:23.5, 0:01:23.5 or 83500 ms."""
    match = _TIME.fullmatch(text.strip().lower())
    if not match or _is_bad_clock(match):
        raise InputError(f"the time {text} is not understood: write 83.5 or 1:23.5")
    number = float(match["number"])
    if match["unit"] == "ms":
        return number / 1000
    hours = int(match["hours"] or 0)
    minutes = int(match["minutes"] or 0)
    return 3600 * hours + 60 * minutes + number


def _stretch(times: str, name: str) -> tuple[float, float]:
    ends = _DASH.split(times)
    if len(ends) == 1:
        ends = times.split(":")
    if len(ends) != 2 or not all(end.strip() for end in ends):
        raise InputError(f"{name} is not understood: write 83.5:84 or 1:23.5-1:24")
    return seconds(ends[0]), seconds(ends[1])


def passage(text: str) -> tuple[float, float]:
    """Read 83.5:84 or 1:23.5-1:24."""
    return _stretch(text, f"the passage {text}")


def gap(text: str) -> NamedGap:
    """Read 83.5:84, 1:23.5-1:24, or 83.5:84@2 for one channel."""
    times, at_sign, channel = text.partition("@")
    if at_sign and not _CHANNEL.fullmatch(channel):
        raise InputError(f"the gap {text} names no channel: count from 1, as in 83.5:84@2")
    start, end = _stretch(times, f"the gap {text}")
    if at_sign:
        return start, end, int(channel)
    return start, end


def gap_as_text(named: NamedGap) -> str:
    """The text that `gap` reads as this gap."""
    text = f"{named[0]}:{named[1]}"
    if len(named) == 3:
        text += f"@{named[2]}"
    return text
