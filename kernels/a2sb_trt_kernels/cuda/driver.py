"""The CUDA driver, through cuda-python: checked calls, and resources that their owner frees."""

import ctypes
import importlib
import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from a2sb_trt_kernels.errors import DeviceError, DeviceMemoryError

OLDEST_CAPABILITY = 75
OLDEST_DRIVER = 13_000  # as CUDA counts; NVIDIA's release 580
_LONGEST_NAME = 256  # bytes


def _api() -> Any:
    return importlib.import_module("cuda.bindings.driver")


class _Start:
    """The driver serves only the process that started it, and none that is forked from that."""

    process: int | None = None


def call(function: str, *arguments: object) -> Any:
    """Call a driver function, raise on a bad status, and give its other results."""
    if _Start.process not in (None, os.getpid()):
        raise DeviceError(
            "CUDA does not work in a process that was forked after it started: "
            'use the start method "spawn", as in DataLoader(multiprocessing_context="spawn")'
        )
    try:
        status, *results = getattr(_api(), function)(*arguments)
    except RuntimeError as error:  # the driver's library was not found
        raise DeviceError("no NVIDIA driver was found: install release 580 or later") from error
    if status.name == "CUDA_ERROR_OUT_OF_MEMORY":
        raise DeviceMemoryError("the GPU is out of memory: close other programs that use it")
    if status.name == "CUDA_ERROR_NO_DEVICE":
        raise DeviceError(
            "the NVIDIA driver sees no GPU: check nvidia-smi and CUDA_VISIBLE_DEVICES"
        )
    if status:
        raise DeviceError(f"{function} failed with {status.name}: run a2sb-trt doctor")
    return results[0] if len(results) == 1 else results


@dataclass(frozen=True)
class Gpu:
    index: int
    name: str
    capability: int  # 86 for sm_86
    memory_bytes: int
    maker: str = "NVIDIA"  # the torch back end also finds AMD's and Apple's


def driver_version() -> int:
    return int(call("cuDriverGetVersion"))


def _describe(index: int) -> Gpu:
    device = call("cuDeviceGet", index)
    padded_name = call("cuDeviceGetName", _LONGEST_NAME, device)
    attributes = _api().CUdevice_attribute
    major = call(
        "cuDeviceGetAttribute", attributes.CU_DEVICE_ATTRIBUTE_COMPUTE_CAPABILITY_MAJOR, device
    )
    minor = call(
        "cuDeviceGetAttribute", attributes.CU_DEVICE_ATTRIBUTE_COMPUTE_CAPABILITY_MINOR, device
    )
    return Gpu(
        index=index,
        name=padded_name.split(b"\0")[0].decode(errors="replace"),
        capability=10 * major + minor,
        memory_bytes=call("cuDeviceTotalMem", device),
    )


def list_gpus() -> list[Gpu]:
    """Start the driver, and ask it for its GPUs."""
    call("cuInit", 0)
    _Start.process = os.getpid()
    return [_describe(index) for index in range(call("cuDeviceGetCount"))]


@dataclass(frozen=True)
class Buffer:
    """Device memory, and as much pinned host memory to copy through."""

    device: int
    host: NDArray[Any]


class CudaStream:
    """A queue of work for the GPU. Only `synchronise` waits for it."""

    def __init__(self, handle: Any) -> None:
        self.handle = handle

    def upload(self, buffer: Buffer, values: int) -> None:
        size = values * buffer.host.itemsize
        call("cuMemcpyHtoDAsync", buffer.device, buffer.host.ctypes.data, size, self.handle)

    def upload_rows(self, pinned: NDArray[Any], device: int, pitch_bytes: int) -> None:
        """Each row of a dense array, to every `pitch_bytes` of device memory."""
        kinds = _api().CUmemorytype
        row_bytes = pinned.shape[-1] * pinned.itemsize
        copy = _api().CUDA_MEMCPY2D()
        copy.srcMemoryType = kinds.CU_MEMORYTYPE_HOST
        copy.srcHost = pinned.ctypes.data
        copy.srcPitch = row_bytes
        copy.dstMemoryType = kinds.CU_MEMORYTYPE_DEVICE
        copy.dstDevice = device
        copy.dstPitch = pitch_bytes
        copy.WidthInBytes = row_bytes
        copy.Height = pinned.size // pinned.shape[-1]
        call("cuMemcpy2DAsync", copy, self.handle)

    def download(self, buffer: Buffer, values: int) -> None:
        size = values * buffer.host.itemsize
        call("cuMemcpyDtoHAsync", buffer.host.ctypes.data, buffer.device, size, self.handle)

    def clear(self, buffer: Buffer, values: int) -> None:
        call("cuMemsetD8Async", buffer.device, 0, values * buffer.host.itemsize, self.handle)

    def launch(
        self, kernel: object, blocks: int, threads: int, shared_bytes: int, values: Sequence[Any]
    ) -> None:
        """`values` are ctypes objects, which the driver copies at once."""
        addresses = [ctypes.addressof(value) for value in values]
        pointers = (ctypes.c_void_p * len(addresses))(*addresses)
        grid = blocks, 1, 1
        block = threads, 1, 1
        parameters = ctypes.addressof(pointers)
        call("cuLaunchKernel", kernel, *grid, *block, shared_bytes, self.handle, parameters, 0)

    def replay(self, graph: object) -> None:
        call("cuGraphLaunch", graph, self.handle)

    def record(self, event: object) -> None:
        call("cuEventRecord", event, self.handle)

    def wait(self, event: object) -> None:
        call("cuStreamWaitEvent", self.handle, event, 0)

    def synchronise(self) -> None:
        call("cuStreamSynchronize", self.handle)


