"""Which container and sample format a result is written in."""

from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import soundfile
from numpy.typing import NDArray

from a2sb_trt.audio.speakers import Speakers
from a2sb_trt.common import limits
from a2sb_trt.common.notes import argument, note
from a2sb_trt.errors import InputError

CONTAINERS = {
    ".wav": "WAV",
    ".wave": "WAV",
    ".bwf": "WAV",
    ".rf64": "RF64",
    ".w64": "W64",
    ".flac": "FLAC",
    ".aif": "AIFF",
    ".aiff": "AIFF",
    ".aifc": "AIFF",
    ".caf": "CAF",
    ".au": "AU",
    ".ogg": "OGG",
    ".oga": "OGG",
    ".opus": "OGG",
    ".mp3": "MP3",
}
INTEGER_BITS = {"PCM_U8": 8, "PCM_S8": 8, "PCM_16": 16, "PCM_24": 24, "PCM_32": 32}
FLOAT_BITS = {"FLOAT": 32, "DOUBLE": 64}
BITS = INTEGER_BITS | FLOAT_BITS
_LOSSY = {".ogg": "VORBIS", ".oga": "VORBIS", ".opus": "OPUS", ".mp3": "MPEG_LAYER_III"}
_LOSSY_RATES = {
    "OPUS": (8_000, 12_000, 16_000, 24_000, 48_000),
    "MPEG_LAYER_III": (8_000, 11_025, 12_000, 16_000, 22_050, 24_000, 32_000, 44_100, 48_000),
}
_OPUS_RATE = 48_000  # to which audio at a rate that Opus lacks is resampled
_LOWEST_BITRATE = 6_000  # of any codec; a lower one was probably meant in kbit/s
_HIGHEST_BITRATE = 10**8
_NARROW_CODECS = ("ULAW", "ALAW", "IMA_ADPCM", "MS_ADPCM", "GSM610", "ALAC_16")
_MOST_CHANNELS = {"FLAC": 8, "MP3": 2}
_DEEP = {  # what FLAC, as libsndfile writes it, cannot hold
    "PCM_32": "32-bit",
    "ALAC_32": "32-bit",
    "FLOAT": "32-bit float",
    "DOUBLE": "64-bit float",
}
_FLAC_RATES = 2**16  # a frame's header counts to this, in hertz or in tens of hertz
_HIGHEST_VORBIS_RATE = 200_000
_VORBIS_ORDERS = {  # by the number of channels (Vorbis I, section 4.3.9)
    3: (0, 2, 1),
    5: (0, 2, 1, 3, 4),
    6: (0, 2, 1, 4, 5, 3),
    7: (0, 2, 1, 5, 6, 4, 3),
    8: (0, 2, 1, 6, 7, 4, 5, 3),
}
LARGEST_32_BIT_FILE = 2**32 - 2**25  # leaves room for tags and a picture


@dataclass(frozen=True)
class Format:
    """A file's container and sample format, by libsndfile's names, and the shape of its audio."""

    container: str
    subtype: str
    rate: int
    channels: int
    speakers: Speakers = field(default=(), compare=False)
    track: int = field(default=1, compare=False)  # which of the source's sound tracks, from 1
    bitrate: int | None = field(default=None, compare=False)  # in bit/s, of a lossy output

    @property
    def lossy(self) -> bool:
        return self.subtype not in BITS

    @property
    def wide(self) -> bool:
        """Whether float32 cannot hold its samples exactly."""
        return self.subtype in ("PCM_32", "DOUBLE", "ALAC_32")

    @property
    def dtype(self) -> str:
        """The name of the narrowest floats that hold its samples exactly."""
        return "float64" if self.wide else "float32"

    def bytes_for(self, samples: int) -> int:
        """Give the size of this many samples in each channel, before any compression."""
        return samples * self.channels * BITS.get(self.subtype, 24) // 8


def vorbis_order(form: Format) -> NDArray[np.intp]:
    """The channel of WAV and FLAC that each channel of an Ogg file holds."""
    return np.array(_VORBIS_ORDERS.get(form.channels, range(form.channels)))


def _holds_rate(form: Format) -> bool:
    if form.container == "FLAC":
        fits_in_tens = form.rate % 10 == 0 and form.rate < 10 * _FLAC_RATES
        return form.rate < _FLAC_RATES or fits_in_tens
    if form.subtype == "VORBIS":
        return form.rate <= _HIGHEST_VORBIS_RATE
    if form.subtype in _LOSSY_RATES:
        return form.rate in _LOSSY_RATES[form.subtype]
    return True


def _holds_channels(form: Format) -> bool:
    return form.channels <= _MOST_CHANNELS.get(form.container, form.channels)


