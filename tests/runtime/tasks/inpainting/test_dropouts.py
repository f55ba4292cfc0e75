"""Finding dropouts, and leaving alone the music that looks like them."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

from a2sb_trt import Inpainting
from a2sb_trt.common import limits
from a2sb_trt.tasks.inpainting.dropouts import Dropout, DropoutFinder
from tests.support.audio import music, noise, read, write
from tests.support.media import encode

pytestmark = pytest.mark.slow

RATE = 44_100
STEP = 2.0**-15
LOST = slice(RATE, RATE + RATE // 20)
TIME = np.arange(6 * RATE) / RATE
SPOILS = {
    "zeros": lambda audio, lost: 0,
    "held": lambda audio, lost: audio[lost.start - 1],
    "full scale": lambda audio, lost: -1,
    "dither": lambda audio, lost: (
        STEP * np.random.default_rng(0).integers(-1, 2, audio[lost].shape)
    ),
    "dip": lambda audio, lost: audio[lost] / 50,
}


def in_16_bits(audio):
    return (np.rint(audio / STEP) * STEP).clip(-1, 1 - STEP)


def clip(seconds=4, rate=RATE):
    audio = music(seconds * rate, rate, 2)
    return in_16_bits(0.7 * audio / abs(audio).max())


def spoilt(kind, lost=LOST, rate=RATE):
    audio = clip(rate=rate)
    audio[lost] = SPOILS[kind](audio, lost)
    return in_16_bits(audio)


def find(audio, rate=RATE, block=65_536):
    columns = np.asarray(audio, np.float32).reshape(len(audio), -1).T
    finder = DropoutFinder(rate, len(columns))
    for first in range(0, len(audio), block):
        finder.add(columns[:, first : first + block])
    return finder.finish()


def certain(audio, rate=RATE):
    return [each for each in find(audio, rate) if each.certain]


def in_both(start, stop, kind, sure=True):
    return [Dropout(start, stop, channel, kind, sure) for channel in (0, 1)]


def high_passed(audio):
    sections = signal.butter(2, 20, "high", fs=RATE, output="sos")
    return in_16_bits(signal.sosfilt(sections, audio, axis=0))


def through_mp3(audio, folder, kbit=192):
    return read(encode(folder / "a.mp3", audio.astype(np.float32), "libmp3lame", kbit=kbit))


@pytest.mark.parametrize("kind", SPOILS)
@pytest.mark.parametrize("length", [32, 88, 2205, 20_000])
def test_each_kind_is_found_to_the_sample(kind, length):
    assert find(spoilt(kind, slice(RATE, RATE + length))) == in_both(RATE, RATE + length, kind)


@pytest.mark.parametrize("kind", SPOILS)
@pytest.mark.parametrize("rate", [8000, 22_050, 48_000, 96_000, 192_000])
def test_at_other_rates(kind, rate):
    lost = slice(rate, rate + rate // 20)
    found = certain(spoilt(kind, lost, rate), rate)
    assert [each.channel for each in sorted(found, key=lambda each: each.channel)] == [0, 1]
    slack = 2 if kind in ("dither", "dip") else 0
    assert max(max(abs(a - lost.start), abs(b - lost.stop)) for a, b, *_ in found) <= slack


@pytest.mark.parametrize("start", range(RATE, 3 * RATE, RATE // 4))
def test_a_dip_with_music_in_it_is_not_widened_as_a_smear(start):
    assert find(spoilt("dip", slice(start, start + 2205))) == in_both(start, start + 2205, "dip")


@pytest.mark.parametrize("kind", SPOILS)
def test_in_one_channel(kind):
    audio = np.c_[clip()[:, 0], spoilt(kind)[:, 1], np.zeros(4 * RATE)]
    assert find(audio) == [Dropout(LOST.start, LOST.stop, 1, kind, True)]


@pytest.mark.parametrize("kind", SPOILS)
@pytest.mark.parametrize("gain", [1e-7, 0.37, 32_768, 2.0**31])
def test_the_scale_does_not_matter(kind, gain):
    assert find(gain * spoilt(kind)) == in_both(LOST.start, LOST.stop, kind)


@pytest.mark.parametrize(("lost", "period"), [(64, 4096), (64, 512), (1024, 22_050)])
def test_lost_buffers(restorer, tmp_path, lost, period):
    audio = clip()[: 4 * RATE // period * period + period // 2]
    stops = range(period, len(audio), period)
    for stop in stops:
        audio[stop - lost : stop] = 0
    gaps = restorer.estimate(write(tmp_path / "a.wav", audio), Inpainting()).gaps
    found = np.zeros(len(audio), bool)
    for start, stop in gaps:
        found[round(start * RATE) : round(stop * RATE)] = True
    assert all(found[stop - lost : stop].all() for stop in stops)
    assert (audio[found] == 0).any(axis=1).all()


@pytest.mark.parametrize("process", ["MP3", "high-pass"])
def test_a_smeared_dropout_is_covered_with_little_to_spare(tmp_path, process):
    audio = spoilt("zeros")
    audio = through_mp3(audio, tmp_path) if process == "MP3" else high_passed(audio)
    found = find(audio)
    assert sorted(each[2:] for each in found) == [(0, "smeared", True), (1, "smeared", True)]
    assert all(44 < LOST.start - a < 220 and 44 < b - LOST.stop < 220 for a, b, *_ in found)


@pytest.mark.parametrize("length", [1, 3, 8])
def test_a_click_is_reported_and_not_certain(length):
    audio = clip()
    audio[RATE : RATE + length] = 0.9
    assert find(audio) == in_both(RATE, RATE + length, "click", False)


@pytest.mark.parametrize("seconds", [2, 30])
@pytest.mark.parametrize("dither", [0, 1])
def test_a_pause_between_tracks_is_reported_and_not_filled(restorer, tmp_path, seconds, dither):
    pause = STEP * np.random.default_rng(0).integers(-dither, dither + 1, (seconds * RATE, 2))
    audio = np.r_[clip()[:RATE], pause, clip()[-RATE:]]
    assert find(audio) == in_both(RATE, RATE + len(pause), "pause", False)
    assert restorer.estimate(write(tmp_path / "a.wav", audio), Inpainting()).gaps == []


def gate(seconds, sounding, ramp=0.0):
    """Open for the first part of every `seconds`, with linear ramps."""
    phase = TIME % seconds
    return np.clip(np.minimum(phase, sounding * seconds - phase) / max(ramp, 1e-9), 0, 1)


def melody(wave, seconds):
    pitches = 220 * 2 ** (np.random.default_rng(1).integers(0, 24, 100) / 12)
    return 0.4 * wave(2 * np.pi * pitches[(TIME // seconds).astype(int)] * (TIME % seconds))


def drums(seconds):
    kick = np.sin(2 * np.pi * 70 * (TIME % seconds))
    return (0.4 * kick + noise(len(TIME))) * np.exp(-12 * (TIME % seconds))


MUSIC = {
    "the clip": lambda: clip(9),
    "clipped peaks": lambda: 6 * clip(),
    "clipped, then turned down": lambda: 0.5 * (20 * clip()).clip(-1, 1),
    "a clipped bass": lambda: 3 * np.sin(2 * np.pi * 30 * TIME),
    "a clipped sawtooth": lambda: 2 * signal.sawtooth(2 * np.pi * 55 * TIME),
    "a very quiet passage": lambda: clip() / 2000,
    "a quiet bass": lambda: 0.01 * np.sin(2 * np.pi * 35 * TIME) * np.exp(-TIME),
    "8 bits": lambda: np.rint(30 * clip()) / 128,
    "a square wave": lambda: 0.5 * signal.square(2 * np.pi * 110 * TIME),
    "a slow square wave": lambda: 0.5 * signal.square(2 * np.pi * 20 * TIME),
    "a pulse wave": lambda: 0.5 * (TIME * 82 % 1 < 0.125),
    "chip music": lambda: melody(signal.square, 0.25) * gate(0.25, 0.9),
    "chip music with drums": lambda: melody(signal.square, 0.3) + drums(0.6) * gate(0.6, 0.1) / 2,
    "gated drums": lambda: drums(0.5) * gate(0.5, 0.4),
    "barely gated drums": lambda: drums(0.25) * gate(0.25, 0.9),
    "a gated pad": lambda: clip(6)[:, 0] * gate(0.125, 0.5),
    "a softly gated pad": lambda: clip(6)[:, 0] * gate(0.25, 0.7, 0.002),
    "staccato": lambda: melody(np.sin, 0.25) * gate(0.25, 0.5),
    "detached notes": lambda: melody(signal.sawtooth, 0.5) * gate(0.5, 0.9),
    "slow staccato": lambda: melody(signal.sawtooth, 1.5) * gate(1.5, 0.3),
    "one rest": lambda: clip(6)[:, 0] * gate(3, 0.9, 0.01),
}


@pytest.mark.parametrize("name", MUSIC)
def test_music_is_not_a_dropout(name):
    assert certain(in_16_bits(MUSIC[name]())) == []


@pytest.mark.parametrize("name", MUSIC)
def test_nor_is_it_after_an_encoder(tmp_path, name):
    assert certain(through_mp3(in_16_bits(MUSIC[name]()), tmp_path)) == []


@pytest.mark.parametrize("name", MUSIC)
def test_nor_after_a_high_pass(name):
    assert certain(high_passed(in_16_bits(MUSIC[name]()) / 2)) == []


def test_where_most_silences_are_rests_the_others_are_only_reported(tmp_path):
    lone = spoilt("zeros")[:, 0]
    gated = clip(6)[:, 0] * gate(0.25, 0.8)
    audio = through_mp3(np.r_[gated, clip(5)[:, 0], lone], tmp_path)
    found = [each for each in find(audio) if each.kind != "click"]
    assert abs(found[-1].start - (11 * RATE + LOST.start)) < 220
    assert not any(each.certain for each in found)


PAUSES = [(1.3, 1.6), (3.1, 3.16), (4.4, 4.9)]


def with_gated_pauses(audio, fall, returns_at_once=False):
    """Before each pause, the gain follows `fall`."""
    gain = np.ones(len(audio))
    for times in PAUSES:
        start, stop = (round(time * RATE) for time in times)
        gain[start - len(fall) : start] = fall
        gain[start:stop] = 0
        if not returns_at_once:
            gain[stop : stop + len(fall)] = fall[::-1]
    return in_16_bits(audio * gain[:, None])


FALLS = {
    "linear": np.linspace(1, 0.03, 2000),
    "exponential": np.geomspace(1, 0.03, 2000),
    "slow": np.geomspace(1, 0.03, 13_000),
    "quick, then held": np.r_[np.linspace(1, 0.03, 400), np.full(2000, 0.03)],
}


@pytest.mark.parametrize("fall", FALLS)
@pytest.mark.parametrize("returns_at_once", [False, True])
def test_pauses_that_a_gate_zeroed_after_a_fall_are_left(fall, returns_at_once):
    assert certain(with_gated_pauses(clip(6), FALLS[fall], returns_at_once)) == []


def test_gated_pauses_are_left_after_an_encoder(tmp_path):
    assert certain(through_mp3(with_gated_pauses(clip(6), FALLS["exponential"]), tmp_path)) == []


def test_gated_pauses_are_reported_and_a_dropout_among_them_is_filled(restorer, tmp_path):
    audio = with_gated_pauses(clip(6), FALLS["linear"])
    audio[round(2.2 * RATE) : round(2.3 * RATE)] = 0
    assert restorer.estimate(write(tmp_path / "a.wav", audio), Inpainting()).gaps == [(2.2, 2.3)]
    rests = [each.start / RATE for each in find(audio[:, 0]) if each.kind == "rest"]
    assert rests == pytest.approx([start for start, _ in PAUSES], abs=0.001)


def test_a_gate_that_closes_on_a_long_decay_is_left():
    """The last second falls by only 10 dB, but nothing in the recording is quieter than its end."""
    audio = 0.3 * noise(len(TIME)) * 10 ** (-10 * (TIME % 3.5) / 20)
    audio[round(3.2 * RATE) : round(3.5 * RATE)] = 0
    assert [(each.kind, each.certain) for each in find(in_16_bits(audio))] == [("rest", False)]


def test_a_dropout_in_a_quiet_passage_is_still_filled():
    audio = np.r_[clip(3), in_16_bits(spoilt("zeros") / 50)]
    assert certain(audio) == in_both(3 * RATE + LOST.start, 3 * RATE + LOST.stop, "zeros")


def steady_noise(seconds=8):
    return 0.2 * np.random.default_rng(0).standard_normal((seconds * RATE, 2)).clip(-4, 4)


def silence(audio, seconds, fall_db=0):
    """Zero 0.1 s, after a fall that takes 50 ms. Each channel may have its own."""
    start = round(seconds * RATE)
    ends = 10 ** (np.broadcast_to(fall_db, 2) / 20)
    audio[start - RATE // 20 : start] *= np.geomspace(1, ends, RATE // 20)
    audio[start : start + RATE // 10] = 0


def filled_seconds(audio):
    return [each.start / RATE for each in certain(in_16_bits(audio))]


@pytest.mark.parametrize(("others", "filled"), [([], [6, 6]), ([2, 3.7], [])])
def test_a_slight_fall_makes_a_pause_only_among_other_pauses(others, filled):
    audio = steady_noise()
    silence(audio, 6, -18)
    for seconds in others:
        silence(audio, seconds, -30)
    assert filled_seconds(audio) == pytest.approx(filled, abs=0.001)


@pytest.mark.parametrize(
    ("fall_db", "others", "is_filled"),
    [(-24, [], False), (-24, [1.1, 2, 3.7], True), (-30, [1.1, 2, 3.7], False)],
)
def test_among_plain_dropouts_only_a_deep_fall_makes_a_pause(fall_db, others, is_filled):
    audio = steady_noise()
    silence(audio, 6, fall_db)
    for seconds in others:
        silence(audio, seconds)
    filled = [*others, 6] if is_filled else others
    assert filled_seconds(audio) == pytest.approx(np.repeat(filled, 2), abs=0.001)


def test_a_pause_in_one_channel_is_a_pause_in_the_other():
    audio = steady_noise()
    silence(audio, 6, [-18, -30])
    assert filled_seconds(audio) == []
    assert filled_seconds(audio[:, 0]) == pytest.approx([6], abs=0.001)


def test_a_dropout_is_filled_while_the_other_channel_pauses():
    audio = steady_noise()
    silence(audio, 6, [0, -30])
    audio[6 * RATE : 7 * RATE, 1] = 0
    assert certain(in_16_bits(audio)) == [Dropout(6 * RATE, 6 * RATE + 4410, 0, "zeros", True)]


@pytest.mark.parametrize(("last_db", "filled"), [(-30, []), (-45, [5, 5])])
def test_no_gate_closed_if_quieter_sound_is_left_elsewhere(last_db, filled):
    audio = steady_noise(20)
    times = np.arange(len(audio)) / RATE
    decibels = np.interp(times, [1, 2, 4.9, 5, 5.1, 15, 19], [0, -31, -31, -35, -31, -31, last_db])
    audio *= 10 ** (decibels[:, None] / 20)
    silence(audio, 5)
    assert filled_seconds(audio) == pytest.approx(filled, abs=0.001)


def test_a_crackle_on_a_brief_lull_does_not_make_it_a_dip():
    audio = worn_disc(100)
    audio[150_000:150_100] = 0.8 * clip()[150_000 - 2 * RATE : 150_100 - 2 * RATE, 0] / 30
    for start in (149_960, 150_100):
        audio[start : start + 40] += 0.2 * np.random.default_rng(0).standard_normal(40)
    assert certain(in_16_bits(audio)) == []


def worn_disc(crackles_a_second, hiss=0.0):
    """Two seconds of lead-in and then music, all under crackle."""
    rng = np.random.default_rng(0)
    audio = np.r_[np.zeros(2 * RATE), 0.8 * clip()[:, 0]]
    audio += hiss * rng.standard_normal(len(audio))
    for start in rng.integers(0, len(audio) - 60, 6 * crackles_a_second):
        envelope = rng.random() * np.geomspace(0.1, 0.02, 60)
        audio[start : start + 60] += envelope * rng.standard_normal(60)
    return audio


@pytest.mark.parametrize("crackles_a_second", [10, 100, 300])
@pytest.mark.parametrize("hiss", [0, STEP, 0.001])
def test_the_quiet_between_crackles_is_left(crackles_a_second, hiss):
    assert certain(in_16_bits(worn_disc(crackles_a_second, hiss))) == []


def test_amid_crackle_a_loud_pop_is_reported_and_a_dropout_is_filled():
    audio = worn_disc(300)
    audio[150_000:152_000] = 0
    audio[200_000:200_024] += 0.9 * np.hanning(24)
    found = find(in_16_bits(audio))
    assert [each for each in found if each.certain] == [Dropout(150_000, 152_000, 0, "zeros", True)]
    [pop] = [each for each in found if each.start <= 200_012 < each.stop]
    assert pop.kind == "click"
    assert 200_000 - 44 < pop.start <= 200_000
    assert 200_024 <= pop.stop < 200_024 + 44


def test_a_hole_ends_where_quiet_music_returns_before_a_loud_note():
    audio = spoilt("dither")[:, 0]
    audio[LOST.stop : LOST.stop + 500] /= 16
    assert certain(in_16_bits(audio)) == [Dropout(LOST.start, LOST.stop, 0, "dither", True)]


@settings(max_examples=20)
@given(
    kind=st.sampled_from(list(SPOILS)),
    place=st.integers(2**20 - 3000, 2**20 + 300),
    block=st.integers(1000, 1_300_000),
)
def test_neither_the_blocks_nor_the_place_in_the_file_matter(kind, place, block):
    audio = np.r_[np.zeros(place - RATE), spoilt(kind)[:, 0]]
    assert find(audio, block=block) == [Dropout(place, place + RATE // 20, 0, kind, True)]


@settings(max_examples=40)
@given(
    rate=st.sampled_from([1000, 11_025, 44_100, 88_200, 768_000]) | st.integers(1000, 200_000),
    parts=st.lists(st.tuples(st.integers(1, 3000), st.sampled_from([0, 1e-30, 0.01, 1, 1e10]))),
)
def test_any_patchwork_gives_dropouts_in_order_and_inside_it(rate, parts):
    gains = np.concatenate([[1], *(np.full(*part) for part in parts)])
    with np.errstate(divide="raise", invalid="raise", over="raise"):
        found = find(gains * noise(len(gains)), rate)
    bounds = [0, *(bound for each in found for bound in each[:2]), len(gains)]
    assert bounds == sorted(bounds)


def test_the_search_ends_past_the_limit(monkeypatch):
    monkeypatch.setattr(limits, "GAPS", 50)
    audio = clip()
    audio[np.arange(len(audio)) % 1024 >= 960] = 0
    assert len(certain(audio)) == 51
