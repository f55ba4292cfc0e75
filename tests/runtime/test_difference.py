"""A difference: only what changed, so that the input plus the output is the result."""

import io
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import soundfile
import soxr
from hypothesis import given, settings
from hypothesis import strategies as st

from a2sb_trt import BandwidthExtension, Inpainting, Options, check_job
from tests.support.audio import db, music, read, write
from tests.support.jobs import BWE, drafts_in, interrupted

DIFFERENCE = Options(difference=True, steps=2)
TASKS = [[BWE], [Inpainting([(0.2, 0.21)])], [Inpainting([(0.1, 0.17, 1)]), BWE]]
# Each kind of source, and the error that its sum may have: one rounding of its floats.
SOURCES = {
    ("wav", "PCM_16"): 2.0**-24,
    ("flac", "PCM_24"): 2.0**-24,
    ("wav", "FLOAT"): 2.0**-24,
    ("wav", "PCM_32"): 2.0**-53,
    ("aiff", "DOUBLE"): 2.0**-53,
}


@settings(max_examples=20)
@given(
    kind=st.sampled_from(list(SOURCES)),
    rate=st.sampled_from([16000, 44100, 48000]),
    channels=st.integers(1, 3),
    peak=st.sampled_from([0.01, 0.5, 1.0]),
    tasks=st.sampled_from(TASKS),
    seed=st.integers(0, 99),
    start=st.floats(0, 0.3),
)
def test_input_plus_difference_is_the_result_and_a_preview_has_its_samples(
    restorer, kind, rate, channels, peak, tasks, seed, start
):
    suffix, subtype = kind
    audio = music(rate // 2, rate, channels).astype(float)
    audio *= peak / abs(audio).max()
    options = Options(steps=2, seed=seed)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        source = write(folder / f"a.{suffix}", audio, rate, subtype)
        restorer.restore_file(source, folder / "result.wav", tasks, options, subtype="DOUBLE")
        options = replace(options, difference=True)
        restorer.restore_file(source, None, tasks, options)
        result, new_rate = soundfile.read(folder / "result.wav", always_2d=True)
        difference, _ = soundfile.read(folder / "a.difference.wav", always_2d=True)
        stored, _ = soundfile.read(source, always_2d=True)
        with restorer.open_recording(source) as recording:
            _, preview, _ = recording.preview(tasks, replace(options, start=start, end=start + 0.1))

    assert difference.any()
    if new_rate == rate:
        assert abs(stored + difference - result).max() <= SOURCES[kind]
    else:
        assert db(result, soxr.resample(stored, rate, new_rate) + difference) > 70
    np.testing.assert_array_equal(preview, difference[round(start * new_rate) :][: len(preview)])
    assert len(preview) == pytest.approx(0.1 * new_rate, abs=1)


@pytest.mark.parametrize("rate", [16000, 44100])
def test_an_array_a_stream_and_a_pipe_give_the_same(restorer, tmp_path, rate):
    audio = music(80_000, rate)
    source = write(tmp_path / "a.wav", audio, rate, "FLOAT")
    expected, _ = restorer.restore_array(audio, rate, BWE, DIFFERENCE)
    blocks, _ = restorer.restore_stream(np.array_split(audio, 7), rate, BWE, DIFFERENCE)
    np.testing.assert_array_equal(np.concatenate(list(blocks)), expected)
    piped = io.BytesIO()
    report = restorer.restore_file(io.BytesIO(source.read_bytes()), piped, BWE, DIFFERENCE)
    np.testing.assert_array_equal(soundfile.read(io.BytesIO(piped.getvalue()))[0], expected)
    assert any("resampled to that rate" in note for note in report.notes) == (rate == 16000)


def test_it_is_zero_outside_a_gap_and_is_not_clipped(restorer, tmp_path):
    audio = 0.9 * np.sin(np.arange(20_000) / 10)
    audio[10_000:10_100] = 0.999
    source = write(tmp_path / "a.flac", audio)
    task = Inpainting([(10_000 / 44100, 10_100 / 44100)])
    report = restorer.restore_file(source, None, task, DIFFERENCE)
    assert report.output == check_job(source, None, difference=True, overwrite=True)
    difference = read(tmp_path / "a.difference.wav")
    assert not np.delete(difference, np.s_[10_000:10_100]).any()
    assert difference.min() < -1.5
    assert (report.clipped_samples, report.notes) == (0, [])


@pytest.mark.parametrize(
    ("suffix", "said"), [("flac", "rounded to 24 bits"), ("mp3", "does not add up")]
)
def test_a_format_that_loses_something_gets_a_note(restorer, tmp_path, suffix, said):
    source = write(tmp_path / "a.wav", music(9000))
    [note] = restorer.restore_file(source, tmp_path / f"b.{suffix}", BWE, DIFFERENCE).notes
    assert said in note


def test_it_resumes_from_its_own_draft_and_never_from_a_results(restorer, tmp_path):
    source = write(tmp_path / "a.wav", music(5 * 65536), subtype="FLOAT")
    output = tmp_path / "out.wav"
    task = BandwidthExtension(4000)
    whole = restorer.restore_file(source, tmp_path / "whole.wav", task, DIFFERENCE)

    interrupted(restorer, source, output, 5, options=Options(steps=2))
    results_draft = drafts_in(tmp_path)
    interrupted(restorer, source, output, 5, options=DIFFERENCE)
    resumed = restorer.restore_file(source, output, task, DIFFERENCE)
    assert resumed.windows < whole.windows
    assert output.read_bytes() == (tmp_path / "whole.wav").read_bytes()
    assert "had another kind of output" in resumed.notes[0]
    assert drafts_in(tmp_path) == results_draft
