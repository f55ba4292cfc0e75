"""The back end itself: it loads a model, chooses a batch size that fits, and takes batches.

The sampler's state stays on the host, so device memory does not grow with the audio. That memory
has three owners, each with a shorter life than the one before:

    the back end   the engines, the streams and our kernels      until it is closed
    the slots      the buffers of the batches in flight          from the first size that fits
    the executor   scratch memory, contexts and CUDA graphs      until the batch size changes
"""

from collections import deque
from collections.abc import Callable, Sequence
from contextlib import closing

from a2sb_trt.backends import Capabilities, Settings
from a2sb_trt.backends.devices import Device
from a2sb_trt.backends.gate import gate_once
from a2sb_trt.backends.gpus import check_precision, choose_gpu, is_installed, usable_gpu
from a2sb_trt.backends.remedies import rebuild
from a2sb_trt.backends.tensorrt.builder import DEFAULT_BATCHES, LARGEST_BATCH, check_support
from a2sb_trt.backends.tensorrt.cache import EngineCache
from a2sb_trt.backends.tensorrt.engines import Engines
from a2sb_trt.backends.tensorrt.executor import Call, Executor
from a2sb_trt.backends.tensorrt.library import MODULES, Library
from a2sb_trt.backends.tensorrt.transfers import SLOTS, Slot, Streams, buffer_bytes
from a2sb_trt.common.notes import log, note
from a2sb_trt.common.system import core_count
from a2sb_trt.errors import InputError
from a2sb_trt.models import catalogue
from a2sb_trt.models.manifest import Model
from a2sb_trt.sampler import bridge
from a2sb_trt.sampler.sharing import Halves
from a2sb_trt_kernels.cuda import nvrtc
from a2sb_trt_kernels.cuda.driver import Gpu, Resources
from a2sb_trt_kernels.errors import DeviceMemoryError
from a2sb_trt_kernels.interface import Floats, Kernels
from a2sb_trt_kernels.spectral.device import DeviceKernels

RESERVE_BYTES = 2**28  # left free for contexts, graphs and the display
_RANK = 10  # `auto` tries it before all our others
_MOST_STEP_THREADS = 2  # the host's threads that share the sampler's step


class TensorRTBackend:
    """While one batch is computed, the next is uploaded and the last is stepped on the host."""

    depth = SLOTS

    @staticmethod
    def capabilities(gpu: Gpu | None) -> Capabilities:
        return Capabilities(
            on_gpu=gpu is not None and any(is_installed(module) for module in MODULES),
            rank=_RANK,
            problem=_problem(gpu),
            engine_builder=EngineBuilder,
            has_engines=_has_engines,
        )

    def __init__(self, model: Model, settings: Settings) -> None:
        library = Library()
        gpu = choose_gpu(settings.device)
        if settings.precision not in ("auto", model.precision):
            cause = f"an engine has its graph's precision, which is {model.precision}"
            raise InputError(f"{cause}: {rebuild(model, gpu, settings.precision)}")
        check_precision(gpu, model.precision)
        check_support(library, gpu, model.precision)
        self.precision = model.precision

        self._executor: Executor | None = None
        self._resources = Resources(gpu)
        with self._resources.closed_on_error():
            kernels = _device_kernels(self._resources, settings.threads)
            self.kernels: Kernels = kernels
            self._pinned = kernels.blocks
            self._streams = Streams(self._resources)
            self._cache = EngineCache(library, model, gpu)
            batches = _batches_to_build(settings.batch)
            experts = len(model.experts)
            self._engines = Engines(self._resources, library, self._cache, experts, batches)
            self._scratch_bytes = self._engines.scratch_bytes()
            self.batch = self._first_batch(settings.batch)
            if settings.batch and self.batch < settings.batch:
                _note_rounding(model, gpu, settings.batch, self.batch)
            self._shrinking_until_it_fits(self._allocate, self._engines.sizes)
        log.info("using the %s, with batches of %d", gpu.name, self.batch)

    def submit(self, expert: int, windows: Sequence[Halves], t: Floats) -> Callable[[], Floats]:
        """Queue a batch on the GPU. The function that is returned waits for its eps."""
        self._resources.activate()
        self._slots.rotate()
        slot = self._slots[0]
        # Nearly every block is pinned already, since the sampler's step writes into that pool.
        slot.windows = [
            (self._pinned.holding(left), self._pinned.holding(right)) for left, right in windows
        ]
        # Besides this batch size, only single windows have passed the parity gate.
        self._shrinking_until_it_fits(lambda: self._enqueue(slot, expert, t), sizes=[1])

        def result() -> Floats:
            self._resources.activate()  # another thread may be the one that waits
            return self._streams.fetch(slot, len(t))

        return result

    def _enqueue(self, slot: Slot, expert: int, t: Floats) -> None:
        executor = self._ready_executor()
        # Any other size runs as single windows, so that only two sizes are ever compiled.
        windows_per_call = self.batch if len(t) == self.batch else 1
        calls = slot.split(expert, t, windows_per_call)
        self._streams.enqueue(slot, executor, calls)

    def _first_batch(self, wanted: int | None) -> int:
        """The largest of the engines' sizes within what is wanted, or else within free memory."""
        sizes = self._engines.sizes
        if wanted is None:
            room = self._resources.free_bytes() - RESERVE_BYTES
            fitting = [n for n in sizes if self._scratch_bytes[n] + buffer_bytes(n) <= room]
            return max(fitting, default=1)
        return max(size for size in sizes if size <= wanted)

    def _shrinking_until_it_fits(self, action: Callable[[], None], sizes: list[int]) -> None:
        """Run `action`. Whenever it runs out of memory, run it again at the next smaller size."""
        while True:
            try:
                action()
                return
            except DeviceMemoryError:
                if self.batch == 1:
                    raise
            self.batch = max(size for size in sizes if size < self.batch)
            note(f"the GPU ran out of memory: carrying on with batches of {self.batch}")
            self._drop_executor()  # the slots stay, as one may hold a result that is still wanted

    def _allocate(self) -> None:
        """Allocate all that grows with the batch, or none of it."""
        resources = Resources(self._resources.gpu)
        self._resources.on_close(resources.close)
        with resources.closed_on_error():
            resources.on_close(self._drop_executor)
            self._slots = deque(Slot(resources, self.batch) for _ in range(SLOTS))
            self._ready_executor()

    def _ready_executor(self) -> Executor:
        if self._executor is None:
            self._executor = self._new_executor(self.batch, repeated=self._full_batches())
        return self._executor

    def _full_batches(self) -> list[Call]:
        """The calls that a job makes again and again: a full batch of any expert, in any slot."""
        calls = []
        for slot in self._slots:
            for expert in range(self._engines.count):
                calls.append(slot.call(expert, first=0, windows=self.batch))
        return calls

    def _new_executor(self, batch: int, repeated: list[Call], profiler: object = None) -> Executor:
        return Executor(
            self._resources.gpu,
            self._engines,
            self._streams.compute,
            self._scratch_bytes[batch],
            repeated,
            profiler,
        )

    def _drop_executor(self) -> None:
        if self._executor is not None:
            self._executor.close()
        self._executor = None

    def layer_seconds(self, window: Halves, t: Floats) -> dict[str, float]:
        """A CUDA graph reports no layers, so this borrows an executor that captures none."""
        layers: dict[str, float] = {}
        self._drop_executor()
        try:
            profiler = self._engines.library.profiler(layers)
            self._executor = self._new_executor(batch=1, repeated=[], profiler=profiler)
            for _ in range(2):  # the first is the warm-up
                wait = self.submit(0, [window], t)
                wait()
        finally:
            self._drop_executor()
        return layers

    def fingerprint(self, expert: int) -> str:
        return self._cache.fingerprints[expert]

    def close(self) -> None:
        self._resources.close()


