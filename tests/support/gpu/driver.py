"""A double of cuda.bindings.driver, whose kernels are device.cu compiled for the CPU.

Work waits in its stream until the host asks for something that depends on it, and memory starts as
NaN. So a missing wait gives wrong audio, as it might on a GPU.
"""

import ctypes
import itertools
import subprocess
import time
from collections import deque
from importlib import machinery
from pathlib import Path

import numpy as np
from cuda.bindings import driver as real

SOURCES = Path(__file__).parents[3] / "kernels/a2sb_trt_kernels/spectral"
Status = real.CUresult
OK = Status.CUDA_SUCCESS


def compile_shim(folder, *flags, sources=SOURCES):
    options = "-std=c++17 -O2 -shared -fPIC -ffp-contract=off -fno-math-errno"
    shim = Path(__file__).with_name("shim.cpp")
    library = folder / "shim.so"
    subprocess.run(
        ["g++", *options.split(), *flags, "-I", sources, shim, "-o", library], check=True
    )
    return library


class Stream:
    def __init__(self):
        self.queue = deque()
        self.done = 0
        self.capture = None  # the work of a graph, while one is being captured

    def put(self, work):
        if self.capture is None:
            self.queue.append(work)
        else:
            self.capture.append(work)

    def mark(self):
        """Calling the result runs what has been queued so far, and no more."""
        target = self.done + len(self.queue)

        def reach():
            while self.done < target:
                self.done += 1
                self.queue.popleft()()

        return reach


