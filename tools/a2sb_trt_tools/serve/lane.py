"""A queue of one kind of work."""

import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

from a2sb_trt.common.notes import spelling
from a2sb_trt_tools.serve.metrics import Metrics
from a2sb_trt_tools.serve.order import as_field

_Result = TypeVar("_Result")


class Lane:
    """It has one thread, whose messages name the service's fields, and its own metrics."""

    def __init__(self, name: str, metrics: Metrics) -> None:
        self._thread = ThreadPoolExecutor(1, initializer=spelling.set, initargs=(as_field,))
        self._waiting = metrics.waiting.labels(name)
        self._running = metrics.running.labels(name)
        self._wait_seconds = metrics.wait_seconds.labels(name)
        self._run_seconds = metrics.run_seconds.labels(name)
        self.windows = metrics.windows.labels(name)

    def submit(self, work: Callable[[], _Result]) -> Future[_Result]:
        submitted = time.monotonic()

        def take_turn() -> _Result:
            self._waiting.dec()
            self._wait_seconds.observe(time.monotonic() - submitted)
            with self._running.track_inprogress(), self._run_seconds.time():
                return work()

        self._waiting.inc()
        turn = self._thread.submit(take_turn)
        turn.add_done_callback(self._leave_if_cancelled)
        return turn

    def _leave_if_cancelled(self, turn: Future[_Result]) -> None:
        if turn.cancelled():
            self._waiting.dec()

    def close(self) -> None:
        """Drop the work that waits, and let that which runs come to its end."""
        self._thread.shutdown(cancel_futures=True)
