"""When the container stays the same, everything is carried across as it is."""

import re
import struct

import numpy as np
import pytest
from wavinfo import WavInfoReader

from tests.support import tagging
from tests.support.audio import music, read, write
from tests.support.tagging import chunk, chunks_of, ffmpeg, ffprobe, metaflac, tool

pytestmark = pytest.mark.slow


def test_a_broadcast_wav_keeps_every_chunk_and_gains_a_line_of_history(carry, tmp_path):
    source = tagging.broadcast_wav(tmp_path / "a.wav", 22051)
    output, notes = carry(source, "b.wav")
    before, after = (
        [each for each in chunks_of(path) if each[0] not in (b"fmt ", b"bext")]
        for path in (source, output)
    )
    assert (after, notes) == (before, "")
    assert dict(chunks_of(output))[b"bext"].startswith(dict(chunks_of(source))[b"bext"])
    found = WavInfoReader(output, info_encoding="cp1252")
    assert (found.info.title, found.bext.time_reference) == ("Café", tagging.TIME_REFERENCE)
    line = r"A=PCM,F=22050,W=16,M=mono,T=a2sb-trt [\d.]+\w*; model toy; gaps none\r\n"
    assert re.fullmatch(rf"A=ANALOGUE,T=A80\r\n{line}", found.bext.coding_history)
    again, _ = carry(output, "c.wav")
    assert WavInfoReader(again).bext.coding_history.count("a2sb-trt") == 2


@pytest.mark.parametrize("subtype", ["PCM_U8", "PCM_24", "FLOAT"])
def test_chunks_go_into_an_rf64_and_back(carry, tmp_path, subtype):
    source = tagging.broadcast_wav(tmp_path / "a.wav", 22051)
    long, _ = carry(source, "b.rf64", subtype=subtype)
    output, notes = carry(long, "c.wav")
    tolerance = 2**-7 if subtype == "PCM_U8" else 0
    for path in (long, output):
        assert path.read_bytes().endswith(chunk(b"Xyz1", b"odd"))
        assert ffprobe(path)["duration_ts"] == 22051
        assert WavInfoReader(path).ixml.project == "Café"
        np.testing.assert_allclose(read(path), read(source), atol=tolerance)
    assert notes == ""


def copied_blocks(flac):
    """metaflac's list of the blocks, without what is written anew, such as the vendor string."""
    listing = metaflac(flac, "--list", "--except-block-type=STREAMINFO,SEEKTABLE")
    return re.sub(r"(?s)type: 4 .*?comments: \d+", "", listing)


def test_a_flac_keeps_every_block(carry, tmp_path):
    source = tagging.album_flac(tmp_path / "a.flac")
    output, notes = carry(source, "b.flac", bwe=True)
    before = copied_blocks(source)
    after = copied_blocks(output)
    after, marks = re.subn(r" +comment\[\d+\]: GENERATED_AUDIO=.*\n", "", after)
    assert (after, marks, notes) == (before, 1, "")
    for text in ("TRACKNUMBER=A1", "AUTHOR=Poet", "Cover (back)", "GBAAA7200001", "type: 77"):
        assert text in after
    tool("flac", "--test", output)


def test_a_flacs_seek_table_leads_to_the_new_frames(carry, tmp_path):
    output, _ = carry(tagging.album_flac(tmp_path / "a.flac"), "b.flac", subtype="PCM_24")
    ours = metaflac(output, "--list", "--block-type=SEEKTABLE")
    metaflac(output, "--remove", "--block-type=SEEKTABLE")
    metaflac(output, "--add-seekpoint=4x")
    theirs = metaflac(output, "--list", "--block-type=SEEKTABLE")
    points = re.findall(r"sample_number=.*", ours)
    assert (points, len(points)) == (re.findall(r"sample_number=.*", theirs), 4)


