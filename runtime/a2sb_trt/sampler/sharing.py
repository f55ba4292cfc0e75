"""Sharing one back end among wavefronts: those of a job's stages, and those of other threads."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from threading import RLock
from typing import NamedTuple, Protocol

from a2sb_trt.common import forks
from a2sb_trt.common.monitor import Monitor
from a2sb_trt.errors import A2SBError, InputError
from a2sb_trt_kernels.interface import Floats, Kernels

Halves = tuple[Floats, Floats]  # a window, as its two blocks
CLOSED = "the Restorer is closed: open another"


class NotFiniteError(A2SBError):
    """The network overflowed. Whoever knows the model adds the remedy."""


class Network(Protocol):
    """eps(x, t) for several experts. `a2sb_trt.backends.Backend` says who owns each buffer."""

    @property
    def batch(self) -> int:
        """Most windows in one submission. It may shrink during a job."""

    @property
    def depth(self) -> int:
        """Submissions in flight. The buffers of each are used again that many submissions later."""

    def submit(self, expert: int, windows: Sequence[Halves], t: Floats) -> Callable[[], Floats]:
        """Start evaluating a batch. Calling the result waits for eps."""


class Submission:
    """A batch in flight. Its eps lies in the back end's buffer, unless that was needed first."""

    def __init__(self, wait: Callable[[], Floats]) -> None:
        self._wait = wait
        self._fetched = False
        self._saved: Floats | A2SBError | None = None

    def fetch(self) -> Floats:
        self._fetched = True
        if isinstance(self._saved, A2SBError):
            raise self._saved
        return self._wait() if self._saved is None else self._saved

    def save(self) -> None:
        """Copy eps out of the back end's buffer. A failure is kept for the job that it hit."""
        try:
            self._saved = None if self._fetched else self._wait().copy()
        except A2SBError as error:
            self._saved = error


class SharedNetwork:
    """A back end's network and kernels, which threads use in turns of one batch or block."""

    def __init__(self, network: Network, kernels: Kernels) -> None:
        self.network = network
        self._kernels = kernels
        self._lock = RLock()
        self._in_flight = deque[Submission]()
        self._refusal: str | None = None  # why no turn can be had any more
        forks.watch(self)

    @contextmanager
    def turn(self) -> Iterator[Kernels]:
        """Keep other threads out. Fetch an eps and finish reading it within one turn."""
        with self._lock:
            if self._refusal:
                raise InputError(self._refusal)
            yield self._kernels

    def submit(self, expert: int, windows: Sequence[Halves], t: Floats) -> Submission:
        with self.turn():
            if len(self._in_flight) == self.network.depth:
                self._in_flight.popleft().save()  # its buffer is about to be used again
            self._in_flight.append(Submission(self.network.submit(expert, windows, t)))
            return self._in_flight[-1]

    def close(self, free: Callable[[], None]) -> None:
        """Refuse all further turns, and call `free` once the current one is over."""
        with self._lock:
            self._refusal = CLOSED
            self._in_flight.clear()
            free()

    @contextmanager
    def at_rest(self) -> Iterator[None]:
        """Keep other threads out, with no batch in flight."""
        with self._lock:
            while self._in_flight:
                self._in_flight.popleft().save()
            yield

    def disown(self) -> None:
        """Leave the back end to the process from which this one was forked."""
        forks.never_free(self)
        self._refusal = "the job began before this process was forked: begin it again here"


class Runner(NamedTuple):
    """What a stage needs in order to run: the network, and its job's monitor."""

    shared: SharedNetwork
    monitor: Monitor
