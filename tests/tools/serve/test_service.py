"""The HTTP routes, against the command line."""

import io
import json
import shlex
import shutil
import subprocess
from concurrent.futures import ThreadPoolExecutor

import httpx
import numpy as np
import pytest
import soundfile

from a2sb_trt_tools import cli as command_line
from tests.support.audio import music, read, write
from tests.support.media import encode
from tests.support.server import serving, until

pytestmark = pytest.mark.slow

SLOW = {"task": "bwe", "steps": 1000}


def test_curl_gets_the_bytes_that_the_command_writes(server, song, cli, tmp_path):
    form = "-F", f"file=@{song}", "-F", "task=bwe"
    subprocess.run(
        ["curl", "-sSfOJ", "--noproxy", "*", *form, f"{server.address}v1/restore"], check=True
    )
    assert cli("restore --model lite --task bwe -o own.flac", song).status == 0
    assert (tmp_path / "song.restored.flac").read_bytes() == (tmp_path / "own.flac").read_bytes()
    until(lambda: not server.stored())


def test_a_job_gives_what_its_command_gives(server, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    source = encode(tmp_path / "-it's $(a).mp3", music(88200, channels=2), "libmp3lame", kbit=48)
    fields = {"cutoff": "5k", "gap": ["0.5:0.6@2"], "gaps": "1.0\t1.01\tclick\n", "seed": 3}
    fields |= {"start": "0:00.25", "stereo": "lr", "format": "wav", "subtype": "PCM_16"}
    route = server.submit(source, **fields)
    job = server.in_state(route, "done", "failed")
    assert (job["progress"], job["report"]["gaps"]) == (1, [[0.5, 0.6], [1, 1.01]])
    assert str(server.folder) not in server.get(route).text
    assert command_line.run(shlex.split(job["command"])[1:]) == 0
    assert server.get(f"{route}/result").content == (tmp_path / job["result_name"]).read_bytes()
    assert server.delete(route).status_code == 204
    assert server.get(route).status_code == 404
    until(lambda: not server.stored())


def send_parts(server, route, *parts):
    """Each part is what follows "form-data; " in its header, and its content."""
    body = b"".join(
        f"--x\r\nContent-Disposition: form-data; {header}\r\n\r\n".encode() + content + b"\r\n"
        for header, content in parts
    )
    headers = {"content-type": "multipart/form-data; boundary=x"}
    return server.post(route, content=body + b"--x--\r\n", headers=headers)


def test_what_a_browser_sends_for_blank_inputs_is_as_if_absent(server, song):
    names = "task cutoff gap gaps fill steps seed preset start stereo subtype format recording"
    blanks = [(f'name="{name}"', b"") for name in names.split()]
    unchosen = [(f'name="{name}"; filename=""', b"") for name in ("gaps", "file")]
    given = ('name="file"; filename="song.flac"', song.read_bytes()), ('name="end"', b"2.1")
    reply = send_parts(server, "/v1/jobs", *blanks, *unchosen, ('name="cutoff"', b" "), *given)
    job = server.in_state(reply.headers["location"], "done", "failed")
    assert job["command"] == "a2sb-trt restore song.flac --end 2.1 --model lite"
    assert job["report"]["gaps"] == [pytest.approx([2, 2.023], abs=0.002)]


def test_a_chosen_label_file_that_is_empty_means_no_gaps(server, song):
    empty = 'name="gaps"; filename="none.txt"', b""
    given = ('name="file"', song.read_bytes()), ('name="task"', b"inpaint")
    reply = send_parts(server, "/v1/jobs", empty, *given)
    assert server.in_state(reply.headers["location"], "done", "failed")["report"]["gaps"] == []


@pytest.mark.parametrize(
    "options",
    [
        "filename*=UTF-8''Caf%C3%A9%20%2522.wav",
        "filename*=iso-8859-1'fr'Caf%E9%20%2522.wav; filename=Cafe.wav",
        "filename=\"=?utf-8?B?Q2Fmw6k=?=\"; filename*=utf-8''..%2FCaf%C3%A9%20%2522.wav",
    ],
)
def test_an_upload_gets_its_encoded_name(server, tmp_path, options):
    content = write(tmp_path / "a.wav", music(2000)).read_bytes()
    reply = send_parts(server, "/v1/recordings", (f"name=file; {options}", content))
    assert reply.json()["name"] == "Café %22.wav"


def test_audio_that_flac_cannot_hold_comes_back_as_wav(server, tmp_path):
    source = write(tmp_path / "a.wav", music(2000, channels=9))
    reply = server.send_form("/v1/restore", source, "a.mka", task="inpaint")
    assert 'filename="a.restored.wav"' in reply.headers["content-disposition"]
    assert np.array_equal(soundfile.read(io.BytesIO(reply.content))[0], read(source))


def test_clients_at_once_each_get_their_own_audio(server, song):
    def restore(seed):
        return server.send_form("/v1/restore", song, seed=seed, end=1).content

    alone = [*map(restore, range(3))]
    with ThreadPoolExecutor(6) as clients:
        assert [*clients.map(restore, [0, 1, 2] * 2)] == alone * 2
    assert len(set(alone)) == 3


def test_jobs_queue_and_nothing_else_waits_for_them(server, song):
    first, second = server.submit(song, **SLOW), server.submit(song, **SLOW)
    until(lambda: server.get(first).json()["seconds_left"])
    route, _ = server.open_recording(song)
    assert server.send_form(f"{route}/previews", end=1).status_code == 201
    assert server.send_form("/v1/restore", song, end=1).status_code == 200
    assert [job["state"] for job in server.get("/v1/jobs").json()] == ["running", "queued"]
    assert server.get(f"{first}/result").status_code == 409
    for job in (second, first):
        server.post(f"{job}/cancel")
        server.in_state(job, "cancelled")
    assert sorted(name[-4:] for name in server.stored()) == [".wav", ".wav", "load"]  # the page's


def test_a_client_that_leaves_cancels_its_restore(server, song):
    with pytest.raises(httpx.ReadTimeout):
        server.post("/v1/restore", data=SLOW, files={"file": song.read_bytes()}, timeout=1)
    until(lambda: not server.stored(), 20)


def test_a_client_that_leaves_cancels_its_preview(server, song):
    route, _ = server.open_recording(song)
    with pytest.raises(httpx.ReadTimeout):
        server.post(f"{route}/previews", files={"steps": (None, "1000")}, timeout=1)
    server.send_form(f"{route}/previews", end=1)
    assert sum(name.endswith(".wav") for name in server.stored()) == 2


def test_the_audio_comes_with_its_notes(server, song):
    reply = server.send_form("/v1/restore", song, cutoff="23k", end=1)
    assert "the band is left unchanged" in json.loads(reply.headers["a2sb-trt-notes"])[0]


def test_a_preview_is_a_stretch_of_the_result(server, song):
    route, recording = server.open_recording(song)
    assert recording["damage"]["cutoff_hz"] == pytest.approx(5700, abs=300)
    preview = server.send_form(f"{route}/previews", start=1.5, end=3).json()
    job = server.submit(recording=recording["id"], format="wav", subtype="FLOAT")

    def audio(place, **query):
        return soundfile.read(io.BytesIO(server.get(place, params=query).content))[0]

    place, stretch = f"{route}/previews/{preview['id']}/audio", slice(66150, 132300)
    original, restored = (audio(place, version=each) for each in ("original", "restored"))
    server.delete(route)  # the job still has the upload
    server.in_state(job, "done")
    assert np.array_equal(original, read(song)[stretch])
    assert np.array_equal(restored, audio(f"{job}/result")[stretch])


@pytest.mark.parametrize(("rate", "level"), [(8000, 6), (44100, 6), (96000, 11), (44100, 2)])
def test_a_tile_shows_a_sound_at_its_time_frequency_and_level(server, tmp_path, rate, level):
    seconds = 2.0 ** (level - 5)  # of a tile
    time = np.arange(round(1.5 * seconds * rate)) / rate
    tone = 0.1 * np.sin(2 * np.pi * 3000 * time) * (time > 1.25 * seconds)
    route, recording = server.open_recording(write(tmp_path / "a.flac", tone, rate))
    reply = server.get(f"{route}/spectrogram", params={"level": level, "index": 1})
    levels = np.frombuffer(reply.content, np.uint8).reshape(512, 256) / 255 * 120 - 130
    hz = (511.5 - levels[:, 96].argmax()) * recording["top_hz"] / 512
    assert hz == pytest.approx(3000, abs=90)
    power = np.sum(10 ** (levels[:, 96] / 10)) * recording["top_hz"] / 512 / 43
    assert 10 * np.log10(power) == pytest.approx(-23, abs=1)
    assert levels[:, :54].max() == levels[:, 138:].max() == -130


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"cutoff": "loud"}, "the cutoff loud is not understood"),
        ({"task": "inpaint", "cutoff": "4k"}, "needs task=bwe"),
        ({"gap": "7:8"}, "song.flac: the gap 7:8 goes past the end"),
        ({"steps": "1"}, "from 2 to 1000"),
        ({"seed": [1, 2]}, "“seed” is given 2 times: give it once"),
        ({"steps": "many"}, "“steps” is many"),
        ({"band-gain": "99"}, "“band-gain” is 99"),
        ({"subtype": "FLOAT"}, "cannot hold FLOAT"),
    ],
)
def test_a_wrong_field_is_named(server, song, fields, words):
    reply = server.send_form("/v1/restore", song, **fields)
    assert (reply.status_code, words in reply.json()["error"]) == (422, True), reply.text
    until(lambda: not server.stored())


def test_files_are_deleted_in_time_but_never_the_users_own(toy_models, song, tmp_path):
    own, words = shutil.copy(song, tmp_path), ("--model", toy_models[1], "--keep=0.03")
    with serving(tmp_path / "server", *words) as killed:
        killed.submit(song, **SLOW)
        killed.process.kill()
    assert killed.stored()
    with serving(tmp_path / "server", *words, own) as server:
        server.open_recording(song)
        server.in_state(job := server.submit(song), "done")
        until(lambda: not server.stored())
        assert "0.03 minutes" in server.get(job).json()["error"]
        [kept] = server.get("/v1/recordings").json()
        server.submit(recording=kept["id"], **SLOW)
        server.delete(f"/v1/recordings/{kept['id']}")
    assert (server.process.returncode, [*server.folder.iterdir()]) == (0, [])
    assert (tmp_path / "song.flac").read_bytes() == song.read_bytes()
