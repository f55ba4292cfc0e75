"""Long calls into native libraries, which Ctrl-C and SIGTERM must be able to leave.

Python handles a signal only in the main thread, and only between its own instructions. A library
may compute for minutes without any, and TensorRT swallows what is raised in its callbacks. So such
a call runs in a thread of its own, while the caller waits where a signal can reach it.
"""

from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextvars import copy_context
from typing import Any, TypeVar

T = TypeVar("T")

_POLL_SECONDS = 0.1
_GRACE_SECONDS = 1.0  # that work gets to tidy up, once it has been asked to stop
_running: set[Future[Any]] = set()


def run(
    work: Callable[[], T],
    meanwhile: Callable[[], None] = lambda: None,
    ask_to_stop: Callable[[], None] = lambda: None,
) -> T:
    """Give the result of `work`, and call `meanwhile` every now and then until it is there.

    If the wait is interrupted, work that does not stop at once is left to end by itself.
    """
    worker = ThreadPoolExecutor(max_workers=1)
    future = worker.submit(copy_context().run, work)  # in this context, for the sake of its notes
    try:
        _running.add(future)
        future.add_done_callback(_running.discard)
        while not wait([future], _POLL_SECONDS).done:
            meanwhile()
    except BaseException:
        ask_to_stop()
        wait([future], _GRACE_SECONDS)
        raise
    finally:
        worker.shutdown(wait=future.done())
    return future.result()


def is_any_running() -> bool:
    """Whether some work is still going on. Python's ordinary exit would wait for it."""
    return bool(_running)
