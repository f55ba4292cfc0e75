"""The processes of one training run: one, or as many as torchrun started."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

import torch
from torch import Tensor, distributed

from a2sb_trt.backends.devices import CPU, Device, parse_device
from a2sb_trt.errors import InputError


@dataclass(frozen=True)
class ProcessGroup:
    device: torch.device
    rank: int = 0
    size: int = 1

    def add_up(self, tensors: Sequence[Tensor]) -> None:
        """Sum tensors over all processes, in place."""
        if self.size > 1:
            requests = [distributed.all_reduce(tensor, async_op=True) for tensor in tensors]
            for request in requests:
                request.wait()


def _device(named: Device) -> torch.device:
    gpu = parse_device(named)
    if gpu == CPU or (gpu is None and not torch.cuda.is_available()):
        return torch.device("cpu")
    if isinstance(gpu, str):
        raise InputError(f"training does not run on {gpu}: use --device cpu")
    if gpu is None:
        gpu = int(os.environ.get("LOCAL_RANK", 0))
    if gpu >= torch.cuda.device_count():
        raise InputError(f"torch sees {torch.cuda.device_count()} GPUs, so there is no GPU {gpu}")
    torch.cuda.set_device(gpu)
    return torch.device("cuda", gpu)


@contextmanager
def join(gpu: Device) -> Iterator[ProcessGroup]:
    if int(os.environ.get("WORLD_SIZE", 1)) == 1:
        yield ProcessGroup(_device(gpu))
        return
    if gpu is not None:
        raise InputError("torchrun gives each process its GPU: leave out --device")
    device = _device(None)
    distributed.init_process_group("nccl" if device.type == "cuda" else "gloo")
    try:
        yield ProcessGroup(device, distributed.get_rank(), distributed.get_world_size())
        # A process that exits straight after a sum can abort, while gloo's threads are still at it.
        distributed.barrier()
    finally:
        distributed.destroy_process_group()
