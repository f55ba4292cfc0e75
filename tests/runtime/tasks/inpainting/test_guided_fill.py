"""The guided fill changes only what is broken, and leaves it better."""

from itertools import pairwise

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from a2sb_trt import Inpainting, InputError, Options, Restorer
from tests.support.audio import db, music, noise

pytestmark = pytest.mark.slow

RATE = 44100
QUICK = Options(steps=2)
layouts = st.lists(
    st.tuples(
        st.sampled_from([0, 1, None]) | st.floats(0, 1),  # None: a few samples after the last
        st.integers(1, 100) | st.integers(1, 9000),
        st.sampled_from([None, 0, 1, 2]),
    ),
    min_size=1,
    max_size=4,
)


def laid_out(layout, length, channels):
    gaps, stop = [], length // 2
    for where, size, channel in layout:
        start = min(stop + 3 if where is None else int(where * length), length - 1)
        stop = min(start + size, length)
        gaps.append((start, stop, None if channel is None else channel % channels))
    return gaps


def named(gaps, rate=RATE, fill="guided"):
    return Inpainting(
        [(a / rate, b / rate, *(c + 1 for c in rest if c is not None)) for a, b, *rest in gaps],
        fill,
    )


def inside(gaps, shape):
    flags = np.zeros(shape, bool)
    for start, stop, *rest in gaps:
        flags[(slice(start, stop), *(c for c in rest if c is not None))] = True
    return flags


def mend(restorer, clean, gaps, rate=RATE, options=QUICK):
    damaged = np.where(inside(gaps, clean.shape), 0, clean)
    return restorer.restore_array(damaged, rate, named(gaps, rate), options)[0]


def windows(restorer, task, options=QUICK):
    seen = []
    audio = music(3 * RATE)
    restorer.restore_array(audio, RATE, task, options, progress=seen.append)
    return seen[-1].windows if seen else 0


def tones(length, *hz, rate=RATE):
    return sum(0.2 * np.sin(2 * np.pi * each / rate * np.arange(length) + each) for each in hz)


@settings(max_examples=50)
@given(
    rate=st.sampled_from([8000, 22050, 44100, 44100, 48000, 96000, 192000]),
    length=st.sampled_from([1, 2, 600]) | st.integers(1, 90_000),
    channels=st.integers(1, 3),
    layout=layouts,
    stereo=st.sampled_from(["ms", "lr"]),
    sound=st.sampled_from(["music", "noise", "tone", "constant"]),
)
def test_nothing_outside_a_gap_changes(restorer, rate, length, channels, layout, stereo, sound):
    audio = {
        "music": lambda: music(length, rate, channels),
        "noise": lambda: noise(length * channels).reshape(length, channels),
        "tone": lambda: np.tile(tones(length, 440, rate=rate)[:, None], channels),
        "constant": lambda: np.full((length, channels), 0.25, np.float32),
    }[sound]()
    gaps = laid_out(layout, length, channels)
    lost, task, options = (
        inside(gaps, audio.shape),
        named(gaps, rate),
        Options(steps=2, stereo=stereo),
    )
    found, found_rate = restorer.restore_array(np.where(lost, 0.5, audio), rate, task, options)
    assert (found.shape, found_rate, np.isfinite(found).all()) == (audio.shape, rate, True)
    np.testing.assert_array_equal(found[~lost], audio[~lost])
    assert not (found[lost] == 0.5).any()


@settings(max_examples=15)
@given(
    rate=st.sampled_from([32000, 44100, 96000]),
    layout=layouts,
    cuts=st.lists(st.floats(0, 1), min_size=1, max_size=2),
)
@example(rate=44100, layout=[(0.3, 9000, 0), (None, 900, None)], cuts=[0.5, 0.5])
def test_a_preview_cut_inside_a_gap_is_exact(restorer, rate, layout, cuts):
    audio = music(200_000, rate, 2)
    gaps = laid_out(layout, len(audio), 2)
    whole = mend(restorer, audio, gaps, rate)
    edges = {a + int(cut * (b - a)) for (a, b, _), cut in zip(gaps, cuts, strict=False)}
    parts = [
        mend(restorer, audio, gaps, rate, Options(steps=2, start=a / rate, end=b / rate))
        for a, b in pairwise(sorted({0, len(audio), *edges}))
    ]
    np.testing.assert_array_equal(np.concatenate(parts), whole)


