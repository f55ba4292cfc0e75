"""Across containers, what can be mapped is mapped, and a note names the rest."""

import io

import numpy as np
import pytest
import soundfile
from wavinfo import WavInfoReader

from a2sb_trt import Inpainting
from a2sb_trt.audio.formats import Format
from a2sb_trt.audio.metadata import TimeMap, read_metadata
from a2sb_trt.audio.metadata.data import Data
from tests.support import tagging
from tests.support.audio import music, read, write
from tests.support.media import encode, inspect
from tests.support.tagging import ffmpeg, ffprobe, metaflac, tool

TAGS = {
    "title": "夜 = [night]",
    "artist": "Bérubé",
    "album": "Tape 1",
    "track": "7",
    "date": "1972",
}
COVER = np.random.default_rng(0).integers(256, size=(200, 200, 3), dtype=np.uint8)  # 120 kB
CODECS = {"flac": "flac", "mp3": "libmp3lame", "m4a": "aac"}


def comments(path):
    return metaflac(path, "--export-tags-to=-").splitlines()


@pytest.mark.parametrize(
    "chain", ["mp3 flac", "m4a flac", "flac wav aiff mp3", "flac rf64 flac", "flac ogg opus flac"]
)
def test_tags_and_cover_art_are_kept(carry, tmp_path, chain):
    first, *others = chain.split()
    path = encode(tmp_path / f"0.{first}", music(24_001, 48000), CODECS[first], 48000, TAGS, COVER)
    for number, suffix in enumerate(others, 1):
        path, notes = carry(path, f"{number}.{suffix}")
        tags, covers, samples = inspect(path)
        assert tags.items() >= TAGS.items()
        assert notes == ""
        np.testing.assert_array_equal(covers, [COVER])
        assert 0 <= samples - 24_001 < 1024


@pytest.mark.parametrize("suffix", ["wav", "mp3", "ogg"])
def test_an_album_keeps_its_tags_both_covers_and_its_tracks(carry, tmp_path, suffix):
    output, notes = carry(tagging.album_flac(tmp_path / "a.flac"), f"b.{suffix}")
    found = ffprobe(output)
    tags = inspect(output)[0]  # old FFmpegs pass over a WAV's ID3 texts
    assert tags.items() >= {"track": "A1", "author": "Poet", "shelf": "B 12"}.items()
    assert tags["artist"].replace(" ", "") == "Band;Guest"
    assert found["pictures"] == [(8, "Cover (front)"), (8, "Cover (back)")]
    assert found["chapters"] == [(0, "Track 1"), (0.4, "Track 2")]
    for name in ("the APPLICATION block test", "a block of type 77", "the CUESHEET block"):
        assert name in notes
    if suffix == "wav":  # for programs that read only RIFF's own tags
        assert soundfile.SoundFile(output).tracknumber == "A1"


@pytest.mark.parametrize(
    ("suffix", "left"), [("caf", []), ("w64", ["AUTHOR", "SHELF"]), ("au", ["AUTHOR", "SHELF"])]
)
def test_a_note_names_what_a_container_cannot_hold(carry, tmp_path, suffix, left):
    source = tagging.album_flac(tmp_path / "a.flac")
    output, notes = carry(source, f"b.{suffix}")
    for name in ("the front cover", "the back cover", "markers", *left):
        assert name in notes
    assert ffprobe(output)["tags"].get("author") == (None if left else "Poet")
    np.testing.assert_array_equal(read(output), read(source))


def test_a_broadcast_wav_to_flac_and_back(carry, tmp_path):
    flac, notes = carry(tagging.broadcast_wav(tmp_path / "a.wav"), "b.flac")
    expected = "TITLE=Café", "ENGINEER=Desk 2", "DESCRIPTION=Reel 12", "LOOPLENGTH=14000"
    assert set(comments(flac)) >= set(expected)
    assert ffprobe(flac)["chapters"] == [(0.1, "Intro"), (0.5, "Solo")]
    for name in ("the iXML chunk", "the Xyz1 chunk", "the ends of regions"):
        assert name in notes
    found = WavInfoReader(carry(flac, "c.wav")[0])
    assert (found.bext.originator, found.bext.time_reference) == ("Archive", tagging.TIME_REFERENCE)
    assert found.bext.coding_history.count("a2sb-trt") == 2
    assert list(found.cues.each_cue()) == [(1, 2205), (2, 11025)]
    assert [(loop.start, loop.end) for loop in found.smpl.sample_loops] == [(6000, 19999)]


def test_a_wavpack_gives_its_tags_covers_and_the_chunks_that_it_stored(carry, tmp_path):
    (tmp_path / "back.png").write_bytes(tagging.png(8))
    tags = "-w", "Title=Café", "-w", "Track=A1", "-w", "Author=Poet"
    cover = "--write-binary-tag", f"Cover Art (Back)=@{tmp_path / 'back.png'}"
    wav = tagging.broadcast_wav(tmp_path / "a.wav")
    tool("env", "LC_ALL=C.UTF-8", "wavpack", "-q", *tags, *cover, wav)
    output, notes = carry(tmp_path / "a.wv", "b.flac")
    expected = {"TITLE=Café", "TRACKNUMBER=A1", "AUTHOR=Poet", "ORIGINATOR=Archive"}
    assert set(comments(output)) >= expected
    assert ffprobe(output)["pictures"] == [(8, "Cover (back)")]
    assert "the iXML chunk" in notes


