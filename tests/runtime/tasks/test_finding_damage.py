"""Finding the cutoff and the dropouts."""

import numpy as np
import pytest
import soxr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

from a2sb_trt import BandwidthExtension, Inpainting
from benchmarks.damage import true_knee_hz
from tests.support.audio import music, noise, read, write
from tests.support.media import encode

pytestmark = pytest.mark.slow

LENGTH = 8 * 44100


@pytest.fixture(scope="module")
def found(restorer, tmp_path_factory):
    path = tmp_path_factory.mktemp("damage") / "a.wav"

    def look(audio, rate=44100, subtype="FLOAT"):
        return restorer.estimate(
            write(path, audio, rate, subtype), [Inpainting(), BandwidthExtension()]
        )

    return look


def low_passed(audio, hz, rate=44100):
    return signal.sosfilt(signal.ellip(10, 0.2, 90, hz, fs=rate, output="sos"), audio, axis=0)


def with_dropouts(audio):
    audio[100_000:110_000] = audio[200_000:200_900] = 0
    return audio


@pytest.mark.parametrize(
    "spoil",
    [
        lambda audio: audio,
        lambda audio: np.rint(audio * 2**15 + noise(LENGTH)) / 2**15,
        lambda audio: audio + 0.002 * audio.std() * noise(LENGTH),
        lambda audio: np.concatenate([1e-4 * noise(LENGTH), audio]),
        lambda audio: np.concatenate([np.zeros(20 * LENGTH), audio]),
        with_dropouts,
    ],
    ids=["alone", "16 bits", "hiss", "a quiet full-band intro", "long silence", "dropouts"],
)
@pytest.mark.parametrize("knee_hz", [2500, 4000, 12_000])
def test_a_steep_edge(found, spoil, knee_hz):
    assert 0.9 * knee_hz <= found(spoil(low_passed(music(LENGTH), knee_hz))).cutoff_hz <= knee_hz


@pytest.mark.parametrize("rate", [16000, 48000, 96000])
def test_an_edge_at_another_rate(found, rate):
    assert 4500 <= found(low_passed(music(5 * rate, rate, 2), 5000, rate), rate).cutoff_hz <= 5000


@pytest.mark.parametrize("order", [6, 8, 12])
def test_a_gentle_edge_is_found_at_its_knee_and_not_its_foot(found, order):
    pink = signal.lfilter([1], [1, -0.9], 0.1 * noise(LENGTH))
    audio = signal.sosfilt(signal.butter(order, 4000, fs=44100, output="sos"), pink)
    assert 3600 <= found(audio, subtype="PCM_24").cutoff_hz <= 4000


def test_a_real_mp3(restorer, tmp_path):
    source = encode(tmp_path / "a.mp3", music(LENGTH, channels=2), "libmp3lame", kbit=64)
    knee_hz = true_knee_hz(music(LENGTH, channels=2), read(source))
    assert 0.9 * knee_hz <= restorer.estimate(source, BandwidthExtension()).cutoff_hz <= knee_hz


def test_a_top_band_that_comes_and_goes_is_judged_as_a_whole(found):
    low, high = (low_passed(music(LENGTH), hz) for hz in (11_000, 16_000))
    turns = np.clip(0.5 - 5 * np.sin(np.arange(LENGTH) * 4 * np.pi / LENGTH), 0, 1)
    cutoffs = [found(low + share * (high - low)).cutoff_hz for share in (turns, 1 - turns)]
    assert cutoffs[0] == pytest.approx(cutoffs[1], rel=0.02)


@pytest.mark.parametrize("poles", [0, 1, 2])
def test_full_band_audio_is_left_unchanged_even_if_bass_heavy(restorer, caplog, poles):
    audio = music(LENGTH)
    for _ in range(poles):
        audio = signal.lfilter([0.05], [1, -0.95], audio)
    np.testing.assert_array_equal(
        restorer.restore_array(audio, 44100, BandwidthExtension())[0], audio
    )
    assert "left unchanged" in caplog.text


def test_resampled_audio(found):
    audio = soxr.resample(soxr.resample(music(LENGTH), 44100, 16000), 16000, 44100)
    assert 0.9 * 7600 <= found(audio, subtype="PCM_16").cutoff_hz <= 7600


@settings(max_examples=25)
@given(
    rate=st.sampled_from([16000, 44100, 96000]),
    gain=st.sampled_from([1, 0.05]),
    first=st.sampled_from([65536 - 700, 65535, 65536, 65537]) | st.integers(30_000, 90_000),
    lengths=st.tuples(st.integers(100, 70_000), st.integers(100, 999)),
    apart=st.integers(500, 9000),
)
def test_dropouts_are_found_to_the_sample(found, rate, gain, first, lengths, apart):
    audio = gain * music(200_000, rate, 2)
    length = min(lengths[0], round(1.6 * rate))  # a longer silence is a pause
    second = first + length + apart
    gaps = [(first, first + length), (second, second + lengths[1])]
    for start, stop in [(0, 5000), *gaps, (195_000, 200_000)]:
        audio[start:stop] = 0
    assert found(audio, rate).gaps == [(start / rate, stop / rate) for start, stop in gaps]


@pytest.mark.parametrize("subtype", ["FLOAT", "PCM_16"])
@pytest.mark.parametrize("curve", [lambda x: x, lambda x: x * x, lambda x: 10 ** (5 * x - 5)])
@pytest.mark.parametrize("seconds", [0.02, 0.3, 2])
def test_a_faded_pause_is_no_dropout(found, subtype, curve, seconds):
    ramp = curve(np.minimum(np.arange(100_000) / 44100 / seconds, 1))
    for returning in (ramp, np.ones(100_000)):
        gains = np.concatenate([ramp[::-1], np.zeros(20_000), returning])
        assert found(gains * music(len(gains)), subtype=subtype).gaps == []


def test_other_zeros_that_belong_to_the_music(found, caplog):
    pulses = 0.5 * (np.arange(44100) % 400 < 200)
    whisper = np.rint(music(LENGTH) * 12) / 2**15
    two_tracks = np.concatenate([noise(9000), np.zeros(6 * 44100), noise(9000)])
    assert [found(audio).gaps for audio in (pulses, whisper, two_tracks)] == [[]] * 3
    assert "one place (pause) at 0.204:6.204" in caplog.text
