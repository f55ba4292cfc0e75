"""Forms of the UNet's layers that compute the same values with fewer operations."""

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from a2sb_trt_export.networks.unet import BAND_CHANNELS, ResidualBlock, UNet, band_embedding


class SplitModulation(nn.Module):
    """The conditioning is a constant for each row plus a vector for each t, so needs no map."""

    def __init__(self, projection: nn.Conv2d, rows: int) -> None:
        super().__init__()
        assert projection.bias is not None
        band, time = projection.weight.flatten(1).tensor_split([BAND_CHANNELS], dim=1)
        by_row = band @ F.silu(band_embedding(rows)) + projection.bias[:, None]
        scale, shift = by_row[None, :, :, None].chunk(2, dim=1)
        self.row_gain, self.row_shift = nn.Parameter(1 + scale), nn.Parameter(shift.clone())
        self.time_gain, self.time_shift = (
            nn.Parameter(half.T.contiguous()) for half in time.chunk(2)
        )

    def forward(self, time: Tensor, like: Tensor) -> tuple[Tensor, Tensor]:
        time, shape = F.silu(time).to(like.dtype), (-1, like.shape[1], 1, 1)
        gain = self.row_gain + (time @ self.time_gain).reshape(shape)
        return gain, self.row_shift + (time @ self.time_shift).reshape(shape)


def transposed_upsample(convolution: nn.Conv2d) -> nn.ConvTranspose2d:
    """Nearest doubling then 3x3, as one 4x4 transposed convolution: 4 taps a cell for 9."""
    # Doubling makes neighbouring taps read the same input, so their weights add.
    weight = F.pad(convolution.weight, (1, 1, 1, 1))
    weight = weight[:, :, 1:] + weight[:, :, :-1]
    weight = weight[..., 1:] + weight[..., :-1]
    channels = convolution.in_channels, convolution.out_channels
    layer = nn.ConvTranspose2d(*channels, kernel_size=4, stride=2, padding=1, device="meta")
    layer.weight = nn.Parameter(weight.flip(2, 3).transpose(0, 1).contiguous())
    layer.bias = convolution.bias
    return layer


class ShuffledUpsample(nn.Module):
    """A transposed convolution of stride 2, as a plain one for each of its four phases."""

    def __init__(self, layer: nn.ConvTranspose2d) -> None:
        super().__init__()
        assert layer.bias is not None
        inputs, outputs, taps = layer.in_channels, layer.out_channels, layer.kernel_size[0] // 2
        weight = layer.weight.reshape(inputs, outputs, taps, 2, taps, 2).flip(2, 4)
        self.phases = nn.Conv2d(inputs, 4 * outputs, taps, padding=taps - 1, device="meta")
        self.phases.weight = nn.Parameter(
            weight.permute(1, 3, 5, 0, 2, 4).flatten(0, 2).contiguous()
        )
        self.phases.bias = nn.Parameter(layer.bias.repeat_interleave(4))
        self.crop = int(layer.padding[0])

    def forward(self, x: Tensor) -> Tensor:
        phases: Tensor = self.phases(x)
        (_, channels, rows, columns), crop = phases.shape, self.crop
        # A pixel shuffle, spelled out: ONNX Runtime has no DepthToSpace in bfloat16.
        y = phases.reshape(-1, channels // 4, 2, 2, rows, columns).permute(0, 1, 4, 2, 5, 3)
        y = y.reshape(-1, channels // 4, 2 * rows, 2 * columns)
        return y[..., crop:-crop, crop:-crop] if crop else y


@torch.no_grad()
def avoid_transposed(network: nn.Module, dtype: torch.dtype) -> None:
    """Replace each transposed convolution if `dtype` is bfloat16, where TensorRT-RTX has none."""
    if dtype != torch.bfloat16:
        return
    for name, layer in list(network.named_modules()):
        if isinstance(layer, nn.ConvTranspose2d):
            network.set_submodule(name, ShuffledUpsample(layer))


@torch.no_grad()
def rewrite(network: UNet) -> None:
    """In place, for inference: the result no longer has the checkpoint's layout."""
    for block in [module for module in network.modules() if isinstance(module, ResidualBlock)]:
        projection = block.emb_layers.get_submodule("1")
        assert isinstance(projection, nn.Conv2d)
        block.emb_layers = SplitModulation(projection, block.rows)
    for index, layer in enumerate(network.us_layers):
        assert isinstance(layer.conv, nn.Conv2d)
        network.us_layers[index] = transposed_upsample(layer.conv)
