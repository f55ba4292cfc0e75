"""What the replies tell of recordings, previews and jobs."""

import hashlib
import io
import time
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime

import numpy as np
import pytest
import soundfile

from tests.support.audio import music, write
from tests.support.recordings import program
from tests.support.server import serving, until

pytestmark = pytest.mark.slow


def test_an_upload_tells_its_hash_size_and_longest_preview(server, tmp_path):
    source = write(tmp_path / "a.flac", np.zeros((12 * 192_000, 8)), 192_000)
    route, recording = server.open_recording(source)
    assert recording["sha256"] == hashlib.sha256(source.read_bytes()).hexdigest()
    assert recording["bytes"] == source.stat().st_size
    assert (recording["path"], recording["track"]) == (None, None)
    longest = recording["longest_preview"]
    assert longest == pytest.approx(2**24 / 192_000 / 8)
    assert server.send_form(f"{route}/previews", end=longest + 0.01).status_code == 422


@pytest.mark.parametrize(
    ("name", "layout", "speakers"),
    [
        ("a.wav", "mono", "FC"),
        ("a.mp3", "stereo", "FL FR"),
        ("a.flac", "3.0", "FL FR FC"),
        ("a.ogg", "5.0", "FL FR FC BL BR"),
        ("a.ac3", "5.1(side)", "FL FR FC LFE SL SR"),
        ("a.wav", "7.1", "FL FR FC LFE BL BR SL SR"),
    ],
)
def test_speakers_are_in_the_order_of_a_previews_channels(server, tmp_path, name, layout, speakers):
    centre = "FC" if "FC" in speakers else "FR"
    program(f"ffmpeg -f lavfi -i sine=d=0.3 -af pan={layout}|{centre}=0.5*c0 {name}", tmp_path)
    route, recording = server.open_recording(tmp_path / name)
    assert recording["speakers"] == speakers.split()
    key = server.send_form(f"{route}/previews", task="inpaint").json()["id"]
    content = server.get(f"{route}/previews/{key}/audio?version=original").content
    audio, _ = soundfile.read(io.BytesIO(content), always_2d=True)
    assert recording["speakers"][audio.std(axis=0).argmax()] == centre


def test_discrete_channels_have_no_speakers(server, tmp_path):
    soundfile.write(tmp_path / "a.wav", music(2000, channels=4), 44100, format="WAV")
    assert server.open_recording(tmp_path / "a.wav")[1]["speakers"] is None


@pytest.mark.parametrize(
    ("fields", "clips"),
    [
        ({}, False),
        ({"format": "flac"}, True),
        ({"format": "ogg"}, True),
        ({"subtype": "PCM_16"}, True),
        ({"format": "caf", "subtype": "double"}, False),
    ],
)
def test_a_preview_says_whether_the_result_clips_and_never_does(server, tmp_path, fields, clips):
    loud = 1.5 * np.sin(np.arange(4000) / 10)
    route, recording = server.open_recording(write(tmp_path / "a.wav", loud, subtype="FLOAT"))
    fields = fields | {"task": "inpaint"}
    preview = server.send_form(f"{route}/previews", **fields).json()
    content = server.get(f"{route}/previews/{preview['id']}/audio?version=restored").content
    assert soundfile.read(io.BytesIO(content))[0].max() == pytest.approx(1.5, abs=1e-3)
    job = server.submit(recording=recording["id"], **fields)
    server.in_state(job, "done", "failed")
    subtype = soundfile.info(io.BytesIO(server.get(f"{job}/result").content)).subtype
    assert preview["full_scale"] == (subtype not in ("FLOAT", "DOUBLE")) == clips


def test_a_difference_of_integers_gets_floats(server, song):
    route, _ = server.open_recording(song)
    for difference, clips in (("false", True), ("true", False)):
        preview = server.send_form(f"{route}/previews", end=0.1, difference=difference).json()
        assert preview["full_scale"] == clips


def test_jobs_can_be_told_apart(server, song):
    _, recording = server.open_recording(song)
    before = datetime.now(UTC).replace(microsecond=0)
    server.submit(song, end=0.1)
    server.submit(recording=recording["id"], end=0.1, difference="true")
    first, second = server.get("/v1/jobs").json()
    assert second["number"] == first["number"] + 1
    assert before <= datetime.fromisoformat(first["submitted"]) <= datetime.now(UTC)
    assert (first["source"], first["difference"]) == (None, False)
    assert (second["source"], second["difference"]) == (recording["id"], True)


def test_a_repeated_key_starts_no_other_job(server, song):
    def submit(key, end="0.1"):
        form = {"file": song.read_bytes(), "end": (None, end)}
        return server.post("/v1/jobs", files=form, headers={"idempotency-key": key})

    assert submit("a", end="soon").status_code == 422  # which does not use the key up
    with ThreadPoolExecutor(4) as clients:
        replies = [*clients.map(submit, "aaaa")]
    [job] = server.get("/v1/jobs").json()
    route = f"/v1/jobs/{job['id']}"
    assert {(each.status_code, each.headers["location"]) for each in replies} == {(202, route)}
    assert submit("b").json()["id"] != job["id"]
    server.delete(route)
    assert submit("a").json()["number"] == job["number"] + 2


def test_a_new_run_of_the_server(server, toy_models, song, tmp_path):
    old_route, _ = server.open_recording(song)
    keep_seconds = 1.8
    words = "--model", toy_models[1], f"--keep={keep_seconds / 60}", song
    with serving(tmp_path, *words) as new:
        instances = [each.get("/v1/server").json()["instance"] for each in (server, server, new)]
        assert instances[0] == instances[1] != instances[2]
        assert "or when the server stops" in new.get(old_route).json()["error"]

        new.open_recording(song)
        end = time.monotonic() + 2 * keep_seconds
        while time.monotonic() < end:
            listed = new.get("/v1/recordings?keep=true").json()
            assert [each["path"] for each in listed] == [str(song), None]
            time.sleep(0.05)
        until(lambda: len(new.get("/v1/recordings").json()) == 1)
        assert new.get(new.submit(song, end=0.1)).json()["number"] == 1
