"""Choosing a back end, by asking each what it can do.

Each is a class registered under the entry-point group below, so one may live in any package.
"""

import sys
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache
from importlib import metadata
from typing import Any

from a2sb_trt.backends import Backend, Capabilities, Settings
from a2sb_trt.backends.devices import CPU, MPS, Device, names_a_gpu, parse_device
from a2sb_trt.backends.gate import gate_once
from a2sb_trt.backends.gpus import AMD, APPLE, NVIDIA, gpu_maker, usable_gpu, why_no_gpu
from a2sb_trt.backends.parity import ParityError
from a2sb_trt.common.notes import argument, note
from a2sb_trt.errors import A2SBError, InputError, first_line, install
from a2sb_trt.models.manifest import PRECISIONS, Model
from a2sb_trt_kernels.cuda.driver import Gpu

_GROUP = "a2sb_trt.backends"
_BRIEF_SECONDS = 60  # of audio, which any back end on a GPU restores before an engine is built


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


def device_for(name: str, device: Device) -> Device:
    """`device`, unless the back end runs only on a CPU."""
    return device if capabilities(name).supports_gpus else None


def check_choices(name: str, settings: Settings) -> None:
    """Refuse names and pairs that no machine could honour, before any long work."""
    _check_known("back end", name, backend_names())
    _check_known("precision", settings.precision, [*PRECISIONS, "int16"])
    if names_a_gpu(settings.device) and not capabilities(name).supports_gpus:
        raise InputError(f"{name} runs on the CPU: leave out {argument('device')}")


def _check_known(kind: str, given: str, known: Sequence[str]) -> None:
    if given != "auto" and given not in known:
        raise InputError(f"there is no {kind} {given}: choose from auto, {', '.join(known)}")


def gpu_of(name: str, device: Device) -> Gpu | None:
    """The GPU that a back end runs on, or None for the CPU. One that was named must be there."""
    able = capabilities(name)
    if not able.supports_gpus:
        return None
    if able.choose_gpu:
        return usable_gpu(device, able.choose_gpu)
    gpu = usable_gpu(device)
    if gpu and capabilities(name, gpu).on_gpu:
        return gpu
    return None


def auto_device(model: Model, settings: Settings) -> Device:
    """The device for which `auto` chooses a back end: the one that was named, if any.

    Otherwise `lite` stays on the CPU, where its job is over before a GPU would be ready.
    """
    # A precision that is named may be one that only the GPU has.
    suits_a_cpu = settings.precision == "auto" or settings.precision == model.precision == "fp32"
    if settings.device is None and model.is_lite and suits_a_cpu:
        return CPU
    return settings.device


def nvidia_gpu(device: Device) -> Gpu | None:
    """The GPU that NVIDIA's driver gives for a device, if it gives one."""
    with suppress(InputError):
        return usable_gpu(device)
    return None


def _ranked(gpu: Gpu | None) -> dict[str, Capabilities]:
    """The back ends that `auto` may take, with the fastest first."""
    able = {name: capabilities(name, gpu) for name in backend_names()}
    ranks = {name: can.rank for name, can in able.items() if can.rank is not None}
    return {name: able[name] for name in sorted(ranks, key=lambda name: ranks[name])}


def _why_not_on_gpu(can: Capabilities, device: Device) -> str | None:
    """Of a back end that finds GPUs by itself."""
    assert can.choose_gpu
    try:
        can.choose_gpu(device)
    except InputError as error:
        return str(error)
    return None


