"""Attention in 16-bit mode, without a matrix of scores. See attention.cpp."""

import ctypes

from a2sb_trt_kernels.interface import Floats
from a2sb_trt_kernels.thread_pool import ThreadPool
from a2sb_trt_kernels.x86.operands import PANEL, SKEW, address, aligned, check_arrays

_QUERIES, _KEYS = 32, 256


class _AttentionArguments(ctypes.Structure):
    _fields_ = (
        *((name, ctypes.c_void_p) for name in ("projected", "turns", "keys", "key_scales")),
        *((name, ctypes.c_void_p) for name in ("values", "value_scales", "y")),
        *((name, ctypes.c_int) for name in ("heads", "positions", "channels", "pairs", "next")),
    )


def fits(positions: int, channels: int) -> bool:
    return not (positions % _KEYS or channels % PANEL)


def attend(team: ThreadPool, projected: Floats, turns: Floats, y: Floats) -> None:
    """For each head, y = softmax(q @ k.T) @ v, with q and k turned by their positions.

    `projected` is (positions, q k v, heads, channels), and y is the same without the second axis.
    `turns` is (cos sin, positions, pairs), for the first pairs of each head's channels.
    """
    (positions, heads, channels), pairs = y.shape, turns.shape[-1]
    if not fits(positions, channels) or 2 * pairs > channels:
        raise ValueError(f"cannot attend to {y.shape}")
    shapes = (positions, 3, heads, channels), (2, positions, pairs), y.shape
    check_arrays("attend to", *zip((projected, turns, y), shapes, strict=True))
    keys, values = team.buffer("keys and values", y.size).reshape(2, -1)
    rounded = keys, aligned(heads * positions), values, aligned(y.size // _KEYS)
    arrays = map(address, (projected, turns, *rounded, y))
    job = _AttentionArguments(*arrays, heads, positions, channels, pairs)
    team.share("round_keys", job, 2 * channels)
    team.share("attend", job, _QUERIES * (3 * _KEYS // 2 + 2 * SKEW + 3 * channels // 2))
