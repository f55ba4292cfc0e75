"""ONNX Runtime: on a GPU with its CUDA provider, otherwise on the CPU, and it says which."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from a2sb_trt.backends import WINDOW_SHAPE, Capabilities, Settings, choose_precision, stack
from a2sb_trt.backends.gpus import check_precision, is_installed, usable_gpu
from a2sb_trt.common.notes import log, note
from a2sb_trt.errors import A2SBError, InputError, first_line, install, needs_extra
from a2sb_trt.models.manifest import Model
from a2sb_trt.sampler.wavefront import Halves
from a2sb_trt_kernels.cuda.driver import Gpu
from a2sb_trt_kernels.errors import DeviceMemoryError
from a2sb_trt_kernels.interface import Floats, Kernels
from a2sb_trt_kernels.spectral.host import HostKernels

CUDA = "CUDAExecutionProvider"
_GPU_BATCH = 4
# It does not tell what a batch needs. For the published size the most is in attention, which it
# does not fuse: a window's scores, twice in float32 and once in the graph's precision.
_WINDOW_BYTES = 1.5e9
_RESERVE_BYTES = 0.9e9  # for the CUDA context, cuDNN's workspace and the display
_OUT_OF_MEMORY = "failed to allocate", "out of memory", "alloc_failed", "available memory of"


def _library() -> Any:
    """Imported on first use, so that asking for the capabilities is quick."""
    # Otherwise its import starts an uploader, whose thread also aborts a forked child at its exit.
    os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")
    with needs_extra("onnxruntime", "the onnxruntime back end"):
        import onnxruntime
    return onnxruntime


def _gpu(device: int | None) -> Gpu | None:
    gpu, has_cuda = usable_gpu(device), CUDA in _library().get_available_providers()
    if gpu and not has_cuda:
        remedy = 'replace onnxruntime by pip install ".[onnxruntime-gpu]"'
        if device is not None:
            raise InputError(f"this onnxruntime cannot use a GPU: {remedy}")
        note(f"onnxruntime is running on the CPU; to use the {gpu.name}, {remedy}")
    elif has_cuda and not gpu:  # it lists the provider even where there is no GPU
        note("onnxruntime is running on the CPU, as no GPU was found: see a2sb-trt doctor")
    return gpu if has_cuda else None


def _session(path: Path, gpu: Gpu | None, threads: int | None) -> Any:
    options = _library().SessionOptions()
    options.intra_op_num_threads = threads or 0
    options.log_severity_level = 4  # failures are raised, and reported in one line
    provider: object = "CPUExecutionProvider"
    if gpu:
        # Weights outside the arena, so that all of it can be given back.
        options.add_session_config_entry("session.use_device_allocator_for_initializers", "1")
        growth = "kSameAsRequested"
        provider = CUDA, {"device_id": gpu.index, "use_tf32": 0, "arena_extend_strategy": growth}
    try:
        session = _library().InferenceSession(path, options, [provider], enable_fallback=0)
    except Exception as error:  # its errors share no base class
        raise InputError(f"onnxruntime cannot load {path}: {first_line(error)}") from error
    if gpu and session.get_providers()[0] != CUDA:
        cause = "onnxruntime could not start its CUDA provider, which needs CUDA 13 and cuDNN 9"
        raise InputError(f"{cause}: {install('onnxruntime-gpu')}")
    return session


def _fitting_batch(model: Model, gpu: Gpu) -> int:
    """A guess, which is halved if it turns out not to fit."""
    weights = sum(size for expert in model.experts for size in expert.files.values())
    room = gpu.memory_bytes - weights - _RESERVE_BYTES
    return max(1, min(int(room // _WINDOW_BYTES), _GPU_BATCH))


class OnnxRuntimeBackend:
    """One session for each expert in use. `auto` takes it only on a GPU."""

    depth = 2  # a thread runs the sessions, so the host steps one batch while the next is evaluated

    @staticmethod
    def capabilities(gpu: Gpu | None) -> Capabilities:
        if not is_installed("onnxruntime"):
            return Capabilities(problem=f"not installed: {install('onnxruntime')}")
        on_gpu = gpu is not None and CUDA in _library().get_available_providers()
        return Capabilities(on_gpu=on_gpu, rank=20 if on_gpu else None)

    def __init__(self, model: Model, settings: Settings) -> None:
        _library().disable_telemetry_events()
        self._gpu = _gpu(settings.device)
        if not self._gpu and model.precision != "fp32":
            raise InputError("on a CPU, onnxruntime needs a2sb-trt build --precision fp32")
        self.precision = choose_precision(
            "onnxruntime", settings.precision, [model.precision], model
        )
        self.batch = settings.batch or (_fitting_batch(model, self._gpu) if self._gpu else 1)
        self.kernels: Kernels = HostKernels()
        if self._gpu:
            check_precision(self._gpu, self.precision)
            _library().preload_dlls()  # finds CUDA and cuDNN where pip puts them
            log.info("using the %s", self._gpu.name)
        self._load = partial(_session, gpu=self._gpu, threads=settings.threads)
        self._model = model
        self._sessions = {n: self._load(model.graph(n)) for n in model.default_experts()}
        self._tensors: dict[int, dict[str, Any]] = {}  # on the device, by batch size
        self._thread = ThreadPoolExecutor(max_workers=1)

    def submit(self, expert: int, windows: Sequence[Halves], t: Floats) -> Callable[[], Floats]:
        call = partial(self._evaluate, expert, stack(windows), t)
        return self._thread.submit(copy_context().run, call).result  # notes reach the job's report

    def _evaluate(self, expert: int, x: Floats, t: Floats) -> Floats:
        eps = np.empty_like(x)
        while True:
            if expert not in self._sessions:
                self._sessions[expert] = self._load(self._model.graph(expert))
            parts = [slice(first, first + self.batch) for first in range(0, len(t), self.batch)]
            try:
                for part in parts:
                    eps[part] = self._run(self._sessions[expert], x[part], t[part])
                return eps
            except Exception as error:
                if not any(words in str(error).lower() for words in _OUT_OF_MEMORY):
                    raise A2SBError(f"onnxruntime failed: {first_line(error)}") from error
                if self.batch == 1:
                    message = "onnxruntime ran out of memory: close other programs"
                    raise DeviceMemoryError(message) from error
            self.batch //= 2
            self._tensors.clear()
            self._sessions.clear()  # with their arenas, which a failed run leaves full
            note(f"onnxruntime ran out of memory: carrying on with batches of {self.batch}")

    def _run(self, session: Any, x: Floats, t: Floats) -> Any:
        if not self._gpu:
            return session.run(None, {"x": x, "t": t})[0]
        if len(t) not in self._tensors:
            create = _library().OrtValue.ortvalue_from_shape_and_type
            shapes = {"x": (len(t), *WINDOW_SHAPE), "t": (len(t),), "eps": (len(t), *WINDOW_SHAPE)}
            self._tensors[len(t)] = {
                name: create(shape, np.float32, "cuda", self._gpu.index)
                for name, shape in shapes.items()
            }
        tensors, binding = self._tensors[len(t)], session.io_binding()
        for name, values in (("x", x), ("t", t)):
            tensors[name].update_inplace(values)
            binding.bind_ortvalue_input(name, tensors[name])
        binding.bind_ortvalue_output("eps", tensors["eps"])
        binding.synchronize_inputs()
        options = _library().RunOptions()
        if len(self._sessions) > 1:  # each has an arena, which would keep its largest size
            device = f"gpu:{self._gpu.index}"
            options.add_run_config_entry("memory.enable_memory_arena_shrinkage", device)
        session.run_with_iobinding(binding, options)
        binding.synchronize_outputs()
        return tensors["eps"].numpy()

    def fingerprint(self, expert: int) -> str:
        return str(_library().__version__)

    def close(self) -> None:
        self._thread.shutdown(cancel_futures=True)
        self._sessions.clear()
        self._tensors.clear()
