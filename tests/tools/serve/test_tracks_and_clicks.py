import io
import re
import subprocess

import numpy as np
import pytest
import soundfile

from tests.support.audio import music, read, write
from tests.support.recordings import program

pytestmark = pytest.mark.slow


def test_a_recording_keeps_its_track_and_a_note_quotes_the_clients_name(server, tmp_path):
    write(tmp_path / "first.wav", music(20_000) / 2, subtype="PCM_16")
    write(tmp_path / "second.wav", music(20_000)[::-1] / 2, subtype="PCM_16")
    inputs = "-f lavfi -i testsrc=duration=1:size=32x32 -i first.wav -itsoffset 0.5 -i second.wav"
    program(f"ffmpeg {inputs} -map 0 -map 1 -map 2 -c:v mpeg4 -c:a flac a.mkv", tmp_path)
    video = (tmp_path / "a.mkv").rename(tmp_path / "it's (live); $HOME.mkv")
    second = read(tmp_path / "second.wav")

    route = f"/v1/recordings/{server.send_form('/v1/recordings', video, track=2).json()['id']}"
    recording = server.in_state(route, "ready", "failed")
    preview = server.send_form(f"{route}/previews", task="inpaint").json()
    audio = server.get(f"{route}/previews/{preview['id']}/audio?version=original").content
    assert np.array_equal(soundfile.read(io.BytesIO(audio))[0], second)
    assert server.send_form(f"{route}/previews", track=1).status_code == 422

    job_route = server.submit(recording=recording["id"], task="inpaint")
    job = server.in_state(job_route, "done", "failed")
    assert "--track 2" in job["command"]
    result = tmp_path / job["result_name"]
    result.write_bytes(server.get(f"{job_route}/result").content)
    assert np.array_equal(read(result), second)
    [command] = re.findall("ffmpeg .*", "\n".join(job["report"]["notes"]))
    subprocess.run(command, shell=True, cwd=tmp_path, check=True, capture_output=True)
    assert result.with_suffix(".mkv").exists()


@pytest.mark.parametrize(("word", "is_on"), [("true", True), ("false", False)])
def test_clicks_are_filled_if_the_field_is_true(server, tmp_path, word, is_on):
    audio = music(44100) / 2
    audio[22050] += 0.4
    route = server.submit(write(tmp_path / "a.wav", audio), task="inpaint", **{"fill-clicks": word})
    job = server.in_state(route, "done", "failed")
    assert job["report"]["changed"] == is_on
    assert ("--fill-clicks" in job["command"].split()) == is_on
