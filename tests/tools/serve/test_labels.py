"""Commands that take a form's gaps from a label file."""

import re
import shlex

import numpy as np
import pytest

from a2sb_trt_tools import cli as command_line
from tests.support.audio import music, write

pytestmark = pytest.mark.slow


def run(command, *words):
    assert command_line.run([*shlex.split(command)[1:], *words]) == 0


@pytest.mark.parametrize(("rate", "task"), [(96_000, "inpaint"), (16_000, ["inpaint", "bwe"])])
def test_the_command_with_its_labels_gives_the_jobs_bytes(
    server, tmp_path, monkeypatch, rate, task
):
    monkeypatch.chdir(tmp_path)
    source = write(tmp_path / "-it's.wav", music(rate, rate, channels=2), rate)
    # Six decimals would move some of these to the next sample, and make a point of the last.
    starts = [(1000 * number + 0.499) / rate for number in range(1, 8)]
    gaps = [
        f"{start}:{start + 0.001}{at}"
        for start, at in zip(starts, ["", "@1", "@2"] * 3, strict=False)
    ]
    fields = {"task": task, "gap": [*gaps, "0.9:0.9000001@2"]}
    route, recording = server.open_recording(source)
    reply = server.send_form(f"{route}/command?labels=true", **fields).json()
    assert re.fullmatch(r"-it's\.gaps-[0-9a-f]{8}\.txt", reply["labels_name"])
    assert "--gap" not in reply["command"].split()

    (tmp_path / reply["labels_name"]).write_text(reply["labels"])
    run(reply["command"])
    job = server.submit(recording=recording["id"], **fields)
    status = server.in_state(job, "done", "failed")
    assert server.get(f"{job}/result").content == (tmp_path / status["result_name"]).read_bytes()
    run(status["command"], "--dry-run", "--write-gaps", "written.txt")
    assert (tmp_path / "written.txt").read_text() == reply["labels"]


def test_there_are_labels_only_if_asked_for_and_gaps_are_named(server, song):
    route, _ = server.open_recording(song)
    plain = server.send_form(f"{route}/command", gap="1:1.1").json()
    command = "a2sb-trt restore song.flac --gap 1.0:1.1 --model lite"
    assert plain == {"command": command, "labels": None, "labels_name": None}
    found = server.send_form(f"{route}/command?labels=true", task="inpaint").json()
    assert found == server.send_form(f"{route}/command", task="inpaint").json()


@pytest.mark.parametrize("query", ["", "?labels=true"])
def test_a_command_for_no_gaps_fills_none(server, song, tmp_path, monkeypatch, query):
    monkeypatch.chdir(tmp_path)
    (tmp_path / song.name).symlink_to(song)
    route, _ = server.open_recording(song)
    form = {"task": (None, "inpaint"), "gaps": ("none.txt", b"")}
    reply = server.post(f"{route}/command{query}", files=form).json()
    if query:
        (tmp_path / reply["labels_name"]).write_text(reply["labels"])
    run(reply["command"], "--write-gaps", "written.txt")
    assert (tmp_path / "written.txt").read_text() == ""


def test_ten_thousand_gaps_fit_in_a_form(server, tmp_path):
    source = write(tmp_path / "a.flac", np.zeros((60 * 8000, 2)), 8000)
    route, recording = server.open_recording(source)
    starts = np.arange(10_000) / 170
    fields = {"task": "inpaint", "gap": [f"{start}:{start + 1 / 3000}@2" for start in starts]}
    labels = server.send_form(f"{route}/command?labels=true", **fields).json()["labels"]
    assert len(labels.splitlines()) == 10_000
    assert server.send_form(f"{route}/previews", end=0.05, **fields).status_code == 201
    job = server.in_state(
        server.submit(recording=recording["id"], end=0.05, **fields), "done", "failed"
    )
    assert len(job["report"]["gaps"]) == 10_000