@pytest.mark.parametrize("suffix", ["m4a", "mka", "wma"])
def test_the_tags_and_chapters_of_other_containers(carry, tmp_path, suffix):
    listing = tmp_path / "tags.txt"
    listing.write_text(
        ";FFMETADATA1\ntitle=Tape\ncomposer=Poet\n"
        "[CHAPTER]\nTIMEBASE=1/10\nSTART=0\nEND=4\ntitle=Intro\n"
        "[CHAPTER]\nTIMEBASE=1/10\nSTART=4\nEND=10\ntitle=Solo\n"
    )
    plain = write(tmp_path / "a.wav", music(44100))
    source = ffmpeg(plain, "-i", listing, "-map_metadata", "1", tmp_path / f"a.{suffix}")
    found = ffprobe(carry(source, "b.flac")[0])
    assert found["tags"].items() >= {"title": "Tape", "composer": "Poet"}.items()
    assert found["chapters"] == ffprobe(source)["chapters"]
    assert [title for _, title in found["chapters"]] == ["Intro", "Solo"]


@pytest.mark.parametrize(
    ("before", "after"),
    [
        (tagging.id3_tag([(b"TT2", b"\0Caf\xe9"), (b"TCO", b"\0(17)")], 2), b""),
        (
            tagging.id3_tag(
                [(b"TIT2", b"\1" + "Café".encode("utf-16")), (b"TCON", b"\x0017")],
                3,
                tagging.ID3_UNSYNCHRONISED,
            ),
            b"",
        ),
        (tagging.id3_tag([(b"TIT2", "\3Café".encode()), (b"TCON", b"\3Rock")], 4), b""),
        (b"", tagging.id3v1(b"Caf\xe9")),
        (b"", tagging.ape_tag({b"Title": "Café".encode(), b"Genre": b"Rock"})),
    ],
    ids=["ID3v2.2", "unsynchronised ID3v2.3", "ID3v2.4", "ID3v1", "APE"],
)
def test_each_kind_of_tag_on_an_mp3(carry, tmp_path, before, after):
    source = write(tmp_path / "a.mp3", music(9000))
    source.write_bytes(before + source.read_bytes() + after)
    output, notes = carry(source, "b.flac")
    assert set(comments(output)) >= {"TITLE=Café", "GENRE=Rock"}
    assert notes == ""


def test_id3_frames_with_no_field_go_where_there_is_id3_and_are_named_elsewhere(carry, tmp_path):
    source = write(tmp_path / "a.mp3", music(9000))
    private = b"PRIV", b"owner\0data"
    source.write_bytes(tagging.id3_tag([private]) + source.read_bytes())
    output, notes = carry(source, "b.wav")
    assert (ffprobe(output)["tags"], notes) == ({"id3v2_priv.owner": "data"}, "")
    assert carry(source, "b.flac")[1].endswith("is left out: the ID3 frame PRIV")


def test_a_pipe_and_a_dry_run_name_what_would_be_lost(restorer, restore, tmp_path):
    source = tagging.broadcast_wav(tmp_path / "a.wav")
    notes = restorer.restore_file(source, io.BytesIO(), Inpainting([])).notes
    assert any("pipe" in note and "CODING_HISTORY" in note for note in notes)
    assert "the iXML chunk" in restore("a.wav --task bwe --dry-run -o b.flac")["said"]


@pytest.mark.parametrize("suffix", ["ogg", "flac"])
def test_tags_that_follow_the_audio_of_a_first_track(tmp_path, suffix):
    """A chained Ogg, and a FLAC with an ID3v1 tag."""
    bare = write(tmp_path / "bare.flac", music(9000))
    first, second = (
        ffmpeg(
            bare, "-metadata", f"title={n}", "-metadata", "artist=Band", tmp_path / f"{n}.{suffix}"
        )
        for n in ("One", "Two")
    )
    after = second.read_bytes() if suffix == "ogg" else tagging.id3v1(b"One")
    first.write_bytes(first.read_bytes() + after)
    form = Format("FLAC", "PCM_16", 44100, 1)
    times = TimeMap(44100, 44100, 0, 9000, False)
    output = tmp_path / "b.flac"
    with output.open("wb") as file:
        read_metadata(first, form, form, times, {}).write(file, Data(bare.read_bytes()))
    added = (
        ["CUE_TRACK02_title=Two"]
        if suffix == "ogg"
        else ["DATE=1972", "GENRE=Rock", "TRACKNUMBER=7"]
    )
    found = [line for line in comments(output) if not line.startswith("encoder")]
    assert sorted(found) == [*added, "artist=Band", "title=One"]
