"""ONNX Runtime: on a GPU with its CUDA provider, otherwise on the CPU, and it says which."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from contextvars import copy_context
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from a2sb_trt.backends import WINDOW_SHAPE, Capabilities, Settings, choose_precision, stack
from a2sb_trt.backends.devices import CPU, Device
from a2sb_trt.backends.gpus import check_precision, is_installed, usable_gpu
from a2sb_trt.common.notes import log, note
from a2sb_trt.errors import A2SBError, InputError, first_line, install, needs_extra
from a2sb_trt.models.manifest import Model
from a2sb_trt.sampler.sharing import Halves
from a2sb_trt_kernels.cuda.driver import Gpu, Resources
from a2sb_trt_kernels.errors import DeviceMemoryError
from a2sb_trt_kernels.interface import Floats, Kernels
from a2sb_trt_kernels.spectral.host import HostKernels

CUDA = "CUDAExecutionProvider"
_RANK = 20  # on a GPU, `auto` tries it after TensorRT
_LARGEST_DEFAULT_BATCH = 4
# ONNX Runtime does not tell what a batch needs. For the published size the most is in attention,
# which it does not fuse: a window's scores, twice in float32 and once in the graph's precision.
_WINDOW_BYTES = 1.5e9
_RESERVE_BYTES = 0.6e9  # for cuDNN's kernels and workspace
_ONLY_FATAL_ERRORS = 4  # a level of its log
# A shortage of memory can only be told by the words of the error.
_OUT_OF_MEMORY = "failed to allocate", "out of memory", "alloc_failed", "available memory of"


def _library() -> Any:
    """Imported on first use, so that asking for the capabilities is quick."""
    # Otherwise its import starts an uploader, whose thread also aborts a forked child at its exit.
    os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")
    with needs_extra("onnxruntime", "the onnxruntime back end"):
        import onnxruntime
    return onnxruntime


def _has_cuda_provider() -> bool:
    return CUDA in _library().get_available_providers()


def _gpu(device: Device) -> Gpu | None:
    """The GPU to run on. If the user may expect one and gets the CPU, a note says so."""
    if device == CPU:
        return None
    gpu = usable_gpu(device)
    has_cuda = _has_cuda_provider()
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
    options.intra_op_num_threads = threads or 0  # 0 leaves the choice to it
    options.log_severity_level = _ONLY_FATAL_ERRORS  # failures are raised, and reported in one line
    provider: object = "CPUExecutionProvider"
    if gpu:
        # Weights outside the arena, so that all of it can be given back.
        options.add_session_config_entry("session.use_device_allocator_for_initializers", "1")
        settings = {
            "device_id": gpu.index,
            "use_tf32": 0,  # what the graph keeps in float32 must not be rounded
            "arena_extend_strategy": "kSameAsRequested",  # the default grows by powers of two
        }
        provider = CUDA, settings
    try:
        session = _library().InferenceSession(path, options, [provider], enable_fallback=0)
    except Exception as error:  # its errors share no base class
        raise InputError(f"onnxruntime cannot load {path}: {first_line(error)}") from error
    if gpu and session.get_providers()[0] != CUDA:  # it falls back to the CPU in silence
        cause = "onnxruntime could not start its CUDA provider, which needs CUDA 13 and cuDNN 9"
        raise InputError(f"{cause}: {install('onnxruntime-gpu')}")
    return session


def _fitting_batch(model: Model, gpu: Gpu) -> int:
    """A guess, which is halved if it turns out not to fit."""
    weight_bytes = sum(sum(expert.files.values()) for expert in model.experts)
    with closing(Resources(gpu)) as resources:
        free_bytes = resources.free_bytes()
    room = free_bytes - weight_bytes - _RESERVE_BYTES
    windows = int(room // _WINDOW_BYTES)
    return max(1, min(windows, _LARGEST_DEFAULT_BATCH))


def _is_out_of_memory(error: Exception) -> bool:
    message = str(error).lower()
    return any(words in message for words in _OUT_OF_MEMORY)


class OnnxRuntimeBackend:
    """One session for each expert in use. `auto` takes it only on a GPU."""

    depth = 2  # a thread runs the sessions, so the host steps one batch while the next is evaluated

    @staticmethod
    def capabilities(gpu: Gpu | None) -> Capabilities:
        if not is_installed("onnxruntime"):
            return Capabilities(problem=f"not installed: {install('onnxruntime')}")
        on_gpu = gpu is not None and _has_cuda_provider()
        return Capabilities(on_gpu=on_gpu, rank=_RANK if on_gpu else None)

    def __init__(self, model: Model, settings: Settings) -> None:
        _library().disable_telemetry_events()
        self._gpu = _gpu(settings.device)
        if not self._gpu and model.precision != "fp32":
            raise InputError("on a CPU, onnxruntime needs a2sb-trt build --precision fp32")
        offered = [model.precision]
        self.precision = choose_precision("onnxruntime", settings.precision, offered, model)
        self.batch = settings.batch or 1
        self.kernels: Kernels = HostKernels()
        if self._gpu:
            check_precision(self._gpu, self.precision)
            self.batch = settings.batch or _fitting_batch(model, self._gpu)
            _library().preload_dlls()  # finds CUDA and cuDNN where pip puts them
            log.info("using the %s", self._gpu.name)

        self._model = model
        self._threads = settings.threads
        self._sessions: dict[int, Any] = {}  # by expert
        self._tensors: dict[int, dict[str, Any]] = {}  # on the device, by batch size
        for expert in model.default_experts():
            self._load(expert)
        self._worker = ThreadPoolExecutor(max_workers=1)

    def _load(self, expert: int) -> None:
        if expert not in self._sessions:
            self._sessions[expert] = _session(self._model.graph(expert), self._gpu, self._threads)

    def submit(self, expert: int, windows: Sequence[Halves], t: Floats) -> Callable[[], Floats]:
        evaluate = partial(self._evaluate, expert, stack(windows), t)
        # The worker runs in the caller's context, so that its notes reach the job's report.
        future = self._worker.submit(copy_context().run, evaluate)
        return future.result

    def _evaluate(self, expert: int, x: Floats, t: Floats) -> Floats:
        """Whenever memory runs out, this halves the batch and starts again."""
        while True:
            self._load(expert)
            try:
                return self._run_in_batches(self._sessions[expert], x, t)
            except Exception as error:
                if not _is_out_of_memory(error):
                    raise A2SBError(f"onnxruntime failed: {first_line(error)}") from error
                if self.batch == 1:
                    message = "onnxruntime ran out of memory: close other programs"
                    raise DeviceMemoryError(message) from error
            self.batch //= 2
            self._tensors.clear()
            self._sessions.clear()  # with their arenas, which a failed run leaves full
            note(f"onnxruntime ran out of memory: carrying on with batches of {self.batch}")

    def _run_in_batches(self, session: Any, x: Floats, t: Floats) -> Floats:
        eps = np.empty_like(x)
        for first in range(0, len(t), self.batch):
            part = slice(first, first + self.batch)
            if self._gpu:
                eps[part] = self._run_on_gpu(self._gpu, session, x[part], t[part])
            else:
                eps[part] = session.run(None, {"x": x[part], "t": t[part]})[0]
        return eps

    def _run_on_gpu(self, gpu: Gpu, session: Any, x: Floats, t: Floats) -> Any:
        """I/O binding lets every run use the same tensors on the device."""
        tensors = self._device_tensors(gpu, len(t))
        binding = session.io_binding()
        for name, values in (("x", x), ("t", t)):
            tensors[name].update_inplace(values)
            binding.bind_ortvalue_input(name, tensors[name])
        binding.bind_ortvalue_output("eps", tensors["eps"])
        binding.synchronize_inputs()

        options = _library().RunOptions()
        if len(self._sessions) > 1:  # each has an arena, which would keep its largest size
            options.add_run_config_entry("memory.enable_memory_arena_shrinkage", f"gpu:{gpu.index}")
        session.run_with_iobinding(binding, options)
        binding.synchronize_outputs()
        return tensors["eps"].numpy()

    def _device_tensors(self, gpu: Gpu, windows: int) -> dict[str, Any]:
        if windows not in self._tensors:
            create = _library().OrtValue.ortvalue_from_shape_and_type
            self._tensors[windows] = {
                "x": create((windows, *WINDOW_SHAPE), np.float32, "cuda", gpu.index),
                "t": create((windows,), np.float32, "cuda", gpu.index),
                "eps": create((windows, *WINDOW_SHAPE), np.float32, "cuda", gpu.index),
            }
        return self._tensors[windows]

    def fingerprint(self, expert: int) -> str:
        return str(_library().__version__)

    def close(self) -> None:
        self._worker.shutdown(cancel_futures=True)
        self._sessions.clear()
        self._tensors.clear()
