"""The music on which a model is tuned: a few short stretches, in mono at 44.1 kHz."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from a2sb_trt.audio.channels import gain_for
from a2sb_trt.audio.reading import AudioFile
from a2sb_trt.audio.resample import RateChange
from a2sb_trt.audio.signal import UNKNOWN_LENGTH, ArraySignal, ReadBuffer
from a2sb_trt.errors import InputError, about
from a2sb_trt.sampler.bridge import BLOCK
from a2sb_trt.sampler.spans import divide_up
from a2sb_trt_kernels.interface import HOP, RATE, Floats
from a2sb_trt_tools.folders import audio_in

# From pirate1_theme1 of Naev, by Olivier Bérubé (CC0).
BUNDLED_CLIP = Path(__file__).with_name("clip.flac")
# Three blocks are the fewest in which windows overlap.
LENGTH = (3 * BLOCK - 1) * HOP
_MOST_FILES = 3
_PARTS = 8  # of a stretch, each of which must have sound


def music_files(music: Path | None, most: int = _MOST_FILES) -> list[Path]:
    """The bundled clip, a file, or a few that are spread evenly through a folder."""
    if music is None:
        return [BUNDLED_CLIP]
    if not music.is_dir():
        return [music]
    files = list(audio_in(music))
    if not files:
        raise InputError(f"{music} holds no audio: name clean music, or leave it out")
    count = min(len(files), most)
    return [files[index * len(files) // count] for index in range(count)]


def excerpts_of(files: Sequence[Path]) -> list[Floats]:
    excerpts = []
    for path in files:
        with about(path):
            excerpts.append(_fullest_stretch(AudioFile(path)))
    return excerpts


def _fullest_stretch(file: AudioFile) -> Floats:
    """Of the stretches that lie end to end, the one whose quietest part is loudest."""
    resampler = RateChange(file.rate, RATE)
    length = divide_up(LENGTH * file.rate, RATE)
    held = np.zeros(0, np.float32)
    best = held
    best_level = 0.0
    for block in file.blocks(0, UNKNOWN_LENGTH):
        held = np.concatenate([held, block.mean(axis=1, dtype=np.float32)])
        while len(held) >= length:
            stretch, held = np.split(held, [length])
            level = min(float(part.std()) for part in np.array_split(stretch, _PARTS))
            if level > best_level:
                best = stretch
                best_level = level
    if not len(best):
        raise InputError(f"it has no {LENGTH / RATE:.1f} s of unbroken sound: name other music")

    source = ArraySignal(best, file.rate)
    mono = resampler.of(ReadBuffer(source, 0, length).read)(0, LENGTH)[:, 0]
    peak = float(np.abs(mono).max())
    # As in a job, quiet music is raised for the network. Floats beyond full scale are lowered.
    return np.asarray(mono * (gain_for(peak) / max(peak, 1)), np.float32)
