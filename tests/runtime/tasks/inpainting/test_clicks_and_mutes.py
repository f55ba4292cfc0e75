"""What is only reported unless it is asked for: clicks, and mutes that fade."""

import numpy as np
import pytest

from a2sb_trt import Inpainting, InputError, Options
from tests.support.audio import db, music, read, write

RATE = 44_100
CLICKS = [slice(20_000, 20_003), slice(50_000, 50_001), slice(70_000, 70_006)]
FILLING = Inpainting(fill_clicks=True)


@pytest.fixture
def clean():
    return music(2 * RATE, channels=2) / 2


@pytest.fixture
def clicked(clean, tmp_path):
    audio = clean.copy()
    for click in CLICKS:
        audio[click, 0] += 0.4
    return write(tmp_path / "clicked.wav", audio, subtype="FLOAT")


def test_clicks_are_filled_only_on_request(restore, clean, clicked, tmp_path):
    said = restore(clicked, "--task inpaint -o left.wav")["said"]
    assert "which --fill-clicks would fill" in said
    assert np.array_equal(read(tmp_path / "left.wav"), read(clicked))

    report = restore(clicked, "--task inpaint --fill-clicks -o filled.wav")
    assert "leaving" not in report["said"]
    assert report["gaps"] == [[click.start / RATE, click.stop / RATE] for click in CLICKS]
    filled = read(tmp_path / "filled.wav")
    assert np.array_equal(filled != read(clicked), abs(read(clicked) - clean) > 0.1)
    assert db(clean, filled) > db(clean, read(clicked)) + 30


@pytest.mark.parametrize("gaps", [None, [(1.0, 1.002)]])
def test_a_preview_has_the_clicks_of_its_own_task(restorer, clicked, gaps):
    task = Inpainting(gaps, fill_clicks=True)
    whole, _ = restorer.restore_array(read(clicked).astype(np.float32), RATE, task)
    assert abs(whole - read(clicked))[CLICKS[1]].max() > 0.3
    assert (whole != read(clicked))[RATE : RATE + 80].any() == bool(gaps)
    stretch = Options(start=0.9, end=1.7)
    with restorer.open_recording(clicked) as recording:
        _, heard, _ = recording.preview(task, stretch)
        assert np.array_equal(heard, whole[round(0.9 * RATE) : round(1.7 * RATE)])
        original, heard, _ = recording.preview(Inpainting(), stretch)
        assert np.array_equal(heard, original)


def test_a_stream_cannot_have_its_clicks_filled(restorer, clean):
    with pytest.raises(InputError, match="clicks cannot be found"):
        restorer.restore_stream([clean], RATE, Inpainting([(1, 1.1)], fill_clicks=True))


def with_mutes(audio, rate, middles, fade_seconds):
    """Each is silent for 40 ms."""
    time = np.arange(len(audio)) / rate
    gains = [np.clip((abs(time - middle) - 0.02) / fade_seconds, 0, 1) for middle in middles]
    return audio * np.prod(gains, axis=0)[:, None]


@pytest.mark.parametrize(("rate", "fade_seconds"), [(RATE, 0.003), (RATE, 0.006), (16_000, 0.003)])
def test_every_faded_mute_is_reported(restorer, tmp_path, rate, fade_seconds):
    middles = 1.13, 2.71, 4.37
    audio = with_mutes(music(6 * rate, rate, 2) / 2, rate, middles, fade_seconds)
    source = write(tmp_path / "muted.wav", audio, rate, subtype="PCM_16")
    found = restorer.estimate(source, Inpainting()).dropouts
    for channel in (1, 2):
        own = [each for each in found if each["channel"] in (None, channel)]
        assert len(own) == len(middles)
        for each, middle in zip(own, middles, strict=True):
            assert middle - 0.035 < each["start"] < middle - 0.0195
            assert middle + 0.0195 < each["end"] < middle + 0.035


def test_the_silence_between_crackles_is_no_mute(restorer, tmp_path):
    rng = np.random.default_rng(0)
    audio = np.zeros(4 * RATE)
    for start in rng.integers(0, len(audio) - 60, 400):
        audio[start : start + 60] += 0.1 * rng.standard_normal(60)
    found = restorer.estimate(write(tmp_path / "a.wav", audio), Inpainting()).dropouts
    assert "mute" not in [each["kind"] for each in found]


def test_a_slow_fade_to_silence_is_no_mute(restorer, tmp_path):
    audio = with_mutes(music(6 * RATE, channels=2) / 2, RATE, (1.13, 2.71, 4.37), 0.2)
    source = write(tmp_path / "faded.wav", audio, subtype="PCM_16")
    assert restorer.estimate(source, Inpainting()).dropouts == []
