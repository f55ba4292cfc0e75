"""Blocks of features in pinned host memory, which a GPU reads where they lie."""

import ctypes
import mmap
import weakref
from collections import deque

import numpy as np

from a2sb_trt_kernels.cuda.driver import Resources
from a2sb_trt_kernels.interface import FLOAT_BYTES, ROWS, Floats


class PinnedBlocks:
    """A pool that grows to the most blocks in use at once. Pinning is too slow to do for each.

    The pages are ours and the driver only locks them, so a block outlives the GPU's context.
    """

    def __init__(self, resources: Resources, frames: int) -> None:
        self.shape = 3, ROWS, frames
        self._resources = resources
        self._bytes = FLOAT_BYTES * 3 * ROWS * frames
        self._free: deque[mmap.mmap] = deque()
        self._pinned: dict[int, mmap.mmap] = {}  # by address
        resources.on_close(self._pinned.clear)  # only after they are unpinned

    def new(self) -> Floats:
        """A block, which returns to the pool when it and all views of it are gone."""
        pages = self._free.pop() if self._free else mmap.mmap(-1, self._bytes)
        # Every view of the block refers to the lease, so the lease is the last to go.
        lease = (ctypes.c_char * self._bytes).from_buffer(pages)
        address = ctypes.addressof(lease)
        if address not in self._pinned:
            self._resources.activate()
            self._resources.pin(address, self._bytes)
            self._pinned[address] = pages
        weakref.finalize(lease, self._free.append, pages)
        return np.ndarray(self.shape, np.float32, lease)  # type: ignore[arg-type]

    def holding(self, features: Floats) -> Floats:
        """`features` itself if it is one of these blocks; otherwise a copy in one."""
        if features.flags.c_contiguous and features.ctypes.data in self._pinned:
            return features
        block = self.new()
        np.copyto(block, features)
        return block