def wait_for(event: object) -> None:
    call("cuEventSynchronize", event)


def seconds_between(earlier: object, later: object) -> float:
    """The time between two timed events that have both happened."""
    return float(call("cuEventElapsedTime", earlier, later)) / 1000


class Resources:
    """A hold on a GPU's primary context, which TensorRT shares. Closing frees all that it made."""

    def __init__(self, gpu: Gpu) -> None:
        self.gpu = gpu
        self._stack = ExitStack()
        device = call("cuDeviceGet", gpu.index)
        self._context = call("cuDevicePrimaryCtxRetain", device)
        self._own("cuDevicePrimaryCtxRelease", device)
        self.activate()

    def activate(self) -> None:
        """Make this GPU's context current. That is per thread, and other code may change it."""
        call("cuCtxSetCurrent", self._context)

    def _own(self, release: str, handle: Any) -> Any:
        """Give `handle` back, and pass it to the driver's function `release` on closing."""
        self._stack.callback(suppressed, release, handle)
        return handle

    def on_close(self, release: Callable[[], object]) -> None:
        self._stack.callback(release)

    @contextmanager
    def closed_on_error(self) -> Iterator[None]:
        try:
            yield
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        stack = self._stack.pop_all()
        with stack:
            if self._context is not None:
                suppressed("cuCtxSetCurrent", self._context)
                self._context = None
                suppressed("cuCtxSynchronize")  # queued work may still use the memory

    def free_bytes(self) -> int:
        free, _total = call("cuMemGetInfo")
        return int(free)

    def memory(self, size: int) -> int:
        return int(self._own("cuMemFree", call("cuMemAlloc", max(size, 1))))

    def buffer(self, values: int, dtype: type[np.generic] = np.float32) -> Buffer:
        size = values * np.dtype(dtype).itemsize
        address = self._own("cuMemFreeHost", call("cuMemHostAlloc", size, 0))
        host_bytes = (ctypes.c_byte * size).from_address(int(address))
        pinned = np.frombuffer(memoryview(host_bytes), dtype)
        return Buffer(self.memory(size), pinned)

    def pin(self, address: int, size: int) -> None:
        call("cuMemHostRegister", address, size, 0)
        self._own("cuMemHostUnregister", address)

    def stream(self) -> CudaStream:
        flags = int(_api().CUstream_flags.CU_STREAM_NON_BLOCKING)
        return CudaStream(self._own("cuStreamDestroy", call("cuStreamCreate", flags)))

    def event(self, *, timed: bool = False) -> object:
        flags = _api().CUevent_flags
        chosen = int(flags.CU_EVENT_BLOCKING_SYNC)  # a wait then leaves the core to other threads
        if not timed:
            chosen |= int(flags.CU_EVENT_DISABLE_TIMING)
        return self._own("cuEventDestroy", call("cuEventCreate", chosen))

    def kernels(self, cubin: bytes, shared_bytes: dict[str, int]) -> dict[str, object]:
        """Load the kernels that `shared_bytes` names, and allow each that much shared memory."""
        module = self._own("cuModuleUnload", call("cuModuleLoadData", cubin))
        limit = _api().CUfunction_attribute.CU_FUNC_ATTRIBUTE_MAX_DYNAMIC_SHARED_SIZE_BYTES
        kernels = {}
        for name, size in shared_bytes.items():
            kernels[name] = call("cuModuleGetFunction", module, name.encode())
            call("cuFuncSetAttribute", kernels[name], limit, size)
        return kernels

    def capture(self, stream: CudaStream, enqueue: Callable[[], bool]) -> object | None:
        """A graph of what `enqueue` puts on the stream, or None if that cannot be captured."""
        mode = _api().CUstreamCaptureMode.CU_STREAM_CAPTURE_MODE_THREAD_LOCAL
        call("cuStreamBeginCapture", stream.handle, mode)
        try:
            enqueued = enqueue()
        finally:
            graph = suppressed("cuStreamEndCapture", stream.handle)
        if graph is None:
            return None
        runnable = suppressed("cuGraphInstantiate", graph, 0) if enqueued else None
        call("cuGraphDestroy", graph)
        return None if runnable is None else self._own("cuGraphExecDestroy", runnable)


def suppressed(function: str, *arguments: object) -> Any:
    """As `call`, but give None on failure, which then cannot hide an earlier one."""
    with suppress(DeviceError):
        return call(function, *arguments)
    return None
