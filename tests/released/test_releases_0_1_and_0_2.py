"""What users stored with release 0.1.0 or 0.2.0, or wrote against it, works in this one."""

import json
import shutil
import subprocess
import sys
from unittest import mock

import numpy as np
import pytest
import soundfile
import torch

from a2sb_trt import BandwidthExtension, Options, Restorer
from a2sb_trt.backends import choice
from a2sb_trt.models import catalogue
from a2sb_trt.output import finishing
from a2sb_trt.tasks.bandwidth import sections
from a2sb_trt.tasks.bandwidth.cutoff import BandEdge
from a2sb_trt_export.checkpoint import read_checkpoint
from tests.support.audio import db, music, read, write
from tests.support.jobs import click_db, drafts_in, finished_audio
from tests.support.media import encode
from tests.support.releases import RELEASED, unpack

pytestmark = pytest.mark.slow

JOBS = {
    "0.1.0": "long.wav --task inpaint --gap 8:8.1 --steps 12",
    "0.2.0": "long.wav --task bwe --cutoff 4k --steps 2",
}
LITE_JOB = "restore lite/song.mp3 --task bwe --precision fp32 --subtype PCM_16"


@pytest.fixture(params=JOBS)
def release(request, tmp_path):
    unpack(request.param, tmp_path)
    return request.param


@pytest.mark.parametrize("backend", ["openvino", "torch"])
def test_a_model_folder_gives_the_audio_that_it_gave(release, tmp_path, backend):
    audio = music(9000)
    with Restorer(tmp_path / "model", backend=backend, precision="fp32") as restorer:
        found, _ = restorer.restore_array(audio, 44100, BandwidthExtension(4000), Options(steps=3))
    assert db(np.load(tmp_path / "restored.npy") - audio, found - audio) > 80


def test_a_training_run_resumes_and_builds(release, cli, tmp_path):
    (tmp_path / "music").mkdir()
    for name in "ab":
        write(tmp_path / f"music/{name}.flac", music(50_000))
    before = read_checkpoint(tmp_path / "run.ckpt").tensors["trunk.stem.weight"].clone()
    assert "step 2: validation loss" in cli("train music --steps 2 --batch 1 -o run.ckpt").err
    after = read_checkpoint(tmp_path / "run.ckpt")
    assert 0 < (after.tensors["trunk.stem.weight"] - before).abs().max() < 1e-3
    adam = after.training["optimiser"][1]["state"]
    assert {int(state["step"]) for state in adam.values()} == {2}
    assert torch.isfinite(after.tensors["trunk.head.weight"]).all()
    assert cli("build --checkpoint run.ckpt --backend openvino -o again").status == 0


def test_an_interrupted_job_resumes(release, cli, tmp_path):
    job, kept = f"restore {JOBS[release]} --model toy --precision fp32 -o", finished_audio(tmp_path)
    assert "resuming after" in cli(job, "out.wav").err
    begun_in = soundfile.info(tmp_path / "out.wav").subtype  # a new job would widen 8 bits
    assert cli(job, "whole.wav --subtype", begun_in).status == 0
    found, whole = read(tmp_path / "out.wav"), read(tmp_path / "whole.wav")
    np.testing.assert_array_equal(found[: len(kept)], kept)
    # The band is extended as it was, so that job needs no join.
    after = 0 if release == "0.2.0" else len(kept) + 1024
    np.testing.assert_array_equal(found[after:], whole[after:])
    assert not [*tmp_path.glob(".a2sb-*")]


@pytest.fixture
def lite_job(tmp_path):
    """A folder with an MP3, and the job that 0.2.0 began on it with its own decoder and lite."""
    unpack("0.2.0", tmp_path)
    return tmp_path / "lite"


@pytest.mark.parametrize("changed", ["model", "cutoff"])
def test_a_job_of_the_bundled_model_carries_on(cli, lite_job, toy_models, monkeypatch, changed):
    kept, job = finished_audio(lite_job), LITE_JOB
    if changed == "model":
        monkeypatch.setattr(catalogue, "LITE", toy_models[1])
    if changed == "cutoff":
        monkeypatch.setattr(sections, "find_edge", lambda _: BandEdge(3000.0, False))
    assert "the first 2.8 s are kept" in cli(job).err
    assert cli(job, "--start 2.5 -o new.flac").status == 0
    found, new = read(lite_job / "song.restored.flac"), read(lite_job.parent / "new.flac")
    np.testing.assert_array_equal(found[: len(kept)], kept)
    np.testing.assert_array_equal(found[len(kept) + 1024 :], new[len(kept) + 1024 - 110_250 :])
    assert click_db(found, len(kept)) < 3
    assert not [*lite_job.glob(".a2sb-*")]


