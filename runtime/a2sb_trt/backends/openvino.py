"""OpenVINO on a CPU: the default there, in bfloat16 where the processor has it."""

import sys
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from types import ModuleType
from typing import Any

from a2sb_trt.backends import Settings, choose_precision, stack
from a2sb_trt.errors import A2SBError, InputError, first_line
from a2sb_trt.model import Model
from a2sb_trt.wavefront import Halves
from a2sb_trt_kernels.host import HostKernels
from a2sb_trt_kernels.interface import Floats, Kernels

_CONVERTER = "openvino.tools.ovc"
_TYPES = {"bf16": "bf16", "fp32": "f32", "fp16": "f16"}


def import_openvino() -> ModuleType:
    """Without its model converter, whose import starts telemetry."""
    hidden = _CONVERTER not in sys.modules
    if hidden:
        sys.modules[_CONVERTER] = None  # type: ignore[assignment]
    try:
        import openvino
    finally:
        if hidden:
            del sys.modules[_CONVERTER]
    module: ModuleType = openvino
    return module


def native_precisions() -> list[str]:
    native = import_openvino().Core().get_property("CPU", "OPTIMIZATION_CAPABILITIES")
    return [name for name in _TYPES if name.upper() in native]


class OpenVinoBackend:
    depth = 2  # the host steps one batch while the next is evaluated

    def __init__(self, model: Model, settings: Settings) -> None:
        self.precision = choose_precision(
            "openvino", settings.precision, native_precisions(), model
        )
        self._model = model
        self.batch = settings.batch or 1
        self.kernels: Kernels = HostKernels()
        self._requests = [self._compile(model, expert) for expert in range(len(model.experts))]

    def _compile(self, model: Model, expert: int, **more: str) -> deque[Any]:
        # The batch stays dynamic: OpenVINO 2026.5 crashes on a GroupNormalization of fixed shape.
        config = {"INFERENCE_PRECISION_HINT": _TYPES[self.precision], "PERFORMANCE_HINT": "LATENCY"}
        core = import_openvino().Core()
        try:
            compiled = core.compile_model(
                core.read_model(model.graph(expert)), "CPU", config | more
            )
        except RuntimeError as error:
            raise InputError(
                f"openvino cannot load {model.graph(expert)} ({_reason(error)}): "
                "run a2sb-trt build again"
            ) from error
        return deque(compiled.create_infer_request() for _ in range(self.depth))

    def submit(self, expert: int, windows: Sequence[Halves], t: Floats) -> Callable[[], Floats]:
        self._requests[expert].rotate()
        request = self._requests[expert][0]
        _settle(request)
        request.start_async({"x": stack(windows), "t": t}, share_inputs=True)

        def result() -> Floats:
            try:
                request.wait()
            except RuntimeError as error:
                raise A2SBError(
                    f"openvino failed ({_reason(error)}): try a smaller --batch"
                ) from error
            eps: Floats = request.get_output_tensor().data
            return eps

        return result

    def layer_seconds(self, window: Halves, t: Floats) -> dict[str, float]:
        request = self._compile(self._model, 0, PERF_COUNT="YES")[0]
        for _ in range(2):
            request.infer({"x": stack([window]), "t": t})
        return {
            f"{layer.node_type}: {layer.node_name}": layer.real_time.total_seconds()
            for layer in request.profiling_info
        }

    def close(self) -> None:
        while self._requests:
            for request in self._requests.pop():
                _settle(request)


def _settle(request: Any) -> None:
    """An interrupted job may have left it running."""
    with suppress(RuntimeError):
        request.wait()


def _reason(error: RuntimeError) -> str:
    """OpenVINO's messages begin with a trail of source files."""
    return (str(error).strip().splitlines() or [first_line(error)])[-1].strip()
