"""The torch back end on doubles of NVIDIA's, AMD's and Apple's GPUs, and how `auto` chooses it."""

import json
import pickle
import subprocess
import sys

import numpy as np
import pytest
import torch

from a2sb_trt import A2SBError, BandwidthExtension, InputError, Options, Restorer
from a2sb_trt.backends import Settings
from a2sb_trt.backends.gpus import AMD, APPLE, NVIDIA
from tests.support import toy
from tests.support.audio import db, music, write
from tests.support.gpu.torch_gpu import TorchGpus, load_toy_twins

pytestmark = pytest.mark.slow

every_maker = pytest.mark.parametrize("torch_gpu", [NVIDIA, AMD, APPLE], indirect=True)
an_nvidia_gpu = pytest.mark.parametrize("torch_gpu", [NVIDIA], indirect=True)


@pytest.fixture
def torch_gpu(no_gpu, request, monkeypatch, tmp_path):
    load_toy_twins(monkeypatch)
    return TorchGpus(getattr(request, "param", AMD), monkeypatch, tmp_path)


def restored(restorer, progress=None):
    task = BandwidthExtension(4000)
    audio = music(270_000)
    return restorer.restore_array(audio, 44100, task, Options(steps=3), progress=progress)[0]


@pytest.fixture(scope="module")
def expected(restorer):
    return restored(restorer)


@every_maker
def test_auto_takes_the_gpu_and_gives_the_audio_of_the_cpu(torch_gpu, toy_models, expected, caplog):
    caplog.set_level("INFO")
    with Restorer(toy_models[1], batch=2) as restorer:
        assert (restorer.backend, restorer.precision) == ("torch", "fp32")
        assert db(expected, restored(restorer)) > 100
    assert "agrees with float32" in caplog.text
    assert "not used" not in caplog.text
    assert torch_gpu.devices == ({"mps"} if torch_gpu.names == ["Apple A"] else {"cuda:0"})


def test_removing_any_one_wait_gives_wrong_audio(torch_gpu, toy_models, expected):
    Restorer(toy_models[1], batch=2).close()  # which passes the gate
    for torch_gpu.without_wait in ("stream 1", "stream 2", "host"):
        with Restorer(toy_models[1], batch=2) as restorer:
            try:
                assert db(expected, restored(restorer)) < 40, torch_gpu.without_wait
            except A2SBError as error:
                assert "NaN" in str(error)


@pytest.mark.parametrize("torch_gpu", [AMD, APPLE], indirect=True)
def test_running_out_of_memory_halves_the_batch_and_keeps_the_audio(
    torch_gpu, toy_models, expected, caplog
):
    def squeeze(state):
        if state.windows:
            torch_gpu.most_windows = 1

    with Restorer(toy_models[1], batch=4) as restorer:
        assert db(expected, restored(restorer, squeeze)) > 100
        assert "A ran out of memory: carrying on with batches of 1" in caplog.text
        torch_gpu.most_windows = 0
        with pytest.raises(A2SBError, match="A is out of memory: close other programs"):
            restored(restorer)


@pytest.mark.parametrize("torch_gpu", [AMD, APPLE], indirect=True)
def test_the_batch_comes_from_the_free_memory(torch_gpu, toy_models, caplog):
    caplog.set_level("INFO")
    for torch_gpu.free_bytes, batch in ((1e9, 1), (3.5e9, 2), (40e9, 4)):
        Restorer(toy_models[1]).close()
        assert f"A, with batches of {batch}" in caplog.text


def test_a_wrong_result_fails_the_gate(torch_gpu, toy_models):
    torch_gpu.fault = lambda eps: 1.01 * eps
    with pytest.raises(A2SBError, match=r"agrees with float32 at 40\.0 dB"):
        Restorer(toy_models[1], batch=1)


def test_a_gpu_that_fails_is_named_and_the_cpu_takes_over(torch_gpu, toy_models, caplog):
    def fail(eps):
        raise RuntimeError("miopenStatusUnknownError\nand a long trace")

    torch_gpu.fault = fail
    with Restorer(toy_models[1], batch=1) as restorer:
        assert restorer.backend == "openvino"
    assert "not using torch: torch failed on the AMD A (miopenStatusUnknownError)" in caplog.text


def test_a_model_runs_in_the_precision_that_it_was_built_in(torch_gpu, tmp_path):
    half = toy.write_model(tmp_path / "half", precision="fp16")
    with Restorer(half, batch=1) as restorer:
        assert (restorer.backend, restorer.precision) == ("torch", "fp16")


@pytest.mark.parametrize(
    ("torch_gpu", "device", "cause"),
    [(NVIDIA, 1, "older than sm_80"), (APPLE, "mps", "macOS 14")],
    indirect=["torch_gpu"],
)
def test_bf16_is_refused_where_there_is_none(torch_gpu, toy_models, device, cause):
    with pytest.raises(InputError, match=cause):
        Restorer(toy_models[1], precision="bf16", device=device)


@pytest.mark.parametrize("device", [1, np.int64(1), "1", "cuda:1", torch.device("cuda", 1)])
def test_every_spelling_of_a_device(device):
    assert Settings(device=device).device == 1


