"""The compiled library that holds every kernel for the host."""

import ctypes
import functools
import os
from importlib import resources

INSTRUCTION_SETS = ("baseline", "avx2", "avx512")


@functools.cache
def library() -> ctypes.CDLL:
    files = resources.files("a2sb_trt_kernels").iterdir()
    path = next((file for file in files if file.name.startswith("a2sb_host.")), None)
    if path is None:
        raise ImportError("the kernels are not compiled: install a wheel, or run `pip install .`")
    return ctypes.CDLL(str(path))


def available_instruction_sets() -> tuple[str, ...]:
    """The instruction sets that this CPU runs, the widest last. All give the same bits.

    The variable A2SB_TRT_MAX_ISA can name the widest that may be used.
    """
    found = INSTRUCTION_SETS[: library().a2sb_widest_instruction_set() + 1]
    cap = os.environ.get("A2SB_TRT_MAX_ISA", "").lower()
    return found[: found.index(cap) + 1] if cap in found else found
