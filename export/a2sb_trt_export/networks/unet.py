"""The A2SB UNet, layer for layer as published, under the checkpoints' own names."""

from dataclasses import dataclass
from itertools import pairwise

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from a2sb_trt.sampler.bridge import WINDOW
from a2sb_trt_kernels.interface import ROWS

GROUPS = 32
HEADS = 8  # the one size that a checkpoint does not show
BAND_CHANNELS = 16
TIME_CHANNELS = 128
ROTARY_CHANNELS = 64


@dataclass(frozen=True)
class Shape:
    """A stage is a string of blocks: r for residual, a for attention."""

    widths: tuple[int, ...]
    encoder: tuple[str, ...]
    middle: str
    decoder: tuple[str, ...]


PUBLISHED_SHAPE = Shape(
    widths=(128, 256, 512, 768, 1024, 2048),
    encoder=("rr", "rr", "rr", "rara", "rara"),
    middle="rar",
    decoder=("rara", "rara", "rr", "rr", "rr"),
)


def band_embedding(rows: int) -> Tensor:
    """(BAND_CHANNELS, rows). The weights were trained with 3.14, so pi would be wrong."""
    k = torch.arange(1, BAND_CHANNELS // 2 + 1, dtype=torch.float64, device="cpu")[:, None]
    angles = k * torch.arange(rows, device="cpu") * 2 * 3.14 / (3 * rows)
    return torch.cat([angles.cos(), angles.sin()]).float()


def rotary_angles(frequencies: Tensor, rows: int, frames: int) -> Tensor:
    """(rows * frames, ROTARY_CHANNELS / 2): one angle for each position and pair of channels."""
    by_row, by_frame = (
        torch.linspace(-1, 1, count, device=frequencies.device)[:, None] * frequencies
        for count in (rows, frames)
    )
    parts = by_row[:, None].expand(-1, frames, -1), by_frame[None].expand(rows, -1, -1)
    return torch.cat(parts, dim=-1).flatten(0, 1)


class Modulation(nn.Sequential):
    """Scale and shift, from a map of band and time channels."""

    def __init__(self, width: int) -> None:
        super().__init__(nn.SiLU(), nn.Conv2d(BAND_CHANNELS + TIME_CHANNELS, 2 * width, 1))

    def forward(self, time: Tensor, like: Tensor) -> tuple[Tensor, Tensor]:  # type: ignore[override]
        batch, _, rows, frames = like.shape
        band = band_embedding(rows).to(time.device)[None, :, :, None]
        maps = [part.expand(batch, -1, rows, frames) for part in (band, time[:, :, None, None])]
        scale, shift = self[1](self[0](torch.cat(maps, dim=1).to(like.dtype))).chunk(2, dim=1)
        return 1 + scale, shift


class ResidualBlock(nn.Module):
    def __init__(self, width: int, rows: int) -> None:
        super().__init__()
        self.rows = rows
        self.in_layers = _norm_then_convolve(width, width)
        self.emb_layers: nn.Module = Modulation(width)
        self.out_norm = nn.GroupNorm(GROUPS, width)
        self.out_rest = nn.Sequential(nn.SiLU(), nn.Dropout(0.1), _convolution(width, width))

    def forward(self, x: Tensor, time: Tensor) -> Tensor:
        h = self.in_layers(x)
        gain, shift = self.emb_layers(time, h)
        y: Tensor = self.out_rest(self.out_norm(h) * gain + shift)
        return x + y


class Rotary(nn.Module):
    freqs: Tensor

    def __init__(self, rows: int, frames: int) -> None:
        super().__init__()
        self.rows, self.frames = rows, frames
        self.register_buffer("freqs", torch.linspace(1, 32, ROTARY_CHANNELS // 4) * torch.pi)

    def forward(self, x: Tensor) -> Tensor:
        """x is (batch, heads, positions, channels)."""
        angles = rotary_angles(self.freqs, self.rows, self.frames)
        cos, sin = angles.cos().to(x.dtype), angles.sin().to(x.dtype)
        even, odd = x[..., 0:ROTARY_CHANNELS:2], x[..., 1:ROTARY_CHANNELS:2]
        turned = torch.stack([even * cos - odd * sin, odd * cos + even * sin], dim=-1)
        return torch.cat([turned.flatten(-2), x[..., ROTARY_CHANNELS:]], dim=-1)


class Attention(nn.Module):
    """Its output replaces its input: there is no residual path and no output projection."""

    def __init__(self, width: int, rows: int) -> None:
        super().__init__()
        self.gnorm = nn.GroupNorm(GROUPS, width)
        self.q_proj, self.k_proj, self.v_proj = (nn.Conv2d(width, width, 1) for _ in range(3))
        self.pos_emb = Rotary(rows, rows * WINDOW // ROWS)

    def forward(self, x: Tensor, time: Tensor) -> Tensor:
        _, width, rows, frames = x.shape
        h = self.gnorm(x)
        q, k, v = (
            projection(h).reshape(-1, HEADS, width // HEADS, rows * frames).transpose(2, 3)
            for projection in (self.q_proj, self.k_proj, self.v_proj)
        )
        mixed = self._attend(self.pos_emb(q), self.pos_emb(k), v)
        return mixed.transpose(2, 3).reshape(-1, width, rows, frames)

    @staticmethod
    def _attend(q: Tensor, k: Tensor, v: Tensor) -> Tensor:
        if not torch.compiler.is_exporting():
            return F.scaled_dot_product_attention(q, k, v)
        # Spelled out, so that the graph has a float32 softmax in the form that engines fuse.
        scores = (q * q.shape[-1] ** -0.5) @ k.transpose(2, 3)
        weights: Tensor = scores.float().softmax(dim=-1).to(v.dtype)
        return weights @ v


class BlockSequence(nn.ModuleList):
    def __init__(self, blocks: str, width: int, rows: int) -> None:
        super().__init__({"r": ResidualBlock, "a": Attention}[kind](width, rows) for kind in blocks)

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
        widths, depth = shape.widths, len(shape.encoder)
        self.input_projection = _convolution(3, widths[0])
        self.enc_blocks = nn.ModuleList(
            BlockSequence(blocks, widths[level], ROWS >> level)
            for level, blocks in enumerate(shape.encoder)
        )
        self.ds_layers = nn.ModuleList(Downsample(*pair) for pair in pairwise(widths))
        self.middle_block = BlockSequence(shape.middle, widths[depth], ROWS >> depth)
        self.dec_blocks = nn.ModuleList(
            BlockSequence(blocks, widths[depth - index], ROWS >> (depth - index))
            for index, blocks in enumerate(shape.decoder)
        )
        self.us_layers = nn.ModuleList(Upsample(*pair) for pair in pairwise(reversed(widths)))
        self.output_projection = _norm_then_convolve(widths[0], 3)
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
            h = up(stage(h + skips.pop(), time))
        eps: Tensor = self.output_projection(h).float()
        return eps
