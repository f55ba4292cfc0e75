"""Forms of the UNet's layers that compute the same values with fewer operations.

Three layers are replaced when a network is exported:

    as written                         as exported
    Modulation, on a map of cells      SplitModulation, on the rows and on t separately
    Upsample: doubling, then 3x3       one 4x4 transposed convolution
    the same, in bfloat16 or in torch  ShuffledUpsample
"""

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from a2sb_trt_export.networks.unet import BAND_CHANNELS, ResidualBlock, UNet, band_embedding

_PHASES = 4  # the output cells of one input cell, at a stride of 2


class SplitModulation(nn.Module):
    """`Modulation`, without its map of cells.

    Its 1x1 convolution is linear, so the result is a term for each row plus a term for each t.
    The rows' terms are constants, and are computed here, once.
    """

    def __init__(self, projection: nn.Conv2d, rows: int) -> None:
        super().__init__()
        assert projection.bias is not None
        weight = projection.weight.flatten(1)
        band_weight, time_weight = weight.tensor_split([BAND_CHANNELS], dim=1)

        by_row = band_weight @ F.silu(band_embedding(rows)) + projection.bias[:, None]
        row_scale, row_shift = by_row[None, :, :, None].chunk(2, dim=1)
        self.row_gain = nn.Parameter(1 + row_scale)
        self.row_shift = nn.Parameter(row_shift.clone())

        time_gain, time_shift = time_weight.chunk(2)
        self.time_gain = nn.Parameter(time_gain.T.contiguous())
        self.time_shift = nn.Parameter(time_shift.T.contiguous())

    def forward(self, time: Tensor, like: Tensor) -> tuple[Tensor, Tensor]:
        time = F.silu(time).to(like.dtype)
        by_channel = (-1, like.shape[1], 1, 1)
        gain = self.row_gain + (time @ self.time_gain).reshape(by_channel)
        shift = self.row_shift + (time @ self.time_shift).reshape(by_channel)
        return gain, shift


def transposed_upsample(convolution: nn.Conv2d) -> nn.ConvTranspose2d:
    """`Upsample`, as one 4x4 transposed convolution. An output cell costs 4 taps instead of 9.

    After doubling, neighbouring taps read the same input, so their weights can be added. Along
    each axis, the taps (a, b, c) become (a, a + b, b + c, c).
    """
    weight = F.pad(convolution.weight, (1, 1, 1, 1))
    weight = weight[:, :, 1:] + weight[:, :, :-1]
    weight = weight[..., 1:] + weight[..., :-1]
    layer = nn.ConvTranspose2d(
        convolution.in_channels,
        convolution.out_channels,
        kernel_size=4,
        stride=2,
        padding=1,
        device="meta",
    )
    # A transposed convolution holds its taps reversed, and its input channels first.
    layer.weight = nn.Parameter(weight.flip(2, 3).transpose(0, 1).contiguous())
    layer.bias = convolution.bias
    return layer


class ShuffledUpsample(nn.Module):
    """A transposed convolution of stride 2, as a plain convolution and a pixel shuffle.

    An output cell's row and frame are each even or odd. Each of those four phases uses its own
    quarter of the taps, so it is a plain convolution. The shuffle then interleaves the four.
    """

    def __init__(self, layer: nn.ConvTranspose2d) -> None:
        super().__init__()
        assert layer.bias is not None
        inputs = layer.in_channels
        outputs = layer.out_channels
        taps = layer.kernel_size[0] // 2
        # From (input, output, row tap, row phase, frame tap, frame phase)
        # to (output, row phase, frame phase, input, row tap, frame tap).
        weight = layer.weight.reshape(inputs, outputs, taps, 2, taps, 2).flip(2, 4)
        weight = weight.permute(1, 3, 5, 0, 2, 4)
        self.phases = nn.Conv2d(inputs, _PHASES * outputs, taps, padding=taps - 1, device="meta")
        self.phases.weight = nn.Parameter(weight.flatten(0, 2).contiguous())
        self.phases.bias = nn.Parameter(layer.bias.repeat_interleave(_PHASES))
        self.crop = int(layer.padding[0])

    def forward(self, x: Tensor) -> Tensor:
        phases: Tensor = self.phases(x)
        _, channels, rows, frames = phases.shape
        outputs = channels // _PHASES
        # The shuffle is spelled out, since ONNX Runtime has no DepthToSpace in bfloat16.
        y = phases.reshape(-1, outputs, 2, 2, rows, frames).permute(0, 1, 4, 2, 5, 3)
        y = y.reshape(-1, outputs, 2 * rows, 2 * frames)
        if self.crop:
            return y[..., self.crop : -self.crop, self.crop : -self.crop]
        return y


def avoid_transposed(network: nn.Module, dtype: torch.dtype) -> None:
    """Replace each transposed convolution if `dtype` is bfloat16, where TensorRT-RTX has none."""
    if dtype == torch.bfloat16:
        shuffle_upsamples(network)


@torch.no_grad()
def shuffle_upsamples(network: nn.Module) -> None:
    """Replace each transposed convolution by a `ShuffledUpsample`."""
    for name, layer in list(network.named_modules()):
        if isinstance(layer, nn.ConvTranspose2d):
            network.set_submodule(name, ShuffledUpsample(layer))


@torch.no_grad()
def rewrite(network: UNet) -> None:
    """Change the network in place, for inference. It then no longer has the checkpoint's keys."""
    blocks = [module for module in network.modules() if isinstance(module, ResidualBlock)]
    for block in blocks:
        projection = block.emb_layers.get_submodule("1")
        assert isinstance(projection, nn.Conv2d)
        block.emb_layers = SplitModulation(projection, block.rows)
    for index, layer in enumerate(network.us_layers):
        assert isinstance(layer.conv, nn.Conv2d)
        network.us_layers[index] = transposed_upsample(layer.conv)
