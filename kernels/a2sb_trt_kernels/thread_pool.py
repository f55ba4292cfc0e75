"""The threads that share a kernel's work on the CPU."""

import ctypes
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from numpy.typing import NDArray

from a2sb_trt_kernels.interface import Floats
from a2sb_trt_kernels.library import library
from a2sb_trt_kernels.x86.operands import address, aligned

_MOMENT_PARTS = 16  # fixed, so that no sum depends on the number of threads


class ThreadPool:
    """The threads that kernels share. The caller's is one of them."""

    def __init__(self, threads: int, instruction_set: str) -> None:
        self.size = threads
        self._instruction_set = instruction_set
        self._pool = ThreadPoolExecutor(max(threads - 1, 1))
        # Not a threading.local, which Python empties whenever a call from OpenVINO's thread ends.
        self._buffers: dict[tuple[int, str], Floats] = {}

    def buffer(self, purpose: str, values: int) -> Floats:
        """This thread's memory for a purpose. It is kept, since clearing new pages is slow."""
        key = threading.get_ident(), purpose
        if key not in self._buffers or len(self._buffers[key]) < values:
            self._buffers[key] = aligned(values)
        return self._buffers[key][:values]

    def call(self, name: str, *arguments: object) -> None:
        """Run one of the x86 kernels on this thread."""
        kernel = getattr(library(), f"a2sb_{name}_{self._instruction_set}")
        kernel(*arguments)

    def run(self, work: Callable[[int], None]) -> None:
        """Call `work` on every thread, with that member's number, and wait for them all."""
        others = [self._pool.submit(work, member) for member in range(1, self.size)]
        try:
            work(0)
        finally:  # they write to memory that the caller may then free
            for other in others:
                other.result()

    def share(self, name: str, job: ctypes.Structure, scratch_values: int) -> None:
        """Run a kernel on all threads, which take its pieces by counting in `job.next`."""

        def work(_: int) -> None:
            scratch = self.buffer("scratch", scratch_values)
            self.call(name, ctypes.byref(job), address(scratch))

        job.next = 0
        self.run(work)

    def close(self) -> None:
        self._pool.shutdown()
        self._buffers.clear()

    def moments(self, x: Floats) -> NDArray[np.float64]:
        """(2, channels): each channel's mean, and its mean square."""
        channels = x.shape[-1]
        pixels = x.reshape(-1, channels)
        parts = np.array_split(pixels, _MOMENT_PARTS)
        sums = np.zeros((_MOMENT_PARTS, 2, channels))

        def add(member: int) -> None:
            for index in range(member, _MOMENT_PARTS, self.size):
                count = ctypes.c_longlong(len(parts[index]))
                self.call("moments", address(parts[index]), count, channels, address(sums[index]))

        self.run(add)
        return np.asarray(sums.sum(axis=0) / len(pixels))
