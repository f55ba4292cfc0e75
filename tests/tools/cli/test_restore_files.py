"""Users' files, through the command line."""

import io
import json
import os
import struct
import subprocess
import sys
import tracemalloc
from pathlib import Path

import av
import numpy as np
import pytest
import soundfile

from a2sb_trt import BandwidthExtension
from a2sb_trt.audio import formats
from tests.support.audio import db, level_db, music, read, write
from tests.support.media import encode

pytestmark = pytest.mark.slow

BWE = "--task bwe --cutoff 4k"
GAP = "--task inpaint --gap 0.2:0.25"
FAR = slice(16_000, None)  # more than 0.1 s after that gap


@pytest.mark.parametrize(
    ("name", "container", "subtype"),
    [
        ("a.wav", "WAV", "PCM_U8"),
        ("a.wav", "WAV", "PCM_16"),
        ("a.wav", "WAVEX", "PCM_24"),
        ("a.wav", "WAV", "PCM_32"),
        ("a.wav", "WAV", "FLOAT"),
        ("a.wav", "WAV", "DOUBLE"),
        ("a.wav", "RF64", "PCM_24"),
        ("a.rf64", "RF64", "FLOAT"),
        ("a.w64", "W64", "PCM_16"),
        ("a.flac", "FLAC", "PCM_16"),
        ("a.flac", "FLAC", "PCM_24"),
        ("a.aiff", "AIFF", "PCM_16"),
        ("a.aif", "AIFF", "PCM_24"),
        ("a.caf", "CAF", "PCM_24"),
    ],
)
def test_depth_container_and_untouched_samples_are_kept(
    restore, tmp_path, name, container, subtype
):
    audio = np.random.default_rng(0).uniform(-1, 1, (30_001, 2))
    source = write(tmp_path / name, audio, subtype=subtype, format=container)
    output = Path(restore(name, GAP)["output"])
    info = soundfile.info(output)
    assert (output.suffix, info.format, info.subtype) == (source.suffix, container, subtype)
    np.testing.assert_array_equal(read(output)[FAR], read(source)[FAR])


@pytest.mark.parametrize(
    ("name", "codec", "rate"),
    [
        ("a.mp3", "libmp3lame", 44100),
        ("a.opus", "libopus", 48000),
        ("a.m4a", "aac", 44100),
        ("a.m4a", "alac", 44100),
        ("a.ogg", None, 44100),
    ],
)
def test_compressed_files_become_flac(restore, tmp_path, name, codec, rate):
    audio = music(60_000, rate, 2)
    encode(tmp_path / name, audio, codec, rate) if codec else write(tmp_path / name, audio)
    assert restore(name, GAP)["output"] == "a.restored.flac"
    found = read(tmp_path / "a.restored.flac")
    assert 0 <= len(found) - len(audio) < (1024 if codec == "aac" else 1)
    assert db(audio[FAR], found[: len(audio)][FAR]) > 12


@pytest.mark.parametrize("suffix", [".mp3", ".ogg", ".opus"])
def test_a_lossy_output_on_request(restore, tmp_path, suffix):
    audio = music(200_000, 48000, 2)
    write(tmp_path / "a.wav", audio, 48000)
    restore("a.wav -o", f"b{suffix}", GAP)
    assert db(audio[20_000:], read(tmp_path / f"b{suffix}")[20_000:]) > 10
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.wav", f"b{suffix}", "r.json"]


def test_surround_keeps_its_speakers_from_opus_and_back(restore, tmp_path):
    tones = 0.2 * np.sin(np.outer(np.arange(48000), [400, 500, 600, 60, 700, 800]) * np.pi / 24000)
    encode(tmp_path / "a.opus", tones, "libopus", 48000)
    restore("a.opus", GAP)
    restore("a.restored.flac -o b.opus", GAP)
    with av.open(tmp_path / "b.opus") as file:
        again = np.concatenate([frame.to_ndarray().T for frame in file.decode(audio=0)])
    for found in (read(tmp_path / "a.restored.flac"), again):
        assert abs(np.fft.rfft(found[:48000].T)).argmax(1).tolist() == [400, 500, 600, 60, 700, 800]


