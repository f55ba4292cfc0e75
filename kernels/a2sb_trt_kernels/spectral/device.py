"""Analysis and synthesis on a GPU. Arrays stay on the host, and pass through static buffers."""

import ctypes
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from a2sb_trt_kernels.cuda.driver import Buffer, Resources
from a2sb_trt_kernels.cuda.pinned import PinnedBlocks
from a2sb_trt_kernels.interface import (
    FFT,
    HANN,
    HOP,
    NEIGHBOURS,
    ROWS,
    Floats,
    Mask,
    check_features,
    frames_in,
)
from a2sb_trt_kernels.spectral.host import HostKernels
from a2sb_trt_kernels.thread_pool import ThreadPool

# As in fft.cuh.
_GROUP = 8
_THREADS = 512
_TILE_BYTES = _GROUP * FFT * 4
_SHARED_BYTES = {"analyse": _TILE_BYTES, "synthesise": _TILE_BYTES}


def _groups(frames: int) -> int:
    return -(-frames // _GROUP)


class DeviceKernels(HostKernels):
    """For up to `frames` at a time, on a stream of their own, so that they overlap the network.

    The step stays on the host, where its inputs are. `threads` share its rows, and write a
    whole block into pinned memory.
    """

    def __init__(self, resources: Resources, cubin: bytes, frames: int, threads: int) -> None:
        super().__init__()
        self._team = ThreadPool(threads, self.instruction_set)
        resources.on_close(self._team.close)
        self._resources, self._frames = resources, frames
        self.blocks = PinnedBlocks(resources, frames)
        self._kernels, self._stream = resources.kernels(cubin, _SHARED_BYTES), resources.stream()
        self._inputs = [resources.buffer(3 * ROWS * frames) for _ in range(2)]
        self._features = resources.buffer(3 * ROWS * frames)
        self._samples = resources.buffer((frames + NEIGHBOURS) * HOP)
        self._errors = resources.buffer(_groups(frames) * _THREADS)
        self._mask = resources.buffer(frames, np.int32)
        self._window = self._send(resources.buffer(FFT), HANN)

    def _begin(self, frames: int) -> None:
        if not 0 < frames <= self._frames:
            raise ValueError(f"expected 1 to {self._frames} frames, got {frames}")
        self._resources.activate()

    def _send(self, buffer: Buffer, array: NDArray[Any]) -> Buffer:
        buffer.host[: array.size].reshape(array.shape)[...] = array
        self._stream.upload(buffer, array.size)
        return buffer

    def _launch(self, name: str, blocks: int, *arguments: Buffer | int) -> None:
        values = [
            ctypes.c_uint64(value.device) if isinstance(value, Buffer) else ctypes.c_int(value)
            for value in arguments
        ]
        self._stream.launch(self._kernels[name], blocks, _THREADS, _SHARED_BYTES[name], values)

    def _receive(self, buffer: Buffer, values: int) -> Floats:
        self._stream.download(buffer, values)
        self._stream.synchronise()
        return buffer.host[:values].copy()

    def analyse(self, samples: Floats) -> Floats:
        self._begin(frames := frames_in(samples))
        self._send(self._samples, samples[: (frames + NEIGHBOURS) * HOP])
        self._launch(
            "analyse", _groups(frames), self._samples, self._window, frames, self._features
        )
        return self._receive(self._features, 3 * ROWS * frames).reshape(3, ROWS, frames)

    def synthesise(
        self, restored: Floats, known: Floats, mask: Mask, frames_before: int, frames_after: int
    ) -> tuple[Floats, float]:
        self._begin(frames := check_features(mask, restored, known))
        sent = *map(self._send, self._inputs, (restored, known)), self._send(self._mask, mask)
        counts = frames, min(frames_before, NEIGHBOURS), min(frames_after, NEIGHBOURS)
        samples, errors = (frames + NEIGHBOURS) * HOP, _groups(frames) * _THREADS
        self._stream.clear(self._samples, samples)
        outputs = self._samples, self._errors
        self._launch("synthesise", _groups(frames), *sent, self._window, *counts, *outputs)
        self._stream.download(self._errors, errors)
        added = self._receive(self._samples, samples)
        return added, float(self._errors.host[:errors].sum(dtype=np.float64))

    def _on_all_rows(self, step_rows: Callable[[int, int], int]) -> bool:
        size, results = self._team.size, list[int]()
        self._team.run(
            lambda n: results.append(step_rows(ROWS * n // size, ROWS * (n + 1) // size))
        )
        return all(results)

    def _new_features(self, frames: int) -> Floats:
        return self.blocks.new() if frames == self._frames else super()._new_features(frames)
