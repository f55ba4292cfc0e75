"""What users stored with release 0.3.0, or wrote against it, works in this one."""

import json
import shutil
import subprocess
import sys

import numpy as np
import pytest
import soundfile

from a2sb_trt import BandwidthExtension, Options, Restorer
from a2sb_trt.models.catalogue import find_model
from tests.support.audio import db, music, read
from tests.support.jobs import drafts_in, finished_audio
from tests.support.releases import RELEASED, unpack

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    folder = tmp_path_factory.mktemp("stored")
    unpack("0.3.0", folder)
    return folder


@pytest.fixture
def copy(stored, tmp_path):
    """All but the large model, for a test that changes it."""
    shutil.copytree(stored, tmp_path, ignore=shutil.ignore_patterns("model"), dirs_exist_ok=True)
    return tmp_path


@pytest.mark.parametrize("backend", ["openvino", "torch"])
def test_a_model_folder_gives_the_audio_that_it_gave(stored, backend):
    audio = music(9000)
    with Restorer(stored / "model", backend=backend, precision="fp32") as restorer:
        found, _ = restorer.restore_array(audio, 44100, BandwidthExtension(4000), Options(steps=3))
    assert db(np.load(stored / "restored.npy") - audio, found - audio) > 80


def test_a_folder_that_names_no_architecture_is_known_by_its_checkpoint(stored):
    assert "architecture" not in (stored / "model/manifest.json").read_text()
    assert find_model(stored / "model").published_architecture


def test_an_unfinished_job_resumes_to_the_same_audio(cli, copy):
    job = "restore long.wav --gap 4:4.002 --cutoff 4k --steps 2 --model toy --precision fp32 -o"
    kept = finished_audio(copy)
    assert "resuming after 1.5 s" in cli(job, "out.wav").err
    begun_in = soundfile.info(copy / "out.wav").subtype  # a new job would widen 8 bits
    assert cli(job, "whole.wav --subtype", begun_in).status == 0
    np.testing.assert_array_equal(read(copy / "out.wav")[: len(kept)], kept)
    np.testing.assert_array_equal(read(copy / "out.wav"), read(copy / "whole.wav"))
    assert not drafts_in(copy)


def test_a_ledger_still_says_whose_each_output_is(cli, copy):
    """Only the ledger can tell that the one output is stale, and the other is not."""
    (copy / "shelf/a.mp3").write_bytes((copy / "shelf/a.mp3").read_bytes() + bytes(8))
    result = cli("restore shelf -o shelf-out --model toy --task inpaint")
    assert result.status == 0
    assert "a.restored.flac exists, though the input has changed since" in result.err
    assert "a.ogg.restored.flac exists: see" in result.err


def test_a_program_with_its_own_back_end_and_tasks_finishes_its_job(copy):
    folder = copy / "program"
    program = shutil.copy(RELEASED / "program_0_3_0.py", folder)
    ran = subprocess.run([sys.executable, program, copy / "toy"], cwd=folder, capture_output=True)
    assert ran.returncode == 0, ran.stderr.decode()
    assert b"resuming after 1.5 s" in ran.stderr
    *names, samples = json.loads(ran.stdout)
    *stored_names, stored_samples = json.loads((folder / "program.json").read_text())
    assert names == stored_names
    assert db(stored_samples, samples) > 100
