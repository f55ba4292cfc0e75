"""Runs a model's networks in torch, on any device. It needs no graph and no model folder.

On CUDA and ROCm, a batch passes through three streams, so that two batches overlap:

    upload     x of batch 2
    compute    batch 1          batch 2
    download                    eps of batch 1     eps of batch 2

The CPU and Apple's GPU share the host's memory, so there a batch simply runs when it is asked for.
"""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from functools import partial
from threading import RLock

import torch
from torch import Tensor

from a2sb_trt.backends import WINDOW_SHAPE, stack
from a2sb_trt.common.notes import note
from a2sb_trt.errors import first_line
from a2sb_trt.sampler.sharing import Halves
from a2sb_trt_export.networks.loading import for_inference
from a2sb_trt_export.networks.network import TorchNetwork
from a2sb_trt_export.networks.rewrites import shuffle_upsamples
from a2sb_trt_export.torch_gpus import free_bytes, torch_device
from a2sb_trt_kernels.cuda.driver import Gpu
from a2sb_trt_kernels.errors import DeviceError, DeviceMemoryError
from a2sb_trt_kernels.interface import Floats

_SLOTS = 2  # batches in flight on CUDA
_LARGEST_DEFAULT_BATCH = 4
# torch does not tell what a batch needs. This is an estimate for the published size, which also
# covers attention's scores where torch does not fuse it.
_WINDOW_BYTES = 1.2e9
_RESERVE_BYTES = 0.6e9  # for the convolution library's kernels and workspace
# Only CUDA's allocator raises an error of its own kind. The others can be told by their words.
_OUT_OF_MEMORY = "out of memory", "alloc_failed", "can't allocate memory"
_float32_switches = RLock()  # they belong to the whole process


def rewritten_for(network: TorchNetwork, precision: str, device: torch.device) -> TorchNetwork:
    """Change a network in place into the form that runs on that device. It stays on the CPU."""
    for_inference(network, precision)
    # cuDNN's transposed convolutions may give other bits in each run, and a CPU's are slow in FP16.
    shuffle_upsamples(network)
    # Tensor cores convolve 16 bits channels-last. torch's support for that layout on MPS is
    # partial, and on a CPU its GroupNorm is too coarse for float32.
    if precision != "fp32" and device.type != "mps":
        network.to(memory_format=torch.channels_last)  # type: ignore[call-overload]
    return network.requires_grad_(False)


@contextmanager
def true_float32() -> Iterator[None]:
    """Keep NVIDIA's GPUs from rounding float32 to TF32, which would fail the parity gate."""
    # torch has had two ways to say this, and refuses a mixture of them.
    owners: list[object] = [torch.backends.cuda.matmul]
    exact: object
    if hasattr(torch.backends.cudnn, "conv"):
        owners.append(torch.backends.cudnn.conv)
        switch = "fp32_precision"
        exact = "ieee"
    else:
        owners.append(torch.backends.cudnn)
        switch = "allow_tf32"
        exact = False
    with _float32_switches, ExitStack() as restoring:
        for owner in owners:
            restoring.callback(setattr, owner, switch, getattr(owner, switch))
            setattr(owner, switch, exact)
        yield


def release_memory(device: torch.device) -> None:
    """torch keeps what it has freed, where other libraries cannot get it."""
    if device.type == "cuda":
        torch.cuda.empty_cache()
    elif device.type == "mps":
        torch.mps.empty_cache()


def _is_out_of_memory(error: Exception) -> bool:
    message = str(error).lower()
    return any(words in message for words in _OUT_OF_MEMORY)


class _PinnedSlot:
    """Page-locked memory for one batch, which a GPU can copy while the host does other work."""

    def __init__(self, windows: int) -> None:
        self.x = torch.empty(windows, *WINDOW_SHAPE, dtype=torch.float32, pin_memory=True)
        self.t = torch.empty(windows, dtype=torch.float32, pin_memory=True)
        self.eps = torch.empty(windows, *WINDOW_SHAPE, dtype=torch.float32, pin_memory=True)
        self.downloaded = torch.cuda.Event(blocking=True)  # its wait leaves the core to others
        # Tensors on the GPU that two streams use. torch would give their memory out again as soon
        # as one of the streams was done, so they are held until the slot's next batch.
        self.in_use: list[Tensor] = []


