"""Makes files' mode bits hold for a test that runs as root."""

import ctypes
import sys
from contextlib import contextmanager

import pytest

_VERSION_3 = 0x20080522
_PAST_MODE_BITS = 1 << 1 | 1 << 2  # CAP_DAC_OVERRIDE and CAP_DAC_READ_SEARCH


@contextmanager
def modes(paths):
    """Gives each path its mode inside the block, where this thread is bound by them."""
    if sys.platform != "linux":
        pytest.skip("it needs Linux's capabilities")
    libc = ctypes.CDLL(None)
    header = (ctypes.c_uint32 * 2)(_VERSION_3, 0)
    held = ctypes.c_uint32 * 6
    before = held()
    fewer = held()
    assert libc.capget(header, before) == libc.capget(header, fewer) == 0
    fewer[0] &= ~_PAST_MODE_BITS
    for path, mode in paths.items():
        path.chmod(mode)
    assert libc.capset(header, fewer) == 0
    try:
        yield
    finally:
        libc.capset(header, before)
        for path in paths:
            path.chmod(0o755)
