"""A plan's kernels by kind, and the least time that a GPU could take over them."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from a2sb_trt_tools.profile.plan import EnginePlan, Kernel
from a2sb_trt_tools.tables import table


class _Limits(NamedTuple):
    operations_per_second: float  # dense FP16 on tensor cores, with sums in float32
    bytes_per_second: float


# From NVIDIA's data sheets and architecture papers.
_GPUS = {
    "T4": _Limits(65e12, 320e9),
    "RTX 4090": _Limits(165e12, 1008e9),
    "A100 80 GB": _Limits(312e12, 2039e9),
}


@dataclass(frozen=True)
class KindTotal:
    kernels: int
    bytes: int  # for one window, with its share of the weights
    operations: int


@dataclass(frozen=True)
class PlanSummary:
    batch: int
    scratch_bytes: int
    kinds: dict[str, KindTotal]
    calculated_seconds: dict[str, float]  # for one window, by GPU


def summarise(plan: EnginePlan) -> PlanSummary:
    def moved(kernel: Kernel) -> int:
        return kernel.bytes + kernel.shared_bytes // plan.batch

    def seconds(kernel: Kernel, gpu: _Limits) -> float:
        computing = kernel.operations / gpu.operations_per_second
        return max(computing, moved(kernel) / gpu.bytes_per_second)

    kinds = {}
    for kind in sorted({kernel.kind for kernel in plan.kernels}):
        kernels = [kernel for kernel in plan.kernels if kernel.kind == kind]
        kinds[kind] = KindTotal(
            kernels=len(kernels),
            bytes=sum(map(moved, kernels)),
            operations=sum(kernel.operations for kernel in kernels),
        )
    times = {}
    for name, gpu in _GPUS.items():
        times[name] = sum(seconds(kernel, gpu) for kernel in plan.kernels)
    return PlanSummary(plan.batch, plan.scratch_bytes, kinds, times)


def tables(found: PlanSummary) -> Iterator[str]:
    yield f"Scratch memory for a batch of {found.batch}: {found.scratch_bytes / 1e9:.2f} GB"
    yield from table(
        "One window of that batch",
        "kind|kernels|MB moved|GFLOP",
        [
            (kind, total.kernels, f"{total.bytes / 1e6:.1f}", f"{total.operations / 1e9:.1f}")
            for kind, total in found.kinds.items()
        ],
    )
    yield from table(
        "Roofline at FP16's peak rate: a calculation, not a measurement",
        "GPU|ms for a window",
        [(name, f"{1000 * seconds:.2f}") for name, seconds in found.calculated_seconds.items()],
    )
