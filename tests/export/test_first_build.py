"""A first build is forgiving: it refuses early, can be stopped, keeps its work, and goes on."""

import os
import shutil
import signal
import subprocess
import sys
import threading
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import onnx
import pytest

from a2sb_trt.backends.tensorrt import progress
from a2sb_trt.common import system
from a2sb_trt.models import catalogue
from a2sb_trt.models.manifest import read_model
from a2sb_trt_export import experts, published
from a2sb_trt_export.build import BuildRequest, build
from a2sb_trt_export.checkpoint import read_checkpoint, write_checkpoint
from tests.support.audio import music, write
from tests.support.building import advised_command

pytestmark = pytest.mark.slow

BUILD = "build --no-tune -o m"
RESTORE = "restore a.wav --task bwe --cutoff 4k --steps 2 --overwrite --model m"
NO_TACTIC = "Error Code 10: Could not find any implementation for node conv2d"
with_rtx = pytest.mark.parametrize("trt", ["tensorrt_rtx"], indirect=True)


def plans(folder="m"):
    return list(Path(folder).glob("engines/*.plan"))


@pytest.fixture
def no_download(monkeypatch):
    monkeypatch.setattr(published, "download", lambda _: pytest.fail("the download began"))


@pytest.fixture
def two(toy_models):
    """The words that build the toy model's two experts."""
    return BUILD, "--precision fp32 --model", toy_models[2]


def fail_the_second_engine(trt):
    trt.faults.build_step = lambda _: trt.log.builds == 1 and NO_TACTIC


@with_rtx
@pytest.mark.parametrize(
    ("card", "flags", "cause"),
    [
        (("H100", 9, 0), "", "TensorRT-RTX does not run on the H100 (sm_90)"),
        (("B200", 10, 0), "--backend tensorrt", "TensorRT-RTX does not run on the B200 (sm_100)"),
        (("T4", 7, 5), "--precision fp32", "TensorRT-RTX has no fp32 on the T4"),
        (("T4", 7, 5), "--precision bf16", "has no bf16"),
        (("A10", 8, 6), "--batch 9", "--batch"),
    ],
)
def test_what_tensorrt_lacks_is_refused_before_the_download(
    trt, gpu, cli, no_download, card, flags, cause
):
    gpu.gpus = [card]
    assert cause in cli("build --model a2sb", flags).refusal()


def test_a_builder_that_cannot_start_is_found_before_the_download(trt, cli, no_download):
    trt.faults.refuse = {"Builder": "Error Code 6: CUDA initialization failure"}
    assert "CUDA initialization failure" in cli("build --model a2sb").refusal(1)


def test_too_little_room_is_refused_before_the_download(trt, gpu, cli, no_download, monkeypatch):
    disk = shutil.disk_usage(".")
    gpu.capacity = 2 * 10**9
    assert "the Double A has 2.0 GB of memory" in cli("build").refusal()

    # Each of the checkpoints, the graphs and the engines would fit alone.
    gpu.capacity = 8 * 10**9
    monkeypatch.setattr(shutil, "disk_usage", lambda _: disk._replace(free=8 * 10**9))
    assert "has 8.0 GB free, and the build needs 9.0 GB" in cli("build").refusal()

    monkeypatch.setattr(shutil, "disk_usage", lambda _: disk._replace(free=20 * 10**9))
    monkeypatch.setattr(system, "available_memory", lambda: 3 * 10**9)
    assert "of memory, and 3.0 GB is available" in cli("build").refusal()
    assert not catalogue.built_models().exists()


def test_after_a_failure_only_the_missing_engine_is_built(trt, cli, two):
    fail_the_second_engine(trt)
    result = cli(*two, "--backend tensorrt")
    assert NO_TACTIC in result.refusal(1)
    assert "the same command carries on" in result.err
    assert (len(read_model(Path("m")).experts), len(plans())) == (2, 1)

    trt.faults.build_step = lambda _: None
    assert cli(*two, "--backend tensorrt").status == 0
    assert (trt.log.builds, len(plans())) == (2, 2)


def test_with_no_engine_the_folder_runs_on_the_next_back_end(trt, cli, two, tmp_path):
    fail_the_second_engine(trt)
    built = cli(*two)
    assert built.status == 0
    assert "note: the model will run on the next back end" in built.err

    write(tmp_path / "a.wav", music(9000))
    trt.faults.build_step = lambda _: None
    restored = cli(RESTORE)
    assert restored.status == 0
    assert "model toy on openvino" in restored.err
    assert NO_TACTIC in restored.err
    assert trt.log.builds == 1  # the job did not try again

    assert cli(advised_command(restored.err), "--no-tune").status == 0
    assert "model toy on tensorrt" in cli(RESTORE).err


