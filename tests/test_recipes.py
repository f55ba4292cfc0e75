"""docs/recipes.md: each recipe's commands are taken from the page, and run with `lite`."""

import json
import re
import shlex
from pathlib import Path

import numpy as np
import pytest

from tests.support import media
from tests.support.audio import ROOT, db, level_db, low_passed, music, read, write
from tests.support.recordings import program

pytestmark = pytest.mark.slow

RATE = 44_100


def recipes():
    """The commands under each heading."""
    _, *sections = re.split(r"^## ", (ROOT / "docs/recipes.md").read_text("utf-8"), flags=re.M)
    return {text.splitlines()[0]: re.findall(r"^    (.+)", text, re.M) for text in sections}


@pytest.fixture
def follow(cli):
    """Runs a recipe, and gives what it said."""

    def run(heading):
        said = ""
        for line in recipes()[heading]:
            name, *words = shlex.split(line)
            if name == "a2sb-trt":
                result = cli(*words)
                assert result.status == 0, result.err
                said += result.err
            else:
                program(line, Path())
        return said

    return run


def test_these_are_all_the_recipes():
    assert list(recipes()) == ["A dull album", "A tape with dropouts", "A video", "A data set"]


def test_a_dull_album(follow):
    Path("album").mkdir()
    tracks = np.split(low_passed(music(5 * RATE), 6000) / 2, [round(3.2 * RATE)])
    for number, track in enumerate(tracks, start=1):
        media.encode(Path(f"album/0{number}.flac"), track, "flac", tags={"title": f"No. {number}"})
    follow("A dull album")

    assert sorted(path.name for path in Path("plots").iterdir()) == ["01.flac.png", "02.flac.png"]
    for number, track in enumerate(tracks, start=1):
        result = Path(f"restored/0{number}.restored.flac")
        assert level_db(read(result), 7000, 10_000) > level_db(track, 7000, 10_000) + 20
        assert media.inspect(result)[0]["title"] == f"No. {number}"
    whole = read(Path("restored/01.restored.flac"))
    assert np.array_equal(read(Path("trial.wav")), whole[RATE : 3 * RATE])
    files = json.loads(Path("album.json").read_text())["files"]
    assert [each["settings"]["tasks"]["bwe"]["gain_db"] for each in files] == [-3, -3]


def test_a_tape_with_dropouts(follow):
    clean = music(5 * RATE) / 2
    sunk = np.interp(np.arange(len(clean)) / RATE, [1.8, 1.85, 2.05, 2.1], [0, 1, 1, 0])
    tape = clean + sunk * (low_passed(clean, 4000) - clean)
    gap = slice(4 * RATE, 4 * RATE + 200)
    click = slice(200_000, 200_002)
    tape[gap] = 0
    tape[click] += 0.4
    tape = read(write(Path("tape.wav"), tape))
    assert re.search(r"--passage 1\.\d+:2\.\d+ --cutoff \d+", follow("A tape with dropouts"))

    mended = read(Path("mended.wav"))
    assert db(clean[gap], mended[gap]) > 6
    assert abs(mended - clean)[click].max() < 0.1
    lost = slice(round(1.85 * RATE), round(2.05 * RATE))
    assert level_db(mended[lost], 5000, 10_000) > level_db(tape[lost], 5000, 10_000) + 20
    for treated in (gap, click, slice(round(1.72 * RATE), round(2.14 * RATE))):
        mended[treated] = tape[treated]
    assert np.array_equal(mended, tape)


def test_a_video(follow):
    write(Path("first.wav"), music(16000, 16000)[::-1] / 2, 16000)
    write(Path("second.wav"), music(16000, 16000) / 2, 16000)
    inputs = "-f lavfi -i testsrc=duration=1:size=32x32 -i first.wav -i second.wav"
    program(f"ffmpeg {inputs} -map 0 -map 1 -map 2 -c:v mpeg4 -c:a flac film.mkv", Path())
    assert "ffmpeg" not in follow("A video")

    def stream(name, words):
        return program(f"ffmpeg -i {name} {words} -", Path())

    picture = "-map v -f rawvideo"
    assert stream("film.restored.mkv", picture) == stream("film.mkv", picture)
    sound = np.frombuffer(stream("film.restored.mkv", "-map a -f f32le"), np.float32)
    assert db(low_passed(music(RATE) / 2, 6000), low_passed(sound, 6000)) > 30
    assert level_db(sound, 9000, 12_000) > level_db(music(RATE) / 2, 9000, 12_000) - 20


def test_a_data_set(follow):
    Path("clips/phone").mkdir(parents=True)
    damaged = music(8000, 8000) / 2
    damaged[4000:4080] = 0
    write(Path("clips/phone/call.wav"), damaged, 8000)
    write(Path("clips/studio.flac"), music(RATE) / 2, subtype="PCM_16")
    follow("A data set")

    files = json.loads(Path("set.json").read_text())["files"]
    by_name = {Path(each["output"]).relative_to("set").as_posix(): each for each in files}
    call = by_name["phone/call.restored.wav"]
    assert (call["changed"], call["gaps"]) == (True, [[0.5, 0.51]])
    assert 3000 < call["cutoff_hz"] <= 4000
    assert not by_name["studio.restored.flac"]["changed"]
    assert Path("labels/phone/call.wav.txt").read_text() == "0.500000\t0.510000\tzeros\n"
    assert follow("A data set").count("skipping") == 2
