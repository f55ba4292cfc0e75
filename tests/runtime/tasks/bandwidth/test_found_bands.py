"""Lossy files, compilations, dull channels and loud masters."""

import shutil

import numpy as np
import pytest
from scipy import signal

from a2sb_trt import BandwidthExtension, InputError, Options, Restorer
from a2sb_trt.models import catalogue
from tests.support.audio import ROOT, band, db, level_db, low_passed, music, noise, read, write
from tests.support.media import encode

pytestmark = pytest.mark.slow

RATE, LENGTH = 44100, 6 * 44100
FOUND = BandwidthExtension()


@pytest.fixture(scope="module")
def lite():
    with Restorer("lite", precision="fp32") as restorer:
        yield restorer


def distance(true, found, low_hz, high_hz):
    """The log-spectral distance in the first channel."""
    true, found = (abs(band(each[:, 0], low_hz, high_hz)) ** 2 + 1e-8 for each in (true, found))
    return np.sqrt(np.mean(np.log10(true / found) ** 2, axis=1)).mean()


def share_of_holes(true, found, top_hz):
    """Of the cells, in fours, those that are 20 dB too weak."""
    true, found = (abs(band(each[:, 0], 1000, top_hz)) ** 2 for each in (true, found))
    true, found = (signal.convolve(each, np.ones((1, 4)), "valid") for each in (true, found))
    return np.mean(found < true / 100)


def mp3(folder, audio, kbit):
    return encode(folder / "a.mp3", audio, "libmp3lame", kbit=kbit)


def restored(restorer, source, task=FOUND):
    report = restorer.restore_file(source, source.with_name("b.wav"), task, subtype="FLOAT")
    return read(source.with_name("b.wav")), report


@pytest.mark.parametrize("kbit", [32, 64, 96])
def test_an_mp3_gets_its_holes_filled_and_an_even_band(lite, tmp_path, kbit):
    clean = music(LENGTH, channels=2)
    damaged = read(source := mp3(tmp_path, clean, kbit))
    found, report = restored(lite, source)
    hz = report.cutoff_hz
    assert [each["encoded"] for each in report.details["sections"]] == [True]
    assert share_of_holes(clean, found, hz) < share_of_holes(clean, damaged, hz) / 3
    assert distance(clean, found, 0, hz) < distance(clean, damaged, 0, hz)
    true, added = (np.mean(abs(band(each[:, 0], hz, hz + 3000)) ** 2, 1) for each in (clean, found))
    assert np.mean(added < true / 100) < 0.02
    assert db(band(damaged[:, 0], 0, 900), band(found[:, 0], 0, 900)) > 60


def test_an_encoders_clear_marks_make_up_for_a_doubtful_edge(lite, tmp_path):
    clean = read(ROOT / "demo/clip.flac")[: 2 * RATE]
    damaged = read(source := mp3(tmp_path, clean, 80))  # the finder is 88% sure of its edge
    found, report = restored(lite, source)
    assert 8000 < report.cutoff_hz < 12_000
    assert distance(clean, found, 0, 16_000) < 0.8 * distance(clean, damaged, 0, 16_000)


def test_holes_are_mended_with_any_model_but_not_below_a_named_cutoff(restorer, tmp_path):
    clean = music(LENGTH, channels=2)
    damaged = read(source := mp3(tmp_path, clean, 64))
    found, report = restored(restorer, source)
    hz = report.cutoff_hz
    assert share_of_holes(clean, found, hz) < share_of_holes(clean, damaged, hz) / 3
    named, _ = restorer.restore_array(damaged, RATE, BandwidthExtension(hz))
    assert db(band(damaged[:, 0], 0, hz - 500), band(named[:, 0], 0, hz - 500)) > 70


def test_what_no_encoder_touched_keeps_all_below_its_cutoff(lite, tmp_path):
    damaged = low_passed(music(LENGTH, channels=2), 9000)
    found, report = restored(lite, write(tmp_path / "a.wav", damaged, subtype="FLOAT"))
    assert [each["encoded"] for each in report.details["sections"]] == [False]
    below = (band(each[:, 0], 0, report.cutoff_hz - 200) for each in (damaged, found))
    assert db(*below) > 70


