"""Sound files of every kind are read whole, as the ffmpeg program plays them."""

import errno
import io
import socket
import struct
import subprocess
import sys
import tracemalloc
from pathlib import Path

import numpy as np
import pytest

from a2sb_trt import BandwidthExtension, InputError
from a2sb_trt.audio.reading import AudioFile
from a2sb_trt.audio.signal import UNKNOWN_LENGTH
from tests.support.audio import music, noise, read, write
from tests.support.recordings import (
    ID3V1,
    SAMPLES,
    Shelf,
    assert_same,
    ogg_pages,
    program,
    read_twice,
    tolerance_for,
    with_granule,
)

pytestmark = pytest.mark.slow

FORMATS = {
    "a.flac": "",
    "a.mp3": "",
    "bare.mp3": "-q:a 2 -write_xing 0 -id3v2_version 0",
    "a.mp2": "",
    "a.ogg": "",
    "a.opus": "",
    "a.au": "",
    "a.ac3": "",
    "a.wma": "",
    "a.wv": "",
    "a.m4a": "",
    "a.aac": "",
    "tagged.aac": "-write_id3v2 1",
    "mp3-in.wav": "-c:a libmp3lame",
    "flac-in.oga": "-c:a flac",
    "alac.caf": "-c:a alac",
    "video.webm": "-map 1 -c:v libvpx",
    "video.mp4": "-map 1 -c:v mpeg4",
    "video.ogv": "-map 1",
}
OTHERS = {
    "short.ogg": "-t 1 -q:a 1",
    "mono.ogg": "-t 1 -ac 1",
    "48k.ogg": "-ar 48000",
    "48k.flac": "-ar 48000",
    "tracks.mka": "-map 0 -c:a flac",
    "long.wav": "-rf64 always",
    "a.aiff": "",
}
ID3 = b"ID3\3\0\0\0\0\0\x40" + bytes(64)
WITH_FOOTER = b"ID3\4\0\x10\0\0\0\x0cTIT2\0\0\0\2\0\0\3x3DI\4\0\x10\0\0\0\x0c"


@pytest.fixture(scope="module")
def shelf(tmp_path_factory):
    return Shelf(tmp_path_factory.mktemp("shelf"), FORMATS | OTHERS)


@pytest.mark.parametrize("name", FORMATS)
def test_it_is_read_as_ffmpeg_plays_it(shelf, tmp_path, name):
    found = read_twice(tmp_path, shelf[name])
    assert_same(found.audio, shelf.decoded(name), tolerance_for(name))
    assert (found.lost, found.notes) == ([], [])


@pytest.mark.parametrize("name", ["a.mp3", "a.ogg", "a.opus"])
def test_it_is_in_step_with_libsndfile(shelf, tmp_path, name):
    found = read_twice(tmp_path, shelf[name]).audio
    tolerance = 1e-5 if name == "a.mp3" else 0
    assert_same(found, read(shelf.folder / name, "float32"), tolerance)


@pytest.mark.parametrize(
    "name", ["mp3-in.wav", "flac-in.oga", "alac.caf", "video.webm", "video.mp4"]
)
def test_it_is_restored_whole(shelf, restore, tmp_path, name):
    (tmp_path / name).write_bytes(shelf[name])
    output = restore(name, "--task inpaint --gap 0.2:0.25")["output"]
    assert_same(read(tmp_path / output)[20_000:], shelf.decoded(name)[20_000:])


@pytest.mark.parametrize(
    ("before", "name", "after"),
    [
        (2 * ID3, "bare.mp3", b""),
        (WITH_FOOTER, "a.mp3", ID3V1),
        (WITH_FOOTER, "a.aac", ID3V1),
        (b"", "bare.mp3", WITH_FOOTER),
        (b"", "a.flac", ID3V1),
        (WITH_FOOTER, "a.flac", b""),
        (b"", "a.ogg", ID3V1),
        (ID3, "a.ogg", b""),
    ],
    ids=lambda value: value if isinstance(value, str) else len(value),
)
def test_tags_around_the_audio_are_passed_over(shelf, tmp_path, before, name, after):
    found = read_twice(tmp_path, before + shelf[name] + after)
    assert_same(found.audio, shelf.decoded(name))
    assert found.notes == []


def test_an_mp3_that_starts_loud_and_states_no_length_is_read_to_its_end(tmp_path):
    audio = np.r_[noise(22050), 1e-4 * music(200_000)]
    write(tmp_path / "a.wav", audio)
    content = program("ffmpeg -i a.wav -q:a 2 -write_xing 0 -f mp3 -", tmp_path)
    assert 0 <= len(read_twice(tmp_path, 2 * ID3 + content).audio) - len(audio) < 2304


