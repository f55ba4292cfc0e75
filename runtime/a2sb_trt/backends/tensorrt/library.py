"""TensorRT 10, TensorRT 11 and TensorRT-RTX, as one library.

A call that fails tells a logger why, and most then return None or False. So our logger keeps what
it is told, and `Library.check` turns that into an exception. For a few calls the Python bindings
raise an error that has no reason in it, and those go through `Library.attempt`.
"""

import importlib
from collections import deque
from collections.abc import Callable, Iterable
from functools import cache
from typing import Any

from a2sb_trt.backends.gpus import is_installed
from a2sb_trt.errors import InputError, first_line, install
from a2sb_trt_kernels.errors import DeviceError, DeviceMemoryError

_RTX = "tensorrt_rtx"
MODULES = "tensorrt", _RTX  # the first that is installed is used
_OLDEST = 10, 15  # of TensorRT itself; TensorRT-RTX counts its releases from 1
_LONGEST_REASON = 300  # characters

# A shortage of memory can only be told by the words in the log.
_OUT_OF_MEMORY = "outofmemory", "out of memory", "out_of_memory", "insufficient memory"
# A builder that is short of memory only warns of each tactic that it skips, until none is left.
_SKIPPED_TACTIC = "due to insufficient memory", "memory is insufficient"
_NO_TACTIC = ("could not find any implementation",)

# What was logged since the last check. Like the logger, these belong to the whole process.
_errors: deque[str] = deque(maxlen=20)
_skipped_tactics: deque[str] = deque(maxlen=1)


class Library:
    """The TensorRT module that is installed, with its logger and its failures as exceptions."""

    def __init__(self, *, without_gpu: bool = False) -> None:
        self.name = _installed_module(without_gpu)
        self.rtx = self.name == _RTX
        try:
            self.api: Any = importlib.import_module(self.name)
        except (ImportError, OSError) as error:
            cause = f"{self.name} cannot be loaded ({first_line(error)})"
            raise InputError(f"{cause}: install it again") from error
        self.version = str(self.api.__version__)
        if not self.rtx and _major_and_minor(self.version) < _OLDEST:
            raise InputError(f"TensorRT {self.version} is older than 10.15: {install('gpu')}")
        self.logger = _logger(self.api)
        self.forget_errors()

    def check(self, result: Any, action: str) -> Any:
        """Give back the result of a call to TensorRT, or raise if it says that the call failed."""
        errors = list(_errors)
        skipped_tactics = bool(_skipped_tactics)
        self.forget_errors()
        if result is not None and result is not False:
            return result

        ran_out_of_tactics = skipped_tactics and _mention(errors, _NO_TACTIC)
        if ran_out_of_tactics or _mention(errors, _OUT_OF_MEMORY):
            raise DeviceMemoryError(
                f"the GPU has too little memory to {action}: close other programs that use it"
            )
        reason = "no reason was given"
        if errors:
            on_one_line = " ".join(errors[0].split())
            reason = on_one_line[:_LONGEST_REASON]
        raise DeviceError(f"TensorRT could not {action} ({reason}): run a2sb-trt doctor")

    def attempt(self, action: str, function: Callable[..., Any], *arguments: object) -> Any:
        """Call a constructor, which fails by TypeError, or a method that fails by RuntimeError."""
        try:
            result = function(*arguments)
        except (TypeError, RuntimeError) as error:
            _errors.append(first_line(error))  # the reason, if the logger was given none
            result = None
        return self.check(result, action)

    def new_builder(self) -> Any:
        return self.attempt("start its builder", self.api.Builder, self.logger)

    def forget_errors(self) -> None:
        _errors.clear()
        _skipped_tactics.clear()

    def profiler(self, layers: dict[str, float]) -> object:
        """A profiler that keeps each layer's latest seconds in `layers`."""
        base = self.api.IProfiler

        class Profiler(base):  # type: ignore[misc, valid-type]
            def report_layer_time(self, layer_name: str, ms: float) -> None:
                layers[layer_name] = ms / 1000

        return Profiler()


def _installed_module(without_gpu: bool) -> str:
    if without_gpu:
        if is_installed(_RTX):
            return _RTX
        cause = "building engines without a GPU needs TensorRT-RTX, which is not installed"
        raise InputError(f"{cause}: {install('rtx')}")
    for name in MODULES:
        if is_installed(name):
            return name
    cause = "the tensorrt back end needs TensorRT, which is not installed"
    raise InputError(f"{cause}: {install('gpu')}")


def _major_and_minor(version: str) -> tuple[int, ...]:
    return tuple(int(number) for number in version.split(".")[:2])


@cache
def _logger(api: Any) -> Any:
    """Made once, since TensorRT keeps the first logger that it is given until the process ends."""

    class Logger(api.ILogger):  # type: ignore[misc]
        def __init__(self) -> None:
            api.ILogger.__init__(self)

        def log(self, severity: Any, message: str) -> None:
            if int(severity) <= int(api.ILogger.Severity.ERROR):  # the lower, the more severe
                _errors.append(message)
            elif _mention([message], _SKIPPED_TACTIC):
                _skipped_tactics.append(message)

    return Logger()


def _mention(messages: Iterable[str], phrases: Iterable[str]) -> bool:
    """Whether any of the messages has any of the phrases."""
    text = "\n".join(messages).lower()
    return any(phrase in text for phrase in phrases)
