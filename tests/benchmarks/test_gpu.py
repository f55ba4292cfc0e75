"""`python -m benchmarks.gpu`, from a bare checkout and on the doubles."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from a2sb_trt.backends.gpus import NVIDIA
from a2sb_trt_kernels.spectral.device import DeviceKernels
from benchmarks.gpu import networks
from benchmarks.gpu.report import report
from tests.runtime.backends.test_onnxruntime_gpu import cuda  # noqa: F401
from tests.support.audio import ROOT
from tests.support.gpu.torch_gpu import TorchGpus

pytestmark = pytest.mark.slow

# Python starts without its site packages' hooks, so ours are not installed there.
BARE_CHECKOUT = """
import runpy, sys
sys.path.append(sys.argv.pop(1))
lacking = "tensorrt tensorrt_rtx openvino av onnx onnx_ir onnxscript onnxruntime"
lacking += " soundfile soxr tinytag platformdirs typer rich"
sys.modules.update(dict.fromkeys(lacking.split()))
def refuse(event, arguments):
    if event in ("socket.connect", "socket.getaddrinfo"):
        raise SystemExit(event)
sys.addaudithook(refuse)
runpy.run_module("benchmarks.gpu", run_name="__main__")
"""


def results(text):
    """The last cell of each row of the report, by its first two."""
    rows = [line.strip("|").split("|") for line in text.splitlines() if line.startswith("| ")]
    return {f"{row[0].strip()} {row[1].strip()}": row[-1].strip() for row in rows}


def test_it_runs_from_a_checkout_without_tensorrt_openvino_or_pyav():
    site_packages = Path(np.__file__).parents[1]
    command = [sys.executable, "-S", "-c", BARE_CHECKOUT, site_packages, "--size", "small"]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout + done.stderr
    assert results(done.stdout)["torch back end fp32"] == "ok"
    assert "eager PyTorch fp32" in results(done.stdout)
    assert "Every check that ran has passed" in done.stdout


def test_a_wrong_kernel_fails_it_and_the_time_limit_ends_it(gpu, monkeypatch, tmp_path, capsys):
    analyse = DeviceKernels.analyse
    monkeypatch.setattr(DeviceKernels, "analyse", lambda *words: 1.001 * analyse(*words))
    assert report(None, "small", tmp_path, seconds=0) == 1
    said = capsys.readouterr().out
    verdicts = {name.split()[0]: result for name, result in results(said).items()}
    assert (verdicts["analysis"], verdicts["synthesis"]) == ("FAILED", "ok")
    assert "torch" not in verdicts
    assert "The time ran out" in said
    assert not gpu.held


@pytest.mark.full
@pytest.mark.usefixtures("cuda")
def test_every_row_on_the_doubles(trt, gpu, monkeypatch, tmp_path, home, capsys):
    torch_gpu = TorchGpus(NVIDIA, monkeypatch, tmp_path)
    torch_gpu.free_bytes = 0  # for batches of one, which are quicker here
    gpu.capacity = 2**31
    trt.faults.build_limit = 1
    monkeypatch.setattr(networks, "timings", lambda *_: [1.0])
    status = report("cuda:0", "small", tmp_path, seconds=3600)
    said = capsys.readouterr().out
    assert status == 0, said
    ours = [f"torch back end {precision}" for precision in ("fp16", "bf16", "fp32")]
    passed = {name for name, result in results(said).items() if result == "ok"}
    assert passed >= {*ours, "ONNX Runtime fp16", "TensorRT fp16"}
    assert "FAILED" not in said
    assert not gpu.held
    assert not [path for path in home.rglob("*") if path.is_file()]
    print(said)
