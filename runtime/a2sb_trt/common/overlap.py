"""Overlapping two kinds of work."""

from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from contextvars import copy_context
from threading import get_ident
from typing import TypeVar

from a2sb_trt.common import trace

T = TypeVar("T")


def produce_ahead(items: Generator[T, None, None], count: int, stage: str) -> Iterator[T]:
    """Give the items, while another thread makes the next `count` as that stage of a trace."""

    def make() -> T | None:
        with trace.stage(stage):
            return next(items, None)

    thread = ThreadPoolExecutor(1)
    its_ident = thread.submit(get_ident).result()
    coming = deque(thread.submit(make) for _ in range(count))
    try:
        while True:
            item = coming.popleft().result()
            if item is None:
                break
            coming.append(thread.submit(make))
            yield item
        thread.shutdown()
    finally:
        # The garbage collector may run this in any thread: in the executor's own, or in one that is
        # just starting and holds the lock that a join needs. So it joins nothing.
        thread.shutdown(wait=False)
        if get_ident() == its_ident:
            coming[-1].add_done_callback(lambda _: items.close())
        else:
            wait(coming)
            items.close()


@contextmanager
def threads_for_a_generator(count: int) -> Iterator[ThreadPoolExecutor]:
    """An executor that may be held across a `yield`.

    A generator that is left unfinished is closed by the garbage collector, where a join can
    deadlock, as in `produce_ahead`. The threads are then left to end by themselves.
    """
    threads = ThreadPoolExecutor(count)
    may_join = True
    try:
        yield threads
    except GeneratorExit:
        may_join = False
        raise
    finally:
        threads.shutdown(wait=may_join, cancel_futures=True)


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
