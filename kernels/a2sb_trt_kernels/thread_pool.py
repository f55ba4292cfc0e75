"""The threads and instruction sets of the network's CPU kernels. See csrc/products.h."""

import ctypes
import platform
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
from numpy.typing import NDArray

from a2sb_trt_kernels.host import available_instruction_sets, library
from a2sb_trt_kernels.interface import Floats

PANEL = 32  # channels come in multiples of this
SKEW = 16
_FMA, _VNNI, _AMX, _BF16 = 1, 2, 4, 8


def instruction_sets(*, narrow: bool = False) -> tuple[str, ...]:
    """Those that the kernels were built for and this CPU runs; the widest last."""
    compiled = hasattr(library(), "a2sb_convolve_avx2") and library().a2sb_extensions() & _FMA
    found = available_instruction_sets()[1:] if compiled else ()
    return found[:1] if narrow and not library().a2sb_extensions() & _VNNI else found


def why_not_built() -> str | None:
    """The cause and the remedy, if this CPU could run the kernels and the library lacks them."""
    if hasattr(library(), "a2sb_convolve_avx2") or platform.machine() not in ("x86_64", "AMD64"):
        return None
    return (
        "this build lacks the fast convolution, which MSVC cannot compile, so the published "
        "models are slower: install a wheel, or build with MinGW-w64"
    )


def has_matrix_unit() -> bool:
    """Whether the CPU has AMX, on which a direct bfloat16 convolution is faster than ours."""
    return bool(library().a2sb_extensions() & _AMX)


def has_bfloat16_products() -> bool:
    """Whether an x86 CPU multiplies bfloat16 faster than float32. Others only convert it."""
    return bool(library().a2sb_extensions() & (_AMX | _BF16))


def aligned(values: int) -> Floats:
    spare = np.empty(values + 16, np.float32)
    return spare[-spare.ctypes.data % 64 // 4 :][:values]


def address(array: NDArray[Any] | None) -> ctypes.c_void_p:
    return ctypes.c_void_p(None if array is None else array.ctypes.data)


def check_arrays(action: str, *expected: tuple[Floats | None, tuple[int, ...]]) -> None:
    """Kernels trust their pointers, so each array must be dense float32 of its shape."""
    for array, shape in expected:
        if array is not None and not (
            array.flags.c_contiguous and array.dtype == np.float32 and array.shape == shape
        ):
            raise ValueError(f"cannot {action} {array.shape}: expected dense float32 {shape}")


class ThreadPool:
    """The threads that layers share. The caller's is one of them."""

    def __init__(self, threads: int, instruction_set: str) -> None:
        self.size, self._instruction_set = threads, instruction_set
        self._pool = ThreadPoolExecutor(max(threads - 1, 1))

    def call(self, name: str, *arguments: object) -> None:
        getattr(library(), f"a2sb_{name}_{self._instruction_set}")(*arguments)

    def run(self, work: Callable[[int], None]) -> None:
        others = [self._pool.submit(work, member) for member in range(1, self.size)]
        try:
            work(0)
        finally:  # they write to memory that the caller may then free
            for other in others:
                other.result()

    def share(self, name: str, job: ctypes.Structure, scratch_values: int) -> None:
        """Run a kernel on all threads, which take its pieces by counting in `job.next`."""

        def work(_: int) -> None:
            scratch = aligned(scratch_values)
            self.call(name, ctypes.byref(job), address(scratch))

        job.next = 0
        self.run(work)

    def close(self) -> None:
        self._pool.shutdown()

    def moments(self, x: Floats) -> NDArray[np.float64]:
        """(2, channels): the mean and the mean square. No sum depends on the number of threads."""
        parts = np.array_split(x.reshape(-1, x.shape[-1]), 16)
        sums = np.zeros((len(parts), 2, x.shape[-1]))

        def add(member: int) -> None:
            for part, out in zip(
                parts[member :: self.size], sums[member :: self.size], strict=True
            ):
                count = ctypes.c_longlong(len(part))
                self.call("moments", address(part), count, part.shape[1], address(out))

        self.run(add)
        return np.asarray(sums.sum(axis=0) / (x.size // x.shape[-1]))
