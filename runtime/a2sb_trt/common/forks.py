"""Surviving a fork, which copies a process's memory and none of its other threads.

A fork waits until no thread is inside anything that is watched here, so the child inherits no lock
that is held. The child then neither uses those things nor frees them. Freeing an engine joins
threads that the child lacks, and closing a file moves the position that it shares with its parent.
"""

# Its own preparation for a fork stops all thread pools. Imported first, it prepares after ours.
import concurrent.futures.thread  # noqa: F401
import ctypes
import os
from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack
from threading import RLock, local
from typing import Any, Generic, Protocol, TypeVar
from weakref import WeakValueDictionary

from a2sb_trt.common import system

T = TypeVar("T")


class Watched(Protocol):
    """Something that only the process which made it can use."""

    def at_rest(self) -> AbstractContextManager[Any]:
        """Wait until no work on it is under way, and let none begin inside the block."""

    def disown(self) -> None:
        """Give it up. This is called in the child."""


_watched: WeakValueDictionary[int, Watched] = WeakValueDictionary()
_one_fork_at_a_time = RLock()
_forking = local()  # its `resting` holds all that this thread's fork has brought to rest
_IMPORTED_BY = os.getpid()


def watch(thing: Watched) -> None:
    _watched[id(thing)] = thing


def is_forked() -> bool:
    """Whether this process is a fork of one that may have started threads."""
    return os.getpid() != _IMPORTED_BY


def never_free(thing: object) -> None:
    """Keep it even while the interpreter shuts down, which empties every list and module."""
    ctypes.pythonapi.Py_IncRef(ctypes.py_object(thing))


def _living() -> list[Watched]:
    # The references are copied in one step, as another thread may be adding one.
    things = [reference() for reference in _watched.valuerefs()]
    return [thing for thing in things if thing is not None]


def _before_fork() -> None:
    _forking.resting = ExitStack()
    _forking.resting.enter_context(_one_fork_at_a_time)
    for thing in _living():
        _forking.resting.enter_context(thing.at_rest())


def _after_fork_in_parent() -> None:
    _forking.resting.close()


def _after_fork_in_child() -> None:
    for thing in _living():
        thing.disown()
    _forking.resting.close()


system.around_forks(_before_fork, _after_fork_in_parent, _after_fork_in_child)


class ProcessLocal(Generic[T]):
    """A value that each process makes for itself. Neither a fork nor a pickle passes it on."""

    def __init__(self, value: T | None = None) -> None:
        self._value = value
        self._making = RLock()
        watch(self)

    def get(self, make: Callable[[], T]) -> T:
        """This process's value. If it has none, one thread makes it, and the others wait."""
        if self._value is None:
            with self._making:
                if self._value is None:
                    self._value = make()
        return self._value

    def made(self) -> T | None:
        """This process's value, if it has one or is just making one."""
        with self._making:
            return self._value

    def at_rest(self) -> AbstractContextManager[Any]:
        return self._making

    def disown(self) -> None:
        if self._value is not None:
            never_free(self._value)
        self._value = None

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return ProcessLocal, ()