class _OverlappedCopies:
    """The streams and slots of a CUDA device."""

    def __init__(self, device: torch.device, windows: int) -> None:
        self._device = device
        self._upload = torch.cuda.Stream(device)
        self._compute = torch.cuda.Stream(device)
        self._download = torch.cuda.Stream(device)
        with torch.cuda.device(device):  # pinning would otherwise start GPU 0 as well
            self._slots = deque(_PinnedSlot(windows) for _ in range(_SLOTS))

    def submit(
        self, evaluate: Callable[[Tensor, Tensor], Tensor], windows: Sequence[Halves], t: Floats
    ) -> Callable[[], Floats]:
        count = len(t)
        self._slots.rotate()
        slot = self._slots[0]
        slot.downloaded.synchronize()  # a job that was stopped may have left a batch in it
        slot.in_use.clear()
        stack(windows, out=slot.x.numpy())
        slot.t.numpy()[:count] = t

        with torch.cuda.stream(self._upload):
            inputs = [each[:count].to(self._device, non_blocking=True) for each in (slot.x, slot.t)]
        slot.in_use += inputs
        self._compute.wait_stream(self._upload)
        with torch.cuda.stream(self._compute):
            eps = evaluate(*inputs)
        slot.in_use.append(eps)
        self._download.wait_stream(self._compute)
        with torch.cuda.stream(self._download):
            slot.eps[:count].copy_(eps, non_blocking=True)
        slot.downloaded.record(self._download)

        def result() -> Floats:
            slot.downloaded.synchronize()
            return slot.eps[:count].numpy()

        return result


class TorchExecutor:
    """A `Network` for the sampler. `load` gives an expert as it is written, in float32."""

    def __init__(
        self,
        load: Callable[[int], TorchNetwork],
        experts: Iterable[int],
        gpu: Gpu | None,
        precision: str,
        batch: int | None,
    ) -> None:
        """`experts` are loaded now, and any other at its first batch."""
        self._load = load
        self._precision = precision
        self._place = gpu.name if gpu else "CPU"
        self._device = torch.device(torch_device(gpu))
        self._networks: dict[int, TorchNetwork] = {}
        self._copies: _OverlappedCopies | None = None
        try:
            with self._reporting_errors():
                for expert in experts:
                    self._network(expert)
                self.batch = batch or _fitting_batch(gpu)
                if self._device.type == "cuda":
                    self._copies = _OverlappedCopies(self._device, self.batch)
        except BaseException:
            self.close()
            raise
        self.depth = _SLOTS if self._copies else 1

    def _network(self, expert: int) -> TorchNetwork:
        if expert not in self._networks:
            network = rewritten_for(self._load(expert), self._precision, self._device)
            self._networks[expert] = network.to(self._device)
        return self._networks[expert]

    def submit(self, expert: int, windows: Sequence[Halves], t: Floats) -> Callable[[], Floats]:
        evaluate = partial(self._evaluate, expert)
        if self._copies is None:
            return partial(self._run_now, evaluate, stack(windows), t)
        with self._reporting_errors():
            wait = self._copies.submit(evaluate, windows, t)

        def result() -> Floats:
            with self._reporting_errors():  # a GPU's faults show only when it is waited for
                return wait()

        return result

    def _run_now(
        self, evaluate: Callable[[Tensor, Tensor], Tensor], x: Floats, t: Floats
    ) -> Floats:
        with self._reporting_errors():
            inputs = [torch.from_numpy(each).to(self._device) for each in (x, t)]
            return evaluate(*inputs).cpu().numpy()

    def _evaluate(self, expert: int, x: Tensor, t: Tensor) -> Tensor:
        """Whenever memory runs out, this halves the batch and starts again."""
        while True:
            try:
                return self._in_batches(self._network(expert), x, t)
            except RuntimeError as error:
                if self.batch == 1 or not _is_out_of_memory(error):
                    raise
            # Only here is the error gone, and with it the failed batch's tensors.
            self.batch //= 2
            release_memory(self._device)
            note(f"the {self._place} ran out of memory: carrying on with batches of {self.batch}")

    def _in_batches(self, network: TorchNetwork, x: Tensor, t: Tensor) -> Tensor:
        exactly = true_float32() if self._device.type == "cuda" else nullcontext()
        with torch.inference_mode(), exactly:
            parts = zip(x.split(self.batch), t.split(self.batch), strict=True)
            return torch.cat([network(*part).contiguous() for part in parts])

    @contextmanager
    def _reporting_errors(self) -> Iterator[None]:
        try:
            yield
        except RuntimeError as error:
            if _is_out_of_memory(error):
                cause = f"the {self._place} is out of memory"
                raise DeviceMemoryError(f"{cause}: close other programs that use it") from error
            cause = f"torch failed on the {self._place} ({first_line(error)})"
            raise DeviceError(f"{cause}: run a2sb-trt doctor") from error

    def close(self) -> None:
        with suppress(RuntimeError):  # a GPU that has failed must not hide the first error
            if self._copies:
                torch.cuda.synchronize(self._device)  # queued work may still use the memory
        self._copies = None
        self._networks.clear()
        with suppress(RuntimeError):
            release_memory(self._device)


def _fitting_batch(gpu: Gpu | None) -> int:
    """A guess from the memory that the weights have left. It is halved if it does not fit."""
    if gpu is None:
        return 1
    windows = int((free_bytes(gpu) - _RESERVE_BYTES) // _WINDOW_BYTES)
    return max(1, min(windows, _LARGEST_DEFAULT_BATCH))
