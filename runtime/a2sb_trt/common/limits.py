"""Limits, set above anything real, so that an absurd request is refused before it costs much."""

from a2sb_trt.errors import InputError

CHANNELS = 64
TRACKS = 1_000
LOWEST_RATE = 1_000
HIGHEST_RATE = 768_000
STEPS = 1_000
BATCH = 256
DEVICES = 1_024
GAPS = 100_000
SECONDS = 500 * 3600  # frame numbers must fit the noise's 32-bit counter
PEAK = 1e10  # float files scaled like 32-bit integers pass; values that would overflow do not


def check_whole(name: str, value: object, lowest: int, highest: int) -> None:
    """Raise InputError unless `value` is an integer in this range. A bool is not one."""
    whole = hasattr(value, "__index__") and not isinstance(value, bool)
    if not whole or not lowest <= value <= highest:  # type: ignore[operator]
        raise InputError(f"{name} is {value}: it must be a whole number from {lowest} to {highest}")


def check_stretch(name: str, start: float, end: float) -> None:
    if not (0 <= start < end and start <= SECONDS):
        raise InputError(f"{name} must start at 0 s or later, and end after it starts")


def check_audio(rate: int, channels: int) -> None:
    check_whole("the sample rate", rate, LOWEST_RATE, HIGHEST_RATE)
    check_whole("the number of channels", channels, 1, CHANNELS)
