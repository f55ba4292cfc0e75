"""Analysis and synthesis on a GPU. Arrays stay on the host, and pass through static buffers."""

import ctypes
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from a2sb_trt_kernels.cuda.driver import Buffer, Resources
from a2sb_trt_kernels.cuda.pinned import PinnedBlocks
from a2sb_trt_kernels.interface import (
    FFT,
    FLOAT_BYTES,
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
_GROUP = 8  # frames that a block of threads transforms at once
_THREADS = 512  # in a block
_TILE_BYTES = _GROUP * FFT * FLOAT_BYTES
_SHARED_BYTES = {"analyse": _TILE_BYTES, "synthesise": _TILE_BYTES}


def _groups(frames: int) -> int:
    return math.ceil(frames / _GROUP)


class DeviceKernels(HostKernels):
    """For up to `frames` at a time, on a stream of their own, so that they overlap the network.

    The step stays on the host, where its inputs are. `threads` share its rows, and write a
    whole block into pinned memory.
    """

    def __init__(self, resources: Resources, cubin: bytes, frames: int, threads: int) -> None:
        super().__init__()
        self._team = ThreadPool(threads, self.instruction_set)
        resources.on_close(self._team.close)
        self._resources = resources
        self._frames = frames
        self.blocks = PinnedBlocks(resources, frames)
        self._kernels = resources.kernels(cubin, _SHARED_BYTES)
        self._stream = resources.stream()
        self._restored = resources.buffer(3 * ROWS * frames)
        self._known = resources.buffer(3 * ROWS * frames)
        self._features = resources.buffer(3 * ROWS * frames)
        self._samples = resources.buffer((frames + NEIGHBOURS) * HOP)
        self._errors = resources.buffer(_groups(frames) * _THREADS)
        self._mask = resources.buffer(frames, np.int32)
        self._window = resources.buffer(FFT)
        self._send(self._window, HANN)

    def _begin(self, frames: int) -> None:
        if not 0 < frames <= self._frames:
            raise ValueError(f"expected 1 to {self._frames} frames, got {frames}")
        self._resources.activate()

    def _send(self, buffer: Buffer, array: NDArray[Any]) -> None:
        staged = buffer.host[: array.size].reshape(array.shape)
        staged[...] = array
        self._stream.upload(buffer, array.size)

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
        frames = frames_in(samples)
        self._begin(frames)
        self._send(self._samples, samples[: (frames + NEIGHBOURS) * HOP])
        self._launch(
            "analyse", _groups(frames), self._samples, self._window, frames, self._features
        )
        return self._receive(self._features, 3 * ROWS * frames).reshape(3, ROWS, frames)

    def synthesise(
        self, restored: Floats, known: Floats, mask: Mask, frames_before: int, frames_after: int
    ) -> tuple[Floats, float]:
        frames = check_features(mask, restored, known)
        self._begin(frames)
        sample_count = (frames + NEIGHBOURS) * HOP
        error_count = _groups(frames) * _THREADS
        self._send(self._restored, restored)
        self._send(self._known, known)
        self._send(self._mask, mask)
        self._stream.clear(self._samples, sample_count)
        self._launch(
            "synthesise",
            _groups(frames),
            self._restored,
            self._known,
            self._mask,
            self._window,
            frames,
            min(frames_before, NEIGHBOURS),
            min(frames_after, NEIGHBOURS),
            self._samples,
            self._errors,
        )
        self._stream.download(self._errors, error_count)
        samples = self._receive(self._samples, sample_count)  # which also waits for the errors
        return samples, float(self._errors.host[:error_count].sum(dtype=np.float64))

    def _on_all_rows(self, step_rows: Callable[[int, int], int]) -> bool:
        finite = []

        def step_share(member: int) -> None:
            first = ROWS * member // self._team.size
            stop = ROWS * (member + 1) // self._team.size
            finite.append(step_rows(first, stop))

        self._team.run(step_share)
        return all(finite)

    def _new_features(self, frames: int) -> Floats:
        if frames == self._frames:
            return self.blocks.new()
        return super()._new_features(frames)
