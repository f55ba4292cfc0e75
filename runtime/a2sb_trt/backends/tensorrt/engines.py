"""Loaded engines: the experts' weights on the device, and the contexts that are made from them."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from a2sb_trt.backends import WINDOW_SHAPE
from a2sb_trt.backends.tensorrt.cache import EngineCache
from a2sb_trt.backends.tensorrt.library import Library
from a2sb_trt.common import atomic
from a2sb_trt_kernels.cuda.driver import CudaStream, Resources
from a2sb_trt_kernels.errors import DeviceError


class Engines:
    """One engine for each expert. They are freed when `resources` is closed."""

    def __init__(
        self,
        resources: Resources,
        library: Library,
        cache: EngineCache,
        experts: int,
        batches: Sequence[int],
    ) -> None:
        """`batches` are for any engine that has to be built. A stored one has its own."""
        self.library = library
        self.count = experts
        self._runtime = library.attempt("start its runtime", library.api.Runtime, library.logger)
        self._engines: list[Any] = []
        # These three are for TensorRT-RTX, which finishes compiling as contexts are made.
        self._kernel_cache_path = cache.tuning_cache
        self._kernel_cache: Any = None  # shared by all contexts
        self._configs: list[Any] = []  # each must outlive its context

        resources.on_close(self._close)
        for expert in range(experts):
            self._engines.append(cache.load(self._runtime, expert, batches))
        # They may differ, as when the builder was short of memory for one of them.
        self._profiles = [self._profiles_of(engine) for engine in self._engines]
        self.sizes = sorted(set.intersection(*map(set, self._profiles)))

    def _profiles_of(self, engine: Any) -> dict[int, int]:
        """The number of each of an engine's optimisation profiles, by its batch size."""
        profiles = {}
        for profile in range(engine.num_optimization_profiles):
            shapes = engine.get_tensor_profile_shape("x", profile)  # least, tuned and largest
            self.library.check(bool(shapes), "read an engine's batch sizes")
            profiles[int(shapes[-1][0])] = profile
        return profiles

    def scratch_bytes(self) -> dict[int, int]:
        """By batch size: enough for any expert, at that size or for a single window."""
        needs = {size: self._scratch_of(size) for size in self.sizes}
        return {size: max(need, needs[1]) for size, need in needs.items()}

    def _scratch_of(self, size: int) -> int:
        needs = [
            engine.get_device_memory_size_for_profile_v2(profiles[size])
            for engine, profiles in zip(self._engines, self._profiles, strict=True)
        ]
        self.library.check(all(needs), "size its scratch memory")  # 0 means that it failed
        return int(max(needs))

    def context(self, expert: int, windows: int, stream: CudaStream, *, repeated: bool) -> Any:
        """A context for that many windows. A `repeated` one will always have the same addresses."""
        check = self.library.check
        context = self._new_context(self._engines[expert], repeated)
        profile = self._profiles[expert][windows]
        set_profile = context.set_optimization_profile_async
        self.library.attempt("set the batch", set_profile, profile, int(stream.handle))
        check(context.set_input_shape("x", (windows, *WINDOW_SHAPE)), "set the batch")
        check(context.set_input_shape("t", (windows,)), "set the batch")
        return context

    def _new_context(self, engine: Any, repeated: bool) -> Any:
        # The context allocates no scratch memory of its own, so that all can share ours.
        strategy = self.library.api.ExecutionContextAllocationStrategy.USER_MANAGED
        if self.library.rtx:
            context = engine.create_execution_context(self._rtx_config(engine, strategy, repeated))
        else:
            context = engine.create_execution_context(strategy)
        return self.library.check(context, "create a context")

    def _rtx_config(self, engine: Any, strategy: Any, repeated: bool) -> Any:
        api = self.library.api
        config = self.library.check(engine.create_runtime_config(), "configure an engine")
        self._configs.append(config)
        config.set_execution_context_allocation_strategy(strategy)
        # The lazy default swaps kernels while running, so that results would depend on timing.
        eager = api.DynamicShapesKernelSpecializationStrategy.EAGER
        config.dynamic_shapes_kernel_specialization_strategy = eager
        if repeated:
            config.cuda_graph_strategy = api.CudaGraphStrategy.WHOLE_GRAPH_CAPTURE
        if self._kernel_cache is None:
            self._kernel_cache = self._read_kernel_cache(config)
        self.library.check(config.set_runtime_cache(self._kernel_cache), "attach its kernel cache")
        return config

    def _read_kernel_cache(self, config: Any) -> Any:
        cache = self.library.check(config.create_runtime_cache(), "create its kernel cache")
        with suppress(OSError, DeviceError):  # one that does not fit is refused, and stays empty
            stored = self._kernel_cache_path.read_bytes()
            self.library.check(cache.deserialize(stored), "read its kernel cache")
        return cache

    def _write_kernel_cache(self) -> None:
        content = self._kernel_cache.serialize()
        if content is not None:
            with suppress(OSError), atomic.new_file(self._kernel_cache_path) as draft:
                draft.write_bytes(content)

    def _close(self) -> None:
        """TensorRT frees an object with its last reference, and the runtime must go last."""
        if self._kernel_cache is not None:
            self._write_kernel_cache()
        self._configs.clear()
        self._kernel_cache = None
        self._engines.clear()
        self._runtime = None
