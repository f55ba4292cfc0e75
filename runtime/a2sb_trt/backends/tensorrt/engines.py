"""Loaded engines, and running them in one shared area of scratch memory."""

from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from a2sb_trt.backends import WINDOW_SHAPE
from a2sb_trt.backends.tensorrt.cache import EngineCache
from a2sb_trt.backends.tensorrt.library import Library
from a2sb_trt.common import atomic
from a2sb_trt_kernels.cuda.driver import CudaStream, Resources
from a2sb_trt_kernels.errors import DeviceError


class Call(NamedTuple):
    """One evaluation: its expert, its size, and the device addresses of its tensors."""

    expert: int
    windows: int
    x: int
    t: int
    eps: int


class Engines:
    """The experts' weights on the device."""

    def __init__(
        self, resources: Resources, library: Library, cache: EngineCache, experts: int
    ) -> None:
        self.library, self._tuning_cache = library, cache.tuning_cache
        self._runtime = library.api.Runtime(library.logger)
        self._engines: list[Any] = []
        self._compiled: Any = None  # TensorRT-RTX's runtime cache, shared by all contexts
        self._configs: list[Any] = []  # each must outlive its context
        resources.on_close(self._close)
        for expert in range(experts):
            self._engines.append(cache.load(self._runtime, expert))
        self.count = experts
        # Profile n is for a batch of 2**n.
        profiles = min(int(engine.num_optimization_profiles) for engine in self._engines)
        self.sizes: list[int] = [2**profile for profile in range(profiles)]

    def context(self, expert: int, windows: int, stream: CudaStream, *, repeated: bool) -> Any:
        """For that many windows. A `repeated` one always has the same addresses."""
        context, check = self._new_context(expert, repeated), self.library.check
        chosen = context.set_optimization_profile_async(
            self.sizes.index(windows), int(stream.handle)
        )
        check(chosen and context.set_input_shape("x", (windows, *WINDOW_SHAPE)), "set the batch")
        check(context.set_input_shape("t", (windows,)), "set the batch")
        return context

    def _new_context(self, expert: int, repeated: bool) -> Any:
        api, engine = self.library.api, self._engines[expert]
        strategy = api.ExecutionContextAllocationStrategy.USER_MANAGED
        if not self.library.rtx:
            return self.library.check(engine.create_execution_context(strategy), "create a context")
        config = self.library.check(engine.create_runtime_config(), "configure an engine")
        self._configs.append(config)
        config.set_execution_context_allocation_strategy(strategy)
        # The lazy default swaps kernels while running, so that results would depend on timing.
        eager = api.DynamicShapesKernelSpecializationStrategy.EAGER
        config.dynamic_shapes_kernel_specialization_strategy = eager
        if repeated:
            config.cuda_graph_strategy = api.CudaGraphStrategy.WHOLE_GRAPH_CAPTURE
        if self._compiled is None:
            self._compiled = _runtime_cache(self.library, config, self._tuning_cache)
        self.library.check(config.set_runtime_cache(self._compiled), "attach its kernel cache")
        return self.library.check(engine.create_execution_context(config), "create a context")

    def scratch_bytes(self) -> dict[int, int]:
        """By batch size: enough for any expert, at that size or for a single window."""
        needs: dict[int, int] = {}
        for profile, windows in enumerate(self.sizes):
            sizes = [each.get_device_memory_size_for_profile_v2(profile) for each in self._engines]
            self.library.check(all(sizes), "size its scratch memory")  # 0 means that it failed
            needs[windows] = max(needs.get(1, 0), *sizes)
        return needs

    def _close(self) -> None:
        if self._compiled is not None and (content := self._compiled.serialize()) is not None:
            with suppress(OSError), atomic.new_file(self._tuning_cache) as draft:
                draft.write_bytes(content)
        self._configs.clear()
        self._compiled = None
        self._engines.clear()
        self._runtime = None


def _runtime_cache(library: Library, config: Any, path: Path) -> Any:
    cache = library.check(config.create_runtime_cache(), "create its kernel cache")
    with suppress(OSError, DeviceError):  # one that does not fit is refused, and stays empty
        library.check(cache.deserialize(path.read_bytes()), "read its kernel cache")
    return cache


@dataclass
class _ExecutionContext:
    native: Any
    bound: Call | None = None
    graph: object | None = None


class Executor:
    """Runs calls on one stream, since they share the scratch area.

    A CUDA graph fixes its context's addresses for good. So each of the `repeated` calls has a
    context to itself, and each expert has one more for single windows.
    """

    def __init__(
        self,
        resources: Resources,
        engines: Engines,
        stream: CudaStream,
        scratch_bytes: int,
        repeated: list[Call],
        profiler: object = None,
    ) -> None:
        self._resources, self._engines, self._stream = resources, engines, stream
        self._scratch = resources.memory(scratch_bytes), scratch_bytes
        self._contexts: dict[Call | int, _ExecutionContext] = {}
        resources.on_close(self._contexts.clear)
        for expert in range(engines.count):
            native = engines.context(expert, 1, stream, repeated=False)
            self._contexts[expert] = _ExecutionContext(native)
            if profiler:
                native.profiler = profiler
        for call in repeated:
            native = engines.context(call.expert, call.windows, stream, repeated=True)
            self._contexts[call] = _ExecutionContext(native)

    def enqueue(self, call: Call) -> None:
        """`call` is one of the repeated ones, or has a single window."""
        context, stream = self._contexts.get(call) or self._contexts[call.expert], self._stream
        if context.graph is not None:
            stream.replay(context.graph)
            return
        library, fresh = self._engines.library, context.bound != call
        if fresh:
            self._bind(context, call)

        def execute() -> bool:
            return bool(context.native.execute_async_v3(int(stream.handle)))

        library.check(execute(), "run the network")
        # Capturing must follow one ordinary run. TensorRT-RTX captures by itself.
        if fresh and call in self._contexts and not library.rtx:
            context.graph = self._resources.capture(stream, execute)
            library.forget_errors()

    def _bind(self, context: _ExecutionContext, call: Call) -> None:
        context.bound = None
        context.native.set_device_memory(*self._scratch)
        for name in ("x", "t", "eps"):
            bound = context.native.set_tensor_address(name, getattr(call, name))
            self._engines.library.check(bound, f"bind {name}")
        context.bound = call