def test_a_hissy_recording_that_was_encoded_has_the_edge_of_its_music(lite, tmp_path):
    hiss = 2e-3 * noise(2 * LENGTH).reshape(-1, 2)
    source = mp3(tmp_path, low_passed(music(LENGTH, channels=2), 5000) + hiss, 128)
    assert 4400 <= lite.estimate(source, FOUND).cutoff_hz <= 5000


def test_real_content_above_a_found_cutoff_is_kept(lite):
    audio = low_passed(music(2 * LENGTH), 6000)
    burst = slice(100_000, 106_000)
    audio[burst] += 0.05 * np.hanning(6000) * np.sin(2 * np.pi * 12_000 / RATE * np.arange(6000))
    found, _ = lite.restore_array(audio, RATE, FOUND)
    assert level_db(found, 7000, 11_000) > level_db(audio, 7000, 11_000) + 30
    assert db(*(band(each[burst], 11_960, 12_040) for each in (audio, found))) > 30


@pytest.mark.parametrize("rate", [44100, 48000])
def test_a_compilation_has_a_cutoff_for_each_part_and_the_full_one_is_untouched(
    restorer, tmp_path, rate
):
    first, full, last = (music(seconds * rate, rate) for seconds in (35, 20, 40))
    audio = np.concatenate([low_passed(first, 5000, rate), full, low_passed(last, 12_000, rate)])
    source = write(tmp_path / "a.wav", audio, rate, "FLOAT")
    options = Options(steps=2)
    report = restorer.restore_file(source, None, FOUND, options)
    early, late = report.details["sections"]
    assert 4400 <= early["cutoff_hz"] <= 5000 and 10_600 <= late["cutoff_hz"] <= 12_000
    assert report.cutoff_hz == late["cutoff_hz"]
    times = [each[end] for each in (early, late) for end in ("start", "end")]
    assert times == pytest.approx([0, 35, 55, 95], abs=0.1)
    before, after = read(source), read(tmp_path / "a.restored.wav")
    middle = slice(35 * rate, 55 * rate)
    np.testing.assert_array_equal(after[middle], before[middle])
    for part, hz in ((slice(30 * rate), 6000), (slice(60 * rate, None), 13_000)):
        assert level_db(after[part], hz, rate=rate) > level_db(before[part], hz, rate=rate) + 30
    stretch, _ = restorer.restore_array(before, rate, FOUND, Options(steps=2, start=33, end=58))
    assert db(after[33 * rate : 58 * rate], stretch) > 120


def test_a_short_dull_passage_belongs_to_the_music(lite):
    audio = music(50 * RATE)
    audio[15 * RATE : 27 * RATE] = low_passed(audio, 3000)[15 * RATE : 27 * RATE]
    np.testing.assert_array_equal(lite.restore_array(audio, RATE, FOUND)[0], audio)


@pytest.mark.parametrize("right_hz", [None, 13_000])
def test_a_dull_channel_has_its_own_cutoff(lite, tmp_path, right_hz):
    left, right = music(LENGTH, channels=2).T
    audio = np.c_[low_passed(left, 6000), low_passed(right, right_hz) if right_hz else right]
    found, report = restored(lite, source := write(tmp_path / "a.wav", audio, subtype="FLOAT"))
    cutoffs = {tuple(each["channels"]): each["cutoff_hz"] for each in report.details["sections"]}
    assert 5300 <= cutoffs.pop((1,)) <= 6000
    assert abs(level_db(found[:, 0], 7000, 12_000) - level_db(left, 7000, 12_000)) < 6
    if right_hz:
        assert 11_500 <= cutoffs.pop((2,)) <= 13_000
    else:
        np.testing.assert_array_equal(found[:, 1], read(source)[:, 1])
    assert not cutoffs


@pytest.mark.parametrize("task", [FOUND, BandwidthExtension(4000)])
def test_the_band_gives_way_to_a_loud_master(lite, tmp_path, task):
    audio = low_passed(np.tanh(20 * music(LENGTH, channels=2)), 4200)
    source = write(tmp_path / "a.wav", 0.999 * audio / abs(audio).max(), subtype="PCM_16")
    before, (found, report) = read(source), restored(lite, source, task)
    assert abs(found).max() <= 1 - 2**-15 + 1e-6
    assert lite.restore_file(source, None, task).clipped_samples == 0
    assert db(*(band(each[:, 0], 0, report.cutoff_hz - 500) for each in (before, found))) > 60
    assert level_db(found[:, 0], 5000) > level_db(before[:, 0], 5000) + 30


