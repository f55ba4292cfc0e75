"""Moments at which the treble sinks while the bass plays on."""

import re

import numpy as np
import pytest

from a2sb_trt import BandwidthExtension
from tests.support.audio import band, db, level_db, low_passed, music, read, write

pytestmark = pytest.mark.slow

RATE = 44100


def loss_at(starts, samples, rate=RATE):
    """1 during a dropout of 0.3 s from each start, with ramps of 50 ms."""
    seconds = np.arange(samples) / rate
    ramps = np.array([0, 0.05, 0.25, 0.3])
    return sum(np.interp(seconds, start + ramps, [0, 1, 1, 0]) for start in starts)[:, None]


def with_dropouts(audio, starts, rate=RATE):
    return audio + loss_at(starts, len(audio), rate) * (low_passed(audio, 4000, rate) - audio)


@pytest.fixture
def look(restorer, tmp_path):
    def dropouts(audio, rate=RATE):
        source = write(tmp_path / "a.wav", audio, rate)
        return restorer.estimate(source, BandwidthExtension()).details["tape_dropouts"]

    return dropouts


@pytest.mark.parametrize("channels", [[0, 1], [1]])
def test_it_is_left_and_the_advice_mends_it(cli, tmp_path, channels):
    clean = music(5 * RATE, channels=2)
    damaged = clean.copy()
    damaged[:, channels] = with_dropouts(clean, [1.8])[:, channels]
    write(tmp_path / "a.wav", damaged, subtype="FLOAT")
    said = cli("restore a.wav --model lite -o left.wav").err
    np.testing.assert_array_equal(read(tmp_path / "left.wav"), damaged)

    advice = re.search(r"--passage .* --cutoff \d+( --band-mode add)?", said)[0]
    assert cli("restore a.wav --model lite -o mended.wav", advice).status == 0
    mended = read(tmp_path / "mended.wav")
    lost = slice(round(1.85 * RATE), round(2.05 * RATE))
    true_db = level_db(clean[lost, 1], 5000, 10_000)
    assert level_db(damaged[lost, 1], 5000, 10_000) < true_db - 40
    assert abs(level_db(mended[lost, 1], 5000, 10_000) - true_db) < 8
    assert db(band(damaged[lost, 1], 0, 900), band(mended[lost, 1], 0, 900)) > 50
    outside = np.r_[: round(1.6 * RATE), round(2.3 * RATE) : len(clean)]
    np.testing.assert_array_equal(mended[outside], damaged[outside])
    if channels == [1]:  # the other channel keeps its own treble
        own = band(clean[lost, 0], 5000, 10_000)
        kept = np.vdot(own, band(mended[lost, 0], 5000, 10_000)) / np.vdot(own, own)
        assert kept.real > 0.8


@pytest.mark.parametrize("rate", [22050, 48000])
def test_each_of_a_long_tape_is_reported_once(look, rate):
    starts = [3, 11, 19.5, 23.3, 25.3, 50.5]
    found = look(with_dropouts(music(55 * rate, rate, 1), starts, rate), rate)
    assert len(found) == len(starts)
    for start, each in zip(starts, found, strict=True):
        assert start - 0.2 < each["start"] < start + 0.02
        assert start + 0.28 < each["end"] < start + 0.5
        assert 2800 <= each["cutoff_hz"] <= 4000


def test_music_a_dip_of_all_bands_and_a_rhythm_are_not_reported(look):
    audio = music(8 * RATE, channels=2)
    assert look(audio) == []
    assert look(audio * (1 - 0.99 * loss_at([3], len(audio)))) == []
    assert look(with_dropouts(audio, np.arange(0, 8, 0.8))) == []
