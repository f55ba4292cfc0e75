"""Finding a GPU through NVIDIA's driver, and telling whose GPU a machine has."""

import importlib.util
import os
import shutil
import sys
from collections.abc import Callable
from pathlib import Path

from a2sb_trt.backends.devices import CPU, Device, parse_device
from a2sb_trt.common import system
from a2sb_trt.common.notes import argument
from a2sb_trt.errors import InputError, needs_extra
from a2sb_trt_kernels.cuda import driver
from a2sb_trt_kernels.cuda.driver import Gpu
from a2sb_trt_kernels.errors import DeviceError

DRIVER_FILES = Path("/proc/driver/nvidia/gpus")  # on Linux, it has a folder for each GPU
NVIDIA = "NVIDIA"
AMD = "AMD"
APPLE = "Apple"
AMD_DRIVER_FILE = Path("/dev/kfd")  # through which ROCm computes, on Linux
_NVIDIA_DRIVER_FILE = Path("/dev/nvidiactl")  # a container may have this and not DRIVER_FILES
_HIDING_VARIABLES = "CUDA_VISIBLE_DEVICES", "HIP_VISIBLE_DEVICES"
_OLDEST_WITH_BF16 = 80  # a compute capability
_NO_GPU = "no GPU can be used, as "


def is_installed(module: str) -> bool:
    """Whether a module is there, found without importing it, which can take seconds."""
    if module in sys.modules:
        return sys.modules[module] is not None
    return importlib.util.find_spec(module) is not None


def _listed_gpus() -> list[Gpu]:
    with needs_extra("gpu", "a GPU"):
        # Asked first, since an old driver may lack the other calls.
        if driver.driver_version() < driver.OLDEST_DRIVER:
            remedy = "install release 580 or later, or a torch that is built for this driver"
            raise InputError(f"the NVIDIA driver is older than CUDA 13: {remedy}")
        return driver.list_gpus()


def no_such_gpu(index: int, gpus: list[Gpu]) -> InputError:
    found = ", ".join(f"{gpu.index} ({gpu.name})" for gpu in gpus) or "none"
    return InputError(f"there is no GPU {index}: {argument('device')} can be {found}")


def choose_gpu(device: Device) -> Gpu:
    """That NVIDIA GPU or the first that is new enough, or an error that says why there is none."""
    index = parse_device(device)
    if isinstance(index, str):
        cause = f"this back end cannot run on {index}"
        raise InputError(f"{cause}: leave out {argument('backend')}")
    try:
        gpus = _listed_gpus()
    except DeviceError as error:
        raise InputError(f"{_NO_GPU}{error}") from error
    if index is None:
        new_enough = [gpu.index for gpu in gpus if gpu.capability >= driver.OLDEST_CAPABILITY]
        index = min(new_enough, default=0)  # if there is none, GPU 0 is refused below
    if index >= len(gpus):
        raise no_such_gpu(index, gpus)
    chosen = gpus[index]
    if chosen.capability < driver.OLDEST_CAPABILITY:
        remedy = f"use {argument('backend', 'torch', 'openvino')}"
        raise InputError(f"the {chosen.name} is older than sm_75 (Turing): {remedy}")
    return chosen


def check_precision(gpu: Gpu, precision: str) -> None:
    """Raise if the GPU has no arithmetic of that precision."""
    if precision == "bf16" and gpu.maker == NVIDIA and gpu.capability < _OLDEST_WITH_BF16:
        cause = f"the {gpu.name} is older than sm_80 (Ampere), and has no bf16"
        raise InputError(f"{cause}: run a2sb-trt build --precision fp32")


def _has_nvidia_gpu() -> bool:
    """Whether the machine has one. This works even where we cannot call its driver."""
    if any(DRIVER_FILES.glob("*")) or _NVIDIA_DRIVER_FILE.exists():
        return True
    try:
        return bool(driver.list_gpus())
    except (DeviceError, ImportError):
        # Windows and WSL have no such files. Elsewhere, an image may have the tool and no GPU.
        return system.has_windows_driver() and bool(shutil.which("nvidia-smi"))


def gpu_maker() -> str | None:
    """Whose GPU the machine has, unless the user has hidden it. This imports no torch."""
    if any(os.environ.get(name) in ("", "-1") for name in _HIDING_VARIABLES):
        return None
    if system.is_apple_silicon():
        return APPLE
    if _has_nvidia_gpu():
        return NVIDIA
    return AMD if AMD_DRIVER_FILE.exists() else None


def why_no_gpu() -> str | None:
    """The cause and the remedy, if NVIDIA's driver gives us no GPU."""
    try:
        choose_gpu(None)
    except InputError as error:
        return str(error).removeprefix(_NO_GPU)
    return None


def usable_gpu(device: Device, choose: Callable[[Device], Gpu] = choose_gpu) -> Gpu | None:
    """The GPU to use, or None for the CPU. One that was named must be there."""
    device = parse_device(device)
    if device == CPU:
        return None
    try:
        return choose(device)
    except InputError:
        if device is not None:
            raise
        return None
