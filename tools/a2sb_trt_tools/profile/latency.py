"""The time of one window on each back end, and the yardsticks that it is read against."""

import math
import statistics
import time
import timeit
from collections import deque
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from a2sb_trt.backends import WINDOW_SHAPE, Backend, Settings, parity
from a2sb_trt.backends.choice import open_backend
from a2sb_trt.backends.openvino.library import import_openvino
from a2sb_trt.models.manifest import Model
from a2sb_trt.sampler import bridge
from a2sb_trt.sampler.wavefront import Halves
from a2sb_trt_kernels.interface import Floats
from a2sb_trt_tools.profile import Latency

_MATRIX = 2000  # rows and columns of the product that measures numpy's peak rate
LEAST_SECONDS = 2.0  # of timing, for a network that is quick

_Wait = Callable[[], Floats]  # waits for a batch, and gives its eps
_Submit = Callable[[], _Wait]  # starts a batch


def _multiplications(node: Any) -> int:
    """Of one OpenVINO operation. Only convolutions and matrix products are counted."""
    kind = node.get_type_name()
    if kind not in ("Convolution", "ConvolutionBackpropData", "MatMul"):
        return 0
    data = list(node.get_input_shape(0))
    weights = list(node.get_input_shape(1))
    outputs = math.prod(node.get_output_shape(0))
    if kind == "MatMul":
        summed_axis = -2 if node.get_attributes()["transpose_a"] else -1
        return int(outputs * data[summed_axis])
    # A convolution applies a filter for each output, and a transposed one for each input.
    filters_applied = outputs if kind == "Convolution" else math.prod(data)
    return int(math.prod(weights[1:]) * filters_applied)


def count_flop(graph: Path) -> float:
    """Of one window's convolutions and matrix products, done directly."""
    model = import_openvino().Core().read_model(graph)
    model.reshape({"x": [1, *WINDOW_SHAPE], "t": [1]})
    return 2.0 * sum(map(_multiplications, model.get_ops()))  # each has an addition


def numpy_gflops() -> float:
    """Of the best of several float32 matrix products."""
    left = np.random.default_rng(0).standard_normal((_MATRIX, _MATRIX), np.float32)
    right = left.copy()
    seconds = min(timeit.repeat(lambda: left @ right, number=1, repeat=8))
    return 2 * _MATRIX**3 / seconds / 1e9


def timings(submit: _Submit, depth: int, repeats: int) -> list[float]:
    """Seconds between results, with as many batches in flight as a job keeps."""
    moments = [time.perf_counter()]  # the start, and then each result
    running: deque[_Wait] = deque()

    def needs_more() -> bool:
        submitted = len(moments) - 1 + len(running)
        return submitted < repeats or moments[-1] - moments[0] < LEAST_SECONDS

    while True:
        while len(running) < depth and needs_more():
            running.append(submit())
        if not running:
            return np.diff(moments).tolist()
        wait = running.popleft()
        wait()
        moments.append(time.perf_counter())


@dataclass
class WindowTimer:
    """Times the first expert on one window, and compares each answer with the float32 one."""

    model: Model
    repeats: int
    reference: Floats | None = None
    x: Floats = field(init=False)
    t: Floats = field(init=False)

    def __post_init__(self) -> None:
        t = sum(self.model.t_range(0)) / 2
        self.x, self.t, _ = parity.sampler_probe(lambda x, _: x, (t, t), 1)

    @property
    def window(self) -> Halves:
        return self.x[0, ..., : bridge.BLOCK], self.x[0, ..., bridge.BLOCK :]

    def _latency(
        self, submit: _Submit, name: str, precision: str, *, batch: int, depth: int
    ) -> tuple[Latency, Floats]:
        """The timings, and the window's eps."""
        started = time.perf_counter()
        wait = submit()
        eps = wait()[-1].copy()
        warm_up = (time.perf_counter() - started) / batch
        seconds = [each / batch for each in timings(submit, depth, self.repeats)]
        agreement = None if self.reference is None else parity.agreement_db(self.reference, eps)
        latency = Latency(
            backend=name,
            precision=precision,
            batch=batch,
            load=0,
            warm_up=warm_up,
            median=statistics.median(seconds),
            least=min(seconds),
            most=max(seconds),
            agreement_db=agreement,
            gflops=None,
            matmul_gflops=None,
        )
        return latency, eps

    def of_function(self, name: str, precision: str, evaluate: parity.Evaluate) -> Latency:
        """Time a function. If there is no reference yet, its answer becomes that."""

        def submit() -> _Wait:
            return lambda: evaluate(self.x, self.t)

        latency, eps = self._latency(submit, name, precision, batch=1, depth=1)
        if self.reference is None:
            self.reference = eps
        return latency

    def of_backend(
        self, name: str, settings: Settings, then: Callable[[Backend], None] | None = None
    ) -> Latency:
        """Open a back end and time it. `then` is called with it before it is closed."""
        started = time.perf_counter()
        name, backend = open_backend(name, self.model, settings)
        with closing(backend):
            load = time.perf_counter() - started
            batch = backend.batch

            def submit() -> _Wait:
                return backend.submit(0, [self.window] * batch, self.t.repeat(batch))

            label = name if settings.fused else f"{name} alone"
            latency, _ = self._latency(
                submit, label, backend.precision, batch=batch, depth=backend.depth
            )
            if then:
                then(backend)
        return replace(latency, load=load)
