"""Finding a GPU through torch: NVIDIA's by CUDA, AMD's by ROCm, and Apple's by MPS.

Importing torch takes seconds, so it is put off while there are cheaper ways to know.
"""

import importlib.util
import platform
import runpy
import sys
from contextlib import suppress
from pathlib import Path
from types import ModuleType
from typing import Any

from a2sb_trt.backends.devices import MPS, Device
from a2sb_trt.backends.gpus import AMD, APPLE, NVIDIA, gpu_maker, is_installed, no_such_gpu
from a2sb_trt.common import system
from a2sb_trt.errors import InputError, first_line, install
from a2sb_trt_kernels.cuda.driver import Gpu

_OTHER_BUILD = "install the torch that fits the GPU and its driver, as docs/gpu.md shows"


def _version() -> dict[str, Any]:
    """The names in `torch.version`, read from its file unless torch is imported already."""
    if "torch" not in sys.modules:
        spec = importlib.util.find_spec("torch")
        if spec and spec.origin:
            with suppress(OSError):
                return runpy.run_path(str(Path(spec.origin).with_name("version.py")))
    return dict(vars(_import_torch().version))


def built_for() -> str | None:
    """The maker whose GPUs the installed torch can use, if there is one."""
    if not is_installed("torch"):
        return None
    if system.is_apple_silicon():
        return APPLE
    version = _version()
    if version.get("hip"):
        return AMD
    return NVIDIA if version.get("cuda") else None


def _import_torch() -> ModuleType:
    try:
        return importlib.import_module("torch")
    except (ImportError, OSError) as error:
        cause = f"torch cannot be loaded ({first_line(error)})"
        raise InputError(f"{cause}: install it again") from error


def _apple_gpus(torch: ModuleType) -> list[Gpu]:
    if not torch.backends.mps.is_available():
        return []
    name = f"Apple GPU ({platform.machine()})"
    if hasattr(torch.backends.mps, "get_name"):  # older releases have no name for it
        name = torch.backends.mps.get_name()
    memory_bytes = torch.mps.recommended_max_memory()
    return [Gpu(index=0, name=name, capability=0, memory_bytes=memory_bytes, maker=APPLE)]


def _cuda_gpus(torch: ModuleType, maker: str) -> list[Gpu]:
    """ROCm's GPUs are reached through `torch.cuda` too."""
    gpus = []
    for index in range(torch.cuda.device_count()):
        found = torch.cuda.get_device_properties(index)
        capability = 10 * found.major + found.minor
        gpus.append(Gpu(index, found.name, capability, found.total_memory, maker))
    return gpus


def list_gpus() -> list[Gpu]:
    """The GPUs that torch sees, or an InputError that says why it sees none."""
    if not is_installed("torch"):
        raise InputError(f"torch is not installed: {install('export')}")
    maker = built_for()
    if maker is None:
        raise InputError(f"this torch is built for the CPU alone: {_OTHER_BUILD}")
    # PyPI's torch is built for NVIDIA's GPUs, so it is on many machines that have none.
    if maker == NVIDIA and "torch" not in sys.modules and gpu_maker() != NVIDIA:
        raise InputError(f"this torch is built for NVIDIA's GPUs, and finds none: {_OTHER_BUILD}")

    torch = _import_torch()
    try:
        gpus = _apple_gpus(torch) if maker == APPLE else _cuda_gpus(torch, maker)
    except RuntimeError as error:
        raise _cannot_start(error) from error
    if not gpus:
        raise InputError(f"this torch is built for {maker}'s GPUs, and finds none: {_OTHER_BUILD}")
    return gpus


def _cannot_start(error: RuntimeError) -> InputError:
    if "forked subprocess" in str(error):
        cause = "CUDA does not work in a process that was forked after it started"
        return InputError(f'{cause}: use the start method "spawn"')
    return InputError(f"torch cannot start the GPU ({first_line(error)}): {_OTHER_BUILD}")


def torch_device(gpu: Gpu | None) -> str:
    """A GPU's name in torch, or the CPU's for None."""
    if gpu is None:
        return "cpu"
    return MPS if gpu.maker == APPLE else f"cuda:{gpu.index}"


def _try_kernel(gpu: Gpu) -> None:
    """A build of torch lists every GPU, though it has kernels only for some generations."""
    torch = _import_torch()
    try:
        (torch.ones(1).to(torch_device(gpu)) + 1).cpu()
    except RuntimeError as error:
        cause = f"torch cannot compute on the {gpu.name} ({first_line(error)})"
        raise InputError(f"{cause}: {_OTHER_BUILD}") from error


def choose_gpu(device: Device) -> Gpu:
    """That GPU or the first, or an error that says why it cannot be used."""
    if device == MPS and not system.is_apple_silicon():
        raise InputError("mps is the GPU of a Mac with Apple silicon: name another device")
    gpus = list_gpus()
    index = device if isinstance(device, int) else 0
    if index >= len(gpus):
        raise no_such_gpu(index, gpus)
    _try_kernel(gpus[index])
    return gpus[index]


def free_bytes(gpu: Gpu) -> int:
    """The memory that this process can still take on the GPU."""
    torch = _import_torch()
    if gpu.maker == APPLE:  # it shares the host's memory, of which macOS advises a part
        return int(gpu.memory_bytes - torch.mps.driver_allocated_memory())
    free, _total = torch.cuda.mem_get_info(gpu.index)
    return int(free)
