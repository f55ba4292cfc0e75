"""The new band lies where its source does."""

import numpy as np
import pytest
import soxr

from a2sb_trt import BandwidthExtension, Options, Restorer
from a2sb_trt_tools.lossy import round_trip
from tests.support.audio import band, db, level_db, low_passed, music, noise

pytestmark = pytest.mark.slow

NAMED = BandwidthExtension(6000)
STEERED = pytest.mark.parametrize("stereo", ["parametric", "ms"])
SAMPLES = 80_000


@pytest.fixture(scope="module")
def lite():
    with Restorer("lite") as restorer:
        yield restorer


def dull(audio):
    return low_passed(audio, 6200).astype(np.float32)


def extended(restorer, audio, stereo=None, task=NAMED, rate=44100):
    return restorer.restore_array(audio, rate, task, Options(stereo=stereo))[0]


def levels(audio):
    """Of each channel's new band, against the first's."""
    each = np.array([level_db(channel, 7000, 16_000) for channel in audio.T])
    return each - each[0]


def correlations(audio):
    return np.corrcoef([band(channel, 7000, 16_000).real.ravel() for channel in audio.T])


@STEERED
@pytest.mark.parametrize("task", [NAMED, BandwidthExtension()])
@pytest.mark.parametrize("gains", [(1, 0.1), (0.5, -1), (1, -0.99), (1, 0.87, 0.1, -0.5)])
def test_one_source_keeps_its_gain_and_its_sign_in_every_channel(lite, stereo, task, gains):
    source = dull(music(SAMPLES)) / 2
    found = extended(lite, np.outer(source, gains), stereo, task)
    assert levels(found) == pytest.approx(20 * np.log10(np.abs(gains) / gains[0]), abs=0.5)
    assert correlations(found)[0] == pytest.approx(np.sign(gains), abs=0.02)
    alone = extended(lite, gains[0] * source, task=task)
    assert level_db(found[:, 0], 7000) == pytest.approx(level_db(alone, 7000), abs=1.5)


@STEERED
@pytest.mark.parametrize("correlation", [-0.6, 0, 0.6])
def test_a_diffuse_sound_keeps_its_width(lite, stereo, correlation):
    left = noise(SAMPLES) / 2
    right = correlation * left + np.sqrt(1 - correlation**2) * noise(SAMPLES, seed=1) / 2
    found = extended(lite, dull(np.c_[left, right / 2]), stereo)
    assert levels(found)[1] == pytest.approx(-6, abs=0.7)
    assert correlations(found)[0, 1] == pytest.approx(correlation, abs=0.07)


@STEERED
def test_the_band_follows_a_source_that_moves_above_one_that_stays(lite, stereo):
    moving = dull(noise(SAMPLES)) / 2
    is_left = np.arange(SAMPLES) < SAMPLES // 2
    bass = low_passed(noise(SAMPLES, seed=1), 2000)
    audio = np.c_[moving * np.where(is_left, 1, 0.1) + bass, moving * np.where(is_left, 0.1, 1)]
    found = extended(lite, audio, stereo)
    assert levels(found[: SAMPLES // 2 - 3000])[1] == pytest.approx(-20, abs=1)
    assert levels(found[SAMPLES // 2 + 3000 :])[1] == pytest.approx(20, abs=1)


def test_unrelated_channels_stay_unrelated(lite):
    audio = np.stack([noise(SAMPLES, seed) / 2 ** (seed + 1) for seed in range(3)], axis=1)
    found = extended(lite, dull(audio))
    assert levels(found) == pytest.approx([0, -6, -12], abs=0.7)
    assert correlations(found) == pytest.approx(np.eye(3), abs=0.05)


@STEERED
def test_a_named_cutoff_replaces_what_each_channel_had(lite, stereo):
    audio = dull(music(SAMPLES, channels=2)) / 2
    whistle = 0.05 * np.sin(2 * np.pi * 12_000 / 44100 * np.arange(SAMPLES))
    found = extended(lite, audio + np.outer(whistle, [1, -0.3]), stereo)
    for before, after in zip(audio.T, found.T, strict=True):
        assert db(band(before, 0, 5800), band(after, 0, 5800)) > 60
        assert level_db(after, 11_950, 12_050) < level_db(after, 11_000, 11_900) + 3


@pytest.mark.parametrize(("stereo", "rate"), [("parametric", 48_000), ("ms", 16_000)])
def test_a_stream_gets_the_image_that_a_file_does(lite, stereo, rate):
    source = soxr.resample(dull(music(SAMPLES)), 44100, rate)
    for gains in ([1, 0.2], [1, -1], [0, 1]):
        audio = np.outer(source, gains).astype(np.float32) / 2
        blocks = np.array_split(audio, 7)
        options = Options(stereo=stereo)
        stream, _ = lite.restore_stream(blocks, rate, NAMED, options)
        found = np.concatenate(list(stream))
        astray = found[:, 0] * gains[1] - found[:, 1] * gains[0]
        assert level_db(astray, 7000) < level_db(found[:, 1], 7000) - 40
        expected = extended(lite, audio, stereo, rate=rate)
        assert level_db(found[:, 1], 7000) == pytest.approx(level_db(expected[:, 1], 7000), abs=1)


def test_parametric_runs_the_network_once_for_lite_and_in_the_fast_preset(lite, restorer):
    def windows(model, channels, **options):
        seen = []
        audio = music(30_000, channels=channels)
        model.restore_array(audio, 44100, NAMED, Options(**options), progress=seen.append)
        return seen[-1].windows

    assert windows(lite, 2) == windows(lite, 1) == windows(lite, 2, stereo="ms") / 2
    assert windows(restorer, 2, preset="fast") == windows(restorer, 1, preset="fast")
    assert windows(restorer, 2, stereo="parametric") == windows(restorer, 2) / 2


def test_an_encoders_holes_are_mended_in_mid_and_side_alike_in_both_modes(lite):
    audio = round_trip(music(3 * 44100, channels=2) / 2, "mp3", 64)
    once, twice = (
        extended(lite, audio, stereo, BandwidthExtension()) - audio
        for stereo in ("parametric", "ms")
    )
    for signs in ([1, 1], [1, -1]):
        assert level_db(once @ signs, 2000, 5000) > level_db(audio @ signs, 2000, 5000) - 40
        assert db(band(twice @ signs, 2000, 5000), band(once @ signs, 2000, 5000)) > 40
