"""The network as written, in PyTorch: in eager float32, and as fast as a user would make it.

Autocast, channels-last and torch.compile are added in that order, and each is kept if it is faster.
"""

import math
import timeit
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace

import torch
from torch import Tensor, nn

from a2sb_trt.backends.devices import Device
from a2sb_trt.backends.gpus import usable_gpu
from a2sb_trt.backends.openvino.precisions import multiplies_bfloat16
from a2sb_trt.common.notes import log
from a2sb_trt.errors import InputError, first_line
from a2sb_trt_export import torch_gpus
from a2sb_trt_export.graph import recover_checkpoint
from a2sb_trt_export.networks.loading import DTYPES, evaluator, load_network
from a2sb_trt_export.torch_executor import release_memory, true_float32
from a2sb_trt_kernels.cuda.driver import Gpu
from a2sb_trt_tools.profile import Baselines, Latency
from a2sb_trt_tools.profile.latency import WindowTimer

_AUTOCAST = "autocast"
_CHANNELS_LAST = "channels-last"
_COMPILE = "torch.compile"
_MATRIX = 4096  # rows and columns of the product that measures a GPU's peak rate
_PRODUCTS = 16  # of those, between two waits for the GPU


@dataclass(frozen=True)
class _Variant:
    on_gpu: bool
    speed_ups: tuple[str, ...] = ()

    def adding(self, speed_up: str) -> "_Variant":
        return replace(self, speed_ups=(*self.speed_ups, speed_up))

    @property
    def name(self) -> str:
        place = "GPU" if self.on_gpu else "CPU"
        if not self.speed_ups:
            return f"baseline ({place})"
        return f"{' + '.join(self.speed_ups)} ({place})"

    @property
    def precision(self) -> str:
        """With autocast, it is PyTorch's default for the device."""
        if _AUTOCAST not in self.speed_ups:
            return "fp32"
        return "fp16" if self.on_gpu else "bf16"


class _InVariant(nn.Module):
    """Runs a network as a variant says. It changes the layout of the network's weights."""

    def __init__(self, network: nn.Module, variant: _Variant) -> None:
        super().__init__()
        self._variant = variant
        self._layout = torch.contiguous_format
        if _CHANNELS_LAST in variant.speed_ups:
            self._layout = torch.channels_last
        self._network = network.to(memory_format=self._layout)  # type: ignore[call-overload]
        self._eps: Callable[[Tensor, Tensor], Tensor]
        self._eps = torch.compile(network) if _COMPILE in variant.speed_ups else network

    def forward(self, x: Tensor, t: Tensor) -> Tensor:
        x = x.contiguous(memory_format=self._layout)
        if _AUTOCAST not in self._variant.speed_ups:
            return self._eps(x, t)
        with torch.autocast(x.device.type, DTYPES[self._variant.precision]):
            return self._eps(x, t).float()


def _why_not(speed_up: str, *, on_gpu: bool, compiles: bool) -> str | None:
    if speed_up == _AUTOCAST and not on_gpu and not multiplies_bfloat16():
        return "this CPU has no bfloat16 products"
    if speed_up == _COMPILE and not compiles:
        return "it can take minutes, so ask for it with --compile"
    return None


def _time(bench: WindowTimer, network: nn.Module, variant: _Variant) -> Latency:
    log.info("timing %s", variant.name)
    row = bench.of_function(
        variant.name, variant.precision, evaluator(_InVariant(network, variant))
    )
    if row.agreement_db == -math.inf:
        raise FloatingPointError("its result is not finite")
    return row


def time_baselines(bench: WindowTimer, device: Device, *, compiles: bool) -> Baselines:
    """The eager row's answer becomes the reference of `bench`."""
    gpu = None
    with suppress(InputError):  # a GPU that this torch cannot use may still serve TensorRT
        gpu = usable_gpu(device, torch_gpus.choose_gpu)
    on_gpu = gpu is not None
    place = torch.device(torch_gpus.torch_device(gpu))
    network: nn.Module = load_network(recover_checkpoint(bench.model, 0), bench.model.name)
    network.to(place)
    best = _Variant(on_gpu)
    eager = _time(bench, network, best)
    fastest = eager
    tried = []
    skipped = []
    for speed_up in (_AUTOCAST, _CHANNELS_LAST, _COMPILE):
        reason = _why_not(speed_up, on_gpu=on_gpu, compiles=compiles)
        if reason:
            skipped.append(f"{speed_up}: {reason}")
            continue
        variant = best.adding(speed_up)
        try:
            row = _time(bench, network, variant)
        except Exception as error:  # a compiler can fail in any way, and the rest is still wanted
            skipped.append(f"{speed_up}: {first_line(error)}")
            continue
        tried.append(row)
        if row.median < fastest.median:
            best = variant
            fastest = row

    # The back ends that are timed next need the memory that the weights take.
    del network
    if compiles:
        torch.compiler.reset()
    release_memory(place)
    return Baselines(eager, fastest, tried, skipped)


def matmul_gflops(gpu: Gpu, precision: str) -> float:
    """The rate of torch's plain matrix products on a GPU."""
    values = torch.randn(_MATRIX, _MATRIX, generator=torch.Generator().manual_seed(0))
    matrix = values.to(DTYPES[precision]).to(torch_gpus.torch_device(gpu))

    def multiply() -> None:
        for _ in range(_PRODUCTS):
            product = matrix @ matrix
        product[0, 0].item()  # which waits for the GPU

    with true_float32():
        seconds = min(timeit.repeat(multiply, number=1, repeat=3))
    return _PRODUCTS * 2 * _MATRIX**3 / seconds / 1e9
