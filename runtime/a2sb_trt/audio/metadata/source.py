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
from a2sb_trt.audio.metadata.model import SourceMetadata
from a2sb_trt.audio.metadata.tags import mp4
from a2sb_trt.audio.metadata.time_map import TimeMap

_READERS: dict[bytes, Callable[[Data, SourceMetadata], None]] = {
    b"RIFF....WAVE|RIFX|RF64|BW64": wav.read,
    b"riff": w64.read,
    b"FORM....AIF": aiff.read,
    b"caff": caf.read,
    rb"\.snd|dns\.": au.read,
    b"OggS": ogg.read,
}


def _read_header(file: Data, found: SourceMetadata) -> bool:
    """Read a container that has all of its metadata within it. False if it is none of these."""
    start = file.peek(12)
    if not (mark := next((mark for mark in _READERS if re.match(mark, start, re.DOTALL)), None)):
        return False
    with found.reading("the header"):
        _READERS[mark](file, found)
    if any(block.name in (b"chan", b"CHAN") for block in found.blocks) or (
        found.container == "CAF" and found.form.channels > 2
    ):
        with found.reading("the speaker layout"):
            by_ffmpeg.read(file, found.container.lower(), found, layout_only=True)
    return True


def read_source(file: Data, container: str, found: SourceMetadata) -> None:
    """Fill `found`. `container` is libsndfile's or FFmpeg's name for the file's format."""
    container, (leading, rest) = container.lower(), mp3.leading_tags(file)
    if _read_header(rest, found):
        if leading:  # not the container's own, and not to be put before it again
            mp3.read_tags(leading, found)
            found.lost.append("the ID3v2 tag before its header")
        return
    outer = leading + mp3.trailing_tags(rest)
    if rest.peek(4) == b"fLaC":
        mp3.read_tags(outer, strays := found.nested())
        flac.read_blocks(flac.walk(rest), found, strays.tags)
        return
    if container == "mov":
        mp4.read(rest, found)
    blocks = mp3.read_tags(outer, found)
    if container == "mp3":
        found.container, found.blocks = "MP3", blocks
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
    found = SourceMetadata(form, TimeMap(form.rate, form.rate, 0, 0, cut=False))
    with suppress(Exception), file_data(path) as file:  # `read_metadata` reports any failure
        read_source(file, form.container, found)
    return replace(form, speakers=found.speakers)
