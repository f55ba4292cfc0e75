"""A double of TensorRT, on the driver's double. An engine is its ONNX graph, run on the CPU.

Like the real one, it tells the logger why a call fails. Most calls then return None or False, but a
constructor raises TypeError, and `set_optimization_profile_async` raises RuntimeError.
"""

import functools
import pickle
import types
from importlib.machinery import ModuleSpec
from pathlib import Path

import numpy as np
import onnx
import tensorrt_rtx as real
from onnxruntime import InferenceSession

from tests.support import half

WINDOW = 3, 1024, 256
WINDOW_BYTES = 4 * 3 * 1024 * 256
SCRATCH_BYTES = 2**24  # for each window
# These are the real ones.
SHARED_TYPES = (
    "BuilderFlag",
    "ExecutionContextAllocationStrategy",
    "ILogger",
    "IProfiler",
    "IProgressMonitor",
    "NetworkDefinitionCreationFlag",
)
RTX_TYPES = "ComputeCapability", "CudaGraphStrategy", "DynamicShapesKernelSpecializationStrategy"
# The double of TensorRT 10 and 11 lacks these, which we use only with TensorRT-RTX.
RTX_MEMBERS = {
    "IBuilderConfig": ("num_compute_capabilities", "set_compute_capability"),
    "ICudaEngine": ("create_runtime_config",),
}
RTX_CLASSES = "IRuntimeCache", "IRuntimeConfig"
_SKIPPED_TACTIC = [
    "Tactic Device request: 1000MB Available: 302MB. Device memory is insufficient to use tactic.",
    "UNSUPPORTED_STATE: Skipping tactic 9 due to insufficient memory on requested size of "
    "1048576000 detected for tactic 0x8a196054417f1c8a.",
]
_NO_TACTIC = (
    "IBuilder::buildSerializedNetwork: Error Code 10: Internal Error (Could not find any "
    "implementation for node {ForeignNode[node_conv2d...node_add]}.)"
)
_USER_MANAGED = real.ExecutionContextAllocationStrategy.USER_MANAGED
_NO_PROFILE = "Error in set optimization profile async."
NO_OBJECT = "pybind11::init(): factory function returned nullptr"


@functools.lru_cache(maxsize=4)
def _network(graph):
    model = onnx.load_from_string(graph)
    is_half = any(each.data_type == onnx.TensorProto.FLOAT16 for each in model.graph.initializer)
    session = None if is_half else InferenceSession(graph, providers=["CPUExecutionProvider"])

    def run(x, t):
        if is_half:
            return half.evaluate(model, x, t)[0]
        return session.run(None, {"x": x, "t": t})[0]

    @functools.lru_cache(maxsize=32)  # the parity gate repeats its windows
    def window(x, t):
        return run(np.frombuffer(x, np.float32).reshape(1, *WINDOW), np.float32([t]))

    return window


