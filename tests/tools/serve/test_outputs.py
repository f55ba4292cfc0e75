"""The fields that choose what a result holds, and the evidence in a job's report."""

import hashlib
import io
import shlex

import numpy as np
import pytest
import soundfile

from a2sb_trt_tools import cli as command_line
from tests.support.audio import music, write

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(
    ("fields", "name"),
    [
        ({"difference": "true"}, "a.difference.wav"),
        ({"difference": "false", "format": "opus", "bitrate": "48k"}, "a.restored.opus"),
    ],
)
def test_a_job_and_its_command_give_the_reports_hash(server, tmp_path, monkeypatch, fields, name):
    monkeypatch.chdir(tmp_path)
    source = write(tmp_path / "a.flac", music(20_000))
    route = server.submit(source, cutoff="4k", **fields)
    job = server.in_state(route, "done", "failed")
    report = job["report"]
    assert (job["result_name"], report["settings"]["restorer"]["model"]) == (name, "lite")
    assert report["input_sha256"] == hashlib.sha256(source.read_bytes()).hexdigest()
    assert command_line.run(shlex.split(job["command"])[1:]) == 0
    for content in (server.get(f"{route}/result").content, (tmp_path / name).read_bytes()):
        assert hashlib.sha256(content).hexdigest() == report["output_sha256"]


def test_a_preview_of_the_difference(server, tmp_path):
    source = write(tmp_path / "a.flac", music(20_000))
    route = f"/v1/recordings/{server.send_form('/v1/recordings', source).json()['id']}"
    server.in_state(route, "ready")

    def audio(version, **fields):
        key = server.send_form(f"{route}/previews", cutoff="4k", **fields).json()["id"]
        content = server.get(f"{route}/previews/{key}/audio?version={version}").content
        return soundfile.read(io.BytesIO(content))[0]

    difference = audio("restored", difference="true")
    assert difference.any()
    np.testing.assert_allclose(audio("original") + difference, audio("restored"), atol=2**-24)


@pytest.mark.parametrize("fields", [{"difference": "perhaps"}, {"bitrate": "192k"}])
def test_bad_fields_are_refused(server, song, fields):
    assert server.send_form("/v1/jobs", song, **fields).status_code == 422