def _problem(gpu: Gpu | None) -> str | None:
    """Why the back end cannot run here, if it cannot."""
    if gpu is None:
        return "it needs an NVIDIA GPU: see a2sb-trt doctor's hardware section"
    try:
        check_support(Library(), gpu, "fp16")
    except InputError as error:
        return str(error)
    return None


def _has_engines(model: Model, gpu: Gpu) -> bool:
    cache = EngineCache(Library(), model, gpu)
    return all(cache.has_plan(expert) for expert in range(len(model.experts)))


def _batches_to_build(wanted: int | None) -> Sequence[int]:
    """Other jobs will use the same plan, so it has the default sizes too."""
    if wanted is None:
        return DEFAULT_BATCHES
    return *DEFAULT_BATCHES, min(wanted, LARGEST_BATCH)


def _note_rounding(model: Model, gpu: Gpu, wanted: int, taken: int) -> None:
    text = f"these engines take no batch of {wanted}, so they run batches of {taken}"
    if wanted <= LARGEST_BATCH:
        text += f": to tune them for it, {rebuild(model, gpu, batch=wanted)}"
    note(text)


def _device_kernels(resources: Resources, threads: int | None) -> DeviceKernels:
    cubin = nvrtc.cached_cubin(resources.gpu.capability, catalogue.backend_cache() / "kernels")
    step_threads = min(threads or core_count(), _MOST_STEP_THREADS)
    return DeviceKernels(resources, cubin, bridge.BLOCK, step_threads)


class EngineBuilder:
    """Builds a model's engines into its folder. On a GPU, each must then pass the parity gate."""

    def __init__(self, device: Device) -> None:
        self._gpu = usable_gpu(device)
        self._library = Library(without_gpu=self._gpu is None)

    def check(self, precision: str) -> None:
        """Raise now what building in that precision would raise only after a long export."""
        if self._gpu:
            check_support(self._library, self._gpu, precision)
            with closing(Resources(self._gpu)):
                self._library.new_builder()

    def __call__(self, model: Model, batches: Sequence[int] = ()) -> None:
        """Each engine is stored as soon as it is whole, and one that is stored already is kept."""
        cache = EngineCache(self._library, model, self._gpu)
        for expert in range(len(model.experts)):
            cache.build_in_model(expert, batches)
        if self._gpu is None:
            note("there is no GPU here to run the engines: the first restore on one checks them")
            return
        with closing(TensorRTBackend(model, Settings(device=self._gpu.index))) as backend:
            gate_once("tensorrt", backend, model, self._gpu)
