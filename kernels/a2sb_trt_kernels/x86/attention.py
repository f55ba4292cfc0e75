"""Attention in 16-bit mode, without a matrix of scores. See attention.cpp."""

import ctypes

from a2sb_trt_kernels.interface import Floats
from a2sb_trt_kernels.thread_pool import ThreadPool
from a2sb_trt_kernels.x86.operands import PANEL, SKEW, address, aligned, check_array

# How many of each the kernel takes at a time.
_QUERIES = 32
_KEYS = 256


class _AttentionArguments(ctypes.Structure):
    """Field for field, `AttentionJob` in attention.cpp."""

    _fields_ = (
        ("projected", ctypes.c_void_p),
        ("turns", ctypes.c_void_p),
        ("keys", ctypes.c_void_p),
        ("key_scales", ctypes.c_void_p),
        ("values", ctypes.c_void_p),
        ("value_scales", ctypes.c_void_p),
        ("y", ctypes.c_void_p),
        ("heads", ctypes.c_int),
        ("positions", ctypes.c_int),
        ("channels", ctypes.c_int),
        ("pairs", ctypes.c_int),
        ("next", ctypes.c_int),
    )


def fits(positions: int, channels: int) -> bool:
    """Whether the keys make whole blocks, and a head's channels whole panels."""
    return positions % _KEYS == 0 and channels % PANEL == 0


def _scratch_values(channels: int) -> int:
    """What a thread needs to attend. Rounded numbers take half a float each."""
    scores = _KEYS + SKEW
    shares = _KEYS // 2 + SKEW
    query = channels // 2
    sums = channels
    return _QUERIES * (scores + shares + query + sums)


def attend(team: ThreadPool, projected: Floats, turns: Floats, y: Floats) -> None:
    """For each head, y = softmax(q @ k.T) @ v, with q and k turned by their positions.

    `projected` is (positions, q k v, heads, channels), and y is the same without the second axis.
    `turns` is (cos sin, positions, pairs), for the first pairs of each head's channels.
    """
    positions, heads, channels = y.shape
    pairs = turns.shape[-1]
    if not fits(positions, channels) or 2 * pairs > channels:
        raise ValueError(f"cannot attend to {y.shape}")
    check_array("attend to", projected, (positions, 3, heads, channels))
    check_array("attend to", turns, (2, positions, pairs))
    check_array("attend to", y, y.shape)

    keys, values = team.buffer("keys and values", y.size).reshape(2, -1)
    key_scales = aligned(heads * positions)
    value_scales = aligned(y.size // _KEYS)
    job = _AttentionArguments(
        projected=address(projected),
        turns=address(turns),
        keys=address(keys),
        key_scales=address(key_scales),
        values=address(values),
        value_scales=address(value_scales),
        y=address(y),
        heads=heads,
        positions=positions,
        channels=channels,
        pairs=pairs,
    )
    team.share("round_keys", job, scratch_values=2 * channels)
    team.share("attend", job, _scratch_values(channels))
