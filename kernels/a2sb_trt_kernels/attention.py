"""Attention in 16-bit mode, without a matrix of scores. See csrc/attention.cpp."""

import ctypes

from a2sb_trt_kernels.interface import Floats
from a2sb_trt_kernels.operands import PANEL, SKEW, address, aligned, check_arrays
from a2sb_trt_kernels.thread_pool import ThreadPool

_QUERIES, _KEYS = 32, 256


class _AttentionArguments(ctypes.Structure):
    _fields_ = (
        *((name, ctypes.c_void_p) for name in ("q", "k", "v", "keys", "key_scales")),
        *((name, ctypes.c_void_p) for name in ("values", "value_scales", "y")),
        *((name, ctypes.c_int) for name in ("heads", "positions", "channels", "next")),
    )


def fits(positions: int, channels: int) -> bool:
    return not (positions % _KEYS or channels % PANEL)


def attend(team: ThreadPool, q: Floats, k: Floats, v: Floats, y: Floats) -> None:
    """y = softmax(q @ k) @ v. All are (heads, positions, channels), except that k is transposed."""
    heads, positions, channels = q.shape
    if not fits(positions, channels):
        raise ValueError(f"cannot attend to {q.shape}")
    check_arrays("attend to", (k, (heads, channels, positions)), *((a, q.shape) for a in (q, v, y)))
    rounded = [*map(aligned, (k.size // 2, heads * positions, v.size // 2, v.size // _KEYS))]
    job = _AttentionArguments(*map(address, (q, k, v, *rounded, y)), heads, positions, channels)
    team.share("round_keys", job, 0)
    team.share("attend", job, _QUERIES * (3 * _KEYS // 2 + 2 * SKEW + channels // 2))
