"""Which of the network's CPU kernels this build has, and what this processor can run."""

import platform

from a2sb_trt_kernels.library import available_instruction_sets, library

_FMA, _VNNI, _AMX, _BF16 = 1, 2, 4, 8


def _is_built() -> bool:
    return hasattr(library(), "a2sb_convolve_avx2")


def instruction_sets(*, narrow: bool = False) -> tuple[str, ...]:
    """Those that the kernels were built for and this CPU runs; the widest last."""
    compiled = _is_built() and library().a2sb_extensions() & _FMA
    found = available_instruction_sets()[1:] if compiled else ()
    return found[:1] if narrow and not library().a2sb_extensions() & _VNNI else found


def why_not_built() -> str | None:
    """The cause and the remedy, if this CPU could run the kernels and the library lacks them."""
    if _is_built() or platform.machine() not in ("x86_64", "AMD64"):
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
