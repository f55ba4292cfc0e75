"""From an ONNX graph to a plan, which is TensorRT's word for a serialised engine."""

from contextlib import suppress
from pathlib import Path
from typing import Any

from a2sb_trt.backends import WINDOW_SHAPE
from a2sb_trt.backends.tensorrt.library import Library
from a2sb_trt.common import atomic
from a2sb_trt.errors import InputError, install
from a2sb_trt_kernels.errors import DeviceError, DeviceMemoryError

TURING = 75  # its compute capability
LARGEST_BATCH = 8  # at 16, the published model's attention scores would reach 2**31 values


def batch_of_profile(profile: int) -> int:
    """An engine has an optimisation profile for each batch size: 1, 2, 4 and so on.

    A fixed shape is tuned for, is never compiled again, and needs a third less scratch memory than
    a range of shapes. The profiles share the weights.
    """
    return 1 << profile


def build_engine(
    library: Library,
    graph: Path,
    timing_cache: Path,
    largest_batch: int = LARGEST_BATCH,
    capability: int | None = None,
) -> memoryview:
    """Build a plan. If the GPU has too little memory for that, leave out the largest batches.

    `capability` is for TensorRT-RTX, which otherwise builds for sm_80 and later.
    """
    api = library.api
    builder = api.Builder(library.logger)
    # In a strongly typed network, the graph alone decides each layer's precision.
    strongly_typed = 1 << int(api.NetworkDefinitionCreationFlag.STRONGLY_TYPED)
    network = library.check(builder.create_network(strongly_typed), "create a network")
    parser = api.OnnxParser(network, library.logger)  # it owns the weights until the build ends
    library.check(parser.parse_from_file(str(graph)), f"parse {graph.name}")

    while True:
        config = _configuration(library, builder, largest_batch, capability)
        # TensorRT-RTX times nothing when it builds; it has a runtime cache instead.
        timings = None if library.rtx else _attach_timings(config, timing_cache)
        try:
            plan = builder.build_serialized_network(network, config)
            library.check(plan, f"build an engine from {graph.name}")
            break
        except DeviceMemoryError:
            if largest_batch == 1:
                raise
            largest_batch //= 2
        except DeviceError as error:
            if capability == TURING:
                raise _not_for_turing(graph) from error
            raise

    if timings is not None:
        with suppress(OSError), atomic.new_file(timing_cache) as draft:
            draft.write_bytes(config.get_timing_cache().serialize())
    return memoryview(plan)


def _configuration(
    library: Library, builder: Any, largest_batch: int, capability: int | None
) -> Any:
    api = library.api
    config = builder.create_builder_config()
    for index in range(largest_batch.bit_length()):
        profile = _fixed_profile(builder, batch_of_profile(index))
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


def _fixed_profile(builder: Any, batch: int) -> Any:
    profile = builder.create_optimization_profile()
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


def _not_for_turing(graph: Path) -> InputError:
    cause = f"TensorRT-RTX cannot build {graph.name} for Turing, where it lacks float32"
    remedy = f"run a2sb-trt build --precision fp16; or for TensorRT, {install('gpu')}"
    return InputError(f"{cause}: {remedy}")
