"""The CUDA provider's code path, on the real library with its tensors kept on the CPU."""

import types

import numpy as np
import onnxruntime
import pytest

from a2sb_trt import BandwidthExtension, InputError, Options, Restorer
from tests.support.audio import db, music

CUDA, CPU = "CUDAExecutionProvider", "CPUExecutionProvider"


@pytest.fixture
def cuda(gpu, monkeypatch):
    state = types.SimpleNamespace(starts=True, most_windows=99, devices=set(), runs=0)
    create = onnxruntime.OrtValue.ortvalue_from_shape_and_type

    class Session(onnxruntime.InferenceSession):
        def __init__(self, path, options, providers, **flags):
            [(name, settings)] = providers
            state.devices.add((name, settings["device_id"]))
            super().__init__(path, options, providers=[CPU], **flags)

        def get_providers(self):
            return [CUDA, CPU] if state.starts else [CPU]

        def run_with_iobinding(self, binding):
            state.runs += 1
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
        task, options = BandwidthExtension(4000), Options(steps=4)
        return restorer.restore_array(music(400_000), 44100, task, options)[0]


def test_bound_tensors_give_the_same_audio_even_after_running_out_of_memory(
    cuda, toy_models, caplog
):
    found = restored(toy_models[2], "onnxruntime", device=1)
    assert db(restored(toy_models[2], "openvino"), found) > 100
    assert (cuda.devices, cuda.runs > 0) == ({(CUDA, 1), ("cuda", 1)}, True)
    cuda.most_windows = 1
    np.testing.assert_array_equal(restored(toy_models[2], "onnxruntime"), found)
    assert "carrying on with batches of 1" in caplog.text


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
