"""ONNX Runtime."""

from collections.abc import Callable, Sequence

from a2sb_trt.backends import Settings, choose_precision, stack
from a2sb_trt.errors import InputError, first_line, needs_extra
from a2sb_trt.model import Model
from a2sb_trt.wavefront import Halves
from a2sb_trt_kernels.host import HostKernels
from a2sb_trt_kernels.interface import Floats, Kernels


class OnnxRuntimeBackend:
    depth = 1

    def __init__(self, model: Model, settings: Settings) -> None:
        with needs_extra("onnxruntime", "the onnxruntime back end"):
            import onnxruntime
        onnxruntime.disable_telemetry_events()
        self.precision = choose_precision("onnxruntime", settings.precision, ["fp32"], model)
        self.batch = settings.batch or 1
        self.kernels: Kernels = HostKernels()
        try:
            self._sessions = [
                onnxruntime.InferenceSession(
                    model.graph(expert), providers=["CPUExecutionProvider"]
                )
                for expert in range(len(model.experts))
            ]
        except Exception as error:  # its errors share no base class
            raise InputError(
                f"onnxruntime cannot load {model.folder}: {first_line(error)}"
            ) from error

    def submit(self, expert: int, windows: Sequence[Halves], t: Floats) -> Callable[[], Floats]:
        eps: Floats = self._sessions[expert].run(None, {"x": stack(windows), "t": t})[0]
        return lambda: eps

    def close(self) -> None:
        self._sessions.clear()