def test_any_stretch_of_a_lossy_file_is_the_same_alone(lite, tmp_path):
    damaged = read(mp3(tmp_path, 3 * music(2 * LENGTH, channels=2).clip(-0.3, 0.3), 64))
    whole, _ = lite.restore_array(damaged, RATE, FOUND)
    stretch, _ = lite.restore_array(damaged, RATE, FOUND, Options(start=5.5, end=9))
    np.testing.assert_array_equal(stretch, whole[round(5.5 * RATE) : 9 * RATE])


def test_lite_adds_nothing_above_21_khz(lite):
    audio = low_passed(music(LENGTH), 4200)
    found, _ = lite.restore_array(audio, RATE, BandwidthExtension(4000))
    assert level_db(found, 21_000) < level_db(found, 16_000, 18_000) - 50


@pytest.mark.parametrize("hz", [4000, 8000])
def test_lite_leaves_no_stripe_at_the_cutoff(lite, hz):
    audio = noise(LENGTH)
    found, _ = lite.restore_array(low_passed(audio, hz + 500), RATE, BandwidthExtension(hz))
    assert level_db(found, hz, 1.015 * hz) < level_db(found, 1.04 * hz, 1.1 * hz) + 3


@pytest.mark.parametrize("row", [193, 210, 305])
def test_lite_adds_no_tones_at_multiples_of_the_cutoff(lite, row):
    hz = (row + 0.5) * RATE / 2048
    clean = music(3 * RATE)
    found, _ = lite.restore_array(clean, RATE, BandwidthExtension(hz))

    def relief_db(audio):
        levels = 10 * np.log10(np.mean(abs(band(audio, 1.2 * hz, 20_000)) ** 2, axis=0))
        return (levels - signal.medfilt(levels, 31))[15:-15]

    is_partial = relief_db(clean) > 5  # the music's own reach 12 dB, and lite restores them
    assert np.mean(is_partial) < 0.1
    assert relief_db(found)[~is_partial].max() < 9


def test_lite_adds_no_clicks_to_smooth_music(lite):
    clean = music(LENGTH)
    found, _ = lite.restore_array(low_passed(clean, 4200), RATE, BandwidthExtension(4000))

    def largest_jump_db(audio):
        levels = 10 * np.log10(np.mean(abs(band(audio, 5000, 16_000)) ** 2, axis=1))[8:-8]
        return (levels - signal.medfilt(levels, 21))[10:-10].max()

    assert largest_jump_db(found) < largest_jump_db(clean) + 3


def test_with_no_task_both_kinds_of_damage_are_found(restore, tmp_path):
    audio = low_passed(music(LENGTH), 5000)
    audio[100_000:101_000] = 0
    write(tmp_path / "a.wav", audio, subtype="FLOAT")
    report = restore("a.wav")
    assert 4400 <= report["cutoff_hz"] <= 5000
    assert report["gaps"] == [[100_000 / RATE, 101_000 / RATE]]


@pytest.mark.parametrize("backend", ["openvino", "onnxruntime", "torch"])
def test_an_expert_is_loaded_only_when_a_job_needs_it(tmp_path, backend):
    folder = shutil.copytree(catalogue.LITE, tmp_path / "model")
    graph = folder / "expert-0.onnx"
    whole, audio, task = graph.read_bytes(), music(9000), BandwidthExtension(4000)
    with Restorer(folder, backend=backend, precision="fp32") as restorer:
        graph.write_bytes(whole[::-1])
        usual, _ = restorer.restore_array(audio, RATE, task)
        with pytest.raises(InputError):
            restorer.restore_array(audio, RATE, task, Options(steps=6))
        graph.write_bytes(whole)
        assert db(usual, restorer.restore_array(audio, RATE, task, Options(steps=6))[0]) < 80
        assert db(usual, restorer.restore_array(audio, RATE, task)[0]) > 100
