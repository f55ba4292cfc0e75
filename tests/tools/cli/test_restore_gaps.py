"""Gaps on the command line: one channel's, and the labels that a dry run writes."""

import re

import numpy as np
import pytest
from matplotlib.image import imread

from tests.support.audio import db, music, read, write

CLEAN = music(2 * 44100, channels=2)
LEFT, BOTH = slice(44100, 46305), slice(66150, 66250)


@pytest.fixture
def damaged(tmp_path):
    audio = CLEAN.copy()
    audio[LEFT, 0] = audio[BOTH] = 0
    return read(write(tmp_path / "a.flac", audio))


def changed(before, after):
    """The first and last changed sample of each channel."""
    places = (np.flatnonzero(column) for column in (before != after).T)
    return [(each[0], each[-1]) if len(each) else None for each in places]


def test_a_dropout_in_one_channel_is_found_and_reported(restore, damaged, tmp_path):
    report, found = restore("a.flac --task inpaint -o b.flac"), read(tmp_path / "b.flac")
    assert report["gaps"] == [[1, 1.05], [1.5, BOTH.stop / 44100]]
    assert [(d["channel"], d["filled"]) for d in report["details"]["dropouts"]] == [
        (1, True),
        (None, True),
    ]
    assert changed(damaged, found) == [(LEFT.start, BOTH.stop - 1), (BOTH.start, BOTH.stop - 1)]
    assert report["windows"] == 0
    assert db(CLEAN[LEFT, 0], found[LEFT, 0]) > 6


@pytest.mark.parametrize("gap", ["1:1.05@1", "0:01-0:01.05@1"])
def test_a_gap_can_name_its_channel(restore, damaged, tmp_path, gap):
    restore("a.flac --task inpaint -o b.flac --gap", gap)
    assert changed(damaged, read(tmp_path / "b.flac")) == [(LEFT.start, LEFT.stop - 1), None]


def test_the_networks_fill_also_replaces_the_gaps_sides(restore, damaged, tmp_path):
    restore("a.flac --task inpaint --gap 1:1.05 --fill network -o b.flac")
    for first, last in changed(damaged, read(tmp_path / "b.flac")):
        assert LEFT.start - 2048 < first < LEFT.start - 1024 < LEFT.stop + 1024 < last


def test_labels_from_a_dry_run_give_the_same_audio(cli, restore, damaged, toy_models, tmp_path):
    words = "restore a.flac --task inpaint --dry-run --write-gaps g.txt --model"
    assert cli(words, toy_models[1]).status == 0
    restore("a.flac --task inpaint -o found.flac")
    restore("a.flac --task inpaint --gaps g.txt -o named.flac")
    np.testing.assert_array_equal(read(tmp_path / "found.flac"), read(tmp_path / "named.flac"))
    labels = tmp_path / "g.txt"
    labels.write_text(labels.read_text().splitlines()[0])
    assert "g.txt exists" in cli(words, toy_models[1]).refusal()
    restore("a.flac --task inpaint --gaps g.txt -o edited.flac")
    assert changed(damaged, read(tmp_path / "edited.flac")) == [(LEFT.start, LEFT.stop - 1), None]


def test_the_plot_tells_the_channels_apart(restore, damaged, tmp_path):
    for channel in (1, 2):
        restore(f"a.flac --task inpaint --dry-run --gap 1:1.05@{channel} --plot {channel}.png")
    assert not np.array_equal(imread(tmp_path / "1.png"), imread(tmp_path / "2.png"))


def test_a_pause_between_tracks_is_left_with_a_note(restore, tmp_path):
    audio = np.r_[CLEAN[:44100], np.zeros((88200, 2)), CLEAN[44100:]]
    audio = read(write(tmp_path / "a.flac", audio))
    report = restore("a.flac --task inpaint -o b.flac")
    np.testing.assert_array_equal(read(tmp_path / "b.flac"), audio)
    assert "at 1.000:3.000, which --gap" in report["said"]


def test_finding_nothing_says_what_was_looked_for(restore, tmp_path):
    write(tmp_path / "a.flac", CLEAN)
    assert "there are no gaps to fill: we looked for " in restore("a.flac --task inpaint")["said"]


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("inpaint --gap 1:1.05@3", "names a channel that it lacks"),
        ("inpaint --gap 1:1.05@left", "count from 1"),
        ("inpaint --fill magic", "--fill is magic"),
        ("bwe --fill guided", "--fill needs --task inpaint"),
        ("bwe --write-gaps g.txt", "--write-gaps needs --task inpaint"),
        ("inpaint --write-gaps a.flac --overwrite", "an input or an output"),
    ],
)
def test_refusals(cli, damaged, toy_models, flags, words):
    assert words in cli("restore a.flac --model", toy_models[1], "--task", flags).refusal()


def test_a_click_is_filled_by_naming_the_place_that_its_note_gives(restore, tmp_path):
    clean = 0.5 * music(2 * 44_100)
    clicked = clean.copy()
    clicked[44_107:44_110] += 0.4
    write(tmp_path / "a.wav", clicked, subtype="FLOAT")
    [place] = re.findall(r"\(click\) at (\S+),", restore("a.wav --task inpaint")["said"])
    restore("a.wav --task inpaint -o b.wav --gap", place)
    assert abs(read(tmp_path / "b.wav") - clean).max() < 0.02
