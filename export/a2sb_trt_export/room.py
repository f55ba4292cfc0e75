"""Refusing a build that cannot fit: on its disks, in the host's memory, or on its GPU.

Each need is a low estimate, so that a build which could have worked is never refused.
"""

import shutil
from collections import Counter
from collections.abc import Mapping
from pathlib import Path

from a2sb_trt.common import system
from a2sb_trt.errors import InputError
from a2sb_trt_kernels.cuda.driver import Gpu

BYTES_PER_WEIGHT = {"fp32": 4, "fp16": 2, "bf16": 2}
# The least host memory that each step takes for a weight. At the published size, an export in FP16
# peaks at 20 bytes, when its graph is widened again to be checked, and TensorRT-RTX's builder at 7.
EXPORT_BYTES_PER_WEIGHT = {"fp32": 8, "fp16": 16, "bf16": 16}
ENGINE_BYTES_PER_WEIGHT = 5
_GPU_WORKING_BYTES = 0.5e9  # besides the weights: a CUDA context, and one window's activations


def _gigabytes(count: float) -> str:
    return f"{count / 1e9:.1f} GB"


def check_disks(needs: Mapping[Path, int]) -> None:
    """`needs` has the bytes to be written in each folder. Folders on one disk share its space."""
    by_disk = Counter[int]()
    for folder, need in needs.items():
        folder = folder.absolute()
        existing = next(each for each in (folder, *folder.parents) if each.exists())
        disk = existing.stat().st_dev
        by_disk[disk] += need
        usage = shutil.disk_usage(existing)
        tells_its_size = usage.total > 0  # some network disks do not
        if tells_its_size and by_disk[disk] > usage.free:
            raise InputError(
                f"the disk of {folder} has {_gigabytes(usage.free)} free, and the build needs "
                f"{_gigabytes(by_disk[disk])} there: make room, or choose another disk with -o "
                "for the model and with HF_HOME for downloads"
            )


def check_host_memory(need: int) -> None:
    available = system.available_memory()
    if available is not None and need > available:
        raise InputError(
            f"the build needs at least {_gigabytes(need)} of memory, and {_gigabytes(available)} "
            "is available: close other programs, or build elsewhere and copy the model's folder"
        )


def check_gpu_memory(gpu: Gpu, weight_bytes: int) -> None:
    need = weight_bytes + _GPU_WORKING_BYTES
    if need > gpu.memory_bytes:
        raise InputError(
            f"the {gpu.name} has {_gigabytes(gpu.memory_bytes)} of memory, and the model needs at "
            f"least {_gigabytes(need)}: build one with fewer experts, such as --model a2sb-1, "
            "or use --device cpu"
        )
