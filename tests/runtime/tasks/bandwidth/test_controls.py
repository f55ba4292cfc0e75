"""The band's gain, mode and passages."""

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from a2sb_trt import BandwidthExtension, InputError, Options, Restorer
from a2sb_trt.audio.signal import ArraySignal
from a2sb_trt_tools.cluster.shards import shards
from tests.runtime.pipeline.test_stretches import plan_for, render
from tests.support.audio import band, db, level_db, low_passed, music, noise, read, write
from tests.support.jobs import drafts_in, interrupted
from tests.support.media import encode

pytestmark = pytest.mark.slow

RATE = 44100
ONE_PASS = Options(steps=2)

modes = st.sampled_from(["replace", "add"])
gains = st.floats(-24, 12)
starts_ms = st.integers(0, 2400)
passage_lists = st.lists(
    st.builds(lambda ms, length: (ms / 1000, (ms + length) / 1000), starts_ms, st.integers(1, 999)),
    min_size=1,
    max_size=3,
)


@pytest.fixture(scope="module")
def lite():
    with Restorer("lite", precision="fp32") as restorer:
        yield restorer


def hissy(seconds, rate=RATE, channels=1):
    """Music that is cut at 5 kHz, after a lead-in."""
    audio = music(round(seconds * rate), rate, channels)
    audio[: 3 * rate // 2] = 0
    return low_passed(audio + 0.02 * noise(audio.size).reshape(audio.shape), 5000, rate)


def added(restorer, audio, *cutoff, **arguments):
    return restorer.restore_array(audio, RATE, BandwidthExtension(*cutoff, **arguments))[0] - audio


@settings(max_examples=4)
@given(gain_db=gains, mode=modes, channels=st.integers(1, 2))
def test_a_gain_scales_only_what_was_added(lite, gain_db, mode, channels):
    audio = music(RATE, channels=channels).astype(float) / 4
    audio[20_000:23_000] = 0
    usual = added(lite, audio, 4000, mode=mode)
    found = added(lite, audio, 4000, mode=mode, gain_db=gain_db)
    assert db(10 ** (gain_db / 20) * usual, found) > 120
    assert not found[20_000:23_000].any()


def test_a_loud_master_is_not_clipped_by_a_boost_and_a_cut_is_exact(lite):
    audio = low_passed(np.tanh(4 * music(RATE)), 4200).astype(float)
    audio *= 0.999 / abs(audio).max()
    usual = added(lite, audio, 4000)
    boosted = added(lite, audio, 4000, gain_db=12)
    assert abs(audio + 4 * usual).max() > 1 >= abs(audio + boosted).max()
    assert level_db(boosted, 5000) > level_db(usual, 5000) + 3
    assert db(usual / 10, added(lite, audio, 4000, gain_db=-20)) > 120


@settings(max_examples=5)
@given(passages=passage_lists, mode=modes, rate=st.sampled_from([44100, 48000]))
@example([(0.5, 1), (1, 1.5), (0.7, 0.8), (2.4, 3.3)], "replace", 44100)
def test_nothing_outside_a_passage_changes(restorer, passages, mode, rate):
    audio = music(round(2.5 * rate), rate) / 4
    whole, found = (
        restorer.restore_array(audio, rate, BandwidthExtension(4000, mode=mode, passages=each))[0]
        for each in (None, passages)
    )
    time = np.arange(len(audio)) / rate
    inside = np.any([(start <= time) & (time < end) for start, end in passages], axis=0)
    np.testing.assert_array_equal(found[~inside], audio[~inside])
    # Beyond the fade, and the reach of the limiter, it is what the whole job gives.
    reach = round(0.04 * rate)
    outside_so_far = np.pad(~inside, (reach + 1, reach)).cumsum()
    well_inside = outside_so_far[2 * reach + 1 :] == outside_so_far[: -2 * reach - 1]
    np.testing.assert_array_equal(found[well_inside], whole[well_inside])


def test_a_passage_fades_inside_itself(lite):
    audio = low_passed(music(2 * RATE), 4200).astype(float) / 2
    whole = added(lite, audio, 4000)
    time = np.arange(len(audio)) / RATE
    envelope = np.interp(time, [0.5, 0.53, 1.47, 1.5], [0, 1, 1, 0])
    assert db(envelope * whole, added(lite, audio, 4000, passages=[(0.5, 1.5)])) > 100


def test_a_passage_mends_a_tape_dropout_and_keeps_its_bass(lite):
    clean = music(3 * RATE, channels=2)
    loss = np.interp(np.arange(len(clean)) / RATE, [1.8, 1.85, 2.05, 2.1], [0, 1, 1, 0])[:, None]
    worn = clean * (1 - loss) + low_passed(clean, 4000) * loss
    mended = worn + added(lite, worn, 3800, passages=[(1.77, 2.13)])
    dropout = slice(round(1.85 * RATE), round(2.05 * RATE))
    true, before, after = (
        level_db(each[dropout, 0], 5000, 12_000) for each in (clean, worn, mended)
    )
    assert before < true - 40
    assert abs(after - true) < 8
    assert db(band(worn[:, 0], 0, 3400), band(mended[:, 0], 0, 3400)) > 60


def test_a_passage_costs_only_its_own_windows(restorer, tmp_path):
    source = write(tmp_path / "a.wav", music(60 * RATE))
    passage = restorer.estimate(source, BandwidthExtension(4000, passages=[(30, 30.3)]), ONE_PASS)
    assert 2 <= passage.windows <= 3
    assert [(each["start"], each["end"]) for each in passage.sections] == [(30, 30.3)]


@settings(max_examples=5)
@given(
    rate=st.sampled_from([16_000, 44_100, 48_000]),
    channels=st.integers(1, 2),
    cutoff_hz=st.sampled_from([None, 4000]),
    gain_db=gains,
    mode=modes,
    passages=st.none() | passage_lists,
    start=st.floats(0, 2.4),
)
@example(48_000, 2, 4000, 3, "add", None, 7)
@example(16_000, 1, None, -3, "add", [(5, 7)], 6)
def test_a_stretch_equals_the_whole_and_reads_what_it_declares(
    rate, channels, cutoff_hz, gain_db, mode, passages, start
):
    source = ArraySignal(hissy(max(start + 1, 3), rate, channels), rate)
    task = BandwidthExtension(cutoff_hz, gain_db=gain_db, mode=mode, passages=passages)
    plan = plan_for(source, task, steps=2)
    assert ("hiss" in plan.findings.summary) == (mode == "add")
    _, length = plan.stretch()
    whole = render(plan, 0, length)
    first = round(start * plan.rate)
    [shard] = shards(plan, [(first, length)])  # a worker's, which holds only the declared audio
    np.testing.assert_array_equal(render(shard.plan, first, length), whole[first:])


def test_previews_of_one_recording_follow_each_change_of_the_options(restorer, tmp_path):
    source = write(tmp_path / "a.wav", hissy(3), subtype="FLOAT")
    audio = read(source, "float32")
    tasks = [
        BandwidthExtension(mode="replace", passages=[(1, 2)]),
        BandwidthExtension(gain_db=-6),
        BandwidthExtension(3000, mode="add"),
        BandwidthExtension(4000, mode="add"),
    ]
    with restorer.open_recording(source) as recording:
        for task in tasks:
            whole, _ = restorer.restore_array(audio, RATE, task, ONE_PASS)
            _, preview, _ = recording.preview(task, Options(steps=2, start=0.5, end=1.5))
            np.testing.assert_array_equal(preview[:, 0], whole[RATE // 2 : 3 * RATE // 2])


def test_adding_at_the_cutoff_that_was_found_gives_the_same_audio(lite, tmp_path):
    source = encode(tmp_path / "a.mp3", music(3 * RATE, channels=2), "libmp3lame", kbit=64)
    found = lite.restore_file(source, tmp_path / "found.wav", BandwidthExtension())
    task = BandwidthExtension(found.cutoff_hz, mode="add")
    named = lite.restore_file(source, tmp_path / "named.wav", task)
    assert named.sections == found.sections
    assert named.sections[0]["encoded"]
    np.testing.assert_array_equal(read(tmp_path / "named.wav"), read(tmp_path / "found.wav"))


def test_replacing_at_a_found_cutoff_is_the_same_as_naming_it(restorer, tmp_path):
    source = encode(tmp_path / "a.mp3", music(3 * RATE, channels=2), "libmp3lame", kbit=64)
    task = BandwidthExtension(mode="replace")
    found = restorer.restore_file(source, tmp_path / "found.wav", task, ONE_PASS)
    task = BandwidthExtension(found.cutoff_hz)
    restorer.restore_file(source, tmp_path / "named.wav", task, ONE_PASS)
    np.testing.assert_array_equal(read(tmp_path / "named.wav"), read(tmp_path / "found.wav"))


@pytest.mark.parametrize("rate", [22050, 44100])
def test_a_stream_is_added_to_with_a_note(restorer, caplog, rate):
    audio = low_passed(music(2 * rate, rate), 5000, rate)
    task = BandwidthExtension(4000, mode="add", gain_db=-3, passages=[(0.5, 9)])
    blocks, _ = restorer.restore_stream(np.array_split(audio, 7), rate, task, ONE_PASS)
    streamed = np.concatenate(list(blocks))
    assert "holes and hiss cannot be found" in caplog.text
    np.testing.assert_array_equal(streamed, restorer.restore_array(audio, rate, task, ONE_PASS)[0])


def test_a_job_resumes_only_with_its_own_controls(restorer, tmp_path):
    source = write(tmp_path / "a.wav", hissy(7), subtype="FLOAT")
    output = tmp_path / "out.wav"
    own = {"gain_db": -3, "mode": "add", "passages": [(0.5, 6.5)]}
    task = BandwidthExtension(4000, **own)
    interrupted(restorer, source, output, 4, task, options=ONE_PASS)
    others = {"band gain": {"gain_db": 0}, "band mode": {"mode": None}}
    others["set of passages"] = {"passages": [(0.5, 1)]}
    for words, change in others.items():
        other = BandwidthExtension(4000, **own | change)
        [note] = restorer.restore_file(source, output, other, ONE_PASS).notes
        assert words in note.partition("repeat that job")[0]
        output.unlink()
    resumed = restorer.restore_file(source, output, task, ONE_PASS)
    whole = restorer.restore_file(source, tmp_path / "whole.wav", task, ONE_PASS)
    assert resumed.windows < whole.windows
    assert not drafts_in(tmp_path)
    np.testing.assert_array_equal(read(output), read(tmp_path / "whole.wav"))


def test_the_flags_give_what_the_arguments_give(restore, restorer, tmp_path):
    source = write(tmp_path / "a.wav", music(2 * RATE), subtype="FLOAT")
    flags = "--band-gain -4.5dB --band-mode add --passage 0.2:0.6 --passage 0:01-0:01.5"
    report = restore("a.wav --task bwe --cutoff 4k --steps 2 --backend openvino", flags)
    assert (report["details"]["band_gain_db"], report["details"]["band_mode"]) == (-4.5, "add")
    task = BandwidthExtension(4000, gain_db=-4.5, mode="add", passages=[(0.2, 0.6), (1, 1.5)])
    expected, _ = restorer.restore_array(read(source, "float32"), RATE, task, ONE_PASS)
    np.testing.assert_array_equal(read(tmp_path / "a.restored.wav", "float32"), expected)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--band-gain 13", "--band-gain is 13.0: give from -24 to 12 dB"),
        ("--band-gain loud", "the gain loud is not understood"),
        ("--band-mode mix", "--band-mode is mix: choose replace or add"),
        ("--passage 2:1", "the passage 2:1 must start"),
        ("--passage 2", "the passage 2 is not understood"),
        ("--passage 5:6", "begins after the end of the audio, at 1.000 s"),
        ("--passage 0:1 --task inpaint", "--passage needs --task bwe"),
    ],
)
def test_a_wrong_flag_is_refused_with_its_cause(cli, toy_models, tmp_path, flags, cause):
    write(tmp_path / "a.wav", music(RATE))
    assert cause in cli("restore a.wav --model", toy_models[1], flags).refusal()


@pytest.mark.parametrize(
    "arguments",
    [
        {"gain_db": float("nan")},
        {"gain_db": "3"},
        {"passages": (1, 2)},
        {"passages": [(0, np.inf)]},
    ],
)
def test_a_wrong_argument_is_refused(arguments):
    with pytest.raises(InputError):
        BandwidthExtension(**arguments)
