"""TensorRT 10, TensorRT 11 and TensorRT-RTX, as one library."""

import importlib
from collections import deque
from typing import Any

from a2sb_trt.backends.gpus import is_installed
from a2sb_trt.errors import InputError, first_line, install
from a2sb_trt_kernels.errors import DeviceError, DeviceMemoryError

MODULES = "tensorrt", "tensorrt_rtx"
_OLDEST = 10, 15
_OUT_OF_MEMORY = "outofmemory", "out of memory", "out_of_memory", "insufficient memory"
# A builder that is short of memory only warns of each tactic that it skips, until none is left.
_SKIPPED_TACTIC = "due to insufficient memory", "memory is insufficient"
_NO_TACTIC = "could not find any implementation"
_errors: deque[str] = deque(maxlen=20)
_skipped_tactics: deque[str] = deque(maxlen=1)
_loggers: dict[Any, Any] = {}


def _logger(api: Any) -> Any:
    """TensorRT keeps the first logger that it is given for the life of the process."""

    class Logger(api.ILogger):  # type: ignore[misc]
        def __init__(self) -> None:
            api.ILogger.__init__(self)

        def log(self, severity: Any, message: str) -> None:
            if int(severity) <= int(api.ILogger.Severity.ERROR):
                _errors.append(message)
            elif any(words in message.lower() for words in _SKIPPED_TACTIC):
                _skipped_tactics.append(message)

    if api not in _loggers:
        _loggers[api] = Logger()
    return _loggers[api]


class Library:
    """The TensorRT module that is installed, with its logger and its failures as exceptions."""

    def __init__(self, *, without_gpu: bool = False) -> None:
        names = [name for name in MODULES[without_gpu:] if is_installed(name)]
        if not names:
            need = "building engines without a GPU needs TensorRT-RTX" if without_gpu else None
            cause = f"{need or 'the tensorrt back end needs TensorRT'}, which is not installed"
            raise InputError(f"{cause}: {install('rtx' if without_gpu else 'gpu')}")
        try:
            self.api: Any = importlib.import_module(names[0])
        except (ImportError, OSError) as error:
            raise InputError(
                f"{names[0]} cannot be loaded ({first_line(error)}): install it again"
            ) from error
        self.name, self.version = names[0], str(self.api.__version__)
        self.rtx = self.name == "tensorrt_rtx"
        if not self.rtx and tuple(map(int, self.version.split(".")[:2])) < _OLDEST:
            raise InputError(f"TensorRT {self.version} is older than 10.15: {install('gpu')}")
        self.logger = _logger(self.api)
        self.forget_errors()

    def profiler(self, layers: dict[str, float]) -> object:
        """A profiler that keeps each layer's latest seconds in `layers`."""
        base = self.api.IProfiler

        class Profiler(base):  # type: ignore[misc, valid-type]
            def report_layer_time(self, layer_name: str, ms: float) -> None:
                layers[layer_name] = ms / 1000

        return Profiler()

    def forget_errors(self) -> None:
        _errors.clear()
        _skipped_tactics.clear()

    def check(self, result: Any, action: str) -> Any:
        """TensorRT fails by returning None or False, and leaves the reason in its log."""
        messages = list(_errors)
        shortage = (*_OUT_OF_MEMORY, _NO_TACTIC) if _skipped_tactics else _OUT_OF_MEMORY
        self.forget_errors()
        if result is not None and result is not False:
            return result
        reason = " ".join(messages[0].split())[:300] if messages else "no reason was given"
        if any(words in message.lower() for message in messages for words in shortage):
            raise DeviceMemoryError(
                f"the GPU has too little memory to {action}: close other programs that use it"
            )
        raise DeviceError(f"TensorRT could not {action} ({reason}): run a2sb-trt doctor")
