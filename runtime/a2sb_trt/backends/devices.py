"""The names of devices, as users write them."""

import re
from typing import cast

from a2sb_trt.common import limits
from a2sb_trt.common.notes import argument
from a2sb_trt.errors import InputError

CPU = "cpu"
MPS = "mps"  # Apple's GPU, as torch names it
Device = int | str | None  # a GPU's number, CPU or MPS; None leaves the choice to us

_NUMBERED = re.compile(r"(?:cuda:)?(-?[0-9]{1,9})")  # torch calls AMD's GPUs cuda too


def parse_device(device: object) -> Device:
    """From N, "N", "cuda:N", "cuda", "mps", "cpu" or a `torch.device`. "cuda:N" becomes N."""
    if device is None:
        return None
    if not hasattr(device, "__index__"):
        name = str(device).lower()
        if name == CPU:
            return CPU
        if name in (MPS, f"{MPS}:0"):
            return MPS
        numbered = _NUMBERED.fullmatch("0" if name == "cuda" else name)
        if not numbered:
            choices = "a GPU's number, cuda:N, mps or cpu"
            raise InputError(f"{argument('device')} is {device!r}: give {choices}")
        device = int(numbered[1])
    limits.check_whole(argument("device"), device, 0, limits.DEVICES)
    return int(cast(int, device))


def names_a_gpu(device: Device) -> bool:
    return parse_device(device) not in (None, CPU)
