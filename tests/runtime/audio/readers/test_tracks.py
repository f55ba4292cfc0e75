"""Choosing a sound track, and putting a delayed one back. The ffmpeg programs are the judges."""

import json
import re
import shlex
import subprocess
from fractions import Fraction

import numpy as np
import pytest

from a2sb_trt import (
    BandwidthExtension,
    Inpainting,
    InputError,
    Options,
    check_job,
    inspect_file,
)
from tests.support import media
from tests.support.audio import music, read, write
from tests.support.jobs import BWE, interrupted
from tests.support.recordings import program

pytestmark = pytest.mark.slow

PICTURE = "-f lavfi -i testsrc=duration=2:size=32x32:rate=25"
NOTHING = Inpainting([])
TITLES = "-metadata:s:a:0 title=One -metadata:s:a:1 title=Two"
# The options that make each from a mono and a stereo sound.
TWO_TRACKS = {
    "second-default.mka": "-map 1 -map 0 -c:a flac -disposition:a:0 0 -disposition:a:1 default",
    "first-default.mka": "-map 0 -map 1 -c:a flac -disposition:a:0 default -disposition:a:1 0",
    "second-default.mov": "-map 1 -map 0 -c:a alac -disposition:a:0 0 -disposition:a:1 default",
    "most-channels.avi": "-map 0 -map 1 -c:a pcm_s16le",
    "side-by-side.oga": "-map 0 -map 1 -c:a flac",
}


