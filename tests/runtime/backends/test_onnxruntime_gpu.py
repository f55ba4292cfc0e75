"""The CUDA provider's code path, on the real library with its tensors kept on the CPU."""

import re
import types
import weakref
from contextlib import closing, suppress
from dataclasses import replace

import numpy as np
import onnxruntime
import pytest

from a2sb_trt import A2SBError, BandwidthExtension, InputError, Options, Restorer
from a2sb_trt.backends import Settings
from a2sb_trt.backends.onnxruntime import OnnxRuntimeBackend
from a2sb_trt.models.manifest import read_model
from tests.support import toy
from tests.support.audio import db, music

pytestmark = pytest.mark.slow

CUDA = "CUDAExecutionProvider"
CPU = "CPUExecutionProvider"


@pytest.fixture
def cuda(gpu, monkeypatch):
    state = types.SimpleNamespace(starts=True, most_windows=99, devices=set(), runs=0)
    state.arenas = weakref.WeakSet()  # the sessions that hold memory
    state.most_arenas = 0
    state.loads = 0
    create = onnxruntime.OrtValue.ortvalue_from_shape_and_type

    class Session(onnxruntime.InferenceSession):
        def __init__(self, path, options, providers, **flags):
            [(name, settings)] = providers
            state.devices.add((name, settings["device_id"]))
            state.loads += 1
            super().__init__(path, options, providers=[CPU], **flags)

        def get_providers(self):
            return [CUDA, CPU] if state.starts else [CPU]

        def run_with_iobinding(self, binding, run_options):
            state.runs += 1
            state.arenas.add(self)
            with suppress(RuntimeError):
                if run_options.get_run_config_entry("memory.enable_memory_arena_shrinkage"):
                    state.arenas.remove(self)
            state.most_arenas = max(state.most_arenas, len(state.arenas))
            super().run_with_iobinding(binding)

    def tensor(shape, dtype, device, index):
        state.devices.add((device, index))
        if shape[0] > state.most_windows:
            raise RuntimeError("Failed to allocate memory for requested buffer of size 9")
        return create(shape, dtype)

    monkeypatch.setattr(onnxruntime, "InferenceSession", Session)
    monkeypatch.setattr(onnxruntime, "get_available_providers", lambda: [CUDA, CPU])
    monkeypatch.setattr(onnxruntime, "preload_dlls", lambda: None)
    monkeypatch.setattr(onnxruntime.OrtValue, "ortvalue_from_shape_and_type", tensor)
    return state


def restored(model, backend, **settings):
    with Restorer(model, backend=backend, precision="fp32", **settings) as restorer:
        task = BandwidthExtension(4000)
        return restorer.restore_array(music(400_000), 44100, task, Options(steps=4))[0]


def test_bound_tensors_give_the_same_audio_even_after_running_out_of_memory(
    cuda, toy_models, caplog
):
    found = restored(toy_models[2], "onnxruntime", device=1)
    assert db(restored(toy_models[2], "openvino"), found) > 100
    assert cuda.devices == {(CUDA, 1), ("cuda", 1)}
    assert cuda.runs > 0
    cuda.most_windows = 1
    cuda.loads = 0
    np.testing.assert_array_equal(restored(toy_models[2], "onnxruntime"), found)
    assert "carrying on with batches of 1" in caplog.text
    assert cuda.most_arenas <= 1
    assert cuda.loads > 2  # those that ran out of memory were let go


@pytest.mark.parametrize(("free_gibibytes", "batch"), [(4, 1), (6, 2), (24, 4)])
def test_the_batch_leaves_room_for_attention(cuda, gpu, toy_models, free_gibibytes, batch):
    gpu.capacity = 24 * 2**30
    gpu.engine_bytes = gpu.capacity - free_gibibytes * 2**30  # as if another program held them
    model = read_model(toy_models[2])
    published = [replace(each, files={"weights": 1_210_000_000}) for each in model.experts]
    with closing(OnnxRuntimeBackend(replace(model, experts=published), Settings())) as backend:
        assert backend.batch == batch


def test_it_is_gated_once(cuda, toy_models, caplog):
    caplog.set_level("INFO")
    for _ in range(2):
        Restorer(toy_models[2], backend="onnxruntime").close()
    assert caplog.text.count("agrees with float32") == 2


def test_a_wrong_result_is_refused(cuda, toy_models, monkeypatch):
    monkeypatch.setattr(onnxruntime.OrtValue, "numpy", lambda value: np.ones(value.shape(), "f"))
    with pytest.raises(A2SBError, match="agrees with float32 at"):
        Restorer(toy_models[1], backend="onnxruntime")


def test_a_failed_gate_is_never_passed_on_to_the_next_back_end(cuda, trt, gpu, toy_models):
    trt.faults.eps = lambda eps: 0 * eps
    with pytest.raises(A2SBError, match="agrees with float32 at"):
        Restorer(toy_models[1])
    assert (cuda.loads, gpu.held) == (0, 0)


@pytest.mark.parametrize("backend", ["tensorrt", "onnxruntime"])
def test_turing_refuses_bf16(cuda, trt, cli, tmp_path, backend):
    advice = "Double B is older than sm_80 .*: run a2sb-trt build --precision fp32"
    with pytest.raises(InputError, match=advice):
        Restorer(toy.write_model(tmp_path / "m", precision="bf16"), backend=backend, device=1)
    line = cli(f"build --model lite --backend {backend} --precision bf16 --device 1").refusal()
    assert re.search(advice, line)


def test_a_provider_that_does_not_start_is_an_error(cuda, toy_models):
    cuda.starts = False
    with pytest.raises(InputError, match="could not start its CUDA provider"):
        Restorer(toy_models[1], backend="onnxruntime")


def test_running_on_the_cpu_is_never_silent(gpu, toy_models, monkeypatch, caplog):
    monkeypatch.setattr(onnxruntime, "get_available_providers", lambda: [CPU])
    Restorer(toy_models[1], backend="onnxruntime").close()
    assert "running on the CPU; to use the Double A" in caplog.text
    with pytest.raises(InputError, match="cannot use a GPU"):
        Restorer(toy_models[1], backend="onnxruntime", device=0)

    gpu.gpus.clear()
    monkeypatch.setattr(onnxruntime, "get_available_providers", lambda: [CUDA, CPU])
    Restorer(toy_models[1], backend="onnxruntime").close()
    assert "running on the CPU, as no GPU was found" in caplog.text
