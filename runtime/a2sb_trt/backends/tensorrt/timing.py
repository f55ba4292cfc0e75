"""Times work on the GPU's streams with CUDA events, while the profiler listens.

The host's clock would only show how long the work took to queue. An event is stamped by the GPU,
when its stream reaches it.
"""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

from a2sb_trt.common import trace
from a2sb_trt_kernels.cuda import driver
from a2sb_trt_kernels.cuda.driver import CudaStream, Resources


class _ClockOrigin(NamedTuple):
    """One moment on both clocks, which places the GPU's times on the host's."""

    event: object
    host_seconds: float

    def host_time_of(self, event: object) -> float:
        return self.host_seconds + driver.seconds_between(self.event, event)


class _Interval(NamedTuple):
    name: str
    start: object
    stop: object


class Stopwatch:
    def __init__(self, resources: Resources) -> None:
        self._resources = resources
        self._origin: _ClockOrigin | None = None
        self._unreported: dict[object, list[_Interval]] = {}  # by owner
        self._spare_events: list[object] = []

    @contextmanager
    def timing(self, name: str, stream: CudaStream, owner: object) -> Iterator[None]:
        """Time the work that the block queues on the stream."""
        if not trace.listener:
            yield
            return
        if self._origin is None:
            event = self._mark(stream)
            driver.wait_for(event)
            self._origin = _ClockOrigin(event, time.perf_counter())
        start = self._mark(stream)
        yield
        stop = self._mark(stream)
        self._unreported.setdefault(owner, []).append(_Interval(name, start, stop))

    def report(self, owner: object) -> None:
        """Give the profiler an owner's times. All of that work must have ended."""
        for interval in self._unreported.pop(owner, []):
            if trace.listener and self._origin:
                start = self._origin.host_time_of(interval.start)
                stop = self._origin.host_time_of(interval.stop)
                trace.listener.on_device(interval.name, start, stop)
            self._spare_events += [interval.start, interval.stop]

    def _mark(self, stream: CudaStream) -> object:
        if self._spare_events:
            event = self._spare_events.pop()
        else:
            event = self._resources.event(timed=True)
        stream.record(event)
        return event
