"""Running the engines: execution contexts, their scratch memory, and CUDA graphs.

An engine holds an expert's weights. To run, it needs an execution context, which knows the batch
size, the addresses of x, t and eps, and an area of scratch memory for the activations.

One evaluation launches hundreds of kernels. A CUDA graph records those launches once and replays
them as one, but it also records their addresses. So there are two kinds of context:

    repeated   one for each slot and expert   full batches     bound once, and then replayed
    single     one for each expert            single windows   bound again when the address changes
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

from a2sb_trt.backends.tensorrt.engines import Engines
from a2sb_trt_kernels.cuda.driver import CudaStream, Gpu, Resources


class Call(NamedTuple):
    """One evaluation: its expert, its size, and the device addresses of its tensors."""

    expert: int
    windows: int
    x: int
    t: int
    eps: int


@dataclass
class _ExecutionContext:
    native: Any  # TensorRT's IExecutionContext
    bound: Call | None = None  # the call whose addresses it has
    graph: object | None = None


class Executor:
    """Runs calls on one stream. As no two run at once, all contexts share one scratch area."""

    def __init__(
        self,
        gpu: Gpu,
        engines: Engines,
        stream: CudaStream,
        scratch_bytes: int,
        repeated: list[Call],
        profiler: object = None,
    ) -> None:
        self._library = engines.library
        self._stream = stream
        self._scratch_bytes = scratch_bytes
        self._single: dict[int, _ExecutionContext] = {}  # by expert
        self._repeated: dict[Call, _ExecutionContext] = {}
        self._resources = Resources(gpu)
        with self._resources.closed_on_error():
            self._scratch = self._resources.memory(scratch_bytes)
            self._resources.on_close(self._free_contexts)
            for expert in range(engines.count):
                self._single[expert] = _ExecutionContext(
                    engines.context(expert, 1, stream, repeated=False)
                )
                if profiler:
                    self._single[expert].native.profiler = profiler
            for call in repeated:
                native = engines.context(call.expert, call.windows, stream, repeated=True)
                self._repeated[call] = _ExecutionContext(native)

    def enqueue(self, call: Call) -> None:
        """Queue a call that is one of the repeated ones, or has a single window."""
        is_repeated = call in self._repeated
        context = self._repeated[call] if is_repeated else self._single[call.expert]
        if context.graph is not None:
            self._stream.replay(context.graph)
            return

        is_first_run = context.bound != call
        if is_first_run:
            self._bind(context, call)
        self._library.check(self._execute(context), "run the network")
        # Capturing must follow one ordinary run. TensorRT-RTX captures by itself.
        if is_repeated and is_first_run and not self._library.rtx:
            self._capture(context)

    def _bind(self, context: _ExecutionContext, call: Call) -> None:
        context.bound = None  # until all three have been set
        context.native.set_device_memory(self._scratch, self._scratch_bytes)
        for name, address in (("x", call.x), ("t", call.t), ("eps", call.eps)):
            self._library.check(context.native.set_tensor_address(name, address), f"bind {name}")
        context.bound = call

    def _execute(self, context: _ExecutionContext) -> bool:
        return bool(context.native.execute_async_v3(int(self._stream.handle)))

    def _capture(self, context: _ExecutionContext) -> None:
        """Record the launches without running them. If that fails, the call runs as before."""
        context.graph = self._resources.capture(self._stream, lambda: self._execute(context))
        self._library.forget_errors()

    def _free_contexts(self) -> None:
        self._single.clear()
        self._repeated.clear()

    def close(self) -> None:
        """Wait for the queued work, and free the graphs, the contexts and the scratch area."""
        self._resources.close()
