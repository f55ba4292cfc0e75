"""The `a2sb` architecture: the paper's UNet, at whatever size a checkpoint's keys describe."""

import re
from collections.abc import Mapping
from typing import Self

import torch
from torch import Tensor, nn

from a2sb_trt.sampler.bridge import WINDOW
from a2sb_trt_export.networks.narrow import narrow
from a2sb_trt_export.networks.network import MisfitError, TorchNetwork, TrainingPlan
from a2sb_trt_export.networks.rewrites import avoid_transposed, rewrite
from a2sb_trt_export.networks.unet import (
    GROUPS,
    HEADS,
    PUBLISHED_SHAPE,
    ROTARY_CHANNELS,
    Attention,
    Shape,
    UNet,
)

_ATTENTION_LAYERS = ("gnorm", "q_proj", "k_proj", "v_proj", "pos_emb")


class A2SB(UNet, TorchNetwork):
    plan = TrainingPlan(loss="eps", new_rate=8e-5, tuning_rate=8e-5, cpu_windows=1, gpu_windows=1)

    @classmethod
    def untrained(cls) -> Self:
        return cls(PUBLISHED_SHAPE)

    @classmethod
    def shaped_for(cls, tensors: Mapping[str, Tensor]) -> Self:
        with torch.device("meta"):  # so that no memory is spent on weights that will be replaced
            network = cls(_read_shape(tensors))
        least_width = HEADS * ROTARY_CHANNELS
        for name, module in network.named_modules():
            if isinstance(module, Attention) and module.gnorm.num_channels < least_width:
                raise MisfitError(f"{name} is too narrow for {HEADS} attention heads")
        return network

    def heavy_parts(self) -> list[nn.Module]:
        return [self]

    def prepare_for_inference(self, dtype: torch.dtype) -> None:
        rewrite(self)
        avoid_transposed(self, dtype)
        if dtype != torch.float32:
            narrow(self, dtype)


def _read_shape(tensors: Mapping[str, Tensor]) -> Shape:
    depth = 0
    while _has_level(tensors, depth):
        depth += 1
    if 2**depth > WINDOW:
        raise MisfitError(f"its {depth} levels are too many for a window")
    levels = range(depth)
    widths = [_read_width(tensors, "input_projection.weight")]
    widths += [_read_width(tensors, f"ds_layers.{level}.op.weight") for level in levels]
    return Shape(
        widths=tuple(widths),
        encoder=tuple(_read_stage(tensors, f"enc_blocks.{level}") for level in levels),
        middle=_read_stage(tensors, "middle_block"),
        decoder=tuple(_read_stage(tensors, f"dec_blocks.{level}") for level in levels),
    )


def _has_level(tensors: Mapping[str, Tensor], level: int) -> bool:
    prefixes = (f"enc_blocks.{level}.", f"ds_layers.{level}.")
    return any(key.startswith(prefixes) for key in tensors)


def _read_width(tensors: Mapping[str, Tensor], key: str) -> int:
    """The output channels of the convolution whose weight is `key`."""
    if key not in tensors:
        raise MisfitError(f"it lacks the tensor {key}")
    shape = tuple(tensors[key].shape)
    if len(shape) != 4 or shape[0] == 0 or shape[0] % GROUPS:
        raise MisfitError(f"{key} has the impossible shape {shape}")
    return shape[0]


def _read_stage(tensors: Mapping[str, Tensor], prefix: str) -> str:
    """A stage's blocks, spelled as `Shape` spells them."""
    pattern = re.compile(rf"{re.escape(prefix)}\.(?P<block>\d{{1,2}})\.(?P<layer>\w+)")
    kinds: dict[int, str] = {}
    for key in tensors:
        match = pattern.match(key)
        if match:
            kinds[int(match["block"])] = "a" if match["layer"] in _ATTENTION_LAYERS else "r"
    count = max(kinds, default=0) + 1
    # A block with no keys is taken as residual, so that its tensors are reported as missing.
    return "".join(kinds.get(index, "r") for index in range(count))
