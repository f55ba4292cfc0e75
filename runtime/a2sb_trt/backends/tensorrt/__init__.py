"""TensorRT on cuda-python. The sampler's state stays on the host, so device memory is constant."""

from collections.abc import Callable, Sequence
from contextlib import closing, nullcontext
from math import prod
from typing import NamedTuple, TypeVar

from a2sb_trt.backends import WINDOW_SHAPE, Capabilities, Settings
from a2sb_trt.backends.gate import gate_once
from a2sb_trt.backends.gpus import check_precision, choose_gpu, is_installed, usable_gpu
from a2sb_trt.backends.tensorrt.cache import EngineCache
from a2sb_trt.backends.tensorrt.engines import Call, Engines, Executor
from a2sb_trt.backends.tensorrt.library import MODULES, Library
from a2sb_trt.backends.tensorrt.timing import Stopwatch
from a2sb_trt.common.notes import argument, log, note
from a2sb_trt.common.system import core_count
from a2sb_trt.errors import InputError
from a2sb_trt.models import catalogue
from a2sb_trt.models.manifest import Model
from a2sb_trt.sampler import bridge
from a2sb_trt.sampler.wavefront import Halves
from a2sb_trt_kernels.cuda import driver, nvrtc
from a2sb_trt_kernels.cuda.driver import Buffer, Gpu, Resources
from a2sb_trt_kernels.errors import DeviceMemoryError
from a2sb_trt_kernels.interface import Floats, Kernels
from a2sb_trt_kernels.spectral.device import DeviceKernels

T = TypeVar("T")
_DEPTH = 2
_MOST_STEP_THREADS = 2
_WINDOW_VALUES = prod(WINDOW_SHAPE)
_T_STRIDE = 64  # values; TensorRT wants every tensor on a 256-byte boundary
RESERVE_BYTES = 2**28  # left free for contexts, graphs and the display


def buffer_bytes(batch: int) -> int:
    return _DEPTH * batch * 4 * (2 * _WINDOW_VALUES + _T_STRIDE)


class _Slot(NamedTuple):
    """What one submission owns, from its upload until its result has been used."""

    x: int
    halves: list[Floats]  # the pinned blocks that x is read from
    t: Buffer
    eps: Buffer
    uploaded: object
    computed: object
    downloaded: object

    @classmethod
    def create(cls, resources: Resources, batch: int) -> "_Slot":
        x = resources.memory(4 * batch * _WINDOW_VALUES)
        t, eps = (resources.buffer(batch * values) for values in (_T_STRIDE, _WINDOW_VALUES))
        return cls(x, [], t, eps, resources.event(), resources.event(), resources.event())

    def call(self, expert: int, first: int, windows: int) -> Call:
        offset, t_offset = 4 * first * _WINDOW_VALUES, 4 * first * _T_STRIDE
        addresses = self.x + offset, self.t.device + t_offset, self.eps.device + offset
        return Call(expert, windows, *addresses)