@pytest.mark.parametrize(
    "names",
    [
        "short.ogg a.ogg short.ogg",
        "a.opus a.opus",
        "a.mp3 a.mp3",
        "a.flac a.flac",
        "source.wav source.wav",
    ],
)
def test_every_track_of_a_chain_is_read(shelf, tmp_path, names):
    found = read_twice(tmp_path, b"".join(shelf[name] for name in names.split()))
    assert_same(found.audio, np.concatenate([read(shelf.folder / n) for n in names.split()]))
    assert found.notes == []


def test_a_mono_track_in_a_stereo_chain_plays_on_both_sides(shelf, tmp_path):
    found = read_twice(tmp_path, shelf["a.ogg"] + shelf["mono.ogg"]).audio[SAMPLES:]
    assert_same(found, np.stack(2 * [read(shelf.folder / "mono.ogg")], 1))


def test_a_rip_that_joins_a_broadcast_late_has_lost_nothing(shelf, tmp_path):
    pages = ogg_pages(shelf["a.ogg"])
    found = read_twice(tmp_path, b"".join(pages[:2] + [with_granule(p, 10**9) for p in pages[3:]]))
    assert_same(found.audio, shelf.decoded("a.ogg")[-len(found.audio) :])
    assert len(found.audio) > SAMPLES / 2 and found.notes == []


def stating(flac, samples):
    return flac[:22] + struct.pack(">I", samples) + flac[26:]


@pytest.mark.parametrize("stated", [None, 0, SAMPLES, SAMPLES + 144_000])
def test_a_flac_whose_rate_changes_is_refused_with_the_cause(shelf, tmp_path, stated):
    first = shelf["a.flac"]
    second = shelf["48k.flac"]
    if stated is not None:  # one stream, and not two files joined
        first = stating(first, stated)
        second = second[second.index(b"\xff\xf8", 8000) :]
    with pytest.raises(InputError, match=r"rate changes from 44100 to 48000 Hz at 3\.000 s"):
        read_twice(tmp_path, first + second)


def test_a_chain_whose_rate_changes_is_refused_with_the_cause(shelf, tmp_path):
    with pytest.raises(InputError, match=r"rate changes from 44100 to 48000 Hz at 3\.000 s"):
        read_twice(tmp_path, shelf["a.ogg"] + shelf["48k.ogg"])


@pytest.mark.parametrize("stated", [0, 50_000])
def test_a_flac_that_understates_its_length_is_read_to_its_end(shelf, tmp_path, stated):
    found = read_twice(tmp_path, stating(shelf["a.flac"], stated))
    assert_same(found.audio, read(shelf.folder / "source.wav"), 0)


def test_an_ogg_a_few_samples_shorter_than_it_says_is_read(shelf, tmp_path):
    *pages, last = ogg_pages(shelf["a.ogg"])
    found = read_twice(tmp_path, b"".join(pages) + with_granule(last, 1100))
    assert_same(found.audio[:SAMPLES], shelf.decoded("a.ogg"))
    assert f"{SAMPLES + 1100 - len(found.audio)} samples fewer" in found.notes[0]


def test_a_short_last_frame_that_is_counted_as_whole_is_no_damage(tmp_path):
    write(tmp_path / "a.wav", music(3 * 4096 + 100))
    program("ffmpeg -i a.wav -c:a alac b.caf", tmp_path)
    found = read_twice(tmp_path, (tmp_path / "b.caf").read_bytes())
    assert (len(found.audio), found.notes) == (3 * 4096 + 100, [])


def test_bw64_is_read(shelf, tmp_path):
    found = read_twice(tmp_path, b"BW64" + shelf["long.wav"][4:])
    assert_same(found.audio, read(shelf.folder / "source.wav"), 0)
    assert (found.form.container, found.notes) == ("RF64", [])


def test_an_aiff_whose_recorder_crashed_is_read_to_its_end(shelf, tmp_path):
    content = shelf["a.aiff"]
    size = content.index(b"SSND") + 4
    found = read_twice(tmp_path, content[:size] + struct.pack(">I", 4008) + content[size + 4 :])
    assert_same(found.audio, read(shelf.folder / "source.wav"), 0)
    assert "reading to its real end" in found.notes[0]


@pytest.mark.parametrize(
    ("bits", "command", "subtype"),
    [
        (12, "flac a.wav -o b", "PCM_16"),
        (20, "flac a.wav -o b", "PCM_24"),
        (32, "flac a.wav -o b", "PCM_32"),
        (20, "cp a.wav b", "PCM_24"),
        (24, "wavpack a.wav -o b.wv", "PCM_24"),
        (32, "wavpack a.wav -o b.wv", "PCM_32"),
    ],
)
def test_every_bit_of_an_unusual_depth_is_read(tmp_path, bits, command, subtype):
    steps = 2 ** (bits - 1)
    audio = np.random.default_rng(0).integers(-steps, steps, (9000, 2)) / steps
    wav = write(tmp_path / "a.wav", audio, subtype=subtype, format="WAVEX").read_bytes()
    (tmp_path / "a.wav").write_bytes(wav[:38] + bytes([bits]) + wav[39:])
    program(command, tmp_path)
    found = read_twice(tmp_path, (tmp_path / command.split()[-1]).read_bytes())
    assert_same(found.audio, audio, 0)
    assert (found.form.subtype, found.notes) == (subtype, [])