@pytest.fixture(scope="module")
def shelf(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tracks")
    write(folder / "mono.wav", music(200_000)[::-1] / 2, subtype="PCM_16")
    write(folder / "stereo.wav", music(190_000, channels=2) / 2, subtype="PCM_16")
    outputs = " ".join(f"{words} {TITLES} {name}" for name, words in TWO_TRACKS.items())
    program(f"ffmpeg -i mono.wav -i stereo.wav {outputs}", folder)
    return folder


def played(path, selection=""):
    words = f"ffmpeg -i {shlex.quote(str(path))} {selection} -vn -f f32le -"
    return np.frombuffer(program(words, path.parent), np.float32)


@pytest.mark.parametrize("name", TWO_TRACKS)
def test_each_track_is_the_one_that_ffmpeg_takes(name, shelf, restorer, tmp_path):
    for track, selection in {None: "", 1: "-map a:0", 2: "-map a:1"}.items():
        output = tmp_path / f"{track}.flac"
        report = restorer.restore_file(shelf / name, output, NOTHING, Options(track=track))
        assert np.array_equal(read(output).ravel(), played(shelf / name, selection))
        assert any("2 sound tracks" in note for note in report.notes) == (track is None)


@pytest.mark.parametrize("name", ["second-default.mka", "second-default.mov", "side-by-side.oga"])
@pytest.mark.parametrize(("flag", "title"), [("--track 1", "One"), ("--track 2", "Two")])
def test_the_result_has_its_own_tracks_tags(name, flag, title, shelf, restore, tmp_path):
    restore(shelf / name, flag, "--task inpaint --gap 1:1.001 -o out.flac")
    tags, _, _ = media.inspect(tmp_path / "out.flac")
    assert [text for text in tags.values() if "One" in text or "Two" in text] == [title]


def test_a_track_that_is_not_there_is_refused(shelf, restorer, cli):
    assert "has 2 sound tracks" in cli("restore --track 3", shelf / "first-default.mka").refusal()
    assert "--track is 2, but it" in cli("restore --track 2", shelf / "mono.wav").refusal()
    assert "from 1" in cli("restore --track 0", shelf / "mono.wav").refusal()
    with pytest.raises(InputError, match="only one sound track"):
        check_job(shelf / "mono.wav", None, track=2)
    with pytest.raises(InputError, match="only one sound track"):
        restorer.restore_array(music(4000), 44100, BWE, Options(track=2))


def test_a_preview_and_a_resumed_job_keep_to_their_track(shelf, restorer, tmp_path):
    source = shelf / "second-default.mka"
    info = inspect_file(source)
    assert (info.track, info.tracks, info.channels) == (2, 2, 1)
    flags = {"options": Options(track=1), "subtype": "FLOAT"}
    restorer.restore_file(source, tmp_path / "whole.wav", BWE, **flags)
    whole = read(tmp_path / "whole.wav")

    with restorer.open_recording(source, track=1) as recording:
        _, heard, _ = recording.preview(BWE, Options(start=1, end=2))
        assert np.array_equal(heard, whole[44100:88200])
        with pytest.raises(InputError, match="holds sound track 1"):
            recording.preview(BWE, Options(track=2))

    interrupted(restorer, source, tmp_path / "again.wav", 3, subtype="FLOAT")
    interrupted(restorer, source, tmp_path / "again.wav", 5, **flags)
    restorer.restore_file(source, tmp_path / "again.wav", BWE, **flags)
    assert np.array_equal(read(tmp_path / "again.wav"), whole)


def first_frame_time(path, stream):
    """The second at which ffprobe decodes the stream's first frame."""
    entries = "-show_entries frame=best_effort_timestamp:stream=time_base -of json"
    words = f"ffprobe -select_streams {stream} {entries} {shlex.quote(str(path))}"
    found = json.loads(program(words, path.parent))
    return found["frames"][0]["best_effort_timestamp"] * Fraction(found["streams"][0]["time_base"])


def delay_of(path):
    return first_frame_time(path, "a:0") - first_frame_time(path, "v:0")


def run_printed_command(said, folder):
    [command] = re.findall("back in step: (ffmpeg .*)", said)
    subprocess.run(command, shell=True, cwd=folder, check=True, capture_output=True)


@pytest.mark.parametrize(
    ("name", "inputs", "codecs", "flags"),
    [
        ("late.mkv", f"{PICTURE} -itsoffset 0.5", "-c:a flac", "-o out.flac"),
        ("raised.mkv", f"{PICTURE} -itsoffset 0.503", "-c:a flac -ar 16000", "-o out.wav"),
        ("cut.mkv", f"{PICTURE} -itsoffset 0.5", "-c:a flac", "-o out.flac --start 0.12345"),
        ("to-opus.mkv", f"{PICTURE} -itsoffset 0.5", "-c:a flac", "-o out.opus --start 0.12345"),
        ("early.mkv", f"-itsoffset 0.4 {PICTURE}", "-c:a flac -vsync passthrough", "-o out.flac"),
        ("beyond-probe.mkv", f"{PICTURE.replace('=2:', '=9:')} -itsoffset 8", "", "-o out.flac"),
        ("opus.mkv", f"{PICTURE} -itsoffset 0.25", "-c:a libopus", "-o out.flac"),
        ("aac.mp4", f"{PICTURE} -itsoffset 0.3217", "-c:a aac -bf 2", "-o out.flac"),
        ("broadcast.ts", f"{PICTURE} -itsoffset 0.1234", "-c:a ac3 -bf 2", "-o out.mp3"),
        ("dvd.vob", PICTURE, "-c:v mpeg2video -bf 2 -c:a ac3", "-o out.wav --subtype FLOAT"),
    ],
)
def test_the_printed_command_puts_a_delayed_track_back_in_step(
    name, inputs, codecs, flags, restore, tmp_path
):
    write(tmp_path / "sound.wav", music(44100) / 2)
    program(f"ffmpeg {inputs} -i sound.wav -c:v mpeg4 {codecs} {name}", tmp_path)
    report = restore(name, "--task bwe --cutoff 4k", flags)
    run_printed_command(report["said"], tmp_path)

    result = played(tmp_path / report["output"])
    remuxed = played(tmp_path / "out.restored.mkv")
    silence = len(remuxed) - len(result)
    assert np.allclose(remuxed, np.pad(result, (silence, 0)), atol=1e-6, rtol=0)
    rate = inspect_file(tmp_path / "out.restored.mkv").rate
    left_out = Fraction(round(0.12345 * 44100), 44100) * rate if "--start" in flags else 0
    delay = delay_of(tmp_path / name)
    wanted = delay * rate + left_out
    assert abs(delay_of(tmp_path / "out.restored.mkv") * rate + silence - wanted) <= 0.5
    [(seconds, side)] = re.findall(r"starts (\S+) s (after|before) its picture", report["said"])
    assert float(seconds) == pytest.approx(abs(delay), abs=1e-6)
    assert (side == "after") == (delay > 0)


def test_names_stay_text_in_the_printed_command(restorer, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write(tmp_path / "sound.wav", music(8000))
    outputs = "-map 0 -map 1 -c:v mpeg4 -c:a flac late.mkv -map 0 -map 2 -c:v mpeg4 -c:a flac a.mkv"
    program(f"ffmpeg {PICTURE} -itsoffset 0.5 -i sound.wav -i sound.wav {outputs}", tmp_path)
    name = "-Act 1: it's $HOME; (live)"
    (tmp_path / "late.mkv").rename(f"{name}.mkv")
    report = restorer.restore_file(f"{name}.mkv", None, BandwidthExtension(4000))
    run_printed_command("\n".join(report.notes), tmp_path)
    assert delay_of(tmp_path / f"{name}.restored.mkv") == 0.5
    assert not [note for note in restorer.estimate("a.mkv", NOTHING).notes if "starts" in note]
