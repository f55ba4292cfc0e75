"""What users expect of the sound, at any rate and in any layout."""

import numpy as np
import pytest
import soxr
from hypothesis import given, settings
from hypothesis import strategies as st

from a2sb_trt import BandwidthExtension, Inpainting, InputError, Options, Restorer
from tests.support.audio import band, db, level_db, music, noise, read, write

pytestmark = pytest.mark.slow

BWE = BandwidthExtension(4000)
rates = st.sampled_from(
    [8000, 11025, 16000, 22050, 32000, 44056, 44100, 48000, 88200, 96000, 192000]
)
lengths = st.sampled_from([1, 2, 511, 1024, 1025]) | st.integers(1, 120_000)


@pytest.fixture(scope="module")
def lite():
    with Restorer("lite") as restorer:
        yield restorer


def dull(audio):
    """Flat up to 4 kHz."""
    return soxr.resample(soxr.resample(audio, 44100, 8820), 8820, 44100)


@settings(max_examples=40)
@given(
    rate=rates,
    length=lengths,
    channels=st.integers(1, 3),
    places=st.lists(st.tuples(st.floats(0, 0.999), st.floats(0, 0.3)), min_size=1, max_size=4),
)
def test_the_networks_fill_touches_nothing_away_from_its_gaps(
    restorer, rate, length, channels, places
):
    audio = noise(length * channels).reshape(length, channels)
    gaps = [(int(a * length), min(int((a + b) * length) + 1, length)) for a, b in places]
    task = Inpainting([(a / rate, b / rate) for a, b in gaps], "network")
    found, found_rate = restorer.restore_array(audio, rate, task, Options(steps=2))
    assert (found.shape, found_rate, np.isfinite(found).all()) == (audio.shape, rate, True)
    far = np.ones(length, bool)
    for a, b in gaps:
        far[max(a - rate // 10, 0) : b + rate // 10] = False
        assert found[a:b].any()
    np.testing.assert_array_equal(found[far], audio[far])


@settings(max_examples=40)
@given(rate=rates, length=lengths, channels=st.integers(1, 3), cutoff=st.sampled_from([None, 3000]))
def test_extension_keeps_the_duration(restorer, rate, length, channels, cutoff):
    audio = noise(length * channels).reshape(length, channels)
    task = BandwidthExtension(cutoff)
    found, found_rate = restorer.restore_array(audio, rate, task, Options(steps=2))
    assert (found_rate, found.shape[1], np.isfinite(found).all()) == (
        max(rate, 44100),
        channels,
        True,
    )
    assert abs(len(found) - length * found_rate / rate) <= 0.5 or len(found) == 1
    if rate >= 44100 and cutoff is None:
        np.testing.assert_array_equal(found, audio)


@pytest.mark.parametrize("rate", [44100, 48000, 88200, 96000, 192000])
def test_the_original_content_is_untouched_above_22_khz_too(restorer, rate):
    audio = noise(rate)
    found, _ = restorer.restore_array(audio, rate, BWE)
    before, after = (np.fft.rfft(each * np.hanning(rate)) for each in (audio, found))
    assert db(before[:3500], after[:3500]) > 60
    assert rate == 44100 or db(before[22_100:], after[22_100:]) > 90
    assert db(before[5000:20_000], after[5000:20_000]) < 10


@pytest.mark.parametrize("rate", [8000, 16000, 22050, 32000])
def test_a_low_rate_leaves_no_empty_stripe(lite, rate):
    clean = music(88200) + 0.02 * (44100 / rate) ** 0.5 * noise(88200)
    audio = soxr.resample(clean, 44100, rate)
    found, _ = lite.restore_array(audio, rate, BandwidthExtension())
    centres = rate / 2 * np.linspace(0.85, 1.1, 11)
    levels = np.array([level_db(found, hz - 60, hz + 60) for hz in centres])
    true = [level_db(clean, hz - 60, hz + 60) for hz in centres]
    # Between two partials, the band may be as low as the music's own.
    assert (levels > np.minimum(min(levels[0], levels[-1]), true) - 5).all()
    assert min(levels) > level_db(soxr.resample(audio, rate, 44100), 0.53 * rate) + 40


def test_the_stereo_image_is_kept(lite):
    left, right = dull(music(88_200, channels=2)).T
    audio = np.stack([left + 0.9 * right, 0.9 * left + right], axis=1) / 2

    def correlation(stereo):
        found, _ = lite.restore_array(audio, 44100, BWE, Options(stereo=stereo))
        return np.corrcoef([band(channel, 5000).real.ravel() for channel in found.T])[0, 1]

    assert correlation("ms") > 0.9
    assert correlation("lr") < 0.5


def test_identical_silent_and_surround_channels(restorer):
    def restored(*columns):
        seen = []
        found, _ = restorer.restore_array(np.stack(columns, 1), 44100, BWE, progress=seen.append)
        return found.T, seen[-1].windows

    a, b, c, d = dull(music(30_000, channels=4)).T
    [alone], cost = restored(a)
    for other, expected in ((a, alone), (0 * a, 0 * a)):
        found, windows = restored(a, other)
        np.testing.assert_array_equal(found, [alone, expected])
        assert windows == cost
    found, windows = restored(a, b, c, 0 * a, d, d)
    assert [level_db(each, 5000) > level_db(a, 5000) + 20 for each in found] == [1, 1, 1, 0, 1, 1]
    assert (windows, found[3].any(), (found[4] == found[5]).all()) == (4 * cost, False, True)


@pytest.mark.parametrize("rate", [44100, 48000])
def test_digital_silence_stays_silent(restorer, rate):
    pause, piece = np.zeros(20_000, np.float32), noise(30_000)
    audio = np.concatenate([pause, piece, pause, piece, pause])
    found, _ = restorer.restore_array(audio, rate, BWE)
    assert not found[audio == 0].any()
    assert not restorer.restore_array(pause, rate, BWE)[0].any()


def test_the_peaks_of_a_raised_rate_are_never_clipped_in_silence(restore, tmp_path):
    write(tmp_path / "a.wav", np.clip(20 * music(15_000, 22050), -1, 1), 22050, "PCM_16")
    report = restore("a.wav --task bwe --cutoff 4k")
    assert restore("a.wav --task bwe --cutoff 4k -o b.wav --subtype FLOAT")["clipped_samples"] == 0
    exact = np.rint(read(tmp_path / "b.wav") * 2**15)
    clipped = np.clip(exact, -(2**15), 2**15 - 1)
    np.testing.assert_array_equal(read(tmp_path / "a.restored.wav", "int16"), clipped)
    assert f"{np.count_nonzero(clipped != exact)} samples were clipped" in report["said"]


def test_a_very_quiet_recording_is_restored_like_a_loud_one(restorer):
    audio = dull(music(30_000))
    audio *= 0.8 / abs(audio).max()
    loud, quiet = (
        restorer.restore_array(audio * g, 44100, BandwidthExtension())[0] for g in (1, 2**-12)
    )
    assert db(loud, quiet * 2**12) > 100 > db(loud, audio)


@pytest.mark.parametrize("scale", [2**15, 2**23, 2**31])
def test_floats_scaled_like_integers_are_restored_at_their_own_level(restore, tmp_path, scale):
    audio = dull(music(30_000, channels=2))
    audio[:, 1] = audio[:, 0] + audio[:, 1] / 5000  # so little side that it alone looks usual
    for name, gain in (("usual", 1), ("scaled", scale)):
        write(tmp_path / f"{name}.wav", audio * gain, subtype="FLOAT")
        restore(f"{name}.wav --task bwe")
    usual, scaled = (read(tmp_path / f"{name}.restored.wav") for name in ("usual", "scaled"))
    assert db(usual, scaled / scale) > 100 > db(usual, audio)


def test_scaled_floats_are_not_ruined_or_passed_over_in_silence(restorer, tmp_path, caplog):
    source = write(tmp_path / "a.wav", audio := 2**15 * music(30_000), subtype="FLOAT")
    with pytest.raises(InputError, match="scaled to 32768, and would be clipped"):
        restorer.restore_file(source, tmp_path / "b.flac", BWE)
    list(restorer.restore_stream(np.split(audio, 3), 44100, BWE)[0])
    assert caplog.text.count("far over full scale") == 1


@pytest.mark.parametrize(("gain", "stray"), [(1.5, 0), (1, 30_000)])
def test_a_hot_master_or_one_wild_sample_is_no_other_scale(lite, gain, stray):
    audio = dull(music(120_000))
    audio /= abs(audio).max()
    other = gain * audio
    other[-1] = stray
    usual, found = (lite.restore_array(each, 44100, BWE)[0][:30_000] for each in (audio, other))
    assert abs(level_db(found / gain, 5000) - level_db(usual, 5000)) < 3


def test_block_boundaries_leave_no_seam(lite):
    found, _ = lite.restore_array(dull(noise(31 * 65536)), 44100, BWE)
    levels = 10 * np.log10(np.mean(abs(band(found, 5000, 16000)) ** 2, axis=1))
    # Over enough blocks for the model's own wander to average out. A boundary is in the middle.
    by_place = levels[62 : 62 + 30 * 128].reshape(30, 32, 4).mean(axis=(0, 2))
    assert np.ptp(by_place) < 2


def test_a_cutoff_at_nyquist_changes_nothing_and_any_other_is_obeyed(restorer, caplog):
    audio = noise(9000)
    for cutoff_hz, unchanged in ((22_050, True), (30_000, True), (21_000, False), (500, False)):
        caplog.clear()
        found, _ = restorer.restore_array(audio, 44100, BandwidthExtension(cutoff_hz))
        assert (found == audio).all() == ("left unchanged" in caplog.text) == unchanged


def test_gaps_at_the_ends_overlapping_long_and_past_the_end(restorer, tmp_path, caplog):
    audio = music(3 * 44100)
    audio[:4410] = audio[-4410:] = 0
    source = write(tmp_path / "a.wav", audio, subtype="FLOAT")
    report = restorer.restore_file(
        source, None, Inpainting([(2.9, 3), (1.5, 2.4), (0, 0.1), (0.6, 1.7)])
    )
    assert report.gaps == [(0, 0.1), (0.6, 2.4), (2.9, 3)]
    assert "not trained for more than 1.6 s" in caplog.text
    found = read(tmp_path / "a.restored.wav")
    assert found[:4410].all()
    assert found[-4410:].all()
    with pytest.raises(InputError, match="past the end"):
        restorer.restore_array(audio, 44100, Inpainting([(2.9, 3.2)]))
