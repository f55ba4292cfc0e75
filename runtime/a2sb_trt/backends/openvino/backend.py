"""The back end itself: it compiles a model's experts into one graph, and takes batches."""

import os
import weakref
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from a2sb_trt.backends import WINDOW_SHAPE, Capabilities, Settings, choose_precision, stack
from a2sb_trt.backends.openvino import cache
from a2sb_trt.backends.openvino.library import new_core
from a2sb_trt.backends.openvino.precisions import can_fuse, precisions_for
from a2sb_trt.common import forks
from a2sb_trt.common.notes import argument, note
from a2sb_trt.common.system import core_count
from a2sb_trt.errors import A2SBError, InputError, first_line
from a2sb_trt.models.manifest import Model
from a2sb_trt.sampler.sharing import Halves
from a2sb_trt_kernels.interface import Floats, Kernels
from a2sb_trt_kernels.spectral.host import HostKernels
from a2sb_trt_kernels.thread_pool import ThreadPool
from a2sb_trt_kernels.x86 import processor

_RANK = 30  # `auto` tries it after the back ends for a GPU
# What OpenVINO computes in. In int16 our kernels do nearly all the work, and it does the rest.
_COMPUTES_IN = {"bf16": "bf16", "fp32": "f32", "fp16": "f16", "int16": "f32"}


class OpenVinoBackend:
    """Batches take two inference requests in turn: the host steps one while the other runs."""

    depth = 2

    @staticmethod
    def capabilities(gpu: object) -> Capabilities:
        return Capabilities(supports_gpus=False, rank=_RANK)

    def __init__(self, model: Model, settings: Settings) -> None:
        offered = precisions_for(model)
        self.precision = choose_precision("openvino", settings.precision, offered, model)
        self.batch = settings.batch or 1
        self.kernels: Kernels = HostKernels()
        self._model = model
        self._threads = settings.threads
        # With a fixed shape OpenVINO fuses lite's many small operations, which saves a quarter.
        self._has_fixed_shape = model.is_lite and self.batch == 1

        self._team: ThreadPool | None = None  # the threads of our kernels, if those are used
        if settings.fused and can_fuse(self.precision):
            widest = processor.instruction_sets(narrow=self.precision != "fp32")[-1]
            self._team = ThreadPool(settings.threads or core_count(), widest)
        if model.published_architecture:
            why_slow = processor.why_not_built()
            if why_slow:
                note(why_slow)

        self._layers: list[object] = []  # they own the graph's fused nodes
        self._experts = model.default_experts()  # those in the compiled graph, in its order
        self._requests = deque(self._new_requests(self._experts))
        # This also runs at exit: a request that then called our operation would abort the process.
        self._release = weakref.finalize(
            self, _release, os.getpid(), self._requests, self._layers, self._team
        )

    def submit(self, expert: int, windows: Sequence[Halves], t: Floats) -> Callable[[], Floats]:
        if expert not in self._experts:
            self._load_all_experts()
        self._requests.rotate()
        request = self._requests[0]
        _settle(request)
        request.start_async(_inputs(self._experts.index(expert), windows, t), share_inputs=True)
        return partial(_result_of, request)

    def _load_all_experts(self) -> None:
        """Experts share a graph, so one more means compiling again. That is done only once."""
        experts = list(range(len(self._model.experts)))
        requests = self._new_requests(experts)
        _drain(self._requests)
        self._requests.extend(requests)  # in place, as the finaliser holds this deque
        self._experts = experts

    def _new_requests(self, experts: Sequence[int]) -> list[Any]:
        """Inference requests for one graph that holds these experts."""
        core = new_core()
        config = self._config()
        compile_model = partial(self._compile, core, experts, config)
        if len(experts) == 1 and cache.is_of_lite(self._model, experts[0]):
            compiled = cache.compiled_once(
                core, self._model, experts[0], config, compile_model, self._has_fixed_shape
            )
        else:
            compiled = compile_model()
        return [compiled.create_infer_request() for _ in range(self.depth)]

    def _config(self) -> dict[str, str]:
        config = {
            "INFERENCE_PRECISION_HINT": _COMPUTES_IN[self.precision],
            "PERFORMANCE_HINT": "LATENCY",
            "ENABLE_CPU_PINNING": "NO",  # our kernel's threads would inherit its one core
        }
        if self._threads:
            config["INFERENCE_NUM_THREADS"] = str(self._threads)
        return config

    def _compile(self, core: Any, experts: Sequence[int], config: dict[str, str]) -> Any:
        # These import OpenVINO, which asking for the capabilities must not do.
        from a2sb_trt.backends.openvino.branching import join_experts
        from a2sb_trt.backends.openvino.fusion import fuse

        graphs = []
        for expert in experts:
            path = self._model.graph(expert)
            with _loading(path):
                graph = core.read_model(path)
                if self._has_fixed_shape:
                    _fix_shape(graph)
                if self._team:
                    self._layers.extend(fuse(graph, self._team, self.precision))
            graphs.append(graph)
        with _loading(self._model.folder):
            return core.compile_model(join_experts(graphs), "CPU", config)

    def layer_seconds(self, window: Halves, t: Floats) -> dict[str, float]:
        config = self._config() | {"PERF_COUNT": "YES"}
        request = self._compile(new_core(), [0], config).create_infer_request()
        for _ in range(2):  # the first is the warm-up
            request.infer(_inputs(0, [window], t))
        return {_label(layer): layer.real_time.total_seconds() for layer in request.profiling_info}

    def close(self) -> None:
        self._release()


def _fix_shape(graph: Any) -> None:
    """To one window, unless it has a GroupNormalization, on which OpenVINO 2026.5 would crash."""
    if all(node.get_type_name() != "GroupNormalization" for node in graph.get_ops()):
        graph.reshape({"x": [1, *WINDOW_SHAPE], "t": [1]})


def _inputs(branch: int, windows: Sequence[Halves], t: Floats) -> dict[str, Any]:
    return {"x": stack(windows), "t": t, "expert": np.array(branch, np.int32)}


def _result_of(request: Any) -> Floats:
    try:
        request.wait()
    except RuntimeError as error:
        remedy = f"try a smaller {argument('batch')}"
        raise A2SBError(f"openvino failed ({_reason(error)}): {remedy}") from error
    eps: Floats = request.get_output_tensor().data
    return eps


def _label(layer: Any) -> str:
    if layer.node_type == "Reference":  # one of our operations, whose name says its kind
        return str(layer.node_name)
    return f"{layer.node_type}: {layer.node_name}"


@contextmanager
def _loading(path: Path) -> Iterator[None]:
    try:
        yield
    except RuntimeError as error:
        cause = f"openvino cannot load {path} ({_reason(error)})"
        raise InputError(f"{cause}: run a2sb-trt build again") from error


def _reason(error: RuntimeError) -> str:
    """The last line of its message, which begins with a trail of source files."""
    lines = str(error).strip().splitlines()
    return lines[-1].strip() if lines else first_line(error)


def _release(
    owner_pid: int, requests: deque[Any], layers: list[object], team: ThreadPool | None
) -> None:
    if os.getpid() != owner_pid:  # a fork, which lacks the threads that freeing them would join
        forks.never_free((requests, layers, team))
        return
    _drain(requests)
    layers.clear()
    if team:
        team.close()


def _drain(requests: deque[Any]) -> None:
    """Wait for each request, and let it go."""
    while requests:
        _settle(requests.pop())


def _settle(request: Any) -> None:
    """Wait for a request, which an interrupted job may have left running."""
    with suppress(RuntimeError):
        request.wait()