def as_if_begun_in_bfloat16(folder):
    """That is what `auto` chose on a CPU that has it."""
    [journal] = folder.glob(".a2sb-*.json")
    assert "openvino fp32" in journal.read_text()
    journal.write_text(journal.read_text().replace("openvino fp32", "openvino bf16"))


def test_a_job_that_auto_began_in_bfloat16_carries_on(cli, lite_job, toy_models, monkeypatch):
    monkeypatch.setattr(catalogue, "LITE", toy_models[1])
    as_if_begun_in_bfloat16(lite_job)
    kept = finished_audio(lite_job)
    assert "keeping the draft" in cli(LITE_JOB).err  # naming a precision makes another job
    (lite_job / "song.restored.flac").unlink()
    result = cli(LITE_JOB.replace("--precision fp32", ""))
    assert result.status == 0, result.err
    assert "the first 2.8 s are kept" in result.err and "precision (bf16)" in result.err
    found = read(lite_job / "song.restored.flac")
    np.testing.assert_array_equal(found[: len(kept)], kept)
    assert click_db(found, len(kept)) < 3
    assert not drafts_in(lite_job)


def test_with_its_own_model_a_job_carries_on_in_another_precision_on_its_back_end(cli, tmp_path):
    unpack("0.2.0", tmp_path)
    as_if_begun_in_bfloat16(tmp_path)
    job = f"restore {JOBS['0.2.0']} --model toy -o out.wav"
    with mock.patch.object(choice, "candidates", return_value=["onnxruntime"]):
        assert "auto now chose onnxruntime" in cli(job).refusal(1)
    assert "the first 1.5 s are kept" in cli(job).err


@pytest.mark.parametrize("change", ["louder", "later", "other music"])
def test_a_changed_mp3_is_not_taken_for_one_that_is_decoded_anew(
    cli, lite_job, toy_models, monkeypatch, change
):
    monkeypatch.setattr(catalogue, "LITE", toy_models[1])
    before, audio = drafts_in(lite_job), read(lite_job / "song.mp3")
    changes = {"louder": 1.19 * audio, "later": np.roll(audio, 576), "other music": audio[::-1]}
    encode(lite_job / "song.mp3", changes[change].astype(np.float32), "libmp3lame", 44100)
    said = cli(LITE_JOB, "-o lite/song.restored.flac").err
    assert "had another input:" in said and drafts_in(lite_job) == before


def test_a_cutoff_that_was_named_and_is_forgotten_costs_nothing(cli, tmp_path, monkeypatch):
    """Version 1 does not say that it was named, so the job carries on, but from a copy."""
    unpack("0.2.0", tmp_path)
    before, job = drafts_in(tmp_path), "--steps 2 --model toy --precision fp32 -o out.wav"
    with monkeypatch.context() as patch:
        patch.setattr(sections, "find_edge", lambda _: BandEdge(9000.0, False))
        patch.setattr(finishing, "finish", mock.Mock(side_effect=KeyboardInterrupt))
        assert "cutoff (4000.0)" in cli("restore long.wav --task bwe", job).err
    assert drafts_in(tmp_path).items() > before.items()
    assert "resuming after 1.5 s" in cli("restore long.wav --task bwe --cutoff 4k", job).err


def test_a_program_with_its_own_back_end_gives_what_it_gave(tmp_path):
    unpack("0.2.0", tmp_path)
    program = shutil.copy(RELEASED / "program_0_2_0.py", tmp_path)
    said = subprocess.check_output([sys.executable, program, "toy"], cwd=tmp_path)
    *names, samples = json.loads(said)
    *stored_names, stored = json.loads((tmp_path / "program.json").read_text())
    assert (names, db(stored, samples) > 100) == (stored_names, True)
