"""The A2SB UNet (Kong et al., arXiv 2501.11311), layer for layer, under the checkpoints' names.

Each level halves the rows and the frames. At the published size, a window goes down the left
column and up the right one (r is a residual block, and a is attention):

    rows x frames    encoder                    decoder
     1024 x 256      rr     128 channels        output projection
      512 x 128      rr     256       --+-->    rr
      256 x  64      rr     512       --+-->    rr
      128 x  32      rara   768       --+-->    rr
       64 x  16      rara  1024       --+-->    rara
       32 x   8      rar   2048       --+-->    rara

A skip is taken just after a downsampling, and is added, not concatenated. Every residual block is
told t and each row's place on the frequency axis, as a gain and a shift after its second norm.

This file is the reference. `rewrites` and `narrow` turn it into the faster forms that are exported.
"""

from dataclasses import dataclass
from itertools import pairwise

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from a2sb_trt.sampler.bridge import WINDOW
from a2sb_trt_kernels.interface import ROWS

FEATURES = 3  # of a cell: the fourth root of its magnitude, and the cos and sin of its phase
GROUPS = 32  # of every GroupNorm
HEADS = 8  # the one size that a checkpoint does not show
BAND_CHANNELS = 16  # of the embedding of a row
TIME_CHANNELS = 128  # of the embedding of t
ROTARY_CHANNELS = 64  # of each head; its other channels are not turned
_DROPOUT = 0.1
_TRAINED_PI = 3.14  # the weights were trained with this, so the true pi would be wrong


@dataclass(frozen=True)
class Shape:
    """A UNet's size. A stage is a string of blocks: r for residual, a for attention."""

    widths: tuple[int, ...]  # the channels at each level, from the finest
    encoder: tuple[str, ...]
    middle: str
    decoder: tuple[str, ...]  # from the coarsest level


PUBLISHED_SHAPE = Shape(
    widths=(128, 256, 512, 768, 1024, 2048),
    encoder=("rr", "rr", "rr", "rara", "rara"),
    middle="rar",
    decoder=("rara", "rara", "rr", "rr", "rr"),
)


