"""The architecture that checkpoints name "lite". It is kept so that those build and resume.

A convolutional trunk predicts a prior for every cell, magnitude and phase, and the posterior mean
under that prior is computed in closed form.
"""

from itertools import pairwise

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from a2sb_trt_export.networks.blocks import Residual, RowMixer, bridge_at
from a2sb_trt_export.networks.consistency import FOLD, consistency_filter
from a2sb_trt_export.networks.network import TorchNetwork, TrainingPlan
from a2sb_trt_export.networks.rewrites import avoid_transposed
from a2sb_trt_kernels.interface import ROWS

WIDTHS = (32, 64, 96, 128)
TIME_CHANNELS = 64
MARGIN = 8  # mirrored frames on each side, without which the band dips at a window's edge


class _Lite1Trunk(nn.Module):
    """A UNet from four values per cell to four others, all folded."""

    def __init__(self) -> None:
        super().__init__()
        rows = ROWS // FOLD
        self.time = nn.Sequential(nn.Conv2d(16, TIME_CHANNELS, 1), nn.SiLU())
        self.stem = nn.Conv2d(4 * FOLD, WIDTHS[0], 3, padding=1)
        self.row_bias = nn.Parameter(torch.zeros(1, WIDTHS[0], rows, 1))
        self.down = nn.ModuleList(
            nn.Conv2d(fine, coarse, 3, stride=2, padding=1) for fine, coarse in pairwise(WIDTHS)
        )
        self.mixers = nn.ModuleList(
            RowMixer(WIDTHS[level], rows // 2**level) for level in range(1, len(WIDTHS))
        )
        self.encoder = nn.ModuleList(Residual(width, TIME_CHANNELS) for width in WIDTHS[1:])
        self.middle = nn.ModuleList(
            Residual(WIDTHS[-1], TIME_CHANNELS, dilation) for dilation in (2, 4)
        )
        self.decoder = nn.ModuleList(Residual(width, TIME_CHANNELS) for width in WIDTHS[1:])
        self.up = nn.ModuleList(
            nn.ConvTranspose2d(coarse, fine, 2, stride=2) for fine, coarse in pairwise(WIDTHS)
        )
        self.refine = nn.Conv2d(WIDTHS[0], WIDTHS[0], 3, padding=1)
        self.head = nn.Conv2d(WIDTHS[0], 4 * FOLD, 1)
        nn.init.zeros_(self.head.weight)

    def forward(self, features: Tensor, time: Tensor) -> Tensor:
        time = self.time(time)
        h = self.stem(features) + self.row_bias
        skips = []
        for down, mixer, block in zip(self.down, self.mixers, self.encoder, strict=True):
            skips.append(h)
            h = down(F.silu(h))
            h = block(mixer(h), time)
        for block in self.middle:
            h = block(h, time)
        for block, up in zip(reversed(self.decoder), reversed(self.up), strict=True):
            h = up(block(h, time)) + skips.pop()
        prior: Tensor = self.head(h + F.silu(self.refine(F.silu(h))))
        return prior


class Lite1(TorchNetwork):
    plan = TrainingPlan(
        loss="eps",
        new_rate=2e-3,
        tuning_rate=2e-4,
        cpu_windows=2,
        gpu_windows=32,
        least_muon_inputs=256,
        channels_last=True,
    )

    neighbours: Tensor
    rates: Tensor

    def __init__(self) -> None:
        super().__init__()
        self.trunk = _Lite1Trunk()
        neighbours = consistency_filter(reach=2, centre=False).flatten(0, 1)
        self.register_buffer("neighbours", neighbours, persistent=False)
        self.register_buffer("rates", torch.linspace(1, 15, 8).view(1, 8, 1, 1), persistent=False)

    def heavy_parts(self) -> list[nn.Module]:
        return [self.trunk]

    def prepare_for_inference(self, dtype: torch.dtype) -> None:
        avoid_transposed(self, dtype)
        super().prepare_for_inference(dtype)

    def forward(self, x: Tensor, t: Tensor) -> Tensor:
        frames = x.shape[-1]
        dtype = self.trunk.stem.weight.dtype
        t = t.reshape(-1, 1, 1, 1)
        x = x.reshape(-1, 3, ROWS // FOLD, FOLD, frames).transpose(2, 3).flatten(1, 2)
        root, cos, sin = x.split(FOLD, dim=1)
        implied = F.conv2d(x[:, FOLD:], self.neighbours, padding=1)
        own_cos, own_sin, side_cos, side_sin = implied.split(FOLD, dim=1)

        # The trunk sees only what a common rotation of the phases leaves unchanged.
        radius = torch.sqrt(cos * cos + sin * sin)
        own_agreement = cos * own_cos + sin * own_sin
        side_agreement = cos * side_cos + sin * side_sin
        features = torch.cat([2 * root - 1.5, 4 * radius - 3, own_agreement, side_agreement], dim=1)
        time = torch.cat([torch.sin(t * self.rates), torch.cos(t * self.rates)], dim=1)
        margin = 0 if self.training else MARGIN
        if margin:  # the outermost frames are replaced too, as each lacks a neighbour
            features = F.pad(features[..., 1:-1], (margin + 1, margin + 1, 0, 0), "reflect")
        prior = self.trunk(features.to(dtype), time.to(dtype))[..., margin : margin + frames]
        prior = prior.float().contiguous()
        mean, spread, own_trust, side_trust = prior.split(FOLD, dim=1)

        sigma_squared, signal, variance = bridge_at(t)

        # The magnitude has a normal prior.
        mean = mean + 0.6
        spread = 0.3 * torch.sigmoid(spread - 0.5)
        weight = signal * spread * spread
        root_0 = mean + weight / (signal * weight + variance) * (root - signal * mean)

        # The phase has a von Mises prior; k / (1/2 + sqrt(9/4 + k^2)) stands for I1(k) / I0(k).
        cos_0 = signal * cos + 4 * variance * (own_trust * own_cos + side_trust * side_cos)
        sin_0 = signal * sin + 4 * variance * (own_trust * own_sin + side_trust * side_sin)
        length = variance / 2 + torch.sqrt(2.25 * variance**2 + cos_0 * cos_0 + sin_0 * sin_0)

        noise = torch.cat([root - root_0, cos - cos_0 / length, sin - sin_0 / length], dim=1)
        eps = (noise * torch.rsqrt(sigma_squared)).reshape(-1, 3, FOLD, ROWS // FOLD, frames)
        return eps.transpose(2, 3).reshape(-1, 3, ROWS, frames)
