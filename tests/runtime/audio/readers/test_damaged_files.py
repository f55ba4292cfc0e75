"""Damaged and cut-off files keep their time, and say what they lack."""

import random

import numpy as np
import pytest

from tests.support import flac
from tests.support.audio import read
from tests.support.recordings import (
    SAMPLES,
    Shelf,
    assert_same,
    ogg_pages,
    read_twice,
    tolerance_for,
)

pytestmark = pytest.mark.slow

# AAC's noise substitution draws other numbers after a loss, so it is off.
RECIPES = {
    "a.flac": "",
    "a.mp3": "",
    "variable.mp3": "-q:a 2",
    "bare.mp3": "-write_xing 0 -id3v2_version 0",
    "a.ogg": "-page_duration 100000",
    "a.opus": "-page_duration 100000",
    "flac.oga": "-c:a flac -page_duration 100000",
    "a.m4a": "-aac_pns 0 -movflags faststart",
    "a.webm": "-cluster_time_limit 200",
}
OTHERS = {"a.aac": "-aac_pns 0", "a.wv": "", "a.ac3": "", "a.aiff": "", "a.w64": ""}
# Containers whose demuxers pass over damage in silence.
SKIPPING = {
    "a.flv": "-c:a libmp3lame",
    "a.wma": "",
    "a.ts": "",
    "a.m2ts": "",
    "a.mka": "-cluster_time_limit 200",
}


@pytest.fixture(scope="module")
def shelf(tmp_path_factory):
    return Shelf(tmp_path_factory.mktemp("shelf"), RECIPES | OTHERS | SKIPPING | {"a.tta": ""})


def overwritten(content, share, new):
    at = int(len(content) * share)
    return content[:at] + new + content[at + len(new) :]


def flipped(content, at):
    return content[:at] + bytes([content[at] ^ 16]) + content[at:][1:]


def assert_time_is_kept(found, whole, tolerance=1e-5):
    """The lost ranges are silent, and every other sample is in its place."""
    expected = whole.copy()
    for lost in found.lost:
        expected[lost.start : lost.stop] = 0
        assert f"{lost.start / found.form.rate:.3f} to" in found.notes[-1]
    assert_same(found.audio, expected, tolerance)


@pytest.mark.parametrize("junk", [bytes(2048), random.Random(0).randbytes(2048)], ids=["0", "junk"])
@pytest.mark.parametrize("name", RECIPES)
def test_damaged_frames_keep_their_place(shelf, tmp_path, name, junk):
    content = overwritten(overwritten(shelf[name], 0.25, junk), 0.65, junk)
    found = read_twice(tmp_path, content)
    opus = name in ("a.opus", "a.webm")  # its decoder comes back slowly
    assert_time_is_kept(found, shelf.decoded(name), 1e-3 if opus else 1e-5)
    assert len(found.lost) == 2
    assert max(map(len, found.lost)) < (0.9 if opus else 0.45) * found.form.rate


@pytest.mark.parametrize("share", [0.04, 0.5, 0.8, 0.96, 0.999])
def test_a_bad_bit_in_a_flac_costs_one_frame(shelf, tmp_path, share):
    found = read_twice(tmp_path, flipped(shelf["a.flac"], int(len(shelf["a.flac"]) * share)))
    assert_time_is_kept(found, read(shelf.folder / "source.wav"), 0)
    [lost] = found.lost
    assert lost.start % 4608 == 0 and lost.stop == min(lost.start + 4608, SAMPLES)


def test_a_flac_frame_that_is_gone_without_a_trace_keeps_its_place(shelf, tmp_path):
    content = shelf["a.flac"]
    sync = content[content.index(b"\xff\xf8", 8000) :][:3]
    frames = content.split(sync)
    found = read_twice(tmp_path, sync.join(frames[:6] + frames[7:]))
    assert_time_is_kept(found, read(shelf.folder / "source.wav"), 0)
    assert found.lost == [range(5 * 4608, 6 * 4608)]


@pytest.mark.parametrize("variable", [True, False])
@pytest.mark.parametrize("damaged", range(5))
def test_a_bad_bit_among_uneven_blocks_costs_its_block(shelf, tmp_path, damaged, variable):
    sizes = [4096, 1024, 2048, 16, 333]
    whole = read(shelf.folder / "source.wav")[: sum(sizes)]
    header, *frames = flac.uneven(whole * 2**15, sizes, variable)
    frames[damaged] = flipped(frames[damaged], 20)
    found = read_twice(tmp_path, header + b"".join(frames))
    assert_time_is_kept(found, whole, 0)
    assert found.lost == [range(sum(sizes[:damaged]), sum(sizes[: damaged + 1]))]


@pytest.mark.parametrize("junk", [bytes(2048), random.Random(0).randbytes(2048)], ids=["0", "junk"])
def test_damaged_ac3_keeps_its_time(shelf, tmp_path, junk):
    found = read_twice(tmp_path, overwritten(shelf["a.ac3"], 0.5, junk))
    assert_time_is_kept(found, shelf.decoded("a.ac3"), 0.01)  # its dither is drawn anew
    [lost] = found.lost
    assert len(lost) <= 6 * 1536