def candidates(device: Device) -> Iterator[str]:
    """The back ends that `auto` tries, in order. If a GPU is named, all are for that.

    Each is found only when it is asked for, so torch is not imported if TensorRT serves.
    """
    device = parse_device(device)
    gpu = nvidia_gpu(device)
    ranked = _ranked(gpu)
    on_gpu = any(can.on_gpu for can in ranked.values() if not can.choose_gpu)
    refusals: dict[str, str] = {}  # of the back ends that looked for a GPU, and found none
    owes_a_note = device is None
    for name, can in ranked.items():
        if can.choose_gpu and device != CPU:
            reason = _why_not_on_gpu(can, device)
            if reason:
                refusals[name] = reason
                continue
            on_gpu = True
            yield name
        elif can.on_gpu:  # even with a problem, so that the user is told of that
            yield name
        elif not (can.choose_gpu or can.problem or names_a_gpu(device)):
            if owes_a_note and not on_gpu:
                _note_unused_gpu(gpu, refusals)
            owes_a_note = False
            yield name
    if names_a_gpu(device) and not on_gpu:
        if refusals and (device == MPS or gpu_maker() in (AMD, APPLE)):
            raise InputError(next(iter(refusals.values())))
        usable_gpu(device)  # which raises the driver's reason, if it has one
        yield next(iter(ranked))  # the best is tried anyway, as its error says what to install


def _note_unused_gpu(gpu: Gpu | None, refusals: dict[str, str]) -> None:
    """If the machine has a GPU, say why no back end uses it, and what to do."""
    maker = gpu_maker()
    if maker is None:
        return
    if gpu:
        note(f"the {gpu.name} is not used: {install('gpu')}")
    elif maker == NVIDIA:
        note(f"the NVIDIA GPU is not used, because {why_no_gpu()}")
    for name, reason in refusals.items():
        note(f"the {name} back end cannot use the {maker} GPU, because {reason}")


def fastest_first(device: Device) -> list[str]:
    """All the `candidates`."""
    return list(candidates(device))


def _spares_engines(name: str, model: Model, settings: Settings) -> bool:
    """Whether a brief job would wait for a back end's engines, while another could use the GPU."""
    if settings.expected_seconds is None or settings.expected_seconds > _BRIEF_SECONDS:
        return False
    gpu = nvidia_gpu(settings.device) if capabilities(name).supports_gpus else None
    can = capabilities(name, gpu)
    if not gpu or can.problem or not can.has_engines or can.has_engines(model, gpu):
        return False
    others = (other for other in candidates(settings.device) if other != name)
    return any(gpu_of(other, settings.device) for other in others)


def open_backend(name: str, model: Model, settings: Settings) -> tuple[str, Backend]:
    """Load the model on the named back end, or for "auto" on the fastest that works.

    Gives that back end's name, and the back end. On a GPU, it has passed the parity gate.
    """
    check_choices(name, settings)
    if name != "auto":
        return name, _open_gated(name, model, settings)
    failure = A2SBError("no back end is registered: install a2sb-trt again")
    failed = None
    for candidate in _in_order_for(model, settings):
        if failed:
            note(f"not using {failed}: {failure}")
        try:
            return candidate, _open_gated(candidate, model, settings)
        except ParityError:
            raise
        except A2SBError as error:
            failed = candidate
            failure = error
    raise failure


def _in_order_for(model: Model, settings: Settings) -> Iterator[str]:
    """The `candidates`. For a brief job, one that lacks engines follows the others on the GPU."""
    device = auto_device(model, settings)
    put_off = []
    for name in candidates(device):
        if _spares_engines(name, model, replace(settings, device=device)):
            remedy = f"{argument('backend', name)} builds them"
            note(f"{name} has no engines for this GPU yet, and the job is brief: {remedy}")
            put_off.append(name)
            continue
        while put_off and not gpu_of(name, device):
            yield put_off.pop(0)
        yield name
    yield from put_off


def _open_gated(name: str, model: Model, settings: Settings) -> Backend:
    settings = replace(settings, device=device_for(name, settings.device))
    backend: Backend = _backend_class(name)(model, settings)
    try:
        gpu = gpu_of(name, settings.device)
        if gpu:
            gate_once(name, backend, model, gpu)
    except BaseException:
        backend.close()
        raise
    return backend
