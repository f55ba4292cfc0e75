"""No fault in metadata, or in writing it, costs any audio."""

import errno
import os
import resource
import struct
import tarfile
import tracemalloc

import numpy as np
import psutil
import pytest

from a2sb_trt import A2SBError, BandwidthExtension, InputError, Options
from a2sb_trt.audio.formats import Format
from a2sb_trt.audio.metadata import TimeMap, carrying, read_metadata
from tests.support import tagging
from tests.support.audio import ROOT, music, read, write
from tests.support.tagging import chunk, chunks_of, ffprobe, metaflac

pytestmark = pytest.mark.slow

TITLE = chunk(b"LIST", b"INFO" + chunk(b"INAM", b"Kept\0"))


@pytest.mark.parametrize(
    "damaged",
    [
        chunk(b"bext", b"short"),
        chunk(b"cue ", struct.pack("<I", 2**31)),
        chunk(b"smpl", bytes(28) + b"\xff" * 8),
        chunk(b"id3 ", b"ID3\3\0\0\0\0\1\0TIT2\x7f\xff\xff\xff\0\0"),
        b"iXML\xff\xff\0\0<BWF",
    ],
    ids=lambda data: data[:4].decode(),
)
def test_a_damaged_chunk_costs_neither_the_audio_nor_the_others(carry, tmp_path, damaged):
    source = write(tmp_path / "a.wav", music(9000))
    audio = read(source)[441:]
    tagging.with_chunks(source, after=TITLE + damaged)
    for name in ("b.wav", "b.flac"):
        output, notes = carry(source, name, start=0.01)
        assert ffprobe(output)["tags"]["title"] == "Kept"
        assert "damaged" in notes
        np.testing.assert_array_equal(read(output), audio)


def test_a_fault_of_our_own_costs_only_the_metadata(carry, tmp_path, monkeypatch):
    def faulty_reader(*_):
        raise IndexError

    monkeypatch.setattr(carrying, "read_source", faulty_reader)
    source = tagging.broadcast_wav(tmp_path / "a.wav")
    output, notes = carry(source, "b.wav")
    assert "its metadata cannot be read, and is left out" in notes
    np.testing.assert_array_equal(read(output), read(source))


def test_a_name_from_the_file_cannot_steer_the_terminal(carry, tmp_path):
    source = write(tmp_path / "a.mp3", music(9000))
    source.write_bytes(tagging.id3_tag([(b"TXXX", b"\0\x1b[2J\n\0x")]) + source.read_bytes())
    assert carry(source, "b.flac")[1].endswith("is left out: ?[2J?")


@pytest.mark.skipif(not hasattr(psutil.Process, "io_counters"), reason="reads are not counted")
def test_zeros_after_a_short_length_field_are_not_searched_for_chunks(tmp_path):
    source = tagging.with_chunks(write(tmp_path / "a.wav", music(9000)), TITLE)
    os.truncate(source, 100_000_000)
    form = Format("WAV", "PCM_16", 44100, 1)
    before = psutil.Process().io_counters().read_count
    metadata = read_metadata(source, form, form, TimeMap(44100, 44100, 0, 50_000_000, False), {})
    assert psutil.Process().io_counters().read_count - before < 200
    assert [block.name for block in metadata.blocks] == [b"LIST"]


def test_a_huge_chunk_is_copied_in_pieces(carry, tmp_path):
    huge = chunk(b"vide", np.random.default_rng(0).bytes(40_000_000))
    source = tagging.with_chunks(write(tmp_path / "a.wav", music(9000)), after=huge)
    tracemalloc.start()
    try:
        output, _ = carry(source, "b.wav")
        assert tracemalloc.get_traced_memory()[1] < 10e6
    finally:
        tracemalloc.stop()
    assert output.read_bytes().endswith(huge)


def test_a_cover_too_large_for_flac_is_named(carry, tmp_path):
    frames = [(b"TIT2", b"\0Kept"), (b"APIC", b"\0image/png\0\3\0" + bytes(2**24))]
    source = write(tmp_path / "a.wav", music(9000))
    output, notes = carry(
        tagging.with_chunks(source, after=chunk(b"id3 ", tagging.id3_tag(frames))), "b.flac"
    )
    assert "the front cover, of more than 16 MB" in notes
    assert metaflac(output, "--show-tag=TITLE") == "TITLE=Kept\n"


@pytest.mark.parametrize("suffix", ["wav", "flac", "mp3"])
def test_a_disk_that_fills_while_the_metadata_is_added(restorer, tmp_path, suffix):
    frames = [(b"TIT2", b"\0Kept"), (b"APIC", b"\0image/png\0\3\0" + tagging.png(900))]
    source = write(tmp_path / "a.wav", music(6 * 65536))
    tagging.with_chunks(source, after=chunk(b"id3 ", tagging.id3_tag(frames)))
    whole = tmp_path / f"whole.{suffix}"
    output = tmp_path / f"out.{suffix}"
    job = BandwidthExtension(4000), Options(steps=2)
    expected = restorer.restore_file(source, whole, *job)
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (2_000_000, limits[1]))  # room for the draft alone
    try:
        with pytest.raises(A2SBError, match=f"cannot be written: {os.strerror(errno.EFBIG)}"):
            restorer.restore_file(source, output, *job)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert restorer.restore_file(source, output, *job).windows < 0.7 * expected.windows
    assert output.read_bytes() == whole.read_bytes()
    assert ffprobe(output)["pictures"] == [(900, "Cover (front)")]
    assert sorted(tmp_path.iterdir()) == [source, output, whole]


def test_a_source_whose_large_metadata_changes_meanwhile_is_not_half_copied(restorer, tmp_path):
    source = write(tmp_path / "a.wav", music(9000))
    tagging.with_chunks(source, after=chunk(b"vide", bytes(2**24)))
    job = source, tmp_path / "b.wav", BandwidthExtension(4000), Options(steps=2)
    with pytest.raises(InputError, match="changed before its metadata was copied"):
        restorer.restore_file(*job, progress=lambda _: os.utime(source, (0, 0)))
    restorer.restore_file(*job)
    assert chunks_of(source)[-1] in chunks_of(tmp_path / "b.wav")


def test_a_job_that_release_0_2_0_began_is_finished_with_the_metadata(cli, tmp_path):
    with tarfile.open(ROOT / "tests/released/0.2.0.tar.xz") as archive:
        for member in filter(tarfile.TarInfo.isfile, archive):
            path = tmp_path / member.name
            path.parent.mkdir(exist_ok=True)
            path.write_bytes(archive.extractfile(member).read())
    tagging.with_chunks(tmp_path / "long.wav", chunk(b"bext", b"Reel 12".ljust(602, b"\0")), TITLE)
    job = "restore long.wav --task bwe --cutoff 4k --steps 2 --model toy --precision fp32"
    assert "resuming after" in cli(job, "-o out.wav").err
    found = ffprobe(tmp_path / "out.wav")
    assert (found["tags"]["title"], found["tags"]["comment"]) == ("Kept", "Reel 12")
    assert found["duration"] == ffprobe(tmp_path / "long.wav")["duration"]
