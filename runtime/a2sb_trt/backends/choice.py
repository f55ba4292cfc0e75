"""Choosing a back end, by asking each what it can do.

Each is a class registered under the entry-point group below, so one may live in any package.
"""

import sys
from dataclasses import replace
from functools import cache
from importlib import metadata
from typing import Any

from a2sb_trt.backends import Backend, Capabilities, Settings
from a2sb_trt.backends.gate import gate_once
from a2sb_trt.backends.gpus import usable_gpu, why_no_gpu
from a2sb_trt.backends.parity import ParityError
from a2sb_trt.common import forks
from a2sb_trt.common.notes import argument, note
from a2sb_trt.errors import A2SBError, InputError, first_line, install
from a2sb_trt.models.manifest import PRECISIONS, Model
from a2sb_trt_kernels.cuda.driver import Gpu

_GROUP = "a2sb_trt.backends"
_ON_OPENMP = ("torch",)  # after a fork, OpenMP waits for ever for the threads that it had


@cache
def _registered(*search_path: str) -> metadata.EntryPoints:
    """Reading every package's list is slow, so it is done once for a search path."""
    return metadata.entry_points(group=_GROUP)


def backend_names() -> list[str]:
    return sorted(_registered(*sys.path).names)


def capabilities(name: str, gpu: Gpu | None = None) -> Capabilities:
    """What a back end can do with that GPU, or with none. "auto" has the defaults."""
    try:
        backend: Any = None if name == "auto" else _registered(*sys.path)[name].load()
    except Exception as error:  # another package's fault must not stop our back ends
        return Capabilities(problem=f"it cannot be loaded ({first_line(error)}): install it again")
    return backend.capabilities(gpu) if hasattr(backend, "capabilities") else Capabilities()


def device_for(name: str, device: int | None) -> int | None:
    """`device`, unless the back end runs only on a CPU."""
    return device if capabilities(name).supports_gpus else None


def check_choices(name: str, settings: Settings) -> None:
    """Refuse names and pairs that no machine could honour, before any long work."""
    for kind, given, known in (
        ("back end", name, backend_names()),
        ("precision", settings.precision, (*PRECISIONS, "int16")),
    ):
        if given not in ("auto", *known):
            raise InputError(f"there is no {kind} {given}: choose from auto, {', '.join(known)}")
    if settings.device is not None and not capabilities(name).supports_gpus:
        raise InputError(f"{name} runs on the CPU: leave out {argument('device')}")


def fastest_first(device: int | None) -> list[str]:
    """The back ends that `auto` tries. A named device must be used, so none of them is a CPU's."""
    gpu = usable_gpu(device)
    able = {name: capabilities(name, gpu) for name in backend_names()}
    ranked = sorted((can.rank, name) for name, can in able.items() if can.rank is not None)
    on_gpu = [name for _, name in ranked if able[name].on_gpu]
    if device is not None:
        return on_gpu or [ranked[0][1]]  # whose error says what to install
    if gpu and not on_gpu:
        note(f"the {gpu.name} is not used: {install('gpu')}")
    elif not gpu and (reason := why_no_gpu()):
        note(f"the NVIDIA GPU is not used, because {reason}")
    return [name for _, name in ranked if name in on_gpu or not able[name].problem]


def gpu_of(name: str, device: int | None) -> Gpu | None:
    """The GPU that a back end runs on, or None for the CPU."""
    gpu = usable_gpu(device) if capabilities(name).supports_gpus else None
    return gpu if gpu and capabilities(name, gpu).on_gpu else None


def open_backend(name: str, model: Model, settings: Settings) -> tuple[str, Backend]:
    """The name of the back end that loaded the model, and the back end. On a GPU it is gated."""
    check_choices(name, settings)
    *candidates, last = fastest_first(settings.device) if name == "auto" else [name]
    for candidate in candidates:
        try:
            return open_backend(candidate, model, settings)
        except ParityError:
            raise
        except A2SBError as error:
            note(f"not using {candidate}: {error}")
    if last in _ON_OPENMP and forks.is_forked():
        settings = replace(settings, threads=1)
    backend: Backend = _registered(*sys.path)[last].load()(model, settings)
    try:
        gpu = gpu_of(last, settings.device)
        if gpu:
            gate_once(last, backend, model, gpu)
    except BaseException:
        backend.close()
        raise
    return last, backend