def test_a_gap_too_long_to_hold_is_exact_in_a_preview(restorer):
    audio, gaps = music(9 * RATE), [(RATE, 7 * RATE)]
    whole = mend(restorer, audio, gaps)
    for start in (1.5, 4, 6.5):
        part = mend(restorer, audio, gaps, options=Options(steps=2, start=start, end=start + 1))
        np.testing.assert_array_equal(part, whole[int(start * RATE) :][:RATE])
        assert part.any()


def test_what_a_gap_held_does_not_reach_its_fill(restorer):
    audio, gaps = music(RATE, channels=2), [(9000, 9003), (9010, 9900, 0), (20_000, 26_000)]
    spoilt = np.where(inside(gaps, audio.shape), np.float32(0.01), audio)
    found, _ = restorer.restore_array(spoilt, RATE, named(gaps), QUICK)
    np.testing.assert_array_equal(found, mend(restorer, audio, gaps))


@pytest.mark.parametrize("rate", [8000, 44100, 192000])
@pytest.mark.parametrize("hz", [[50], [1000], [440, 554.4, 659.3]])
@pytest.mark.parametrize(("start", "least_db"), [(0, 20), (0.5, 30), (0.98, 20)])
def test_pure_tones_are_carried_across(restorer, rate, hz, start, least_db):
    clean = tones(rate, *hz, rate=rate)
    gap = slice(first := round(start * rate), first + rate // 50)
    assert db(clean[gap], mend(restorer, clean, [(gap.start, gap.stop)], rate)[gap]) > least_db


def test_a_short_gap_in_silence_stays_silent(restorer):
    clean = np.r_[np.zeros(10 * RATE, np.float32), music(1000)]
    np.testing.assert_array_equal(mend(restorer, clean, [(0, 9), (9000, 9900)]), clean)


def test_gaps_a_few_samples_apart(restorer):
    clean, gaps = music(RATE), [(start, start + 20) for start in range(20_000, 20_200, 25)]
    lost = inside(gaps, clean.shape)
    assert db(clean[lost], mend(restorer, clean, gaps)[lost]) > 12


def test_lost_buffers_are_found_and_only_they_change(restorer):
    clean = music(2 * RATE, channels=2)
    lost = np.arange(len(clean)) % 4096 >= 4032
    damaged = np.where(lost[:, None], 0, clean)
    found, _ = restorer.restore_array(damaged, RATE, Inpainting())
    np.testing.assert_array_equal(found[~lost], clean[~lost])
    assert db(clean, found) > db(clean, damaged) + 12


def test_a_named_click_all_but_vanishes(restorer):
    clean = music(2 * RATE, channels=2)
    damaged = clean.copy()
    damaged[RATE : RATE + 3] = 0.9
    found, _ = restorer.restore_array(damaged, RATE, Inpainting([(1, 1 + 3 / RATE)]))
    assert db(clean, found) > db(clean, damaged) + 30


def test_a_channel_that_survived_guides_the_fill(restorer):
    shared, gap = noise(RATE), slice(20_000, 22_000)  # noise cannot be predicted from itself
    clean = np.c_[0.5 * np.roll(shared, 1) + 0.02 * noise(RATE, 1), shared]
    alone, both = (mend(restorer, clean, [(gap.start, gap.stop, c)]) for c in (0, None))
    assert db(clean[gap, 0], alone[gap, 0]) > 10 > 1 > db(clean[gap, 0], both[gap, 0])


def test_a_repeat_of_the_music_guides_the_fill(restorer):
    bar, gap = np.convolve(noise(RATE), np.hanning(24) / 8, "same"), slice(60_000, 60_882)
    repeated, new = np.r_[bar, bar], np.r_[bar[::-1], bar]
    gains = [db(x[gap], mend(restorer, x, [(gap.start, gap.stop)])[gap]) for x in (repeated, new)]
    assert gains[0] > 20 > 2 > gains[1]


def test_the_network_adds_what_a_prediction_lacks():
    clean, gap = tones(2 * RATE, 440) + 0.1 * noise(2 * RATE), slice(30_000, 43_000)
    with Restorer("lite") as lite:
        found = mend(lite, clean, [(gap.start, gap.stop)], options=Options())
    middle = slice(gap.start + 4000, gap.stop - 4000)
    true, ours = (np.fft.rfft(each[middle] * np.hanning(5000)) for each in (clean, found))
    assert db(true[45:55], ours[45:55]) > 10  # the tone goes on in phase
    assert db(true[200:800], true[200:800] - ours[200:800]) == pytest.approx(0, abs=6)


@pytest.mark.parametrize(
    ("seconds", "fill", "preset", "network"),
    [
        (0.05, "guided", "default", False),
        (0.05, "auto", "default", False),
        (0.06, "guided", "default", True),
        (0.001, "network", "default", True),
        (0.001, "auto", "paper", True),
        (0.001, "guided", "paper", False),
    ],
)
def test_prediction_mends_short_gaps_with_no_network(restorer, seconds, fill, preset, network):
    task = Inpainting([(1, 1 + seconds)], fill)
    assert bool(windows(restorer, task, Options(steps=2, preset=preset))) == network


@pytest.mark.parametrize("seconds", [0.09, 0.1])
def test_auto_keeps_the_papers_fill_for_what_the_published_network_was_trained_on(
    two_experts, restorer, seconds
):
    def fills(model):
        tasks = (Inpainting([(1, 1 + seconds)], fill) for fill in ("auto", "guided", "network"))
        return [model.restore_array(music(2 * RATE), RATE, task, QUICK)[0] for task in tasks]

    with Restorer(two_experts, backend="openvino", precision="fp32") as published:
        for model, paper in ((published, seconds >= 0.1), (restorer, False)):
            auto, *others = fills(model)
            assert [np.array_equal(auto, each) for each in others] == [not paper, paper]


def test_the_networks_fill_keeps_the_other_channel(restorer):
    audio, task = music(2 * RATE, channels=2), Inpainting([(1, 1.1, 2)], "network")
    found, _ = restorer.restore_array(audio, RATE, task, QUICK)
    assert [np.array_equal(found[:, c], audio[:, c]) for c in (0, 1)] == [True, False]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"gaps": [(0.1, 0.2, 3)]}, "names a channel that it lacks: it has 2 channels"),
        ({"gaps": [(0.1, 0.2, 0)]}, "the channel of the gap 0.1:0.2@0"),
        ({"gaps": [(0.1, 0.2, 1, 2)]}, "gaps must be pairs of seconds"),
        ({"fill": "magic"}, "` is magic: choose auto or guided or network"),
    ],
)
def test_bad_arguments_are_named(restorer, arguments, words):
    with pytest.raises(InputError, match=words):
        restorer.restore_array(music(RATE, channels=2), RATE, Inpainting(**arguments))


def test_a_drum_hit_that_was_lost_comes_back_in_time_though_none_repeats_in_phase():
    beat = RATE // 2
    clean = noise(6 * RATE) * (0.01 + np.exp(-(np.arange(6 * RATE) % beat) / 2000))
    gap = slice(6 * beat - 5000, 6 * beat + 8000)
    with Restorer("lite") as lite:
        found = mend(lite, clean, [(gap.start, gap.stop)], options=Options())
    before, hit = found[6 * beat - 4000 : 6 * beat - 2000], found[6 * beat : 6 * beat + 2000]
    assert hit.std() > 5 * before.std()


def test_a_guide_that_is_silent_beside_the_gap_and_loud_in_it_is_not_trusted(restorer):
    audio, gap = 0.2 * noise(2 * RATE).reshape(RATE, 2), slice(20_000, 20_200)
    audio[: gap.start + 50, 1] *= 1e-4
    audio[gap.stop - 50 :, 1] *= 1e-4
    task = Inpainting([(gap.start / RATE, gap.stop / RATE, 1)])
    found = restorer.restore_array(audio, RATE, task)[0]
    assert found[gap, 0].std() < audio[:, 0].std()
