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
    """(batch, GROUPS, 1). Rows come first, which gives a GPU enough sums to share out."""
    _, channels, rows, _ = x.shape
    return x.mean(dim=3).reshape(-1, GROUPS, channels // GROUPS * rows).mean(dim=2, keepdim=True)


class NarrowResidualBlock(nn.Module):
    def __init__(self, block: ResidualBlock, dtype: torch.dtype) -> None:
        super().__init__()
        assert isinstance(block.emb_layers, SplitModulation)
        self.in_layers, self.out_rest = block.in_layers.to(dtype), block.out_rest.to(dtype)
        self.emb_layers, self.out_norm = block.emb_layers.to(dtype), block.out_norm

    def _normalised(self, h: Tensor) -> Tensor:
        wide, norm = h.float(), self.out_norm
        mean = _group_means(wide)
        variance = (_group_means(wide * wide) - mean * mean).relu()
        scale = torch.rsqrt(variance + norm.eps) * norm.weight.reshape(GROUPS, -1)
        offset = norm.bias.reshape(GROUPS, -1) - mean * scale
        scale, offset = (each.reshape(-1, h.shape[1], 1, 1).to(h.dtype) for each in (scale, offset))
        return h * scale + offset

    def forward(self, x: Tensor, time: Tensor) -> Tensor:
        h = self.in_layers(x)
        gain, shift = self.emb_layers(time, h)
        y: Tensor = self.out_rest[2](F.silu(self._normalised(h) * gain + shift))
        return x + y


def narrow(network: UNet, dtype: torch.dtype) -> None:
    """In place, after `rewrite`. Softmax, the angles and every norm's sums stay float32."""
    for name, layer in list(network.named_modules()):
        if isinstance(layer, ResidualBlock):
            network.set_submodule(name, NarrowResidualBlock(layer, dtype))
        elif isinstance(layer, Attention):
            layer.gnorm.to(dtype)
        elif isinstance(layer, nn.Conv2d | nn.ConvTranspose2d):
            layer.to(dtype)
    network.output_projection.to(dtype)
