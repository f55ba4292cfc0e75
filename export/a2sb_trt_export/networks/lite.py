"""`lite`: a small network of our own with A2SB's interface.

A convolutional trunk does not predict eps itself. It predicts a prior for every cell, and the
posterior mean under that prior is then computed in closed form, so the trunk's few parameters
are not spent on learning to denoise.
"""

from itertools import pairwise

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional as F

from a2sb_trt.bridge import FILL_LEVEL
from a2sb_trt_kernels.interface import FFT, HANN, HOP, ROWS

FOLD = 8  # rows that become channels; a multiple of 4, the period of the STFT's phase advance
WIDTHS = (32, 64, 96, 128)
TIME_CHANNELS = 64
MARGIN = 8  # mirrored frames on each side, without which the band dips at a window's edge


def _neighbour_filter() -> Tensor:
    """What a consistent STFT implies about a bin, as a convolution on folded (cos, sin).

    These are the central taps of STFT(ISTFT(.)) without the bin itself. The output has two
    complex estimates: one from the bin's own frame, one from the frames on either side.
    """
    n = np.arange(FFT)
    weight = np.zeros((2, 2, FOLD, 2, FOLD, 3, 3), np.float32)
    for lag in (-1, 0, 1):
        m = n - lag * HOP
        overlap = HANN * np.where((m >= 0) & (m < FFT), HANN[m % FFT], 0)
        for row in range(FOLD):
            for other in range(row - 2, row + 3):
                if (lag, other) == (0, row):
                    continue
                turns = ((other + 1) * m - (row + 1) * n) / FFT
                tap = 4 * np.mean(overlap * np.exp(2j * np.pi * turns)) / 1.5
                rotation = [[tap.real, -tap.imag], [tap.imag, tap.real]]
                weight[abs(lag), :, row, :, other % FOLD, other // FOLD + 1, lag + 1] = rotation
    return torch.from_numpy(weight.reshape(4 * FOLD, 2 * FOLD, 3, 3))


class _Residual(nn.Module):
    def __init__(self, width: int, dilation: int = 1) -> None:
        super().__init__()
        self.first = nn.Conv2d(width, width, 3, padding=(1, dilation), dilation=(1, dilation))
        self.modulation = nn.Conv2d(TIME_CHANNELS, 2 * width, 1)
        self.second = nn.Conv2d(width, width, 3, padding=1)
        nn.init.zeros_(self.second.weight)

    def forward(self, x: Tensor, time: Tensor) -> Tensor:
        scale, shift = self.modulation(time).chunk(2, dim=1)
        y: Tensor = self.second(F.silu(self.first(F.silu(x)) * (1 + scale) + shift))
        return x + y


class _RowMixer(nn.Module):
    """Lets every row of a frame see every other, which carries onsets up into the lost band."""

    def __init__(self, width: int, rows: int) -> None:
        super().__init__()
        self.narrow = nn.Conv2d(width, width // 4, 1)
        self.mix = nn.Parameter(torch.randn(rows, rows) / rows**0.5)
        self.widen = nn.Conv2d(width // 4, width, 1)
        nn.init.zeros_(self.widen.weight)

    def forward(self, x: Tensor) -> Tensor:
        y: Tensor = self.widen(F.silu(self.mix @ F.silu(self.narrow(x))))
        return x + y


class _Trunk(nn.Module):
    """A UNet from four values per cell to four others, all folded."""

    def __init__(self) -> None:
        super().__init__()
        rows = ROWS // FOLD
        self.time = nn.Sequential(nn.Conv2d(16, TIME_CHANNELS, 1), nn.SiLU())
        self.stem = nn.Conv2d(4 * FOLD, WIDTHS[0], 3, padding=1)
        self.row_bias = nn.Parameter(torch.zeros(1, WIDTHS[0], rows, 1))
        self.down = nn.ModuleList(nn.Conv2d(a, b, 3, 2, 1) for a, b in pairwise(WIDTHS))
        self.mixers = nn.ModuleList(_RowMixer(w, rows >> n) for n, w in enumerate(WIDTHS) if n)
        self.encoder = nn.ModuleList(_Residual(width) for width in WIDTHS[1:])
        self.middle = nn.ModuleList(_Residual(WIDTHS[-1], dilation) for dilation in (2, 4))
        self.decoder = nn.ModuleList(_Residual(width) for width in WIDTHS[1:])
        self.up = nn.ModuleList(nn.ConvTranspose2d(b, a, 2, 2) for a, b in pairwise(WIDTHS))
        self.refine = nn.Conv2d(WIDTHS[0], WIDTHS[0], 3, padding=1)
        self.head = nn.Conv2d(WIDTHS[0], 4 * FOLD, 1)
        nn.init.zeros_(self.head.weight)

    def forward(self, features: Tensor, time: Tensor) -> Tensor:
        time = self.time(time)
        h = self.stem(features) + self.row_bias
        skips = []
        for down, mixer, block in zip(self.down, self.mixers, self.encoder, strict=True):
            skips.append(h)
            h = block(mixer(down(F.silu(h))), time)
        for block in self.middle:
            h = block(h, time)
        for block, up in zip(reversed(self.decoder), reversed(self.up), strict=True):
            h = up(block(h, time)) + skips.pop()
        prior: Tensor = self.head(h + F.silu(self.refine(F.silu(h))))
        return prior


class Lite(nn.Module):
    neighbours: Tensor
    rates: Tensor

    def __init__(self) -> None:
        super().__init__()
        self.trunk = _Trunk()
        self.register_buffer("neighbours", _neighbour_filter(), persistent=False)
        self.register_buffer("rates", torch.linspace(1, 15, 8).view(1, 8, 1, 1), persistent=False)

    def forward(self, x: Tensor, t: Tensor) -> Tensor:
        frames, dtype = x.shape[-1], self.trunk.stem.weight.dtype
        t = t.reshape(-1, 1, 1, 1)
        x = x.reshape(-1, 3, ROWS // FOLD, FOLD, frames).transpose(2, 3).flatten(1, 2)
        root, cos, sin = x.split(FOLD, dim=1)
        implied = F.conv2d(x[:, FOLD:], self.neighbours, padding=1)
        own_cos, own_sin, side_cos, side_sin = implied.split(FOLD, dim=1)

        # The trunk sees only what a common rotation of the phases leaves unchanged.
        radius = torch.sqrt(cos * cos + sin * sin)
        agreement = cos * own_cos + sin * own_sin, cos * side_cos + sin * side_sin
        features = torch.cat([2 * root - 1.5, 4 * radius - 3, *agreement], dim=1)
        time = torch.cat([torch.sin(t * self.rates), torch.cos(t * self.rates)], dim=1)
        margin = 0 if self.training else MARGIN
        if margin:  # the outermost frames are replaced too, as each lacks a neighbour
            features = F.pad(features[..., 1:-1], (margin + 1, margin + 1, 0, 0), "reflect")
        prior = self.trunk(features.to(dtype), time.to(dtype))[..., margin : margin + frames]
        prior = prior.float().contiguous()
        mean, spread, own_trust, side_trust = prior.split(FOLD, dim=1)

        # A masked cell is signal * x0 + noise of this variance.
        early, late = t * t * t / 3, (1 - t) * (1 - t) * (1 - t) / 3
        sigma_squared = torch.where(t <= 0.5, early, 1 / 12 - late)
        signal = 1 - 12 * sigma_squared
        variance = (12 * FILL_LEVEL * sigma_squared) ** 2 + sigma_squared * signal

        # The magnitude has a normal prior.
        mean, spread = mean + 0.6, 0.3 * torch.sigmoid(spread - 0.5)
        weight = signal * spread * spread
        root_0 = mean + weight / (signal * weight + variance) * (root - signal * mean)

        # The phase has a von Mises prior; k / (1/2 + sqrt(9/4 + k^2)) stands for I1(k) / I0(k).
        cos_0 = signal * cos + 4 * variance * (own_trust * own_cos + side_trust * side_cos)
        sin_0 = signal * sin + 4 * variance * (own_trust * own_sin + side_trust * side_sin)
        length = variance / 2 + torch.sqrt(2.25 * variance**2 + cos_0 * cos_0 + sin_0 * sin_0)

        noise = torch.cat([root - root_0, cos - cos_0 / length, sin - sin_0 / length], dim=1)
        eps = (noise * torch.rsqrt(sigma_squared)).reshape(-1, 3, FOLD, ROWS // FOLD, frames)
        return eps.transpose(2, 3).reshape(-1, 3, ROWS, frames)
