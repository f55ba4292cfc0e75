"""Profiles of a model in 16 bits, and on a GPU that only torch can use."""

import json
import sys
import time
from dataclasses import replace

import pytest

from a2sb_trt.backends.gpus import AMD
from a2sb_trt.backends.openvino import precisions_for
from a2sb_trt.models.manifest import read_model, write_manifest
from a2sb_trt_tools.profile import baselines, job, latency
from tests.support import toy
from tests.support.audio import music, write
from tests.support.gpu.torch_gpu import TorchGpus, ToyTwin, load_toy_twins

pytestmark = pytest.mark.slow


@pytest.fixture
def profile(no_gpu, cli, tmp_path, monkeypatch):
    """Its jobs run in this process, where the doubles are."""
    source = write(tmp_path / "a.flac", music(9000))
    monkeypatch.setattr(job, "run_job", lambda request: job.run_here(request, source, time.time()))
    monkeypatch.setattr(latency, "LEAST_SECONDS", 0)

    def run(*flags):
        result = cli("profile --repeats 1 --seconds 1 --json p.json", *flags)
        assert result.status == 0, result.err
        return json.loads((tmp_path / "p.json").read_text())

    return run


def test_an_fp16_model_on_a_cpu(profile, tmp_path, monkeypatch):
    """It runs in the CPU's own default for the published network, such as bfloat16."""
    folder = toy.write_model(tmp_path / "half", precision="fp16")
    write_manifest(replace(read_model(folder), architecture="a2sb"))
    monkeypatch.setitem(sys.modules, "onnxscript", None)  # so that no baseline is timed
    found = profile("--backend openvino --model", folder)
    assert found["latencies"][0]["precision"] == precisions_for(read_model(folder))[0]
    assert found["jobs"][0]["windows"] > 0


def test_a_gpu_that_only_torch_can_use(profile, toy_models, tmp_path, monkeypatch):
    load_toy_twins(monkeypatch)
    monkeypatch.setattr(baselines, "load_network", lambda *_: ToyTwin(0))
    monkeypatch.setattr(baselines, "recover_checkpoint", lambda *_: None)
    monkeypatch.setattr(baselines, "_MATRIX", 64)
    torch_gpu = TorchGpus(AMD, monkeypatch, tmp_path)

    def take_memory(eps):
        torch_gpu.free_bytes -= 1e6
        return eps

    torch_gpu.fault = take_memory
    found = profile("--backend torch --batch 1 --device cuda:1 --model", toy_models[1])
    [row] = found["latencies"]
    assert found["hardware"].startswith("AMD B; ")
    assert found["baseline"]["backend"] == "baseline (GPU)"
    assert row["agreement_db"] > 100
    assert row["matmul_gflops"] > 0
    assert found["jobs"][0]["device_mb"] == found["jobs"][0]["windows"]
    assert torch_gpu.devices == {"cuda:1"}
