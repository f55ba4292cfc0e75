"""The compiled library that holds every kernel for the host."""

import ctypes
import functools
import os
from importlib import resources
from typing import Any

INSTRUCTION_SETS = ("baseline", "avx2", "avx512")


@functools.cache
def library() -> ctypes.CDLL:
    for file in resources.files("a2sb_trt_kernels").iterdir():
        if file.name.startswith("a2sb_host."):  # the suffix depends on the system
            return ctypes.CDLL(str(file))
    raise ImportError("the kernels are not compiled: install a wheel, or run `pip install .`")


def available_instruction_sets() -> tuple[str, ...]:
    """The instruction sets that this CPU runs, the widest last. All give the same bits.

    The variable A2SB_TRT_MAX_ISA can name the widest that may be used.
    """
    widest = library().a2sb_widest_instruction_set()
    cap = os.environ.get("A2SB_TRT_MAX_ISA", "").lower()
    if cap in INSTRUCTION_SETS:
        widest = min(widest, INSTRUCTION_SETS.index(cap))
    return INSTRUCTION_SETS[: widest + 1]


def bound_kernels(**signatures: tuple[type, ...]) -> dict[str, Any]:
    """Functions of the library by name, each bound to the widest instruction set.

    A signature gives the types of the other arguments, so that ctypes checks each array.
    """
    widest = len(available_instruction_sets()) - 1
    kernels = {}
    for name, arguments in signatures.items():
        function = getattr(library(), f"a2sb_{name}")
        function.argtypes = (ctypes.c_int, *arguments)
        kernels[name] = functools.partial(function, widest)
    return kernels
