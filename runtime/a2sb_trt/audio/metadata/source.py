"""Reading a source's metadata, with the reader that its content calls for."""

import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from a2sb_trt.audio.formats import Format
from a2sb_trt.audio.metadata.containers import (
    aiff,
    au,
    by_ffmpeg,
    caf,
    flac,
    mp3,
    ogg,
    w64,
    wav,
    wavpack,
)
from a2sb_trt.audio.metadata.data import Data, file_data
from a2sb_trt.audio.metadata.model import RawBlock, SourceMetadata
from a2sb_trt.audio.metadata.tags import mp4
from a2sb_trt.audio.metadata.time_map import TimeMap

_Reader = Callable[[Data, SourceMetadata], None]
_MAGIC_BYTES = 12
# The containers that have all of their metadata within them, by the pattern of their first bytes.
_READERS: dict[bytes, _Reader] = {
    b"RIFF....WAVE|RIFX|RF64|BW64": wav.read,
    b"riff": w64.read,
    b"FORM....AIF": aiff.read,
    b"caff": caf.read,
    rb"\.snd|dns\.": au.read,
    b"OggS": ogg.read,
}


def _reader_for(file: Data) -> _Reader | None:
    start = file.peek(_MAGIC_BYTES)
    for pattern, reader in _READERS.items():
        if re.match(pattern, start, re.DOTALL):
            return reader
    return None


def _has_core_audio_layout(found: SourceMetadata) -> bool:
    """Whether it has a layout of Apple's, whose many named forms are left to FFmpeg."""
    if found.container == "CAF" and found.form.channels > 2:
        return True
    return any(block.name in (b"chan", b"CHAN") for block in found.blocks)


def _read_container(
    reader: _Reader, file: Data, leading: list[RawBlock], found: SourceMetadata
) -> None:
    with found.reading("the header"):
        reader(file, found)
    if _has_core_audio_layout(found):
        with found.reading("the speaker layout"):
            by_ffmpeg.read(file, found.container.lower(), found, layout_only=True)
    if leading:  # not the container's own, and not to be put before it again
        mp3.read_tags(leading, found)
        found.lost.append("the ID3v2 tag before its header")


def read_source(file: Data, container: str, found: SourceMetadata) -> None:
    """Fill `found`. `container` is libsndfile's or FFmpeg's name for the file's format."""
    container = container.lower()
    leading, rest = mp3.leading_tags(file)
    reader = _reader_for(rest)
    if reader is not None:
        _read_container(reader, rest, leading, found)
        return
    outer_tags = leading + mp3.trailing_tags(rest)
    if rest.peek(len(flac.MARKER)) == flac.MARKER:
        strays = found.nested()
        mp3.read_tags(outer_tags, strays)
        flac.read_blocks(flac.walk(rest), found, strays.tags)
        return
    if container == "mov":
        mp4.read(rest, found)
    blocks = mp3.read_tags(outer_tags, found)
    if container == "mp3":
        found.container = "MP3"
        found.blocks = blocks
        return
    if container == "wv":
        with found.reading("the original WAV's chunks"):
            wavpack.read(rest, found)
    with found.reading("the tags and speaker layout"):
        by_ffmpeg.read(rest, container, found)


def with_speakers(path: Path, form: Format) -> Format:
    """Add the speaker layout that a file states to the format in which it is decoded."""
    if form.speakers or (form.lossy and form.channels <= 2):
        return form
    unmoved = TimeMap(form.rate, form.rate, first=0, samples=0, cut=False)
    found = SourceMetadata(form, unmoved)
    with suppress(Exception), file_data(path) as file:  # `read_metadata` reports any failure
        read_source(file, form.container, found)
    return replace(form, speakers=found.speakers)
