"""The UNet in 16 bits, in the forms for which TensorRT moves the fewest bytes.

A GroupNorm fuses with SiLU, but not with a modulation that varies by row. So a modulated norm is
spelled out: one pass takes its statistics, and one more does all the rest.
"""

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from a2sb_trt_export.networks.rewrites import SplitModulation
from a2sb_trt_export.networks.unet import GROUPS, Attention, ResidualBlock, UNet


def _group_means(x: Tensor) -> Tensor:
    """(batch, GROUPS, 1). Each row is averaged first, which gives a GPU many sums to share out."""
    _, channels, rows, _ = x.shape
    row_means = x.mean(dim=3)
    return row_means.reshape(-1, GROUPS, channels // GROUPS * rows).mean(dim=2, keepdim=True)


class NarrowResidualBlock(nn.Module):
    """A `ResidualBlock` in 16 bits, with its modulated norm spelled out."""

    def __init__(self, block: ResidualBlock, dtype: torch.dtype) -> None:
        super().__init__()
        assert isinstance(block.emb_layers, SplitModulation)
        self.in_layers = block.in_layers.to(dtype)
        self.out_rest = block.out_rest.to(dtype)
        self.emb_layers = block.emb_layers.to(dtype)
        self.out_norm = block.out_norm  # stays in float32

    def _normalised(self, h: Tensor) -> Tensor:
        """`out_norm(h)`, as a scale and an offset for each channel, which are found in float32."""
        norm = self.out_norm
        wide = h.float()
        mean = _group_means(wide)
        variance = (_group_means(wide * wide) - mean * mean).relu()  # rounding can take it below 0
        scale = torch.rsqrt(variance + norm.eps) * norm.weight.reshape(GROUPS, -1)
        offset = norm.bias.reshape(GROUPS, -1) - mean * scale
        by_channel = (-1, h.shape[1], 1, 1)
        scale = scale.reshape(by_channel).to(h.dtype)
        offset = offset.reshape(by_channel).to(h.dtype)
        return h * scale + offset

    def forward(self, x: Tensor, time: Tensor) -> Tensor:
        h = self.in_layers(x)
        gain, shift = self.emb_layers(time, h)
        convolution = self.out_rest[-1]
        y: Tensor = convolution(F.silu(self._normalised(h) * gain + shift))
        return x + y


def narrow(network: UNet, dtype: torch.dtype) -> None:
    """Convert a rewritten network to `dtype`, in place.

    The softmax, the angles and every norm's sums stay in float32.
    """
    for name, layer in list(network.named_modules()):
        if isinstance(layer, ResidualBlock):
            network.set_submodule(name, NarrowResidualBlock(layer, dtype))
        elif isinstance(layer, Attention):
            layer.gnorm.to(dtype)
        elif isinstance(layer, nn.Conv2d | nn.ConvTranspose2d):
            layer.to(dtype)
    network.output_projection.to(dtype)