class TensorRTBackend:
    """While one batch is computed, the next is uploaded and the last is stepped on the host."""

    depth = _DEPTH

    @staticmethod
    def capabilities(gpu: Gpu | None) -> Capabilities:
        problem = None if gpu else "it needs an NVIDIA GPU: see a2sb-trt doctor's hardware section"
        try:
            _ = gpu and Library()
        except InputError as error:
            problem = str(error)
        on_gpu = gpu is not None and any(map(is_installed, MODULES))
        return Capabilities(on_gpu=on_gpu, rank=10, problem=problem, engine_builder=EngineBuilder)

    def __init__(self, model: Model, settings: Settings) -> None:
        library, gpu = Library(), choose_gpu(settings.device)
        if settings.precision not in ("auto", model.precision):
            cause = f"an engine has its graph's precision, which is {model.precision}"
            raise InputError(f"{cause}: run a2sb-trt build --precision {settings.precision}")
        check_precision(gpu, model.precision)
        self.precision = model.precision
        self._executor: Executor | None = None
        self._executor_resources: Resources | None = None
        self._resources = resources = Resources(gpu)
        with resources.closed_on_error():
            cubin = nvrtc.cached_cubin(gpu.capability, catalogue.backend_cache() / "kernels")
            threads = min(settings.threads or core_count(), _MOST_STEP_THREADS)
            kernels = DeviceKernels(resources, cubin, bridge.BLOCK, threads)
            self.kernels: Kernels = kernels
            self._blocks = kernels.blocks
            self._upload, self._compute, self._download = (resources.stream() for _ in range(3))
            self._stopwatch = Stopwatch(resources)
            self._cache = EngineCache(library, model, gpu)
            self._engines = Engines(resources, library, self._cache, len(model.experts))
            self._scratch_bytes = self._engines.scratch_bytes()
            self.batch = self._first_batch(settings.batch)
            self._fitted(self._allocate)
        log.info("using the %s, with batches of %d", gpu.name, self.batch)

    def _first_batch(self, wanted: int | None) -> int:
        largest = self._engines.sizes[-1]
        if wanted and wanted > largest:
            remedy = f"use {argument('batch', largest)}"
            raise InputError(f"these engines take at most {largest} windows: {remedy}")
        if wanted:
            return max(size for size in self._engines.sizes if size <= wanted)
        room = self._resources.free_bytes() - RESERVE_BYTES
        fitting = [n for n, size in self._scratch_bytes.items() if size + buffer_bytes(n) <= room]
        return max(fitting, default=1)

    def _fitted(self, action: Callable[[], T]) -> T:
        """Run `action`, halving the batch for as long as it runs out of memory."""
        while True:
            try:
                return action()
            except DeviceMemoryError:
                if self.batch == 1:
                    raise
            self.batch //= 2
            note(f"the GPU ran out of memory: carrying on with batches of {self.batch}")
            self._drop_executor()

    def _allocate(self) -> None:
        """Allocate all that grows with the batch, or none of it."""
        resources = Resources(self._resources.gpu)
        self._resources.on_close(resources.close)
        with resources.closed_on_error():
            resources.on_close(self._drop_executor)
            self._slots = [_Slot.create(resources, self.batch) for _ in range(self.depth)]
            self._ready_executor()

    def _ready_executor(self) -> Executor:
        if self._executor is None:
            experts = range(self._engines.count)
            repeated = [
                slot.call(expert, 0, self.batch) for slot in self._slots for expert in experts
            ]
            self._executor_resources = resources = Resources(self._resources.gpu)
            with resources.closed_on_error():
                size = self._scratch_bytes[self.batch]
                self._executor = Executor(resources, self._engines, self._compute, size, repeated)
        return self._executor

    def _drop_executor(self) -> None:
        if self._executor_resources:
            self._executor_resources.close()
        self._executor = self._executor_resources = None

    def submit(self, expert: int, windows: Sequence[Halves], t: Floats) -> Callable[[], Floats]:
        self._resources.activate()
        self._slots.reverse()
        slot = self._slots[0]
        slot.halves[:] = [self._blocks.holding(half) for window in windows for half in window]
        self._fitted(lambda: self._enqueue(slot, expert, t))

        def result() -> Floats:
            self._resources.activate()  # another thread may be the one that waits
            driver.wait_for(slot.downloaded)
            self._stopwatch.report(slot.downloaded)
            return slot.eps.host.reshape(-1, *WINDOW_SHAPE)[: len(t)]

        return result

    def _enqueue(self, slot: _Slot, expert: int, t: Floats) -> None:
        executor = self._ready_executor()
        # A short batch runs as single windows, so that only two sizes are ever compiled.
        size = self.batch if len(t) == self.batch else 1
        parts = [(first, t[first : first + size]) for first in range(0, len(t), size)]
        for first, values in parts:
            slot.t.host[first * _T_STRIDE :][: len(values)] = values
        timing = self._stopwatch.timing
        with timing("upload", self._upload, slot.downloaded):
            for index, half in enumerate(slot.halves):
                first_value = index // 2 * _WINDOW_VALUES + index % 2 * bridge.BLOCK
                self._upload.upload_rows(half, slot.x + 4 * first_value, 4 * bridge.WINDOW)
            self._upload.upload(slot.t, len(t) * _T_STRIDE)
        self._upload.record(slot.uploaded)
        self._compute.wait(slot.uploaded)
        with timing("network", self._compute, slot.downloaded):
            for first, values in parts:
                executor.enqueue(slot.call(expert, first, len(values)))
        self._compute.record(slot.computed)
        self._download.wait(slot.computed)
        with timing("download", self._download, slot.downloaded):
            self._download.download(slot.eps, len(t) * _WINDOW_VALUES)
        self._download.record(slot.downloaded)

    def layer_seconds(self, window: Halves, t: Floats) -> dict[str, float]:
        layers: dict[str, float] = {}
        self._drop_executor()
        self._executor_resources = resources = Resources(self._resources.gpu)
        try:
            profiler = self._engines.library.profiler(layers)
            self._executor = Executor(
                resources, self._engines, self._compute, self._scratch_bytes[1], [], profiler
            )
            for _ in range(2):  # the first is the warm-up
                self.submit(0, [window], t)()
        finally:
            self._drop_executor()
        return layers

    def fingerprint(self, expert: int) -> str:
        return self._cache.fingerprints[expert]

    def close(self) -> None:
        self._resources.close()


class EngineBuilder:
    """Builds a model's engines into its folder. On a GPU, each must then pass the parity gate."""

    def __init__(self, device: int | None) -> None:
        self._gpu = usable_gpu(device)
        self._library = Library(without_gpu=self._gpu is None)

    def __call__(self, model: Model) -> None:
        cache = EngineCache(self._library, model, self._gpu)
        # The builder times its kernels on the current GPU.
        with closing(Resources(self._gpu)) if self._gpu else nullcontext():
            for expert in range(len(model.experts)):
                cache.build(expert, in_model=True)
        if self._gpu:
            with closing(TensorRTBackend(model, Settings(device=self._gpu.index))) as backend:
                gate_once("tensorrt", backend, model, self._gpu)
        else:
            note("there is no GPU here to run the engines: the first restore on one checks them")
