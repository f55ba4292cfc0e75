"""glibc's allocator, set for a process that runs tests. The programs that it starts are not."""

import ctypes
import platform

# The numbers of the parameters, from malloc.h.
_M_TRIM_THRESHOLD = -1
_M_MMAP_MAX = -4
_M_ARENA_MAX = -8
_MOST_KEPT_BYTES = 2**31 - 1


def reuse_freed_memory():
    """By default each large tensor lies in fresh pages, whose faults are half a network's time."""
    if platform.libc_ver()[0] == "glibc":
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_M_MMAP_MAX, 0)
        mallopt(_M_ARENA_MAX, 1)  # those of other threads hand their memory back regardless
        mallopt(_M_TRIM_THRESHOLD, _MOST_KEPT_BYTES)
