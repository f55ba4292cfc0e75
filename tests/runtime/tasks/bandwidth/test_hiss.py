"""Steady noise gets no band, and stays in the recording."""

import numpy as np
import pytest

from a2sb_trt import BandwidthExtension, Restorer
from benchmarks.steady_noise import noise_of
from tests.support.audio import band, db, level_db, low_passed, music, noise, write

pytestmark = pytest.mark.slow

RATE = 44100
LEAD_IN = RATE
PAUSE = slice(RATE // 8, 3 * RATE // 4)
PLAYING = slice(LEAD_IN, None)
ADD = BandwidthExtension(5700, mode="add")
REPLACE = BandwidthExtension(5700)


@pytest.fixture(scope="module")
def lite():
    with Restorer("lite", precision="fp32") as restorer:
        yield restorer


def with_noise(clean, colour="white", lead_in=LEAD_IN):
    """Both cut at 6 kHz: the audio after a lead-in, and the same over noise 25 dB under it."""
    padded = np.pad(clean, (lead_in, 0))
    hiss = clean.std() * 10 ** (-25 / 20) * noise_of(colour, len(padded))
    return low_passed(padded, 6000), low_passed(padded + hiss, 6000)


def added(restorer, audio, task, rate=RATE):
    return restorer.restore_array(audio, rate, task)[0] - audio


def treble_db(audio):
    return level_db(audio, 7000, 16_000)


def hiss_db(restorer, folder, audio, rate=RATE):
    source = write(folder / "a.wav", audio, rate, "FLOAT")
    return restorer.estimate(source, ADD).details["hiss_db"]


def plucks(seconds=4):
    """Notes whose treble dies at once, over a bass that never pauses."""
    time = np.arange(seconds * RATE) / RATE
    return music(len(time)) * np.exp(-20 * (time % 1)) + 0.1 * np.sin(2 * np.pi * 110 * time)


@pytest.mark.parametrize("colour", ["white", "tape", "disc"])
def test_a_lead_in_gets_no_band_and_the_music_gets_its_own(lite, colour):
    dull, noisy = with_noise(music(3 * RATE), colour)
    found = added(lite, noisy, BandwidthExtension())
    assert treble_db(found[PAUSE]) < treble_db(added(lite, noisy, REPLACE)[PAUSE]) - 30
    without_noise = added(lite, dull, BandwidthExtension())
    assert abs(treble_db(found[PLAYING]) - treble_db(without_noise[PLAYING])) < 3
    assert db(band(noisy, 0, 5000), band(noisy + found, 0, 5000)) > 70


@pytest.mark.parametrize("runs_on", [False, True])
def test_noise_is_found_in_the_treble_of_music_that_never_pauses(lite, runs_on):
    dull, noisy = with_noise(plucks(), lead_in=0)
    if runs_on:
        noisy = dull + dull.std() * 10 ** (-25 / 20) * noise_of("white", len(dull))
    between_notes = slice(round(1.5 * RATE), round(1.85 * RATE))
    note = slice(RATE, round(1.1 * RATE))
    found = added(lite, noisy, ADD)
    assert treble_db(found[between_notes]) < level_db(noisy - dull, 4000, 5500) - 30
    assert abs(treble_db(found[note]) - treble_db(added(lite, dull, ADD)[note])) < 3


@pytest.mark.parametrize("rate", [16_000, 44_100, 96_000])
def test_the_report_gives_the_level_of_the_noise_below_the_cutoff(restorer, tmp_path, rate):
    clean = np.pad(music(2 * rate, rate), (2 * rate, 0))
    hiss = 0.01 * noise(len(clean))
    share = 5700 / (rate / 2)
    [found] = hiss_db(restorer, tmp_path, clean + hiss, rate)
    assert found == pytest.approx(10 * np.log10(hiss.var() * share), abs=1)


def held_note():
    time = np.arange(4 * RATE) / RATE
    return sum(0.2 / number * np.sin(2 * np.pi * 196 * number * time) for number in range(1, 30))


@pytest.mark.parametrize(
    "make",
    [
        lambda: music(5 * RATE),
        lambda: music(5 * RATE) * np.geomspace(1, 1e-3, 5 * RATE),
        held_note,
        lambda: np.r_[held_note() / 30, held_note()],
        lambda: noise(4 * RATE),
        lambda: np.pad(music(3 * RATE), (2 * RATE, 0)) + 1e-4 * noise(5 * RATE),
    ],
    ids=["music", "a fade", "a held note", "a soft held note", "rain", "dither"],
)
def test_nothing_else_is_taken_for_noise(restorer, tmp_path, make):
    assert hiss_db(restorer, tmp_path, low_passed(make(), 6000)) == [None]


def test_a_held_note_over_hiss_keeps_its_band(lite):
    dull, noisy = with_noise(held_note())
    alone, over_hiss = (treble_db(added(lite, each, ADD)[PLAYING]) for each in (dull, noisy))
    assert over_hiss > alone - 1


def test_each_channel_has_its_own_noise(lite):
    dull, noisy = with_noise(music(2 * RATE))
    soft = low_passed(music(3 * RATE), 6000) / 30  # which plays during the other's lead-in
    both = np.c_[noisy, soft]
    expected = added(lite, np.c_[dull, soft], ADD)[PAUSE, 1]
    found = added(lite, both, ADD)[PAUSE]
    assert abs(treble_db(found[:, 1]) - treble_db(expected)) < 3
    assert treble_db(found[:, 0]) < treble_db(found[:, 1]) - 10


def test_a_short_lead_in_is_remembered_through_a_long_recording(restorer, tmp_path):
    rate = 4000
    clean = np.pad(np.tile(music(7 * rate, rate), 120), (3 * rate, 0))
    hiss = 0.005 * noise(len(clean))
    source = write(tmp_path / "a.wav", clean + hiss, rate, "FLOAT")
    [found] = restorer.estimate(source, BandwidthExtension(1800, mode="add")).details["hiss_db"]
    assert found == pytest.approx(10 * np.log10(hiss.var() * 0.9), abs=1.5)


@pytest.mark.parametrize("task", [REPLACE, BandwidthExtension(mode="replace")])
def test_to_replace_makes_no_allowance(restorer, tmp_path, task):
    _, noisy = with_noise(music(2 * RATE))
    source = write(tmp_path / "a.wav", noisy, subtype="FLOAT")
    assert "hiss" in restorer.estimate(source, BandwidthExtension()).summary
    estimate = restorer.estimate(source, task)
    assert estimate.details["hiss_db"] == [None]
    assert "hiss" not in estimate.summary