def test_it_shows_its_phases_and_ctrl_c_cancels_the_builder(
    trt, gpu, cli, two, monkeypatch, caplog
):
    stopped = threading.Event()
    steps = []

    def stop(self, stop=progress.BuildProgress.stop):
        stop(self)
        stopped.set()

    def step(_):
        steps.append(None)
        if len(steps) == 2:
            while "computing profile costs (1 of 3)" not in caplog.text:
                time.sleep(0.01)
            os.kill(os.getpid(), signal.SIGINT)
            stopped.wait()

    monkeypatch.setattr(progress, "SECONDS_BETWEEN_LINES", 0)
    monkeypatch.setattr(progress.BuildProgress, "stop", stop)
    trt.faults.build_step = step
    assert cli(*two, "--batch 2 --batch 4").status == 130
    assert (len(steps), trt.log.builds, gpu.held) == (2, 0, 0)
    assert list(catalogue.cache_folder().glob("engines/*.cache"))  # its timings so far


@pytest.fixture(scope="module")
def tiny(tiny_checkpoints):
    return tiny_checkpoints[0]


@pytest.fixture(scope="module")
def half(tiny, tmp_path_factory):
    folder = tmp_path_factory.mktemp("half")
    build(BuildRequest(checkpoints=[tiny], backend="openvino", precision="fp16", output=folder))
    return folder


def scaled(source, gains):
    checkpoint = read_checkpoint(source)
    tensors = {name: gains.get(name, 1) * value for name, value in checkpoint.tensors.items()}
    write_checkpoint(Path("loud.ckpt"), replace(checkpoint, tensors=tensors))
    return "--checkpoint loud.ckpt"


def test_the_real_builder_is_stopped_and_then_finishes_with_no_export(no_gpu, cli, tiny, tmp_path):
    words = *BUILD.split(), "--backend=tensorrt", "--batch=1", f"--checkpoint={tiny}"
    command = sys.executable, "-m", "a2sb_trt_tools", *words
    with subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.PIPE, text=True) as process:
        for line in process.stderr:
            if line.startswith("building the engine"):
                process.terminate()
    assert (process.returncode, plans()) == (130, [])
    exported = {path: path.stat().st_mtime_ns for path in Path("m").glob("expert-*")}
    assert len(exported) == 4

    finished = cli(*words)
    assert (finished.status, len(plans())) == (0, 1), finished.err
    assert "exporting" not in finished.err
    assert exported == {path: path.stat().st_mtime_ns for path in exported}


def test_overflow_widens_the_precision_and_damage_is_exported_again(cli, tiny):
    loud = scaled(tiny, {"input_projection.weight": 1e5})
    words = BUILD, loud, "--backend tensorrt --batch 1"
    assert "overflows in fp16" in cli(*words, "--precision fp16").refusal(1)
    assert not Path("m").exists()

    assert "overflows in fp16, so the build goes on in bf16" in cli(*words).err
    assert (read_model(Path("m")).precision, len(plans())) == ("bf16", 1)
    again = cli(*words)
    assert "overflow in fp16, so the build is in bf16" in again.err
    assert "exporting" not in again.err

    weights = Path("m/expert-0.weights")
    whole = weights.read_bytes()
    weights.write_bytes(bytes(len(whole)))
    assert cli(*words).status == 0
    assert weights.read_bytes() == whole


def test_attention_scores_that_overflow_are_caught(cli, checkpoints, monkeypatch):
    """Its queries and keys stay far within FP16's range, and softmax hides their product."""
    monkeypatch.setattr(experts, "save_graph", lambda *_: pytest.fail("it was not caught"))
    names = read_checkpoint(checkpoints["a"]).tensors
    gains = {name: 200 for name in names if name.endswith(("q_proj.weight", "k_proj.weight"))}
    words = BUILD, "--backend openvino --precision fp16"
    assert "overflows in fp16" in cli(*words, scaled(checkpoints["a"], gains)).refusal(1)


def overflow_in_half(trt):
    """Makes the double overflow whenever its latest engine is in FP16."""

    def step(graph):
        types = {weight.data_type for weight in onnx.load_from_string(graph).graph.initializer}
        is_half = onnx.TensorProto.FLOAT16 in types
        trt.faults.eps = lambda eps: np.full_like(eps, np.inf) if is_half else eps

    trt.faults.build_step = step


def test_an_engine_that_overflows_on_turing_is_followed_by_float32(trt, cli, half):
    overflow_in_half(trt)
    shutil.copytree(half, "m")
    result = cli(BUILD, "--device 1 --batch 1 --model m")
    assert "overflows in fp16, so the build goes on in fp32" in result.err
    assert "the weights keep the rounding of fp16" in result.err
    assert (result.status, read_model(Path("m")).precision, len(plans())) == (0, "fp32", 1)


def advice_after_overflow(trt, cli, job):
    assert cli(job).status == 0
    trt.faults.eps = lambda eps: np.full_like(eps, np.inf)  # on louder music than the gate's
    line = cli(job).refusal(1)
    trt.faults.eps = lambda eps: eps
    return advised_command(line)


def test_an_overflow_during_a_job_names_a_command_that_works(trt, cli, half):
    shutil.copytree(half, "m")
    write(Path("a.wav"), music(9000))
    job = f"{RESTORE} --backend tensorrt --batch 1"
    assert advice_after_overflow(trt, cli, job).endswith("--precision bf16")

    on_turing = f"{job} --device 1"
    assert cli(advice_after_overflow(trt, cli, on_turing), "--no-tune --batch 1").status == 0
    assert "on tensorrt in fp32" in cli(on_turing).err
