"""OpenVINO on a CPU: the default there, with kernels of our own for the large layers."""

import os
import weakref
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from a2sb_trt.backends import Capabilities, Settings, choose_precision, stack
from a2sb_trt.backends.openvino.cache import compiled_once
from a2sb_trt.backends.openvino.library import import_openvino
from a2sb_trt.common import forks
from a2sb_trt.common.notes import argument, note
from a2sb_trt.common.system import core_count
from a2sb_trt.errors import A2SBError, InputError, first_line
from a2sb_trt.models import catalogue
from a2sb_trt.models.manifest import Model
from a2sb_trt.sampler.wavefront import Halves
from a2sb_trt_kernels.interface import Floats, Kernels
from a2sb_trt_kernels.spectral.host import HostKernels
from a2sb_trt_kernels.thread_pool import ThreadPool
from a2sb_trt_kernels.x86 import processor

# What OpenVINO computes in. In int16 our kernels do nearly all the work, and it does the rest.
_TYPES = {"bf16": "bf16", "fp32": "f32", "fp16": "f16", "int16": "f32"}


def native_precisions() -> list[str]:
    """Those that this CPU runs; the fastest first, for a network of the published kind."""
    native = import_openvino().Core().get_property("CPU", "OPTIMIZATION_CAPABILITIES")
    names = [name for name in ("bf16", "fp32", "fp16") if name.upper() in native]
    if processor.instruction_sets():
        if not processor.has_bfloat16_products():  # some list bf16, and only convert it
            names.sort(key=lambda name: name != "fp32")
        names.insert(processor.has_matrix_unit(), "int16")
    return names


def precisions_for(model: Model) -> list[str]:
    """Those that can run it here, with the default first."""
    names = native_precisions()
    if model.precision != "fp32" or not model.published_architecture:
        names = [name for name in names if name != "int16"]  # our kernels would find no layer
    if not model.published_architecture:  # lite places its bands more finely than 16 bits can
        names.sort(key=lambda name: name != "fp32")
    return names


def can_fuse(precision: str) -> bool:
    if precision in ("fp32", "int16"):
        return bool(processor.instruction_sets())
    has_dot_products = "avx512" in processor.instruction_sets(narrow=True)
    return has_dot_products and not processor.has_matrix_unit()


class OpenVinoBackend:
    depth = 2  # the host steps one batch while the next is evaluated

    @staticmethod
    def capabilities(gpu: object) -> Capabilities:
        return Capabilities(supports_gpus=False, rank=30)

    def __init__(self, model: Model, settings: Settings) -> None:
        offered = precisions_for(model)
        self.precision = choose_precision("openvino", settings.precision, offered, model)
        self.batch = settings.batch or 1
        self.kernels: Kernels = HostKernels()
        self._model, self._threads, self._team = model, settings.threads, None
        if settings.fused and can_fuse(self.precision):
            widest = processor.instruction_sets(narrow=self.precision != "fp32")[-1]
            self._team = ThreadPool(settings.threads or core_count(), widest)
        if model.published_architecture and (cause := processor.why_not_built()):
            note(cause)
        self._layers: list[object] = []  # they own the graph's fused nodes
        self._experts = model.default_experts()
        self._requests = self._compile(self._experts)
        # Also at exit: a request that then called our operation would abort the process.
        held = self._requests, self._layers, self._team
        self._release = weakref.finalize(self, _release, os.getpid(), *held)

    def _compile(self, experts: Sequence[int], **more: str) -> deque[Any]:
        """Inference requests for one graph that holds these experts."""
        # The batch stays dynamic: OpenVINO 2026.5 crashes on a GroupNormalization of fixed shape.
        config = {
            "INFERENCE_PRECISION_HINT": _TYPES[self.precision],
            "PERFORMANCE_HINT": "LATENCY",
            "ENABLE_CPU_PINNING": "NO",  # our kernel's threads would inherit its one core
        }
        if self._threads:
            config["INFERENCE_NUM_THREADS"] = str(self._threads)
        core, model = import_openvino().Core(), self._model
        build = partial(self._from_graphs, core, experts, config | more)
        if model.folder.is_relative_to(catalogue.LITE) and len(experts) == 1 and not more:
            compiled = compiled_once(core, model.experts[experts[0]].graph_sha256, config, build)
        else:
            compiled = build()
        return deque(compiled.create_infer_request() for _ in range(self.depth))

    def _from_graphs(self, core: Any, experts: Sequence[int], config: dict[str, str]) -> Any:
        from a2sb_trt.backends.openvino.branching import join_experts
        from a2sb_trt.backends.openvino.fusion import fuse

        graphs = []
        for path in map(self._model.graph, experts):
            with _loading(path):
                graphs.append(core.read_model(path))
                if self._team:
                    self._layers += fuse(graphs[-1], self._team, self.precision)
        with _loading(self._model.folder):
            return core.compile_model(join_experts(graphs), "CPU", config)

    def _load_all(self) -> None:
        """Experts share a graph, so one more means compiling again. That is done only once."""
        experts = list(range(len(self._model.experts)))
        requests = self._compile(experts)
        while self._requests:
            _settle(self._requests.pop())
        self._requests += requests
        self._experts = experts

    def submit(self, expert: int, windows: Sequence[Halves], t: Floats) -> Callable[[], Floats]:
        if expert not in self._experts:
            self._load_all()
        self._requests.rotate()
        request = self._requests[0]
        _settle(request)
        request.start_async(_inputs(self._experts.index(expert), windows, t), share_inputs=True)

        def result() -> Floats:
            try:
                request.wait()
            except RuntimeError as error:
                remedy = f"try a smaller {argument('batch')}"
                raise A2SBError(f"openvino failed ({_reason(error)}): {remedy}") from error
            eps: Floats = request.get_output_tensor().data
            return eps

        return result

    def layer_seconds(self, window: Halves, t: Floats) -> dict[str, float]:
        request = self._compile([0], PERF_COUNT="YES")[0]
        for _ in range(2):
            request.infer(_inputs(0, [window], t))
        layers = {}
        for layer in request.profiling_info:
            kind = "" if layer.node_type == "Reference" else f"{layer.node_type}: "  # ours say it
            layers[kind + layer.node_name] = layer.real_time.total_seconds()
        return layers

    def close(self) -> None:
        self._release()


def _inputs(expert: int, windows: Sequence[Halves], t: Floats) -> dict[str, Any]:
    return {"x": stack(windows), "t": t, "expert": np.array(expert, np.int32)}


@contextmanager
def _loading(path: Path) -> Iterator[None]:
    try:
        yield
    except RuntimeError as error:
        raise InputError(
            f"openvino cannot load {path} ({_reason(error)}): run a2sb-trt build again"
        ) from error


def _release(
    owner: int, requests: deque[Any], layers: list[object], team: ThreadPool | None
) -> None:
    if os.getpid() != owner:  # a fork, which lacks the threads that freeing them would join
        forks.never_free((requests, layers, team))
        return
    while requests:
        _settle(requests.pop())
    layers.clear()
    if team:
        team.close()


def _settle(request: Any) -> None:
    """Wait for a request, which an interrupted job may have left running."""
    with suppress(RuntimeError):
        request.wait()


def _reason(error: RuntimeError) -> str:
    """The last line of its message, which begins with a trail of source files."""
    return (str(error).strip().splitlines() or [first_line(error)])[-1].strip()