def module(name, driver):
    """`name` is tensorrt or tensorrt_rtx. The result's `faults` make things go wrong."""
    api = types.ModuleType(name)
    api.__spec__ = ModuleSpec(name, None)
    api.__version__ = "11.0.0" if name == "tensorrt" else real.__version__
    api.faults = faults = types.SimpleNamespace(
        refuse_plans=0,  # how many times
        enqueue=lambda windows: None,  # gives an error's message, to make a run fail
        eps=lambda eps: eps,
        build_limit=99,  # the largest batch that the builder has memory for
        warns=True,  # whether it then warns of the tactics that it skips
        scratch=SCRATCH_BYTES,
        refuse={},  # error messages, by the name of a call that raises
        build_step=lambda graph: None,  # for each profile; it gives a message to fail the build
    )
    api.log = log = types.SimpleNamespace(builds=0, timings=[], batches=[], untuned=0)
    is_rtx = name == "tensorrt_rtx"
    for kind in (*SHARED_TYPES, *RTX_TYPES) if is_rtx else SHARED_TYPES:
        setattr(api, kind, getattr(real, kind))

    def public(cls):
        if not is_rtx:
            for member in RTX_MEMBERS.get(cls.__name__, ()):
                delattr(cls, member)
        if is_rtx or cls.__name__ not in RTX_CLASSES:
            setattr(api, cls.__name__, cls)
        return cls

    def fail(logger, message):
        logger.log(real.ILogger.Severity.ERROR, message)

    def raise_if_refused(call, logger, kind, text):
        if call in faults.refuse:
            fail(logger, faults.refuse[call])
            raise kind(text)

    @public
    class ITimingCache:
        def serialize(self):
            return b"timings"

    @public
    class IRuntimeCache:
        def serialize(self):
            return b"kernels"

        def deserialize(self, blob):
            return blob == b"kernels"

    @public
    class IOptimizationProfile:
        def set_shape(self, input, min, opt, max):
            assert min[0] <= opt[0] <= max[0]
            vars(self)[f"_{input}"] = min, opt, max

    @public
    class IBuilderConfig:
        num_compute_capabilities = 0
        progress_monitor = None
        _capability = None

        def set_compute_capability(self, compute_capability, index):
            self._capability = int(compute_capability)
            return index < self.num_compute_capabilities

        def add_optimization_profile(self, profile):
            self._profiles = [*getattr(self, "_profiles", ()), profile]
            return len(self._profiles) - 1

        def clear_flag(self, flag):
            assert isinstance(flag, real.BuilderFlag)

        def set_flag(self, flag):
            assert isinstance(flag, real.BuilderFlag)

        def create_timing_cache(self, serialized_timing_cache):
            log.timings.append(serialized_timing_cache)
            return ITimingCache() if serialized_timing_cache in (b"", b"timings") else None

        def set_timing_cache(self, cache, ignore_mismatch):
            self._timings = cache
            return True

        def get_timing_cache(self):
            return self._timings

    @public
    class INetworkDefinition:
        pass

    @public
    class Builder:
        def __init__(self, logger):
            raise_if_refused("Builder", logger, TypeError, NO_OBJECT)
            self._logger = logger

        def create_network(self, flags):
            assert flags == 1 << int(real.NetworkDefinitionCreationFlag.STRONGLY_TYPED)
            return INetworkDefinition()

        def create_builder_config(self):
            return IBuilderConfig()

        def create_optimization_profile(self):
            return IOptimizationProfile()

        def build_serialized_network(self, network, config):
            shapes = [profile._x for profile in config._profiles]
            for profile in config._profiles:
                assert [shape[:1] for shape in profile._x] == list(profile._t)
            if max(most[0] for _, _, most in shapes) > faults.build_limit:
                if faults.warns:
                    for warning in _SKIPPED_TACTIC:
                        self._logger.log(real.ILogger.Severity.WARNING, warning)
                return fail(self._logger, _NO_TACTIC)
            message = self._tune(network._graph, len(shapes), config.progress_monitor)
            if message:
                return fail(self._logger, message)
            log.builds += 1
            return pickle.dumps((shapes, network._graph, config._capability))

        def _tune(self, graph, profiles, monitor):
            monitor.phase_start("Computing profile costs", None, profiles)
            try:
                for step in range(profiles):
                    message = faults.build_step(graph)
                    if message:
                        return message
                    if not monitor.step_complete("Computing profile costs", step):
                        return "Error Code 1: the build was cancelled"
            finally:
                monitor.phase_finish("Computing profile costs")
            return None

    @public
    class OnnxParser:
        def __init__(self, network, logger):
            self._network = network

        def parse_from_file(self, model):
            self._network._graph = onnx.load(Path(model)).SerializeToString()
            return True

    @public
    class Runtime:
        def __init__(self, logger):
            raise_if_refused("Runtime", logger, TypeError, NO_OBJECT)
            self._logger = logger

        def deserialize_cuda_engine(self, serialized_engine):
            if faults.refuse_plans:
                faults.refuse_plans -= 1
                return fail(self._logger, "Error Code 6: The engine plan file is not compatible")
            shapes, graph, capability = pickle.loads(serialized_engine)
            on_turing = driver.gpus[driver.current][1:] == (7, 5)
            if is_rtx and on_turing != (capability == 75):
                return fail(self._logger, "Error Code 6: The engine plan file is not compatible")
            if not driver.has_room(len(graph)):
                return fail(self._logger, "Error Code 1: Cuda Runtime (out of memory)")
            engine = ICudaEngine()
            engine._logger = self._logger
            engine._shapes = shapes  # for each profile: the least, the tuned and the most
            engine._graph = graph
            driver.engine_bytes += len(graph)
            return engine

    @public
    class IRuntimeConfig:
        __slots__ = (
            "_strategy",
            "cuda_graph_strategy",
            "dynamic_shapes_kernel_specialization_strategy",
        )

        def set_execution_context_allocation_strategy(self, strategy):
            self._strategy = strategy

        def create_runtime_cache(self):
            return IRuntimeCache()

        def set_runtime_cache(self, cache):
            return isinstance(cache, IRuntimeCache)

    @public
    class ICudaEngine:
        def __del__(self):
            driver.engine_bytes -= len(self._graph)

        @property
        def num_optimization_profiles(self):
            return len(self._shapes)

        def get_tensor_profile_shape(self, name, profile_index):
            assert name == "x"
            return list(self._shapes[profile_index])

        def get_device_memory_size_for_profile_v2(self, profile_index):
            _, _, most = self._shapes[profile_index]
            return faults.scratch * most[0]

        def create_runtime_config(self):
            return IRuntimeConfig()

        def create_execution_context(self, strategy):
            assert getattr(strategy, "_strategy", strategy) == _USER_MANAGED
            context = IExecutionContext()
            context._engine = self
            context._state = {}
            return context

    @public
    class IExecutionContext:
        profiler = None
        _profile = 0

        def set_optimization_profile_async(self, profile_index, stream_handle):
            logger = self._engine._logger
            raise_if_refused("set_optimization_profile_async", logger, RuntimeError, _NO_PROFILE)
            if profile_index >= len(self._engine._shapes):
                raise RuntimeError(_NO_PROFILE)
            self._profile = profile_index
            self._switched_on = stream_handle
            return True

        def set_input_shape(self, name, shape):
            self._state[f"{name} shape"] = shape
            least, _, most = self._engine._shapes[self._profile]
            return least[0] <= shape[0] <= most[0]

        def set_device_memory(self, memory, size):
            self._state["scratch"] = memory, size

        def set_tensor_address(self, name, memory):
            self._state[name] = memory
            return memory % 256 == 0

        def execute_async_v3(self, stream_handle):
            state = dict(self._state)  # as it is now; the work runs later
            stream = driver.get(stream_handle)
            graph = self._engine._graph
            [count] = state["t shape"]
            captured = stream.capture is not None
            assert state["x shape"] == (count, *WINDOW)
            assert state["scratch"][1] >= faults.scratch * count
            assert self._switched_on == stream_handle, "the profile may not be ready"
            _, tuned, _ = self._engine._shapes[self._profile]
            if count != tuned[0]:
                log.untuned += 1
            message = faults.enqueue(count)
            if message:
                fail(self._engine._logger, message)
                return False
            user = driver.users.setdefault(state["scratch"][0], stream_handle)
            assert user == stream_handle, "two streams share scratch memory"
            live = self._state

            def run():
                assert not captured or live == state, "a captured context was changed"
                log.batches.append(count)
                driver.view(*state["scratch"])  # which fails if that has been freed
                x = driver.view(state["x"], count * WINDOW_BYTES).reshape(count, -1)
                t = driver.view(state["t"], count * 4).view(np.float32)
                eps = [_network(graph)(a.tobytes(), b) for a, b in zip(x, t, strict=True)]
                out = driver.view(state["eps"], count * WINDOW_BYTES).view(np.float32)
                out[:] = faults.eps(np.concatenate(eps)).ravel()

            stream.put(run)
            if self.profiler:
                self.profiler.report_layer_time("the whole graph", 2.0)
            return True

    return api
