"""Speaker layouts, and how WAV, FLAC, Ogg and Core Audio state them."""

import struct

# FFmpeg's name for each channel's speaker, or "" if it has none. Empty if the file does not say.
Speakers = tuple[str, ...]

AMBISONIC = "ambisonic"
_FFMPEG_AMBISONIC = "AMBI"  # and then the component's number
_MASK_ORDER = "FL FR FC LFE BL BR FLC FRC BC SL SR TC TFL TFC TFR TBL TBC TBR"  # lowest bit first
_NAMES = _MASK_ORDER.split()
# The layouts that each format implies, by the number of channels.
_PLAIN_LAYOUTS = {1: ("FC",), 2: ("FL", "FR")}
_FLAC_MASKS = {3: 0x7, 4: 0x33, 5: 0x607, 6: 0x60F, 7: 0x70F, 8: 0x63F}
_VORBIS_MASKS = {3: 0x7, 4: 0x33, 5: 0x37, 6: 0x3F, 7: 0x70F, 8: 0x63F}

# A WAV's extensible format chunk (WAVEFORMATEXTENSIBLE).
EXTENSIBLE = 0xFFFE  # its format tag
EXTENSIBLE_BYTES = 40
FORMAT_TAG = slice(0, 2)
_CHANNEL_MASK = slice(20, 24)
_SUBFORMAT_GUID = slice(26, 40)  # without the codec's tag, which begins it
AMBISONIC_GUID = bytes.fromhex("00002107d3118644c8c1ca000000")  # for B-format

# Core Audio's AudioChannelLayout: a layout tag, a bitmap and a number of channel descriptions.
_CHANNEL_LAYOUT = struct.Struct(">3I")
_CHANNEL_DESCRIPTION = struct.Struct(">I16x")  # a label, then flags and coordinates
_USE_CHANNEL_DESCRIPTIONS = 0
_USE_CHANNEL_BITMAP = 1 << 16
_UNKNOWN_LABEL = 0xFFFFFFFF
_LABELS = {name: label for label, name in enumerate(_NAMES, 1)} | {"LFE2": 37, "": _UNKNOWN_LABEL}


def lfe_channels(speakers: Speakers) -> tuple[int, ...]:
    """Give the indices of the low-frequency effects channels."""
    return tuple(index for index, name in enumerate(speakers) if name.startswith("LFE"))


def from_wav_format(chunk: bytes, channels: int) -> Speakers:
    """Give the layout that a WAV's format chunk states."""
    if len(chunk) < EXTENSIBLE_BYTES or int.from_bytes(chunk[FORMAT_TAG], "little") != EXTENSIBLE:
        return ()
    if chunk[_SUBFORMAT_GUID] == AMBISONIC_GUID:
        return (AMBISONIC,) * channels
    return from_mask(int.from_bytes(chunk[_CHANNEL_MASK], "little"), channels)


def from_mask(mask: int, channels: int) -> Speakers:
    """Give each channel the next speaker in a channel mask, while there is one."""
    named = tuple(name for bit, name in enumerate(_NAMES) if mask & (1 << bit))
    unnamed = ("",) * (channels - len(named))
    return named[:channels] + unnamed


def mask_of(speakers: Speakers) -> int | None:
    """Give their channel mask, or None if none says this, as when they are in another order."""
    mask = sum(1 << bit for bit, name in enumerate(_NAMES) if name in speakers)
    return mask if from_mask(mask, len(speakers)) == speakers else None


def is_plain(speakers: Speakers) -> bool:
    """Whether a file that states no layout is played the same."""
    return speakers in ((), ("",), ("FC",), ("FL",), ("", ""), ("FL", "FR"))


def as_played(speakers: Speakers, channels: int) -> Speakers | None:
    """The layout that a player takes, or None for ambisonics and for discrete channels."""
    if any(name.startswith((AMBISONIC, _FFMPEG_AMBISONIC)) for name in speakers):
        return None
    if is_plain(speakers):
        return _PLAIN_LAYOUTS.get(channels)
    return speakers if any(speakers) else None


def flac_default(channels: int) -> Speakers:
    return from_mask(_FLAC_MASKS[channels], channels) if channels in _FLAC_MASKS else ()


def vorbis_default(channels: int) -> Speakers:
    return from_mask(_VORBIS_MASKS[channels], channels) if channels in _VORBIS_MASKS else ()


def holds(container: str, speakers: Speakers) -> bool:
    """Whether a container can state this layout."""
    if is_plain(speakers):
        return True
    if container in ("AIFF", "CAF"):
        return all(name in _LABELS for name in speakers)
    if container in ("WAV", "W64") and AMBISONIC in speakers:
        return True
    if container in ("WAV", "W64", "FLAC"):
        return mask_of(speakers) is not None
    if container == "OGG":  # whose one surround pair stands for the sides or the back
        return speakers in (vorbis_default(len(speakers)), flac_default(len(speakers)))
    return not any(speakers)


def to_core_audio(speakers: Speakers) -> bytes:
    """Give the AudioChannelLayout of a CAF or AIFF file."""
    mask = mask_of(speakers)
    if mask and all(speakers):
        return _CHANNEL_LAYOUT.pack(_USE_CHANNEL_BITMAP, mask, 0)
    layout = _CHANNEL_LAYOUT.pack(_USE_CHANNEL_DESCRIPTIONS, 0, len(speakers))
    for name in speakers:
        layout += _CHANNEL_DESCRIPTION.pack(_LABELS.get(name, _UNKNOWN_LABEL))
    return layout