def restored_name(source: Path, like: Format | None = None) -> str:
    """Give the default name of a source's result.

    Lossy sources become FLAC, so that the result is not damaged a second time. Audio in a format
    `like` that FLAC cannot hold becomes WAV. A 32-bit FLAC stays a FLAC.
    """
    lossless = source.suffix.lower() in CONTAINERS.keys() - _LOSSY.keys()
    suffix = source.suffix if lossless else ".flac"
    if like and suffix.lower() == ".flac":
        as_flac = replace(like, container="FLAC")
        too_deep = like.subtype in _DEEP and not lossless
        if too_deep or not _holds_rate(as_flac) or not _holds_channels(as_flac):
            suffix = ".wav"
    return f"{source.stem}.restored{suffix}"


def difference_name(source: Path) -> str:
    """Give the default name of a source's difference. WAV holds floats, at any rate."""
    return f"{source.stem}.difference.wav"


def _check_bitrate(suffix: str, bitrate: int) -> None:
    if suffix not in _LOSSY:
        remedy = f"leave out {argument('bitrate')}, or name an output in {' '.join(_LOSSY)}"
        raise InputError(f"a {suffix} file is lossless, and has no bit rate to set: {remedy}")
    limits.check_whole("the bit rate in bit/s", bitrate, _LOWEST_BITRATE, _HIGHEST_BITRATE)


def check_output(path: Path, subtype: str | None, bitrate: int | None = None) -> str:
    """Give the container that the name asks for. Raises InputError unless the rest suits it."""
    suffix = path.suffix.lower()
    if suffix not in CONTAINERS:
        raise InputError(f"{path} has no known extension: use one of {' '.join(CONTAINERS)}")
    container = CONTAINERS[suffix]
    if suffix in _LOSSY:
        held = [_LOSSY[suffix]]
    else:
        held = [name for name in BITS if _holds(container, name)]
    if subtype is not None and subtype.upper() not in held:
        raise InputError(f"a {suffix} file cannot hold {subtype}: use {argument('subtype', *held)}")
    if bitrate is not None:
        _check_bitrate(suffix, bitrate)
    return container


def check_scale(output: Format, full_scale: int) -> None:
    """Refuse an output that would clip a whole recording."""
    if full_scale > 1 and output.subtype not in FLOAT_BITS:
        remedy = f"write a .wav with {argument('subtype', 'FLOAT')}"
        raise InputError(f"its samples are scaled to {full_scale}, and would be clipped: {remedy}")


def _holds(container: str, subtype: str) -> bool:
    return bool(soundfile.check_format(container, subtype))


def _nearest_subtype(container: str, like: Format) -> str:
    same = "PCM_32" if like.subtype == "ALAC_32" else like.subtype
    if same in BITS and _holds(container, same):
        return same
    narrow = BITS.get(like.subtype) == 8 or like.subtype in _NARROW_CODECS
    return "PCM_16" if narrow else "PCM_24"


def in_floats(like: Format) -> Format:
    """Give the format that holds a difference from audio in `like`, which may pass full scale."""
    return replace(like, subtype="DOUBLE" if like.wide else "FLOAT")


def gets_floats(path: Path, subtype: str | None, like: Format) -> bool:
    """Whether `choose_format` gives floats, which alone hold samples beyond full scale."""
    container = check_output(path, None)
    chosen = subtype.upper() if subtype else _nearest_subtype(container, like)
    return chosen in FLOAT_BITS and _holds(container, chosen)


def choose_format(path: Path, subtype: str | None, like: Format, samples: int) -> Format:
    """Come as near to `like` as the name and `subtype` allow. A note tells of lost depth."""
    container = check_output(path, subtype)
    if container == "WAV" and like.container in ("WAVEX", "RF64"):
        container = like.container
    asked = subtype.upper() if subtype else _LOSSY.get(path.suffix.lower())
    chosen = replace(like, container=container, subtype=asked or _nearest_subtype(container, like))
    if chosen.bytes_for(samples) > LARGEST_32_BIT_FILE:
        if container == "AIFF":
            raise InputError(f"{path} could pass AIFF's limit of 4 GB: write .wav or .flac")
        if container in ("WAV", "WAVEX"):
            return replace(chosen, container="RF64")
    if chosen.subtype == "OPUS" and not _holds_rate(chosen):
        note(f"Opus cannot hold {like.rate} Hz, so the result is resampled to {_OPUS_RATE} Hz")
        chosen = replace(chosen, rate=_OPUS_RATE)
    if not _holds_rate(chosen):
        remedy = "flac" if _holds_rate(replace(like, container="FLAC")) else "wav"
        raise InputError(f"a {path.suffix} file cannot hold {like.rate} Hz: write .{remedy}")
    if not _holds_channels(chosen):
        raise InputError(f"a {path.suffix} file cannot hold {like.channels} channels: write .wav")
    if not asked and like.subtype in _DEEP and chosen.subtype not in _DEEP:
        depth = _DEEP[like.subtype]
        note(f"its {depth} samples are rounded to 24 bits in a {path.suffix}: a .wav keeps them")
    return chosen
