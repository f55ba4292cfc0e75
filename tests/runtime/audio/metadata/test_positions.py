"""Sample numbers follow the audio when its rate is raised, or a part of it is written."""

import re
import struct

import pytest
from wavinfo import WavInfoReader

from tests.support import tagging
from tests.support.audio import music, write
from tests.support.tagging import TIME_REFERENCE, chunk, ffmpeg, ffprobe, metaflac, tool


def ixml_numbers(found):
    names = "FILE_SAMPLE_RATE", "MIDNIGHT_HI", "MIDNIGHT_LO", "SYNC_POINT_LOW"
    return [int(re.search(rf"{name}>(\d+)".encode(), found.ixml.source)[1]) for name in names]


def test_a_broadcast_wav_at_twice_the_rate(carry, tmp_path):
    output, notes = carry(tagging.broadcast_wav(tmp_path / "a.wav"), "b.wav", bwe=True)
    found = WavInfoReader(output)
    assert (found.fmt.sample_rate, found.bext.time_reference) == (44100, 2 * TIME_REFERENCE)
    assert ffprobe(output)["chapters"] == [(0.1, "Intro"), (0.5, "Solo")]
    assert found.cues.range(2) == 8820
    assert [(loop.start, loop.end) for loop in found.smpl.sample_loops] == [(12000, 39999)]
    assert found.smpl.sample_period_ns == 22675
    assert ixml_numbers(found) == [44100, *divmod(6_000_000_000, 2**32), 24000]
    assert notes == "copied as it was, so any positions in it are the source's: the Xyz1 chunk"


@pytest.mark.parametrize("scale", [1, 2])
def test_a_part_of_a_broadcast_wav(carry, tmp_path, scale):
    source = tagging.broadcast_wav(tmp_path / "a.wav")
    output, notes = carry(source, "b.wav", bwe=scale == 2, start=0.2, end=0.6)
    found = WavInfoReader(output)
    assert found.bext.time_reference == scale * (TIME_REFERENCE + 4410)
    assert ffprobe(output)["chapters"] == [(0.3, "Solo")]
    assert (found.cues.range(2), found.smpl.sample_loops) == (scale * 2205, [])
    assert ixml_numbers(found)[3] == scale * (12000 - 4410)
    assert "outside the part that is written: the cue point Intro, a loop" in notes


@pytest.mark.parametrize("suffix", ["flac", "ogg", "mp3"])
@pytest.mark.parametrize(("start", "loop_start"), [(0, "22050"), (0.2, "13230"), (0.6, None)])
def test_a_games_loop(carry, tmp_path, suffix, start, loop_start):
    source = write(tmp_path / "loop.ogg", music(22050, 22050), 22050)
    tool("vorbiscomment", "-w", "-t", "LOOPSTART=11025", "-t", "LOOPLENGTH=5000", source)
    output, notes = carry(source, f"b.{suffix}", bwe=True, start=start)
    tags = ffprobe(output)["tags"]
    assert (tags.get("loopstart"), tags.get("looplength")) == (loop_start, loop_start and "10000")
    assert ("LOOPSTART" in notes) == (loop_start is None)


def test_a_cue_sheet_from_a_later_start(carry, tmp_path):
    output, _ = carry(tagging.album_flac(tmp_path / "a.flac"), "b.flac", start=0.25)
    assert [start for start, _ in ffprobe(output)["chapters"]] == [0, 0.15]
    assert "GBAAA7200001" in metaflac(output, "--export-cuesheet-to=-")
    output, notes = carry(tmp_path / "a.flac", "c.flac", start=0.5)
    assert re.findall(r"TRACK \d+", metaflac(output, "--export-cuesheet-to=-")) == ["TRACK 02"]
    assert "track 1 of the cue sheet" in notes


@pytest.mark.parametrize("suffix", ["mp3", "flac", "aiff", "wav"])
def test_chapters_from_a_later_start(carry, tmp_path, suffix):
    spans = (b"One", 0, 200), (b"Two", 200, 600), (b"Three", 600, 1000)
    frames = [(b"CTOC", b"all\0\3\3One\0Two\0Three\0"), *(tagging.id3_chapter(*s) for s in spans)]
    source = write(tmp_path / "a.mp3", music(44100))
    source.write_bytes(tagging.id3_tag(frames) + source.read_bytes())
    output, notes = carry(source, f"b.{suffix}", start=0.3)
    assert ffprobe(output)["chapters"] == [(0, "Two"), (0.3, "Three")]
    assert "the chapter One" in notes and b"One\0" not in output.read_bytes()


def test_an_aiffs_markers_at_twice_the_rate(carry, tmp_path):
    source = ffmpeg(write(tmp_path / "a.wav", music(22050, 22050), 22050), tmp_path / "a.aiff")
    tagging.with_chunks(source, chunk(b"MARK", struct.pack(">HHI6p", 1, 1, 11025, b"Solo"), ">"))
    output, _ = carry(source, "b.aiff", bwe=True)
    assert dict(tagging.chunks_of(output))[b"MARK"] == struct.pack(">HHI6p", 1, 1, 22050, b"Solo")
    assert ffprobe(carry(output, "c.wav")[0])["chapters"] == [(0.5, "Solo")]


def test_a_radio_carts_timers_at_twice_the_rate(carry, tmp_path):
    def cart(position):
        return b"0101Jingle".ljust(684, b"\0") + struct.pack("<4sI1356x", b"SEC1", position)

    source = write(tmp_path / "a.wav", music(22050, 22050), 22050)
    output, _ = carry(tagging.with_chunks(source, chunk(b"cart", cart(9000))), "b.wav", bwe=True)
    assert dict(tagging.chunks_of(output))[b"cart"] == cart(18000)
