"""Choosing a back end, by asking each what it can do.

Each is a class registered under the entry-point group below, so one may live in any package.
"""

import sys
from collections.abc import Sequence
from functools import cache
from importlib import metadata
from typing import Any

from a2sb_trt.backends import Backend, Capabilities, Settings
from a2sb_trt.backends.gate import gate_once
from a2sb_trt.backends.gpus import usable_gpu, why_no_gpu
from a2sb_trt.backends.parity import ParityError
from a2sb_trt.common.notes import argument, note
from a2sb_trt.errors import A2SBError, InputError, first_line, install
from a2sb_trt.models.manifest import PRECISIONS, Model
from a2sb_trt_kernels.cuda.driver import Gpu

_GROUP = "a2sb_trt.backends"


@cache
def _registered(*search_path: str) -> metadata.EntryPoints:
    """Reading every package's list is slow, so it is done once for a search path."""
    return metadata.entry_points(group=_GROUP)


def _backend_class(name: str) -> Any:
    return _registered(*sys.path)[name].load()


def backend_names() -> list[str]:
    return sorted(_registered(*sys.path).names)


def capabilities(name: str, gpu: Gpu | None = None) -> Capabilities:
    """What a back end can do with that GPU, or with none. "auto" has the defaults."""
    if name == "auto":
        return Capabilities()
    try:
        backend = _backend_class(name)
    except Exception as error:  # another package's fault must not stop our back ends
        return Capabilities(problem=f"it cannot be loaded ({first_line(error)}): install it again")
    if not hasattr(backend, "capabilities"):
        return Capabilities()
    answer: Capabilities = backend.capabilities(gpu)
    return answer


def device_for(name: str, device: int | None) -> int | None:
    """`device`, unless the back end runs only on a CPU."""
    return device if capabilities(name).supports_gpus else None


def check_choices(name: str, settings: Settings) -> None:
    """Refuse names and pairs that no machine could honour, before any long work."""
    _check_known("back end", name, backend_names())
    _check_known("precision", settings.precision, [*PRECISIONS, "int16"])
    if settings.device is not None and not capabilities(name).supports_gpus:
        raise InputError(f"{name} runs on the CPU: leave out {argument('device')}")


def _check_known(kind: str, given: str, known: Sequence[str]) -> None:
    if given != "auto" and given not in known:
        raise InputError(f"there is no {kind} {given}: choose from auto, {', '.join(known)}")


def fastest_first(device: int | None) -> list[str]:
    """The back ends that `auto` tries, in order. If a device is named, all are for a GPU."""
    gpu = usable_gpu(device)
    able = {name: capabilities(name, gpu) for name in backend_names()}
    ranks = {name: can.rank for name, can in able.items() if can.rank is not None}
    ranked = sorted(ranks, key=lambda name: ranks[name])
    on_gpu = [name for name in ranked if able[name].on_gpu]
    if device is not None:
        # If none can use it, the best is tried anyway, because its error says what to install.
        return on_gpu or ranked[:1]
    if gpu is None:
        reason = why_no_gpu()
        if reason:
            note(f"the NVIDIA GPU is not used, because {reason}")
    elif not on_gpu:
        note(f"the {gpu.name} is not used: {install('gpu')}")
    # One for the GPU is tried even if it has a problem, so that the user is told of that.
    return [name for name in ranked if able[name].on_gpu or not able[name].problem]


def gpu_of(name: str, device: int | None) -> Gpu | None:
    """The GPU that a back end runs on, or None for the CPU."""
    if not capabilities(name).supports_gpus:
        return None
    gpu = usable_gpu(device)
    if gpu and capabilities(name, gpu).on_gpu:
        return gpu
    return None


def open_backend(name: str, model: Model, settings: Settings) -> tuple[str, Backend]:
    """Load the model on the named back end, or for "auto" on the fastest that works.

    Gives that back end's name, and the back end. On a GPU, it has passed the parity gate.
    """
    check_choices(name, settings)
    if name != "auto":
        return name, _open_gated(name, model, settings)
    *preferred, last_resort = fastest_first(settings.device)
    for candidate in preferred:
        try:
            return open_backend(candidate, model, settings)
        except ParityError:
            raise
        except A2SBError as error:
            note(f"not using {candidate}: {error}")
    return last_resort, _open_gated(last_resort, model, settings)


def _open_gated(name: str, model: Model, settings: Settings) -> Backend:
    backend: Backend = _backend_class(name)(model, settings)
    try:
        gpu = gpu_of(name, settings.device)
        if gpu:
            gate_once(name, backend, model, gpu)
    except BaseException:
        backend.close()
        raise
    return backend
