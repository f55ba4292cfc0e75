import json
import sys

import pytest

from a2sb_trt_kernels.spectral.device import DeviceKernels


@pytest.fixture
def doctor(cli, tmp_path):
    def run(*flags):
        result = cli("doctor --json d.json", *flags)
        findings = json.loads((tmp_path / "d.json").read_text())["findings"]
        assert all(finding["detail"] in result.out for finding in findings)
        return result.status, {finding["name"]: finding for finding in findings}

    return run


def test_everything_missing_has_a_fix(no_gpu, doctor, monkeypatch):
    monkeypatch.setitem(sys.modules, "onnxruntime", None)
    status, found = doctor()
    missing = {name: each["fix"] for name, each in found.items() if each["state"] == "missing"}
    assert (status, all(missing.values())) == (0, True)
    assert missing.keys() >= {"GPU", "tensorrt"}
    assert missing["onnxruntime"] == 'run pip install ".[onnxruntime]" in the a2sb-trt folder'
    assert missing["a2sb"] == "run a2sb-trt build --model a2sb"
    assert (found["lite"]["state"], found["openvino"]["detail"]) == (
        "ok",
        "on the CPU (the default)",
    )


def test_a_gpu_that_is_too_old_is_named(trt, gpu, doctor):
    gpu.gpus[1] = "Pascal", 6, 1
    _, found = doctor()
    assert found["GPU 0"]["detail"] == "Double A, sm_86, 8.0 GiB"
    assert "older than sm_75" in found["GPU 1"]["detail"]


def test_the_self_test_on_a_cpu(doctor):
    status, found = doctor("--self-test --backend onnxruntime")
    assert (status, found["onnxruntime kernels"]["state"]) == (0, "ok")
    assert "lite in fp32 agrees" in found["onnxruntime expert 1"]["detail"]


def test_the_self_test_checks_engines_and_kernels_anew(trt, gpu, doctor, toy_models, monkeypatch):
    trt.faults.build_limit = 2
    status, found = doctor("--self-test --model", toy_models[2])
    assert (status, found["tensorrt expert 2"]["state"]) == (0, "ok")

    step = DeviceKernels.step
    monkeypatch.setattr(DeviceKernels, "step", lambda *arguments: 1.001 * step(*arguments))
    trt.faults.eps = lambda eps: 1.001 * eps
    status, found = doctor("--self-test --model", toy_models[2])
    assert status == 1
    assert found["tensorrt kernels"]["state"] == found["tensorrt"]["state"] == "failed"
    assert not gpu.held
