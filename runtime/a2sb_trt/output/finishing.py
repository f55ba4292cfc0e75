"""From a whole draft to the file that the user gets: any lossy encoding, and the metadata.

Both make a copy, so the draft can be resumed from wherever this is stopped.
"""

import os
from pathlib import Path

from a2sb_trt.audio.formats import Format
from a2sb_trt.audio.metadata import Metadata
from a2sb_trt.audio.metadata.data import file_data
from a2sb_trt.audio.reading import AudioFile
from a2sb_trt.audio.resample import resampled_blocks
from a2sb_trt.audio.riff import shrink_rf64
from a2sb_trt.audio.signal import UNKNOWN_LENGTH
from a2sb_trt.audio.writing import Encoder
from a2sb_trt.common import system
from a2sb_trt.output.slots import discard, hidden

_FLAC_SHARE = 0.6  # of the plain samples' size, for most music
_LOSSY_SHARE = 0.25  # of their draft's size, for the two copies that are made of them


def draft_format(form: Format) -> Format:
    """Give the draft's format. A lossy file loses more if resumed, so it is encoded last."""
    return Format("RF64", "FLOAT", form.rate, form.channels) if form.lossy else form


def space_for(metadata: Metadata, samples: int) -> float:
    """Estimate the bytes that a draft and the copies of it take together."""
    form = metadata.form
    share = _FLAC_SHARE if form.container == "FLAC" else 1
    copies = 1.0
    if form.lossy:
        copies += _LOSSY_SHARE
    elif metadata:
        copies += 1
    return copies * share * draft_format(form).bytes_for(samples) + metadata.size


def _encode(draft: Path, target: Path, form: Format) -> None:
    audio = AudioFile(draft)
    blocks = audio.blocks(0, UNKNOWN_LENGTH)
    if audio.rate != form.rate:  # as for Opus
        blocks = resampled_blocks(blocks, audio.rate, form.rate, form.channels)
    with Encoder(target, form) as encoder:
        for block in blocks:
            encoder.write(block)
        encoder.finish()


def finish(draft: Path, output: Path, metadata: Metadata, *, may_shrink: bool) -> None:
    """Make the output. An RF64 that `may_shrink` becomes a plain WAV if it is small enough."""
    bare = hidden(output, "bare.part")
    tagged = hidden(output, "tagged.part")
    whole = draft  # the latest of the three
    try:
        if metadata.form.lossy:
            _encode(whole, bare, metadata.form)
            whole = bare
        if metadata:
            with file_data(whole) as audio, tagged.open("wb") as target:
                metadata.write(target, audio)
            whole = tagged
        with whole.open("rb+") as file:
            if may_shrink:
                shrink_rf64(file)
            file.flush()
            os.fsync(file.fileno())
        system.replace(whole, output)
    finally:
        discard(bare)
        discard(tagged)
