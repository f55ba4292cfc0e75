"""The programme's edge, where it is gentle or lies under hiss, hum, whistles and record noise."""

import numpy as np
import pytest
from scipy import signal

from a2sb_trt import BandwidthExtension
from tests.support.audio import band, db, low_passed, music, noise, write

pytestmark = pytest.mark.slow

RATE = 44100
LENGTH = 6 * RATE
FOUND = BandwidthExtension()


def rolled_off(audio, order, hz):
    return signal.sosfilt(signal.butter(order, hz, fs=RATE, output="sos"), audio)


def under(audio, added, decibels):
    return audio + added * audio.std() / added.std() * 10 ** (-decibels / 20)


def tone(hz, samples=LENGTH):
    return np.sin(2 * np.pi * hz / RATE * np.arange(samples))


def on_video_tape(audio):
    hum = sum(tone(50 * harmonic) / harmonic for harmonic in range(1, 8))
    return under(under(under(audio, noise(LENGTH), 35), hum, 30), tone(15_625), 33)


def on_a_record(audio):
    crackle = np.where(abs(noise(LENGTH, seed=1)) > 0.65, 20 * noise(LENGTH, seed=2), 0)
    return under(audio, low_passed(rolled_off(noise(LENGTH) + crackle, 1, 5000), 13_000), 32)


@pytest.fixture
def look(restorer, tmp_path):
    return lambda audio: restorer.estimate(write(tmp_path / "a.wav", audio), FOUND)


@pytest.mark.parametrize(("spoil", "order"), [(on_video_tape, 6), (on_a_record, 8)])
def test_the_edge_is_the_musics_and_not_the_noises(look, spoil, order):
    assert 4000 <= look(spoil(rolled_off(music(LENGTH), order, 5000))).cutoff_hz <= 5000


@pytest.mark.parametrize(("order", "hz"), [(8, 4000), (8, 7000), (4, 6000), (4, 12_000)])
def test_a_gentle_roll_off_is_cut_just_below_its_knee(restorer, tmp_path, order, hz):
    source = write(tmp_path / "a.wav", rolled_off(music(LENGTH), order, hz), subtype="FLOAT")
    assert 0.9 * hz <= restorer.estimate(source, FOUND).cutoff_hz <= hz


def test_full_band_music_with_the_same_noise_has_no_edge(look):
    assert look(on_video_tape(music(LENGTH))).cutoff_hz is None


def test_the_noise_and_the_whistle_above_the_edge_are_kept(restorer):
    damaged = on_video_tape(rolled_off(music(LENGTH), 6, 5000))
    found, _ = restorer.restore_array(damaged, RATE, BandwidthExtension(gain_db=-24))
    assert db(damaged, found) < 100
    own = band(damaged, 8000)
    assert np.vdot(own, band(found, 8000)) / np.vdot(own, own) == pytest.approx(1, abs=0.05)


def test_a_whistle_does_not_hide_a_dull_section(look):
    audio = music(45 * RATE)
    audio[: 35 * RATE] = low_passed(audio[: 35 * RATE], 6000)
    [section] = look(under(audio, tone(15_625, len(audio)), 20)).sections
    assert 5400 <= section["cutoff_hz"] <= 6000
    assert section["end"] == pytest.approx(35, abs=0.1)