class Driver:
    __spec__ = machinery.ModuleSpec("cuda.bindings.driver", None)

    def __init__(self, shim, capacity=8 * 2**30, backwards=False):
        self.shim = ctypes.CDLL(str(shim))
        self.capacity = capacity
        self.backwards = backwards  # the order in which threads and blocks run
        self.gpus = [("Double A", 8, 6), ("Double B", 7, 5)]
        self.version = 13_000
        self.device = {}  # blocks of memory, by address
        self.pinned = {}
        self.users = {}  # the stream that uses each scratch area
        self.handles = {}  # streams, events, modules and graphs, by number
        self.moments = {}  # when each timed event happened
        self.current = None  # the GPU whose context is current
        self.engine_bytes = 0
        self.peak_bytes = 0
        self.retained = 0
        self.replays = 0
        self._numbers = itertools.count(1000)

    def __getattr__(self, name):
        """Types and enumerations are the real ones."""
        found = getattr(real, name)
        if not callable(found) or isinstance(found, type):
            return found
        raise AttributeError(name)

    @property
    def used_bytes(self):
        return self.engine_bytes + sum(block.nbytes for block in self.device.values())

    @property
    def held(self):
        """All that has been taken and not given back."""
        return self.used_bytes + len(self.pinned) + len(self.handles) + self.retained

    def has_room(self, size):
        assert self.current is not None, "no context is current"
        room = self.used_bytes + size <= self.capacity
        if room:
            self.peak_bytes = max(self.peak_bytes, self.used_bytes + size)
        return room

    def view(self, address, size, pool=None):
        for start, block in (self.device if pool is None else pool).items():
            if start <= address and address + size <= start + block.nbytes:
                return block[address - start :][:size]
        raise AssertionError(f"{size} bytes at {address:#x} are not allocated")

    def _allocate(self, pool, size):
        # Nothing lies beyond the block, so that AddressSanitizer sees any overrun.
        address = ctypes.c_void_p()
        assert not ctypes.CDLL(None).posix_memalign(
            ctypes.byref(address), 256, ctypes.c_size_t(size)
        )
        pool[address.value] = np.frombuffer((ctypes.c_char * size).from_address(address.value), "B")
        pool[address.value][:] = 255
        return address.value

    def _free(self, pool, address):
        del pool[int(address)]
        self.users.pop(int(address), None)
        ctypes.CDLL(None).free(ctypes.c_void_p(int(address)))
        return (OK,)

    def _new(self, kind, thing):
        number = next(self._numbers)
        self.handles[number] = thing
        return OK, kind(number)

    def get(self, handle):
        return self.handles[int(handle)]

    def _destroy(self, handle):
        del self.handles[int(handle)]
        return (OK,)

    def cuInit(self, Flags):
        return (OK if self.gpus else Status.CUDA_ERROR_NO_DEVICE,)

    def cuDriverGetVersion(self):
        return OK, self.version

    def cuDeviceGetCount(self):
        return OK, len(self.gpus)

    def cuDeviceGet(self, ordinal):
        return OK, real.CUdevice(ordinal)

    def cuDeviceGetName(self, length, dev):
        return OK, (self.gpus[int(dev)][0].encode() + b"\0").ljust(length)

    def cuDeviceGetAttribute(self, attrib, dev):
        _, major, minor = self.gpus[int(dev)]
        return OK, {"MAJOR": major, "MINOR": minor}[attrib.name.split("_")[-1]]

    def cuDeviceTotalMem(self, dev):
        return OK, self.capacity

    def cuDevicePrimaryCtxRetain(self, dev):
        self.retained += 1
        return OK, real.CUcontext(1 + int(dev))

    def cuDevicePrimaryCtxRelease(self, dev):
        self.retained -= 1
        return (OK,)

    def cuCtxSetCurrent(self, ctx):
        self.current = int(ctx) - 1
        return (OK,)

    def cuCtxSynchronize(self):
        for stream in [thing for thing in self.handles.values() if isinstance(thing, Stream)]:
            stream.mark()()
        return (OK,)

    def cuMemGetInfo(self):
        return OK, self.capacity - self.used_bytes, self.capacity

    def cuMemAlloc(self, bytesize):
        if not self.has_room(bytesize):
            return Status.CUDA_ERROR_OUT_OF_MEMORY, None
        return OK, real.CUdeviceptr(self._allocate(self.device, bytesize))

    def cuMemFree(self, dptr):
        return self._free(self.device, dptr)

    def cuMemHostAlloc(self, bytesize, Flags):
        return OK, self._allocate(self.pinned, bytesize)

    def cuMemFreeHost(self, p):
        return self._free(self.pinned, p)

    def cuMemHostRegister(self, p, bytesize, Flags):
        assert p % 4096 == 0
        assert p not in self.pinned
        self.pinned[p] = np.frombuffer((ctypes.c_char * bytesize).from_address(p), "B")
        return (OK,)

    def cuMemHostUnregister(self, p):
        del self.pinned[p]
        return (OK,)

    def cuMemcpy2DAsync(self, pCopy, hStream):
        kinds = pCopy.srcMemoryType.name, pCopy.dstMemoryType.name
        assert kinds == ("CU_MEMORYTYPE_HOST", "CU_MEMORYTYPE_DEVICE")
        shape = height, width = pCopy.Height, pCopy.WidthInBytes
        target = int(pCopy.dstDevice), pCopy.dstPitch, self.device
        source = int(pCopy.srcHost), pCopy.srcPitch, self.pinned

        def rows(address, pitch, pool):
            memory = self.view(address, (height - 1) * pitch + width, pool)
            return np.lib.stride_tricks.as_strided(memory, shape, (pitch, 1))

        self.get(hStream).put(lambda: np.copyto(rows(*target), rows(*source)))
        return (OK,)

    def _copy(self, target, targets, source, sources, size, stream):
        self.get(stream).put(
            lambda: np.copyto(self.view(target, size, targets), self.view(source, size, sources))
        )
        return (OK,)

    def cuMemcpyHtoDAsync(self, dstDevice, srcHost, ByteCount, hStream):
        return self._copy(dstDevice, self.device, srcHost, self.pinned, ByteCount, hStream)

    def cuMemcpyDtoHAsync(self, dstHost, srcDevice, ByteCount, hStream):
        return self._copy(dstHost, self.pinned, srcDevice, self.device, ByteCount, hStream)

    def cuMemsetD8Async(self, dstDevice, uc, N, hStream):
        self.get(hStream).put(lambda: self.view(dstDevice, N).fill(uc))
        return (OK,)

    def cuStreamCreate(self, Flags):
        return self._new(real.CUstream, Stream())

    def cuStreamDestroy(self, hStream):
        return self._destroy(hStream)

    def cuStreamSynchronize(self, hStream):
        self.get(hStream).mark()()
        return (OK,)

    def cuStreamWaitEvent(self, hStream, hEvent, Flags):
        self.get(hStream).put(self.get(hEvent))
        return (OK,)

    def cuEventCreate(self, Flags):
        status, event = self._new(real.CUevent, lambda: None)
        if not Flags & int(real.CUevent_flags.CU_EVENT_DISABLE_TIMING):
            self.moments[int(event)] = []
        return status, event

    def cuEventElapsedTime(self, hStart, hEnd):
        [start], [end] = self.moments[int(hStart)], self.moments[int(hEnd)]
        return OK, 1000 * (end - start)

    def cuEventDestroy(self, hEvent):
        return self._destroy(hEvent)

    def cuEventRecord(self, hEvent, hStream):
        if int(hEvent) in self.moments:
            self.moments[int(hEvent)] = moment = []
            self.get(hStream).put(lambda: moment.append(time.perf_counter()))
        self.handles[int(hEvent)] = self.get(hStream).mark()
        return (OK,)

    def cuEventSynchronize(self, hEvent):
        self.get(hEvent)()
        return (OK,)

    def cuModuleLoadData(self, image):
        assert image.startswith(b"\x7fELF"), "not a cubin"
        return self._new(real.CUmodule, {"image": image})

    def cuModuleUnload(self, hmod):
        return self._destroy(hmod)

    def cuModuleGetFunction(self, hmod, name):
        module = self.get(hmod)
        assert b".text." + name + b"\0" in module["image"]
        number = next(self._numbers)
        module[number] = {"name": name.decode(), "shared": 48 * 1024}
        return OK, real.CUfunction(number)

    def _function(self, handle):
        modules = (thing for thing in self.handles.values() if isinstance(thing, dict))
        return next(module[int(handle)] for module in modules if int(handle) in module)

    def cuFuncSetAttribute(self, hfunc, attrib, value):
        assert attrib.name.endswith("MAX_DYNAMIC_SHARED_SIZE_BYTES")
        assert value <= 64 * 1024, "more than sm_75 has"
        self._function(hfunc)["shared"] = value
        return (OK,)

    def cuLaunchKernel(
        self, f, gridDimX, gridDimY, gridDimZ, blockDimX, blockDimY, blockDimZ, sharedMemBytes,
        hStream, kernelParams, extra,
    ):  # fmt: skip
        function = self._function(f)
        packed = ctypes.create_string_buffer(1024)
        launch = getattr(self.shim, f"launch_{function['name']}")
        launch.restype = ctypes.c_bool
        shape = blockDimX, sharedMemBytes, self.backwards
        assert (gridDimY, gridDimZ, blockDimY, blockDimZ, extra) == (1, 1, 1, 1, 0)
        assert sharedMemBytes <= function["shared"]
        assert launch(ctypes.c_void_p(kernelParams), packed, 0, *shape), "wrong launch shape"

        def run():
            assert launch(None, packed, gridDimX, *shape), "threads diverged at a barrier"

        self.get(hStream).put(run)
        return (OK,)

    def cuStreamBeginCapture(self, hStream, mode):
        self.get(hStream).capture = []
        return (OK,)

    def cuStreamEndCapture(self, hStream):
        stream = self.get(hStream)
        work = stream.capture
        stream.capture = None
        return self._new(real.CUgraph, work)

    def cuGraphInstantiate(self, hGraph, flags):
        return self._new(real.CUgraphExec, list(self.get(hGraph)))

    def cuGraphDestroy(self, hGraph):
        return self._destroy(hGraph)

    def cuGraphExecDestroy(self, hGraphExec):
        return self._destroy(hGraphExec)

    def cuGraphLaunch(self, hGraphExec, hStream):
        self.replays += 1
        self.get(hStream).queue.extend(self.get(hGraphExec))
        return (OK,)