@pytest.mark.parametrize(("suffix", "codec"), [(".ogg", "libvorbis"), (".opus", "libopus")])
def test_an_ogg_keeps_its_comments(carry, tmp_path, suffix, codec):
    plain = write(tmp_path / "a.wav", music(24000, 48000), 48000)
    tags = {"TRACKNUMBER": "A1", "AUTHOR": "Poet", "Long": "x" * 70_000}
    words = [word for pair in tags.items() for word in ("-metadata", "=".join(pair))]
    source = ffmpeg(plain, "-c:a", codec, *words, tmp_path / f"a{suffix}")
    output, notes = carry(source, f"b{suffix}")
    assert (ffprobe(output)["tags"], notes) == (ffprobe(source)["tags"], "")
    assert len(read(output)) == len(read(source))
    if suffix == ".ogg":
        assert tool("vorbiscomment", output) == tool("vorbiscomment", source)
        assert b"WARNING" not in tool("ogginfo", output)


def test_an_mp3_keeps_its_tags_to_the_byte(carry, tmp_path):
    source = write(tmp_path / "a.mp3", music(30_000))
    frames = [(b"TIT2", b"\0Caf\xe9"), (b"PRIV", b"owner\0\1\2"), (b"XABC", b"unknown")]
    before = tagging.id3_tag(frames, 4)
    after = tagging.ape_tag({b"Shelf": b"B 12"}) + tagging.id3v1(b"Caf\xe9")
    source.write_bytes(before + source.read_bytes() + after)
    output, notes = carry(source, "b.mp3")
    data = output.read_bytes()
    assert (data[: len(before)], data[-len(after) :], notes) == (before, after, "")
    assert (ffprobe(output)["tags"]["title"], len(read(output))) == ("Café", 30_000)


@pytest.mark.parametrize("subtype", ["PCM_24", "FLOAT"])
def test_an_aiff_keeps_every_chunk(carry, tmp_path, subtype):
    own = {b"NAME": b"Tape", b"APPL": b"stocodd", b"ID3 ": tagging.id3_tag([(b"TALB", b"\0Reel")])}
    source = write(tmp_path / "a.aiff", music(9001), subtype=subtype)
    tagging.with_chunks(source, after=b"".join(chunk(*each, ">") for each in own.items()))
    output, notes = carry(source, "b.aiff")
    assert (chunks_of(output)[-3:], notes) == (list(own.items()), "")
    assert ffprobe(output)["tags"].items() >= {"title": "Tape", "album": "Reel"}.items()
    np.testing.assert_array_equal(read(output), read(source))


@pytest.mark.parametrize("suffix", [".caf", ".au", ".w64"])
def test_the_rarer_containers_keep_what_they_have(carry, tmp_path, suffix):
    plain = write(tmp_path / "a.wav", music(9000))
    source = ffmpeg(plain, "-metadata", "title=Tape", tmp_path / f"a{suffix}")
    data = source.read_bytes()
    unknown = b""
    if suffix == ".caf":
        unknown = b"uuid" + struct.pack(">q", 17) + bytes(range(17))
        source.write_bytes(data[:52] + unknown + data[52:])
    elif suffix == ".w64":
        unknown = bytes(range(1, 17)) + struct.pack("<Q", 29) + b"extra\0\0\0"
        size = struct.pack("<Q", len(data) + len(unknown))
        source.write_bytes(data[:16] + size + data[24:80] + unknown + data[80:])
    output, notes = carry(source, f"b{suffix}")
    found = ffprobe(output)
    assert (found["tags"], notes) == (ffprobe(source)["tags"], "")
    assert (unknown or b"=Tape") in output.read_bytes()
    assert found["duration_ts"] == 9000
    np.testing.assert_array_equal(read(output), read(plain))


def test_what_described_the_old_samples_is_named_and_left_out(carry, tmp_path):
    source = tagging.with_chunks(write(tmp_path / "a.wav", music(9000)), chunk(b"MD5 ", bytes(16)))
    output, notes = carry(source, "b.wav")
    assert notes == "left out, as it is true only of the old audio: the MD5 chunk"
    assert b"MD5 " not in dict(chunks_of(output))
