"""Crude upsampling: the one case in which a found cutoff removes something."""

import numpy as np
import pytest
from scipy import signal

from a2sb_trt import BandwidthExtension, Options, Restorer
from benchmarks.damage import crudely_resampled, resampled_at
from tests.support.audio import band, db, level_db, low_passed, music, noise, write

pytestmark = pytest.mark.slow

RATE = 44100
LENGTH = 4 * RATE
FOUND = BandwidthExtension()


def upsampled(old_rate=11025, linear=False, samples=LENGTH):
    return crudely_resampled(music(samples, channels=2), old_rate, linear)


@pytest.fixture
def look(restorer, tmp_path):
    def estimate(audio, rate=RATE):
        return restorer.estimate(write(tmp_path / "a.wav", audio, rate, "PCM_16"), FOUND)

    return estimate


@pytest.mark.parametrize("linear", [False, True])
@pytest.mark.parametrize("old_rate", [8000, 11025, 22050, 24000, 32000])
def test_the_edge_is_found_under_the_images(look, old_rate, linear):
    found = look(upsampled(old_rate, linear))
    assert 0.85 * old_rate / 2 <= found.cutoff_hz <= 0.95 * old_rate / 2
    assert found.details["mirror_hz"] == [old_rate / 2]
    assert "replaced" in found.summary["images"]
    assert any(f"crudely upsampled from {old_rate} Hz" in note for note in found.notes)


@pytest.mark.parametrize("old_rate", [24000, 32000])
def test_held_samples_are_found_where_the_basss_images_fold_over_the_trebles(look, old_rate):
    clean = music(LENGTH, channels=2)
    dull = signal.sosfilt(signal.butter(2, 1500, fs=RATE, output="sos"), clean, axis=0)
    found = look(crudely_resampled(dull, old_rate, linear=False))
    assert found.details["mirror_hz"] == [old_rate / 2]


def test_a_file_below_the_models_rate_may_have_images_too(restorer):
    held = np.repeat(music(4 * 8000, 8000), 3)
    found, rate = restorer.restore_array(held, 24000, BandwidthExtension(gain_db=-24))
    careful, _ = restorer.restore_array(
        music(4 * 8000, 8000), 8000, BandwidthExtension(gain_db=-24)
    )
    assert rate == RATE
    assert level_db(found, 7500, 8500) < level_db(careful, 7500, 8500) + 6


def test_music_that_ended_well_below_the_axis_keeps_its_own_edge(look):
    found = look(crudely_resampled(low_passed(music(LENGTH, channels=2), 5000), 22050, False))
    assert 4400 <= found.cutoff_hz <= 5000
    assert found.details["mirror_hz"] == [11025]


@pytest.mark.parametrize("linear", [False, True])
def test_the_images_are_replaced_and_the_music_stays(linear):
    damaged = upsampled(linear=linear)[:, 0]
    with Restorer("lite", precision="fp32") as lite:
        found, _ = lite.restore_array(damaged, RATE, FOUND)
    images = band(damaged, 5600)
    left = np.vdot(images, band(found, 5600)) / np.vdot(images, images)
    assert abs(left) < 0.03
    assert abs(level_db(found, 6000, 9000) - level_db(music(LENGTH), 6000, 9000)) < 12
    assert db(band(damaged, 0, 4800), band(found, 0, 4800)) > 70


def with_a_cymbal(audio):
    treble = signal.sosfilt(signal.butter(4, 7000, "high", fs=RATE, output="sos"), noise(15_000))
    audio[90_000:105_000] += 0.1 * treble[:, None]
    return audio


def with_a_true_ending(audio):
    audio[-20_000:] = music(LENGTH, channels=2)[-20_000:]
    return audio


def with_a_true_channel(audio):
    return np.c_[audio[:, 0], music(LENGTH) / 10]


def with_later_hiss(audio):
    return audio + 0.05 * noise(LENGTH)[:, None]


@pytest.mark.parametrize(("old_rate", "linear"), [(11025, True), (32000, False)])
@pytest.mark.parametrize(
    "change", [with_a_cymbal, with_a_true_ending, with_a_true_channel, with_later_hiss]
)
def test_nothing_is_removed_where_there_is_real_treble_too(look, change, old_rate, linear):
    assert not any(look(change(upsampled(old_rate, linear))).details["mirror_hz"])


@pytest.mark.parametrize("wave", [signal.square, signal.sawtooth])
@pytest.mark.parametrize("hz", [220.5, 441, 1000, 1102.5])
def test_a_synthesisers_even_partials_are_no_mirror(look, wave, hz):
    seconds = np.arange(LENGTH) / RATE
    notes = 0.3 * wave(2 * np.pi * hz * seconds) * np.exp(-20 * (seconds % 0.31))
    assert not any(look(notes + 1e-3 * noise(LENGTH)).details["mirror_hz"])


def test_careful_upsampling_has_no_images(look):
    assert look(resampled_at(music(LENGTH), 11025)).details["mirror_hz"] == [None]


def test_a_preview_is_exact_and_nothing_outside_a_passage_changes(restorer):
    damaged = upsampled()
    task = BandwidthExtension(passages=[(1, 3)])
    whole, _ = restorer.restore_array(damaged, RATE, task)
    stretch, _ = restorer.restore_array(damaged, RATE, task, Options(start=1.7, end=3.5))
    np.testing.assert_array_equal(stretch, whole[round(1.7 * RATE) : round(3.5 * RATE)])
    outside = np.r_[:RATE, 3 * RATE : LENGTH]
    np.testing.assert_array_equal(whole[outside], damaged[outside])
    assert db(damaged[RATE : 3 * RATE], whole[RATE : 3 * RATE]) < 30
