"""The keys of a resume file: what is stored, what is shown, and how version 2 is read."""

import json

import numpy as np
import pytest

from a2sb_trt import Inpainting, Options
from tests.support.audio import music, read, write
from tests.support.jobs import BWE, drafts_in, interrupted

TASKS = [Inpainting([(0.5, 0.51)]), BWE]
# Users' drafts are stored under these keys, so none may change.
LATER_KEYS = {"bwe.solver", "inpaint.solver", "bwe.direction"}  # which version 2 did not have
NAMES_IN_VERSION_2 = {
    "inpaint.gaps": "set of gaps",
    "inpaint.fill": "fill",
    "inpaint.steps": "number of inpaint steps",
    "bwe.cutoff": "cutoff",
    "bwe.steps": "number of bwe steps",
    "job.input": "input",
    "job.decoder": "decoder",
    "job.release": "release",
    "sampler.overlap": "window overlap",
    "sampler.seed": "seed",
    "sampler.stereo": "stereo mode",
    "output.rate": "sample rate",
    "output.start": "start",
    "output.end": "end",
    "output.format": "sample format",
    "network.backend": "back end",
    "network.precision": "precision",
    "network.model": "model",
}


@pytest.fixture
def stopped(restorer, tmp_path):
    """The source of a stopped job, and its resume file. An MP3 has a key for its decoder too."""
    source = write(tmp_path / "a.mp3", music(6 * 65536) / 2)
    interrupted(restorer, source, tmp_path / "out.wav", 12, TASKS)
    [journal] = tmp_path.glob(".a2sb-*.json")
    return source, journal


def rewrite_as_version_2(journal):
    content = json.loads(journal.read_text())
    job = content["job"]
    for key in LATER_KEYS:
        del job["values"][key]
        job["derived"].remove(key)
    job["values"] = {NAMES_IN_VERSION_2[key]: value for key, value in job["values"].items()}
    for kind in ("derived", "optional"):
        job[kind] = [NAMES_IN_VERSION_2[key] for key in job[kind]]
    journal.write_text(json.dumps(content | {"version": 2}))


def test_version_3_stores_keys_and_a_message_shows_words(restorer, stopped, tmp_path):
    source, journal = stopped
    content = json.loads(journal.read_text())
    assert content["version"] == 3
    assert content["job"]["values"].keys() == NAMES_IN_VERSION_2.keys() | LATER_KEYS

    options = Options(steps=2, stereo="lr")
    tasks = [Inpainting([(0.6, 0.61)]), BWE]
    [note] = restorer.restore_file(source, tmp_path / "out.wav", tasks, options).notes
    assert "had another set of gaps, number of inpaint steps (" in note
    assert "), stereo mode (ms): repeat that job" in note


def test_version_2_resumes_to_the_same_bits(restorer, stopped, tmp_path):
    source, journal = stopped
    rewrite_as_version_2(journal)
    resumed = restorer.restore_file(source, tmp_path / "out.wav", TASKS)
    whole = restorer.restore_file(source, tmp_path / "whole.wav", TASKS)
    assert resumed.windows < whole.windows
    assert resumed.notes == []
    assert not drafts_in(tmp_path)
    np.testing.assert_array_equal(read(tmp_path / "out.wav"), read(tmp_path / "whole.wav"))


def test_a_stereo_mode_that_is_not_the_usual_one_makes_another_job(restorer, tmp_path):
    source = write(tmp_path / "a.wav", music(6 * 65536, channels=2) / 2)
    output = tmp_path / "out.wav"
    interrupted(restorer, source, output, 24, [BWE])
    [note] = restorer.restore_file(source, output, BWE, Options(stereo="parametric")).notes
    assert "had another stereo mode of the band (ms)" in note
    resumed = restorer.restore_file(source, output, BWE, Options(stereo="ms"), overwrite=True)
    assert resumed.notes == []
    assert not drafts_in(tmp_path)
