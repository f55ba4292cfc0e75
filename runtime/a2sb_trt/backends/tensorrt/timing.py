"""Times work on the GPU's streams with CUDA events, while the profiler listens."""

import time
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager

from a2sb_trt.common import trace
from a2sb_trt_kernels.cuda import driver
from a2sb_trt_kernels.cuda.driver import CudaStream, Resources


class Stopwatch:
    def __init__(self, resources: Resources) -> None:
        self._resources = resources
        self._origin: tuple[object, float] | None = None  # one moment, on both clocks
        self._running: deque[tuple[object, str, object, object]] = deque()
        self._spare: list[object] = []

    def _mark(self, stream: CudaStream) -> object:
        event = self._spare.pop() if self._spare else self._resources.event(timed=True)
        stream.record(event)
        return event

    @contextmanager
    def timing(self, name: str, stream: CudaStream, owner: object) -> Iterator[None]:
        if not trace.listener:
            yield
            return
        if self._origin is None:
            driver.wait_for(event := self._mark(stream))
            self._origin = event, time.perf_counter()
        start = self._mark(stream)
        yield
        self._running.append((owner, name, start, self._mark(stream)))

    def report(self, owner: object) -> None:
        """Once all of the owner's work has ended."""
        for entry in [entry for entry in self._running if entry[0] is owner]:
            self._running.remove(entry)
            _, name, *events = entry
            if trace.listener and self._origin:
                origin, seconds = self._origin
                start, stop = (seconds + driver.seconds_between(origin, e) for e in events)
                trace.listener.on_device(name, start, stop)
            self._spare += events
