"""What a model is built for: a back end, its GPU, and a precision that both have."""

from collections.abc import Callable
from dataclasses import dataclass

from a2sb_trt.backends.choice import candidates, capabilities, gpu_of
from a2sb_trt.backends.devices import Device
from a2sb_trt.backends.gpus import check_precision
from a2sb_trt.backends.tensorrt import EngineBuilder
from a2sb_trt.common.notes import note
from a2sb_trt.errors import A2SBError
from a2sb_trt.models.manifest import Model
from a2sb_trt_kernels.cuda.driver import Gpu


@dataclass(frozen=True)
class BuildTarget:
    backend: str
    precision: str
    gpu: Gpu | None
    build_engines: Callable[[Model], object] | None  # None if the back end has no engines


def choose_target(backend: str, device: Device, precision: str) -> BuildTarget:
    """Raises if that cannot be built for, so that no download or export is wasted.

    `auto` passes over a back end that cannot serve, but only for another on the GPU.
    """
    if backend != "auto":
        return _target_of(backend, device, precision)
    refusals: dict[str, A2SBError] = {}
    for name in candidates(device):
        try:
            target = _target_of(name, device, precision)
        except A2SBError as error:
            refusals[name] = error
            continue
        if refusals and not target.gpu:
            break
        for refused, reason in refusals.items():
            note(f"not building for {refused}: {reason}")
        return target
    raise next(iter(refusals.values()))


def _target_of(backend: str, device: Device, precision: str) -> BuildTarget:
    gpu = gpu_of(backend, device)
    new_builder = capabilities(backend, gpu).engine_builder
    builder = new_builder(device) if new_builder else None
    if precision == "auto":
        precision = "fp16" if gpu or builder else "fp32"
    if gpu:
        check_precision(gpu, precision)
    if isinstance(builder, EngineBuilder):
        builder.check(precision)
    return BuildTarget(backend, precision, gpu, builder)
