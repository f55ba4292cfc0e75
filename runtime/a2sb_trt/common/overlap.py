"""Overlapping two kinds of work."""

from collections.abc import Callable, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from contextvars import copy_context
from typing import TypeVar

T = TypeVar("T")


def consume_behind(consume: Callable[[T], None], items: Iterable[T]) -> None:
    """Consume each item in another thread, while this one makes the next.

    However this ends, no item is left half consumed, and none follows one that failed.
    """
    context = copy_context()  # which holds the job's notes
    consuming: Future[None] | None = None
    with ThreadPoolExecutor(1) as thread:
        for item in items:
            if consuming:
                consuming.result()
            consuming = thread.submit(context.run, consume, item)
        if consuming:
            consuming.result()
