"""The life of a batch on the GPU.

A batch is uploaded, computed and downloaded, each on a CUDA stream of its own. The host only queues
that work, and returns at once. Two batches are in flight, so the copies of one overlap the network
of the other:

    upload stream     [A] [B]                       [C]
    compute stream        [ network A ][ network B      ][ network C ]
    download stream                    [A]               [B]
    host                                  [ step A ]        [ step B ]

Streams do not wait for each other unless they are told to. So each stage records an event when it
ends, and the next stage waits for that event:

    upload ─(uploaded)→ compute ─(computed)→ download ─(downloaded)→ host

A batch's buffers and events make up a slot, and batches take the slots in turn: above, C has A's.
Reusing a slot needs no wait of its own, because the caller has fetched A before it submits C.
"""

from collections.abc import Sequence
from math import prod

from a2sb_trt.backends import WINDOW_SHAPE
from a2sb_trt.backends.tensorrt.executor import Call, Executor
from a2sb_trt.backends.tensorrt.timing import Stopwatch
from a2sb_trt.sampler.bridge import BLOCK, WINDOW
from a2sb_trt.sampler.sharing import Halves
from a2sb_trt_kernels.cuda import driver
from a2sb_trt_kernels.cuda.driver import Resources
from a2sb_trt_kernels.interface import Floats

SLOTS = 2
_FLOAT_BYTES = 4
_WINDOW_VALUES = prod(WINDOW_SHAPE)
_WINDOW_BYTES = _WINDOW_VALUES * _FLOAT_BYTES
# TensorRT wants every tensor on a 256-byte boundary, and any window may start a call of its own.
# So each window has this much room for its t.
_T_BYTES = 256
_T_VALUES = _T_BYTES // _FLOAT_BYTES


def buffer_bytes(batch: int) -> int:
    """The device memory that all slots take: x, eps and t for each window."""
    return SLOTS * batch * (2 * _WINDOW_BYTES + _T_BYTES)


class Slot:
    """What one batch owns, from its upload until its result has been used."""

    def __init__(self, resources: Resources, batch: int) -> None:
        # x needs no buffer on the host: it is uploaded from the pinned blocks where it lies.
        self.x = resources.memory(batch * _WINDOW_BYTES)
        self.t = resources.buffer(batch * _T_VALUES)
        self.eps = resources.buffer(batch * _WINDOW_VALUES)
        self.uploaded = resources.event()
        self.computed = resources.event()
        self.downloaded = resources.event()
        # Holding the blocks keeps them out of their pool, and so unchanged, during the upload.
        self.windows: Sequence[Halves] = ()

    def call(self, expert: int, first: int, windows: int) -> Call:
        """An evaluation of this many of the slot's windows, starting at window `first`."""
        return Call(
            expert,
            windows,
            x=self.x + first * _WINDOW_BYTES,
            t=self.t.device + first * _T_BYTES,
            eps=self.eps.device + first * _WINDOW_BYTES,
        )

    def split(self, expert: int, t: Floats, windows_per_call: int) -> list[Call]:
        """Divide the batch into calls, and put each call's t where it will be read."""
        calls = []
        for first in range(0, len(t), windows_per_call):
            start = first * _T_VALUES
            self.t.host[start : start + windows_per_call] = t[first : first + windows_per_call]
            calls.append(self.call(expert, first, windows_per_call))
        return calls


class Streams:
    """The three streams, and the order of a batch's work on them."""

    def __init__(self, resources: Resources) -> None:
        self.upload = resources.stream()
        self.compute = resources.stream()
        self.download = resources.stream()
        self._stopwatch = Stopwatch(resources)

    def enqueue(self, slot: Slot, executor: Executor, calls: Sequence[Call]) -> None:
        """Queue all of a batch's work, without waiting for any of it."""
        with self._stopwatch.timing("upload", self.upload, owner=slot):
            self._upload_inputs(slot)
        self.upload.record(slot.uploaded)

        self.compute.wait(slot.uploaded)
        with self._stopwatch.timing("network", self.compute, owner=slot):
            for call in calls:
                executor.enqueue(call)
        self.compute.record(slot.computed)

        self.download.wait(slot.computed)
        with self._stopwatch.timing("download", self.download, owner=slot):
            self.download.download(slot.eps, len(slot.windows) * _WINDOW_VALUES)
        self.download.record(slot.downloaded)

    def _upload_inputs(self, slot: Slot) -> None:
        """Strided copies set each window's two blocks side by side, so the host joins nothing."""
        row_bytes = WINDOW * _FLOAT_BYTES
        for index, (left, right) in enumerate(slot.windows):
            window = slot.x + index * _WINDOW_BYTES
            self.upload.upload_rows(left, window, row_bytes)
            self.upload.upload_rows(right, window + BLOCK * _FLOAT_BYTES, row_bytes)
        self.upload.upload(slot.t, len(slot.windows) * _T_VALUES)

    def fetch(self, slot: Slot, windows: int) -> Floats:
        """Wait for a batch's eps. It lies in the slot, whose next batch will overwrite it."""
        driver.wait_for(slot.downloaded)
        self._stopwatch.report(owner=slot)
        return slot.eps.host.reshape(-1, *WINDOW_SHAPE)[:windows]
