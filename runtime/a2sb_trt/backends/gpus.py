"""Finding a GPU, and the libraries that drive it."""

import importlib.util
import os
import shutil
import sys
from pathlib import Path

from a2sb_trt.common import system
from a2sb_trt.common.notes import argument
from a2sb_trt.errors import InputError, needs_extra
from a2sb_trt_kernels.cuda import driver
from a2sb_trt_kernels.cuda.driver import Gpu
from a2sb_trt_kernels.errors import DeviceError

DRIVER_FILES = Path("/proc/driver/nvidia/gpus")  # on Linux, it has a folder for each GPU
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
            raise InputError(
                "the NVIDIA driver is older than CUDA 13: install release 580 or later"
            )
        return driver.list_gpus()


def choose_gpu(index: int | None) -> Gpu:
    """That GPU or the first that is new enough, or an error that says why it cannot be used."""
    try:
        gpus = _listed_gpus()
    except DeviceError as error:
        raise InputError(f"{_NO_GPU}{error}") from error
    if index is None:
        new_enough = [gpu.index for gpu in gpus if gpu.capability >= driver.OLDEST_CAPABILITY]
        index = min(new_enough, default=0)  # if there is none, GPU 0 is refused below
    if index >= len(gpus):
        found = ", ".join(f"{gpu.index} ({gpu.name})" for gpu in gpus) or "none"
        raise InputError(f"there is no GPU {index}: {argument('device')} can be {found}")
    chosen = gpus[index]
    if chosen.capability < driver.OLDEST_CAPABILITY:
        remedy = f"use {argument('backend', 'openvino')}"
        raise InputError(f"the {chosen.name} is older than sm_75 (Turing): {remedy}")
    return chosen


def check_precision(gpu: Gpu, precision: str) -> None:
    """Raise if the GPU has no arithmetic of that precision."""
    if precision == "bf16" and gpu.capability < _OLDEST_WITH_BF16:
        cause = f"the {gpu.name} is older than sm_80 (Ampere), and has no bf16"
        raise InputError(f"{cause}: run a2sb-trt build --precision fp32")


def _has_nvidia_gpu() -> bool:
    """Whether the machine has one. This works even where we cannot call its driver."""
    if any(DRIVER_FILES.glob("*")):
        return True
    try:
        return bool(driver.list_gpus())
    except (DeviceError, ImportError):
        # Windows and WSL have no such files. Elsewhere, an image may have the tool and no GPU.
        return system.has_windows_driver() and bool(shutil.which("nvidia-smi"))


def why_no_gpu() -> str | None:
    """The cause and the remedy, if the machine has a GPU that is not hidden and cannot be used."""
    is_hidden = os.environ.get("CUDA_VISIBLE_DEVICES") in ("", "-1")
    if is_hidden or not _has_nvidia_gpu():
        return None
    try:
        choose_gpu(None)
    except InputError as error:
        return str(error).removeprefix(_NO_GPU)
    return None


def usable_gpu(index: int | None) -> Gpu | None:
    """The GPU to use, or None. One that was named must be there."""
    try:
        return choose_gpu(index)
    except InputError:
        if index is not None:
            raise
        return None