def test_device_on_the_command_line(torch_gpu, cli, toy_models, tmp_path):
    write(tmp_path / "a.wav", music(9000))

    def run(flags):
        fixed = "restore a.wav --task bwe --cutoff 4k --batch 1 --overwrite --model"
        return cli(fixed, toy_models[1], flags)

    assert "using the AMD B" in run("--device cuda:1").err
    assert "0 (AMD A), 1 (AMD B)" in run("--device 2").refusal()
    assert "Apple silicon" in run("--device mps").refusal()
    assert "cuda:N, mps or cpu" in run("--device gpu").refusal()
    assert "from 0 to" in run("--device -1").refusal()
    assert "runs on the CPU" in run("--device cuda:0 --backend openvino").refusal()
    assert "cannot run on cpu" in run("--device cpu --backend tensorrt").refusal()

    torch_gpu.devices.clear()
    for backend in ("auto", "openvino", "onnxruntime", "torch"):
        result = run(f"--device cpu --backend {backend}")
        assert f"on {backend.replace('auto', 'openvino')} in fp32" in result.err
        assert "note: " not in result.err
    assert not torch_gpu.devices


def test_another_process_takes_the_same_gpu(torch_gpu, toy_models, expected):
    with Restorer(toy_models[1], device="cuda:1", batch=1) as restorer:
        torch_gpu.devices.clear()
        with pickle.loads(pickle.dumps(restorer)) as other:
            assert db(expected, restored(other)) > 100
    assert torch_gpu.devices == {"cuda:1"}


@an_nvidia_gpu
def test_it_follows_tensorrt_and_serves_a_cuda_12_driver(torch_gpu, trt, gpu, toy_models, caplog):
    trt.faults.build_limit = 1
    with Restorer(toy_models[1]) as restorer:
        assert restorer.backend == "tensorrt"
    assert not torch_gpu.devices
    caplog.clear()
    gpu.version = 12_060
    for device in (None, 1):
        with Restorer(toy_models[1], device=device, batch=1) as restorer:
            assert restorer.backend == "torch"
    assert "WARNING" not in caplog.text


@an_nvidia_gpu
def test_a_brief_job_builds_no_engines(torch_gpu, trt, gpu, cli, toy_models, tmp_path):
    write(tmp_path / "brief.wav", music(9000))
    write(tmp_path / "long.wav", np.zeros(61 * 8000), 8000)

    def said(name):
        flags = "--task inpaint --gap 0.1:0.101 --batch 1 --overwrite --model"
        result = cli("restore", name, flags, toy_models[1])
        assert result.status == 0, result.err
        return result.err

    assert "--backend tensorrt builds them" in said("brief.wav")
    assert "on torch" in said("long.wav --start 0.05 --end 1")
    assert trt.log.builds == 0
    assert "on tensorrt" in said("long.wav")
    assert "on tensorrt" in said("brief.wav")
    assert trt.log.builds == 1


@an_nvidia_gpu
def test_a_brief_job_builds_them_rather_than_take_the_cpu(torch_gpu, trt, gpu, toy_models):
    trt.faults.build_limit = 1
    torch_gpu.most_windows = 0
    with Restorer(toy_models[1], expected_seconds=5) as restorer:
        assert restorer.backend == "tensorrt"


@an_nvidia_gpu
def test_lite_stays_on_the_cpu_unless_a_device_is_named(torch_gpu, trt, gpu, caplog):
    with Restorer("lite") as restorer:
        assert restorer.backend == "openvino"
    assert (trt.log.builds, gpu.peak_bytes, torch_gpu.devices) == (0, 0, set())
    assert "WARNING" not in caplog.text
    gpu.capacity = 0
    torch_gpu.most_windows = 0
    with pytest.raises(A2SBError, match="NVIDIA A is out of memory"):
        Restorer("lite", device=0, batch=1)
    assert "not using tensorrt" in caplog.text


def test_a_gpu_that_torch_cannot_use_gets_a_note(torch_gpu, toy_models, caplog, monkeypatch):
    monkeypatch.setattr(torch.version, "hip", None)
    with Restorer(toy_models[1]) as restorer:
        assert restorer.backend == "openvino"
    assert "cannot use the AMD GPU, because this torch is built for the CPU alone" in caplog.text
    with pytest.raises(InputError, match="built for the CPU alone"):
        Restorer(toy_models[1], device=0)


def test_a_torch_for_cuda_is_not_imported_where_there_is_no_gpu(no_gpu, toy_models, tmp_path):
    (tmp_path / "torch").mkdir()
    (tmp_path / "torch/__init__.py").write_text("raise SystemExit('imported')")
    (tmp_path / "torch/version.py").write_text("cuda = '13.0'\nhip = None")
    program = f"import a2sb_trt; print(a2sb_trt.Restorer({str(toy_models[1])!r}).backend)"
    said = subprocess.run([sys.executable, "-c", program], cwd=tmp_path, capture_output=True)
    assert (said.stdout.strip(), said.stderr) == (b"openvino", b"")


@pytest.mark.parametrize(
    ("torch_gpu", "name"), [(AMD, "cuda:0"), (APPLE, "mps")], indirect=["torch_gpu"]
)
def test_the_doctor_lists_the_gpu_and_tests_it(torch_gpu, name, cli, toy_models, tmp_path):
    torch_gpu.free_bytes = 0
    result = cli("doctor --self-test --json d.json --model", toy_models[1])
    assert result.status == 0, result.out
    found = json.loads((tmp_path / "d.json").read_text())["findings"]
    details = {each["name"]: each["detail"] for each in found}
    assert details[f"{name} in torch"] == f"{torch_gpu.names[0]}, 16.0 GiB"
    assert details["torch"].startswith(f"on the {torch_gpu.names[0]} (the default")
    assert "agrees with float32" in details["torch expert 1"]
