"""From an ONNX graph to a plan, which is TensorRT's word for a serialised engine.

An engine has an optimisation profile for each of its batch sizes. A fixed shape is tuned for, is
never compiled again, and needs a third less scratch memory than a range of shapes. The profiles
share the weights, but each is tuned in turn, so each lengthens the build.
"""

from collections.abc import Iterable
from contextlib import closing, nullcontext, suppress
from pathlib import Path
from typing import Any, NamedTuple

from a2sb_trt.backends import WINDOW_SHAPE
from a2sb_trt.backends.tensorrt.library import Library
from a2sb_trt.backends.tensorrt.progress import BuildProgress
from a2sb_trt.common import atomic, stoppable
from a2sb_trt.common.notes import note
from a2sb_trt.errors import InputError, install
from a2sb_trt_kernels.cuda.driver import Gpu, Resources
from a2sb_trt_kernels.errors import DeviceError, DeviceMemoryError

TURING = 75  # its compute capability
DEFAULT_BATCHES = 1, 4
LARGEST_BATCH = 8  # at 16, the published model's attention scores would reach 2**31 values


class BuiltPlan(NamedTuple):
    content: memoryview
    batches: list[int]  # of its profiles, from the smallest


def with_single(batches: Iterable[int]) -> list[int]:
    """Every engine takes single windows, as that is how a batch runs that is not full."""
    return sorted({1, *batches})


def check_support(library: Library, gpu: Gpu, precision: str) -> None:
    """Raise InputError if this TensorRT cannot run that precision on that GPU."""
    if not library.rtx:
        return
    names = library.api.ComputeCapability.__members__
    known = [int(name.removeprefix("SM")) for name in names if name.startswith("SM")]
    # Its plans also serve GPUs that are newer than any that it names.
    if gpu.capability not in known and gpu.capability < max(known):
        cause = f"TensorRT-RTX does not run on the {gpu.name} (sm_{gpu.capability})"
        raise InputError(f"{cause}: for TensorRT, {install('gpu')}")
    if gpu.capability == TURING and precision != "fp16":
        cause = f"TensorRT-RTX has no {precision} on the {gpu.name}, which is a Turing GPU"
        raise InputError(f"{cause}: for TensorRT, {install('gpu')}")


def build_engine(
    library: Library,
    graph: Path,
    timing_cache: Path,
    batches: Iterable[int] = DEFAULT_BATCHES,
    capability: int | None = None,
    gpu: Gpu | None = None,
) -> BuiltPlan:
    """Build a plan. If the GPU has too little memory for that, make its largest batch smaller.

    `capability` is for TensorRT-RTX, which otherwise builds for sm_80 and later.
    """
    wanted = with_single(batches)
    progress = BuildProgress()

    def build() -> BuiltPlan:
        # The builder times its kernels on the GPU that is current in its own thread.
        with closing(Resources(gpu)) if gpu else nullcontext():
            return _build(library, graph, timing_cache, wanted, capability, progress)

    plan = stoppable.run(build, meanwhile=progress.show, ask_to_stop=progress.stop)
    if plan.batches != wanted:
        cause = f"the GPU has too little memory to tune batches of {wanted[-1]}"
        note(f"{cause}, so the engine's largest is {plan.batches[-1]}")
    return plan


def _build(
    library: Library,
    graph: Path,
    timing_cache: Path,
    batches: list[int],
    capability: int | None,
    progress: BuildProgress,
) -> BuiltPlan:
    api = library.api
    monitor = progress.monitor(api)
    builder = library.new_builder()
    # In a strongly typed network, the graph alone decides each layer's precision.
    strongly_typed = 1 << int(api.NetworkDefinitionCreationFlag.STRONGLY_TYPED)
    network = library.check(builder.create_network(strongly_typed), "create a network")
    # The parser owns the weights until the build ends.
    parser = library.attempt("create a parser", api.OnnxParser, network, library.logger)
    library.check(parser.parse_from_file(str(graph)), f"parse {graph.name}")

    while True:
        config = _configuration(library, builder, batches, capability)
        config.progress_monitor = monitor
        # TensorRT-RTX times nothing when it builds; it has a runtime cache instead.
        timings = None if library.rtx else _attach_timings(config, timing_cache)
        plan = builder.build_serialized_network(network, config)
        if timings is not None:  # even after a failure or a stop, they shorten the next build
            _keep_timings(config, timing_cache)
        try:
            library.check(plan, f"build an engine from {graph.name}")
            return BuiltPlan(memoryview(plan), batches)
        except DeviceMemoryError:
            if batches == [1] or progress.is_stopped:
                raise
            batches = with_single([*batches[:-1], batches[-1] // 2])
        except DeviceError as error:
            if capability == TURING:
                raise _not_for_turing(graph) from error
            raise


def _configuration(
    library: Library, builder: Any, batches: list[int], capability: int | None
) -> Any:
    api = library.api
    config = library.check(builder.create_builder_config(), "configure its builder")
    for batch in batches:
        profile = _fixed_profile(library, builder, batch)
        library.check(config.add_optimization_profile(profile) >= 0, "set the batch sizes")
    # What the graph keeps in float32 must not be rounded to TF32's ten bits.
    config.clear_flag(api.BuilderFlag.TF32)
    if library.rtx:  # all scratch memory then comes from us, which CUDA graphs require
        config.set_flag(api.BuilderFlag.REQUIRE_USER_ALLOCATION)
    if capability:
        config.num_compute_capabilities = 1
        target = getattr(api.ComputeCapability, f"SM{capability}")
        library.check(config.set_compute_capability(target, 0), f"build for sm_{capability}")
    return config


def _fixed_profile(library: Library, builder: Any, batch: int) -> Any:
    profile = library.check(builder.create_optimization_profile(), "set the batch sizes")
    for name, shape in (("x", (batch, *WINDOW_SHAPE)), ("t", (batch,))):
        profile.set_shape(name, min=shape, opt=shape, max=shape)
    return profile


def _attach_timings(config: Any, path: Path) -> Any:
    """Give the builder the kernel timings of earlier builds, or an empty cache if it refuses."""
    stored = b""
    with suppress(OSError):
        stored = path.read_bytes()
    for content in (stored, b""):
        timings = config.create_timing_cache(content)
        if timings is not None and config.set_timing_cache(timings, ignore_mismatch=False):
            return timings
    return None


def _keep_timings(config: Any, path: Path) -> None:
    content = config.get_timing_cache().serialize()
    if content is not None:
        with suppress(OSError), atomic.new_file(path) as draft:
            draft.write_bytes(content)


def _not_for_turing(graph: Path) -> InputError:
    cause = f"TensorRT-RTX cannot build {graph.name} for Turing, where it lacks float32"
    remedy = f"run a2sb-trt build --precision fp16; or for TensorRT, {install('gpu')}"
    return InputError(f"{cause}: {remedy}")