@pytest.mark.parametrize("command", ["oggenc a.wav -o b.ogg", "ffmpeg -i a.wav -c:a alac b.caf"])
def test_surround_is_read_in_the_order_of_wav(tmp_path, command):
    hertz = [400, 500, 600, 60, 700, 800]
    write(tmp_path / "a.wav", 0.2 * np.sin(np.outer(np.arange(44100), hertz) * np.pi / 22050))
    program(command, tmp_path)
    content = (tmp_path / command.split()[-1]).read_bytes()
    chains = [content, 2 * content] if "ogg" in command else [content]
    for chain in chains:
        found = read_twice(tmp_path, chain).audio[-44100:]
        assert abs(np.fft.rfft(found.T)).argmax(1).tolist() == hertz


def test_a_second_sound_track_is_noted(shelf, tmp_path):
    assert "2 sound tracks" in read_twice(tmp_path, shelf["tracks.mka"]).notes[0]


@pytest.mark.parametrize("stated", [4000, 10**7])
def test_a_wav_stream_with_a_wrong_length_is_read_to_its_end(restorer, tmp_path, stated):
    wav = write(tmp_path / "a.wav", music(20_000)).read_bytes()
    stream = io.BytesIO(wav[:40] + struct.pack("<I", stated) + wav[44:])
    report = restorer.restore_file(stream, tmp_path / "b.wav", BandwidthExtension(4000))
    assert len(read(tmp_path / "b.wav")) == 20_000
    assert any("reading to its real end" in text for text in report.notes)


@pytest.mark.parametrize("name", ["bare.mp3", "a.aac", "video.webm", "source.wav"])
def test_a_read_error_is_an_error_and_not_the_end(shelf, monkeypatch, name):
    class BadDisk(io.BytesIO):
        def read(self, size=-1):
            if self.tell() <= len(self.getvalue()) * 3 // 4 < self.tell() + size:
                raise OSError(errno.EIO, "Input/output error")
            return super().read(size)

    file = AudioFile(shelf.folder / name)
    content = shelf[name]
    monkeypatch.setattr(Path, "open", lambda *_, **__: BadDisk(content))
    with pytest.raises(InputError, match=r"cannot be read after .* \(Input/output error\)"):
        list(file.blocks(0, UNKNOWN_LENGTH))


def test_a_playlist_opens_no_other_file_and_no_address(shelf, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "a.mp3").write_bytes(shelf["a.mp3"])
    hls = "#EXTM3U\n#EXT-X-TARGETDURATION:3\n#EXTINF:3,\n{}\n#EXT-X-ENDLIST\n"
    local = {
        "b.m3u8": hls.format(tmp_path / "a.mp3"),
        "b.wav": "ffconcat version 1.0\nfile a.mp3\n",
    }
    with socket.create_server(("127.0.0.1", 0)) as server:
        remote = {"c.m3u8": hls.format(f"http://127.0.0.1:{server.getsockname()[1]}/a.mp3")}
        for name, text in (local | remote).items():
            (tmp_path / name).write_text(text)
            with pytest.raises(InputError, match="not audio"):
                AudioFile(tmp_path / name)
        server.setblocking(False)
        with pytest.raises(BlockingIOError):
            server.accept()
    for name in local:  # unguarded, FFmpeg does follow them
        assert len(program(f"ffmpeg -i {name} -f u8 -", tmp_path)) >= SAMPLES


def test_wav_and_flac_do_not_import_pyav(shelf):
    script = """if True:
        import pathlib, sys
        from a2sb_trt.audio.reading import AudioFile
        for name in "source.wav", "a.flac", "a.mp3":
            list(AudioFile(pathlib.Path(name)).blocks(0, 10**9))
            print("av" in sys.modules)"""
    said = subprocess.check_output([sys.executable, "-c", script], cwd=shelf.folder)
    assert said.split() == [b"False", b"False", b"True"]


def test_a_long_chain_is_read_in_bounded_memory(shelf, tmp_path):
    (tmp_path / "a").write_bytes(40 * shelf["a.ogg"])  # 42 MB of samples
    file = AudioFile(tmp_path / "a")
    tracemalloc.start()
    length = sum(len(block) for block in file.blocks(0, UNKNOWN_LENGTH))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert length == 40 * SAMPLES
    assert peak < 8e6
