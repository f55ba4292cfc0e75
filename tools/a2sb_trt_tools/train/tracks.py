"""The recordings to train on and to validate with, and how far up each of them is true."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import soundfile

from a2sb_trt.audio.decoders import sound_file
from a2sb_trt.audio.reading import AudioFile
from a2sb_trt.audio.signal import UNKNOWN_LENGTH, Samples
from a2sb_trt.errors import InputError, about
from a2sb_trt.tasks.bandwidth.cutoff import FULL_BAND_HZ, find_edge
from a2sb_trt.tasks.bandwidth.spectrum import MeanSpectrum
from a2sb_trt_tools.corpus import Entry, split_corpus

_ENCODER_EDGE_DB = 25  # the fall below the top of the band that marks an encoder's edge


@dataclass(frozen=True)
class Track:
    path: Path
    rate: int
    channels: int
    length: int
    top_hz: float  # the recording holds nothing true above this

    def decode(self, start: int, stop: int) -> Samples:
        """Read from the file's beginning, which every format allows."""
        with about(self.path):
            return np.concatenate(list(AudioFile(self.path).blocks(start, stop)))

    def seek(self, start: int, stop: int) -> Samples:
        """The same as `decode`, but quicker where the format can seek."""
        try:
            with sound_file(self.path) as sound:
                sound.seek(start)
                audio: Samples = sound.read(stop - start, "float32", always_2d=True)
        except (OSError, soundfile.SoundFileError):
            return self.decode(start, stop)
        return audio


def _bandwidth_hz(spectrum: MeanSpectrum) -> float:
    cutoff_hz = find_edge(spectrum).cutoff_hz
    if cutoff_hz is not None:
        return cutoff_hz
    # Restoring ignores an encoder's edge in the last few kilohertz, but a model would learn it.
    hz = spectrum.hz
    power = spectrum.power()
    top_of_band = power[(hz > 0.8 * FULL_BAND_HZ) & (hz < FULL_BAND_HZ)]
    if not top_of_band.any():
        return spectrum.rate / 2
    least_power = np.median(top_of_band) * 10 ** (-_ENCODER_EDGE_DB / 10)
    return float(hz[power > least_power].max())


def read_track(entry: Entry) -> Track:
    """Reads the file through, so that no fault in it ends a run hours later."""
    with about(entry.path):
        audio = AudioFile(entry.path)
        spectrum = MeanSpectrum(audio.rate)
        for block in audio.blocks(0, UNKNOWN_LENGTH):
            if entry.top_hz is None:
                spectrum.add(block.T)
        if not audio.length:
            raise InputError("it holds no audio: remove it")
    top_hz = min(entry.top_hz or _bandwidth_hz(spectrum), audio.rate / 2)
    return Track(entry.path, audio.rate, audio.channels, audio.length, top_hz)


def find_tracks(folder: Path) -> tuple[list[Track], list[Track]]:
    """For training and for validation."""
    training, validation = split_corpus(folder)
    if not training or not validation:
        raise InputError(
            f"{folder} needs at least two recordings: one to train on, one to validate"
        )
    return [read_track(entry) for entry in training], [read_track(entry) for entry in validation]