@pytest.mark.parametrize("share", [0.3, 0.45, 0.6])
@pytest.mark.parametrize("name", SKIPPING)
def test_bytes_that_a_demuxer_passes_over_are_a_loss_and_no_pause(shelf, tmp_path, name, share):
    whole = read_twice(tmp_path, shelf[name]).audio
    found = read_twice(tmp_path, overwritten(shelf[name], share, bytes(4096)))
    assert abs(len(found.audio) - len(whole)) <= 128
    assert len(found.lost) == len(found.notes) == 1


@pytest.mark.parametrize("name", ["a.tta", "a.wv"])
def test_a_wrong_checksum_is_a_loss(shelf, tmp_path, name):
    found = read_twice(tmp_path, flipped(shelf[name], len(shelf[name]) * 2 // 5))
    assert_time_is_kept(found, read(shelf.folder / "source.wav"), 0)
    assert len(found.lost) == 1


@pytest.mark.parametrize("page", [2, 9, -1])
def test_a_damaged_page_does_not_move_the_next_track(shelf, tmp_path, page):
    pages = ogg_pages(shelf["a.ogg"])
    pages[page] = flipped(pages[page], -9)
    found = read_twice(tmp_path, b"".join(pages) + shelf["a.ogg"])
    assert_time_is_kept(found, np.tile(shelf.decoded("a.ogg"), (2, 1)))
    assert len(found.lost) == 1


@pytest.mark.parametrize("page", [0, 1])
@pytest.mark.parametrize("first", [False, True])
def test_a_track_with_a_damaged_header_is_noted(shelf, tmp_path, page, first):
    pages = ogg_pages(shelf["a.ogg"])
    pages[page] = flipped(pages[page], -9)
    tracks = [shelf["a.ogg"], b"".join(pages)]
    found = read_twice(tmp_path, b"".join(tracks[::-1] if first else tracks))
    whole = shelf.decoded("a.ogg")
    assert_same(found.audio[-SAMPLES:] if first else found.audio[:SAMPLES], whole)
    assert len(found.audio) == SAMPLES + sum(map(len, found.lost))
    assert "left out" in found.notes[0]


def test_a_loss_in_bare_aac_is_said_to_be_an_estimate(shelf, tmp_path):
    found = read_twice(tmp_path, overwritten(shelf["a.aac"], 0.5, bytes(2048)))
    whole = shelf.decoded("a.aac")
    [lost] = found.lost
    assert abs(len(found.audio) - len(whole)) <= 1024 and "estimate" in found.notes[0]
    assert_same(found.audio[lost.stop :], whole[lost.stop - len(found.audio) :])


def test_an_mp3_that_starts_inside_a_frame_is_read_from_the_next(shelf, tmp_path):
    found = read_twice(tmp_path, shelf["bare.mp3"][200:])
    assert_time_is_kept(found, shelf.decoded("bare.mp3")[1152:])
    assert "before its first frame" in found.notes[0] and found.lost[0].start == 0


def test_an_ogg_without_its_last_page_gives_the_others(shelf, tmp_path):
    pages = ogg_pages(shelf["a.ogg"])[:-1]
    found = read_twice(tmp_path, b"".join(pages))
    end = int.from_bytes(pages[-1][6:14], "little")
    assert_same(found.audio, shelf.decoded("a.ogg")[:end])
    assert "last page is missing" in found.notes[0]


@pytest.mark.parametrize("name", RECIPES | OTHERS)
def test_a_cut_off_file_gives_what_is_there_with_a_note(shelf, tmp_path, name):
    found = read_twice(tmp_path, shelf[name][: len(shelf[name]) * 3 // 4 - 99])
    whole = shelf.decoded(name)
    assert 0.6 < len(found.audio) / len(whole) < 0.8
    assert_same(found.audio, whole[: len(found.audio)], tolerance_for(name))
    assert "cut off" in found.notes[0] and found.lost == []


def test_a_job_reports_the_loss_and_keeps_the_length(shelf, restore, tmp_path):
    (tmp_path / "a.mp3").write_bytes(overwritten(shelf["a.mp3"], 0.5, bytes(2048)))
    report = restore("a.mp3 --task inpaint --gap 0.2:0.25")
    assert sum("lost to damaged frames" in text for text in report["notes"]) == 1
    assert_same(read(tmp_path / report["output"])[-40_000:], shelf.decoded("a.mp3")[-40_000:])


@pytest.mark.parametrize("name", ["a.flac", "a.mp3"])
def test_lost_frames_are_gaps_for_inpainting(shelf, restore, tmp_path, name):
    content = overwritten(shelf[name], 0.5, bytes(300))
    (tmp_path / name).write_bytes(content)
    damaged = read_twice(tmp_path, content)
    whole = shelf.decoded(name)
    report = restore(f"{name} --task inpaint --model lite -o out.wav --subtype FLOAT")
    [lost] = damaged.lost
    [gap] = report["details"]["dropouts"]
    assert (gap["kind"], gap["channel"], gap["filled"]) == ("lost frame", None, True)
    assert report["gaps"] == [[lost.start / 44_100, lost.stop / 44_100]]
    result = read(tmp_path / "out.wav")
    fill, true = (np.square(each[lost.start : lost.stop]).sum() for each in (result, whole))
    assert abs(10 * np.log10(fill / true)) < 6
    result[lost.start : lost.stop] = 0
    assert_same(result, damaged.audio, 0)
