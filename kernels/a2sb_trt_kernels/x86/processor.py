"""Which of the network's CPU kernels this build has, and what this processor can run."""

import platform

from a2sb_trt_kernels.library import available_instruction_sets, library

# The processor's extensions, as in dispatch.h.
_FMA = 1  # fused multiply-add
_VNNI = 2  # 16-bit dot products with AVX-512
_AMX = 4  # Intel's matrix unit
_BF16 = 8  # bfloat16 products with AVX-512


def _has(extension: int) -> bool:
    return bool(library().a2sb_extensions() & extension)


def _is_built() -> bool:
    return hasattr(library(), "a2sb_convolve_avx2")


def instruction_sets(*, narrow: bool = False) -> tuple[str, ...]:
    """Those that the kernels were built for and this CPU runs; the widest last."""
    if not _is_built() or not _has(_FMA):
        return ()
    found = tuple(name for name in available_instruction_sets() if name != "baseline")
    if narrow and not _has(_VNNI):
        return tuple(name for name in found if name != "avx512")
    return found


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
    return _has(_AMX)


def has_bfloat16_products() -> bool:
    """Whether an x86 CPU multiplies bfloat16 faster than float32. Others only convert it."""
    return _has(_AMX) or _has(_BF16)