def patched(path, offset, data):
    content = bytearray(path.read_bytes())
    content[offset : offset + len(data)] = data
    path.write_bytes(content)


@pytest.mark.parametrize("size", [0, 1000, 10**7, 2**31 - 1, 2**32 - 1])
def test_a_wav_with_a_wrong_length_is_read_to_its_end(restore, tmp_path, size):
    expected = read(source := write(tmp_path / "a.wav", music(70_001, channels=2)))
    patched(source, 4, struct.pack("<I", size))
    patched(source, 40, struct.pack("<I", size))
    said = restore("a.wav", GAP)["said"]
    np.testing.assert_array_equal(read(tmp_path / "a.restored.wav")[FAR], expected[FAR])
    assert ("reading to its real end" in said) == (size in (1000, 10**7))


def test_a_flac_of_unknown_length_is_read_to_its_end(restore, tmp_path):
    expected = read(source := write(tmp_path / "a.flac", music(70_001)))
    patched(source, 22, bytes(4))
    restore("a.flac", GAP)
    np.testing.assert_array_equal(read(tmp_path / "a.restored.flac")[FAR], expected[FAR])


def test_a_header_that_claims_a_huge_size_allocates_nothing(restore, tmp_path):
    patched(write(tmp_path / "a.flac", music(20_000)), 22, b"\xff" * 4)
    patched(write(tmp_path / "b.wav", music(20_000), format="RF64"), 28, struct.pack("<Q", 2**60))
    tracemalloc.start()
    assert "cut off" in restore("a.flac", GAP)["said"]
    restore("b.wav", GAP)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (peak < 100e6, len(read(tmp_path / "b.restored.wav"))) == (True, 20_000)


def test_a_result_past_the_limit_of_wav_is_rf64(cli, restore, toy_models, tmp_path, monkeypatch):
    monkeypatch.setattr(formats, "LARGEST_32_BIT_FILE", 50_000)
    write(tmp_path / "a.wav", music(30_000))
    assert soundfile.info(restore("a.wav", GAP)["output"]).format == "RF64"
    assert "4 GB" in cli("restore a.wav -o a.aiff --model", toy_models[1], GAP).refusal()


@pytest.mark.parametrize(
    "name", ["a b.wav", "Café [live] {1} %s.WAV", "東京の夜.FLAC", "x" * 240 + ".wav"]
)
def test_names_work_and_are_printed_as_typed(restore, tmp_path, name):
    write(tmp_path / name, music(999), format=name.split(".")[1])
    report, output = restore(Path(name), BWE), name.replace(".", ".restored.")
    assert (report["input"], len(read(tmp_path / output))) == (name, 999)
    assert f"wrote {output} " in report["said"]


def test_a_folder_with_twins_and_a_bad_file(cli, toy_models, tmp_path):
    for number, name in enumerate(["in/a.flac", "in/a.ogg", "in/disc 2/a.flac", "more/a.flac"]):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        write(tmp_path / name, music(5000 + number))
    (tmp_path / "in/0.wav").write_text("not audio")
    (tmp_path / "in/notes.txt").write_text("left alone")
    command = "restore in more/a.flac -o out --report r.json --model", toy_models[1], BWE
    result = cli(*command)
    assert (result.status, result.err.count("model toy on")) == (2, 1)
    assert sorted(len(read(path)) for path in tmp_path.glob("out/**/*.flac")) == [
        *range(5000, 5004)
    ]
    assert [e["input"] for e in json.loads((tmp_path / "r.json").read_text())["failed"]] == [
        "in/0.wav"
    ]

    (tmp_path / "in/0.wav").unlink()
    (tmp_path / "out/disc 2/a.restored.flac").unlink()
    again = cli(*command)
    assert (again.status, again.err.count("skipping"), again.err.count("wrote")) == (0, 3, 1)