def band_embedding(rows: int) -> Tensor:
    """(BAND_CHANNELS, rows): sinusoids that tell a convolution which frequency it is at."""
    harmonics = torch.arange(1, BAND_CHANNELS // 2 + 1, dtype=torch.float64, device="cpu")[:, None]
    angles = harmonics * torch.arange(rows, device="cpu") * 2 * _TRAINED_PI / (3 * rows)
    return torch.cat([angles.cos(), angles.sin()]).float()


def rotary_angles(frequencies: Tensor, rows: int, frames: int) -> Tensor:
    """(rows * frames, ROTARY_CHANNELS / 2): one angle for each position and pair of channels.

    The first half of the pairs turn with the row, and the second half with the frame.
    """
    by_row = torch.linspace(-1, 1, rows, device=frequencies.device)[:, None] * frequencies
    by_frame = torch.linspace(-1, 1, frames, device=frequencies.device)[:, None] * frequencies
    row_angles = by_row[:, None].expand(-1, frames, -1)
    frame_angles = by_frame[None].expand(rows, -1, -1)
    return torch.cat([row_angles, frame_angles], dim=-1).flatten(0, 1)


class Modulation(nn.Sequential):
    """A gain and a shift for each value of `like`, from the embeddings of its row and of t."""

    def __init__(self, width: int) -> None:
        super().__init__(nn.SiLU(), nn.Conv2d(BAND_CHANNELS + TIME_CHANNELS, 2 * width, 1))

    def forward(self, time: Tensor, like: Tensor) -> tuple[Tensor, Tensor]:  # type: ignore[override]
        activation, projection = self
        batch, _, rows, frames = like.shape
        band = band_embedding(rows).to(time.device)
        band_map = band[None, :, :, None].expand(batch, -1, rows, frames)
        time_map = time[:, :, None, None].expand(batch, -1, rows, frames)
        conditioning = torch.cat([band_map, time_map], dim=1).to(like.dtype)
        scale, shift = projection(activation(conditioning)).chunk(2, dim=1)
        return 1 + scale, shift


class ResidualBlock(nn.Module):
    """Two convolutions, each after a norm and SiLU. The second norm is modulated."""

    def __init__(self, width: int, rows: int) -> None:
        super().__init__()
        self.rows = rows
        self.in_layers = _norm_then_convolve(width, width)
        self.emb_layers: nn.Module = Modulation(width)
        self.out_norm = nn.GroupNorm(GROUPS, width)
        self.out_rest = nn.Sequential(nn.SiLU(), nn.Dropout(_DROPOUT), _convolution(width, width))

    def forward(self, x: Tensor, time: Tensor) -> Tensor:
        h = self.in_layers(x)
        gain, shift = self.emb_layers(time, h)
        y: Tensor = self.out_rest(self.out_norm(h) * gain + shift)
        return x + y


class Rotary(nn.Module):
    """Rotary position embedding in two dimensions, for the queries and the keys."""

    freqs: Tensor

    def __init__(self, rows: int, frames: int) -> None:
        super().__init__()
        self.rows = rows
        self.frames = frames
        self.register_buffer("freqs", torch.linspace(1, 32, ROTARY_CHANNELS // 4) * torch.pi)

    def forward(self, x: Tensor) -> Tensor:
        """x is (batch, heads, positions, channels)."""
        angles = rotary_angles(self.freqs, self.rows, self.frames)
        cos = angles.cos().to(x.dtype)
        sin = angles.sin().to(x.dtype)
        even = x[..., 0:ROTARY_CHANNELS:2]
        odd = x[..., 1:ROTARY_CHANNELS:2]
        turned = torch.stack([even * cos - odd * sin, odd * cos + even * sin], dim=-1)
        return torch.cat([turned.flatten(-2), x[..., ROTARY_CHANNELS:]], dim=-1)


class Attention(nn.Module):
    """Self-attention among all the cells of a window.

    Its output replaces its input: there is no residual path and no output projection.
    """

    def __init__(self, width: int, rows: int) -> None:
        super().__init__()
        self.gnorm = nn.GroupNorm(GROUPS, width)
        self.q_proj = nn.Conv2d(width, width, 1)
        self.k_proj = nn.Conv2d(width, width, 1)
        self.v_proj = nn.Conv2d(width, width, 1)
        self.pos_emb = Rotary(rows, frames=rows * WINDOW // ROWS)

    def forward(self, x: Tensor, time: Tensor) -> Tensor:
        """`time` is unused. It is taken so that a stage can call all its blocks alike."""
        _, width, rows, frames = x.shape
        h = self.gnorm(x)
        q = self._heads(self.q_proj(h))
        k = self._heads(self.k_proj(h))
        v = self._heads(self.v_proj(h))
        mixed = self._attend(self.pos_emb(q), self.pos_emb(k), v)
        return mixed.transpose(2, 3).reshape(-1, width, rows, frames)

    @staticmethod
    def _heads(x: Tensor) -> Tensor:
        """From (batch, width, rows, frames) to (batch, heads, positions, channels)."""
        _, width, rows, frames = x.shape
        return x.reshape(-1, HEADS, width // HEADS, rows * frames).transpose(2, 3)

    @staticmethod
    def _attend(q: Tensor, k: Tensor, v: Tensor) -> Tensor:
        if not torch.compiler.is_exporting():
            # torch's fused kernels take only heads whose channels are adjacent in memory.
            return F.scaled_dot_product_attention(q.contiguous(), k.contiguous(), v.contiguous())
        # Spelled out, so that the graph has a float32 softmax in the form that engines fuse.
        scores = (q * q.shape[-1] ** -0.5) @ k.transpose(2, 3)
        weights: Tensor = scores.float().softmax(dim=-1).to(v.dtype)
        return weights @ v


_BLOCKS = {"r": ResidualBlock, "a": Attention}


class BlockStack(nn.ModuleList):
    """The blocks of one level of the encoder or the decoder."""

    def __init__(self, blocks: str, width: int, rows: int) -> None:
        super().__init__(_BLOCKS[kind](width, rows) for kind in blocks)

    def forward(self, x: Tensor, time: Tensor) -> Tensor:
        for block in self:
            x = block(x, time)
        return x


class Downsample(nn.Module):
    def __init__(self, inputs: int, outputs: int) -> None:
        super().__init__()
        self.op = nn.Conv2d(inputs, outputs, 3, stride=2, padding=1)

    def forward(self, x: Tensor) -> Tensor:
        y: Tensor = self.op(x)
        return y


class Upsample(nn.Module):
    def __init__(self, inputs: int, outputs: int) -> None:
        super().__init__()
        self.conv = _convolution(inputs, outputs)

    def forward(self, x: Tensor) -> Tensor:
        y: Tensor = self.conv(F.interpolate(x, scale_factor=2, mode="nearest"))
        return y


def _convolution(inputs: int, outputs: int) -> nn.Conv2d:
    return nn.Conv2d(inputs, outputs, 3, padding=1)


def _norm_then_convolve(inputs: int, outputs: int) -> nn.Sequential:
    return nn.Sequential(nn.GroupNorm(GROUPS, inputs), nn.SiLU(), _convolution(inputs, outputs))


class UNet(nn.Module):
    """eps(x, t), with x (batch, 3, ROWS, WINDOW) and t (batch,), both float32."""

    rates: Tensor

    def __init__(self, shape: Shape) -> None:
        super().__init__()
        widths = shape.widths
        depth = len(shape.encoder)

        def stage(blocks: str, level: int) -> BlockStack:
            return BlockStack(blocks, widths[level], rows=ROWS // 2**level)

        self.input_projection = _convolution(FEATURES, widths[0])
        self.enc_blocks = nn.ModuleList(
            stage(blocks, level) for level, blocks in enumerate(shape.encoder)
        )
        self.ds_layers = nn.ModuleList(
            Downsample(fine, coarse) for fine, coarse in pairwise(widths)
        )
        self.middle_block = stage(shape.middle, depth)
        self.dec_blocks = nn.ModuleList(
            stage(blocks, depth - index) for index, blocks in enumerate(shape.decoder)
        )
        self.us_layers = nn.ModuleList(
            Upsample(coarse, fine) for coarse, fine in pairwise(reversed(widths))
        )
        self.output_projection = _norm_then_convolve(widths[0], FEATURES)
        # The sinusoids that embed t, in radians for each unit of it.
        rates = torch.linspace(0.5, 16, TIME_CHANNELS // 2, device="cpu")
        self.register_buffer("rates", rates, persistent=False)

    def forward(self, x: Tensor, t: Tensor) -> Tensor:
        angles = t[:, None] * self.rates
        time = torch.cat([angles.sin(), angles.cos()], dim=1)
        h = self.input_projection(x.to(self.input_projection.weight.dtype))
        skips = []
        for stage, down in zip(self.enc_blocks, self.ds_layers, strict=True):
            h = down(stage(h, time))
            skips.append(h)
        h = self.middle_block(h, time)
        for stage, up in zip(self.dec_blocks, self.us_layers, strict=True):
            h = h + skips.pop()
            h = up(stage(h, time))
        eps: Tensor = self.output_projection(h).float()
        return eps
