"""A GPU that is seen and not used gets a note, with the cause and the remedy."""

import sys

import pytest

from a2sb_trt import Restorer
from a2sb_trt.backends import gpus


def said(model, caplog):
    with Restorer(model) as restorer:
        assert restorer.backend == "openvino"
    return caplog.text


@pytest.fixture
def driver_files(tmp_path, monkeypatch):
    (tmp_path / "0000:01:00.0").mkdir()
    monkeypatch.setattr(gpus, "DRIVER_FILES", tmp_path)


def test_an_old_driver(gpu, toy_models, caplog):
    gpu.version = 12_080
    assert "older than CUDA 13: install release 580" in said(toy_models[1], caplog)


def test_an_old_gpu(gpu, toy_models, caplog):
    gpu.gpus = [("Pascal", 6, 1)]
    assert "not used, because the Pascal is older than sm_75" in said(toy_models[1], caplog)


def test_an_old_gpu_does_not_hide_a_new_one(gpu):
    gpu.gpus.insert(0, ("Pascal", 6, 1))
    assert gpus.usable_gpu(None).name == "Double A"


def test_a_missing_extra(driver_files, toy_models, caplog, monkeypatch):
    monkeypatch.setitem(sys.modules, "cuda.bindings.driver", None)
    assert 'run pip install ".[gpu]"' in said(toy_models[1], caplog)


def test_a_gpu_that_the_user_hid(gpu, driver_files, toy_models, caplog, monkeypatch):
    gpu.gpus.clear()
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "")
    assert "GPU" not in said(toy_models[1], caplog)
    monkeypatch.delenv("CUDA_VISIBLE_DEVICES")
    assert "check nvidia-smi" in said(toy_models[1], caplog)


def test_no_gpu_is_no_news(gpu, toy_models, caplog):
    gpu.gpus.clear()
    assert "GPU" not in said(toy_models[1], caplog)