def cut(suffix, codec=None, **options):
    def make(folder):
        path, audio = folder / f"bad{suffix}", music(200_000, 48000)
        encode(path, audio, codec, 48000, **options) if codec else write(path, audio, 48000)
        os.truncate(path, path.stat().st_size * 2 // 3)
        return path

    return make


def holding(content, name="bad.wav"):
    def make(folder):
        (folder / name).write_bytes(content)
        return folder / name

    return make


def wav_header(channels, rate):
    layout = struct.pack("<HHIIHH", 1, channels, rate, 0, 2 * channels % 2**16, 16)
    return b"RIFF\0\0\0\0WAVEfmt \x10\0\0\0" + layout + b"data\0\0\0\0"


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda folder: folder / "gone.wav", "No such file"),
        (holding(b""), "empty"),
        (holding(b"<html>" * 99, "bad.mp3"), "not audio"),
        (holding(b"#EXTM3U\n#EXTINF:1,\nother.wav\n", "bad.m4a"), "not audio"),
        (holding(wav_header(1, 44100)[:30]), "not audio"),
        (holding(wav_header(1, 44100)), "no audio"),
        (holding(wav_header(65535, 44100)), "channels is 65535"),
        (holding(wav_header(1, 2**31)), "sample rate is 2147483648"),
        (cut(".m4a", "aac"), "cut off"),
        (
            lambda f: write(f / "bad.wav", np.r_[music(88200), np.nan], subtype="FLOAT"),
            "NaN or infinity at 2.000 s",
        ),
    ],
)
def test_a_bad_file_gets_one_line_and_leaves_nothing(cli, toy_models, tmp_path, make, cause):
    path, before = make(tmp_path), list(tmp_path.iterdir())
    result = cli("restore", Path(path.name), "--model", toy_models[1], BWE)
    assert result.refusal().startswith(f"error: {path.name}: ")
    assert cause in result.refusal()
    assert [line for line in result.err.splitlines()[:-1] if "model toy" not in line] == []
    assert list(tmp_path.iterdir()) == before


def test_too_many_gaps_are_refused_before_any_audio_is_read(cli, tmp_path):
    (tmp_path / "g.txt").write_text("".join(f"{n}\t{n}.5\n" for n in range(100_001)))
    assert "the limit is 100000" in cli("restore gone.wav --task inpaint --gaps g.txt").refusal()


@pytest.fixture
def piped(toy_models, tmp_path):
    def run(content, words):
        command = [sys.executable, "-m", "a2sb_trt_tools", "restore", *words.split()]
        command += ["--precision=fp32", "--model", toy_models[1]]
        return subprocess.run(
            command, input=content, cwd=tmp_path, capture_output=True, check=False
        )

    return run


def test_a_pipe_gives_what_the_file_gives(piped, restore, tmp_path):
    source = write(tmp_path / "a.wav", music(150_001, 22050, 2), 22050, "PCM_24")
    expected = read(tmp_path / restore("a.wav", BWE)["output"])
    assert level_db(expected[:, 0], 12_000) > -40
    patched(source, 40, b"\xff" * 4)  # as a program that writes to a pipe leaves it
    for words in ("-", "a.wav -o -"):
        result = piped(source.read_bytes(), f"{words} {BWE}")
        assert result.returncode == 0, result.stderr
        found, rate = soundfile.read(io.BytesIO(result.stdout))
        assert rate == 44100
        np.testing.assert_array_equal(found, expected)
    assert piped(source.read_bytes(), f"- -o b.wav {BWE}").returncode == 0
    assert (tmp_path / "b.wav").read_bytes().startswith(b"RIFF")
    np.testing.assert_array_equal(read(tmp_path / "b.wav"), expected)


def test_a_pipe_needs_wav_and_a_cutoff(piped, tmp_path):
    wav, flac = (write(tmp_path / n, music(999)).read_bytes() for n in ("a.wav", "a.flac"))
    for content, words, cause in (
        (wav, "- --task bwe", b"--cutoff"),
        (flac, f"- {BWE}", b"not a WAV"),
    ):
        result = piped(content, words)
        assert (result.returncode, result.stdout, cause in result.stderr) == (2, b"", True)


def test_a_pipe_is_written_while_it_is_still_being_read(restorer, tmp_path):
    source = io.BytesIO(write(tmp_path / "a.wav", music(2_000_000)).read_bytes())
    read_by_then = []

    class Sink(io.BytesIO):
        def write(self, data):
            read_by_then.append(source.tell())

    restorer.restore_file(source, Sink(), BandwidthExtension(4000))
    assert read_by_then[0] < source.tell() / 3
