"""The fields that control the band."""

import shlex

import pytest

from a2sb_trt_tools import cli as command_line
from tests.support.audio import music, write

pytestmark = pytest.mark.slow


def test_the_fields_give_what_the_flags_give(server, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    source = write(tmp_path / "a.wav", music(44100))
    fields = {"cutoff": "5k", "band-gain": "-3", "band-mode": "add", "passage": ["0:0.3", "0.5:1"]}
    route = server.submit(source, **fields)
    job = server.in_state(route, "done", "failed")
    details = job["report"]["details"]
    assert (details["band_gain_db"], details["band_mode"]) == (-3, "add")
    assert [each["start"] for each in details["sections"]] == [0, 0.5]
    assert command_line.run(shlex.split(job["command"])[1:]) == 0
    assert server.get(f"{route}/result").content == (tmp_path / job["result_name"]).read_bytes()
