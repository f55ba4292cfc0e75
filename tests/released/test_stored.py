"""What users stored with a release opens in this one."""

import tarfile
from pathlib import Path

import numpy as np
import pytest
import torch

from a2sb_trt import BandwidthExtension, Options, Restorer
from a2sb_trt_export.checkpoint import read_checkpoint
from tests.support.audio import db, music, read, write


@pytest.fixture(autouse=True)
def stored(tmp_path):
    with tarfile.open(Path(__file__).with_name("0.1.0.tar.xz")) as archive:
        for member in filter(tarfile.TarInfo.isfile, archive):
            (path := tmp_path / member.name).parent.mkdir(exist_ok=True)
            path.write_bytes(archive.extractfile(member).read())


@pytest.mark.parametrize("backend", ["openvino", "torch"])
def test_a_model_folder_gives_the_audio_that_it_gave(tmp_path, backend):
    audio = music(9000)
    with Restorer(tmp_path / "model", backend=backend, precision="fp32") as restorer:
        found, _ = restorer.restore_array(audio, 44100, BandwidthExtension(4000), Options(steps=3))
    assert db(np.load(tmp_path / "restored.npy") - audio, found - audio) > 80


def test_a_training_run_resumes_and_builds(cli, tmp_path):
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


def test_an_interrupted_job_resumes(cli, tmp_path):
    job = "restore long.wav --task inpaint --gap 8:8.1 --steps 12 --model toy --precision fp32 -o"
    assert "resuming after" in cli(job, "out.wav").err
    assert cli(job, "whole.wav").status == 0
    np.testing.assert_array_equal(read(tmp_path / "out.wav"), read(tmp_path / "whole.wav"))
