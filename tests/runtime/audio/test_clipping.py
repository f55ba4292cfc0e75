"""The note that clipping is not repaired."""

import numpy as np
import pytest
from scipy import signal

from a2sb_trt import Inpainting
from tests.support.audio import music, noise, write

LENGTH = 3 * 44100
PHASE = 2 * np.pi * np.arange(LENGTH) / 44100


def clipped(share):
    audio = music(LENGTH)
    return np.clip(audio / np.quantile(abs(audio), 1 - share), -1, 1)


@pytest.fixture
def notes(restorer, tmp_path):
    def about_clipping(audio):
        source = write(tmp_path / "a.wav", audio, subtype="PCM_16")
        found = restorer.estimate(source, Inpainting([(1, 1.01)]))
        return [note for note in found.notes if "clipping is not repaired" in note]

    return about_clipping


def test_heavy_clipping_is_noted_at_any_level_and_in_any_channel(notes):
    lowered = 0.5 * clipped(0.15) + 5e-5 * noise(LENGTH)
    for audio in (clipped(0.15), lowered, np.c_[music(LENGTH), clipped(0.15)]):
        [note] = notes(audio)
        assert 12 <= int(note.partition("%")[0]) <= 15


def test_loud_masters_and_plain_waves_are_not(notes):
    saturated = np.tanh(3 * clipped(0.001))
    for audio in (clipped(0.01), saturated, np.sin(30 * PHASE), signal.square(110 * PHASE) / 2):
        assert notes(audio) == []
