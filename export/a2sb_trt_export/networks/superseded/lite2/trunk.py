"""The learnt part of lite-2: from a window's magnitudes to the settings of each cell's prior."""

from itertools import pairwise
from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from a2sb_trt.sampler.bridge import WINDOW
from a2sb_trt_export.networks.blocks import Residual, RowMixer
from a2sb_trt_export.networks.consistency import FOLD
from a2sb_trt_kernels.interface import ROWS

# The trunk's finest grid. Frames go in pairs.
BANDS = ROWS // FOLD
PAIRS = WINDOW // 2
HEADS = 3
_WIDTHS = (32, 48, 64, 72)
_TIME_CHANNELS = 32
_KEY_CHANNELS = 16


class PriorParameters(NamedTuple):
    gain: Tensor  # (batch, 1, BANDS, WINDOW); the next four are on the grid of BANDS and PAIRS
    level: Tensor
    spread: Tensor
    masked: Tensor
    trust: Tensor  # 3 + HEADS channels
    likeness: Tensor  # (batch, HEADS, PAIRS, PAIRS): how much one pair should recall another


class _FrameMixer(nn.Module):
    """Lets every frame of a row see every other, which carries levels across a long gap."""

    def __init__(self, width: int, frames: int) -> None:
        super().__init__()
        self.narrow = nn.Conv2d(width, width // 2, 1)
        self.mix = nn.Parameter(_fading(frames, 4.0).softmax(dim=0))
        self.widen = nn.Conv2d(width // 2, width, 1)
        nn.init.zeros_(self.widen.weight)

    def forward(self, x: Tensor) -> Tensor:
        h = F.silu(self.narrow(x))
        y: Tensor = self.widen(F.silu(h @ self.mix))
        return x + y


def lags_between(count: int) -> Tensor:
    """(count, count): each column's place less each row's."""
    return torch.arange(count)[None] - torch.arange(count)[:, None]


def _fading(count: int, reach: float) -> Tensor:
    return -lags_between(count).abs() / reach


class _Likeness(nn.Module):
    """Attention scores along time. The heads start as: just before, just after, and anywhere."""

    lags: Tensor

    def __init__(self, width: int) -> None:
        super().__init__()
        self.narrow = nn.Conv2d(width, 8, (4, 1), (4, 1))
        self.project = nn.Conv2d(2 * BANDS, HEADS * (2 * _KEY_CHANNELS + 1), 1)
        self.fading = nn.Parameter(torch.tensor([[1, 3], [3, 1], [0.2, 0.2]]).log())
        lags = lags_between(PAIRS).float()
        self.register_buffer("lags", torch.stack([-lags, lags]).relu().sqrt(), persistent=False)

    def forward(self, h: Tensor) -> Tensor:
        frames = F.silu(self.narrow(h)).reshape(-1, 2 * BANDS, 1, PAIRS)
        parts = self.project(frames).reshape(-1, HEADS, 2 * _KEY_CHANNELS + 1, PAIRS)
        query, key, worth = parts.split([_KEY_CHANNELS, _KEY_CHANNELS, 1], dim=2)
        distance = (self.fading.exp()[:, :, None, None] * self.lags).sum(dim=1)
        scores: Tensor = (query.transpose(2, 3) @ key).float() + 4 * worth.float()
        return scores - distance.float()


class Trunk(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        finest = _WIDTHS[0]
        self.time = nn.Sequential(nn.Conv2d(16, _TIME_CHANNELS, 1), nn.SiLU())
        self.stem = nn.Conv2d(2 * FOLD, finest, (1, 2), (1, 2))
        self.modulation = nn.Conv2d(_TIME_CHANNELS, 2 * finest, 1)
        self.row_bias = nn.Parameter(torch.zeros(1, finest, BANDS, 1))
        self.mixers = nn.ModuleList(
            RowMixer(width, BANDS // 2**level) for level, width in enumerate(_WIDTHS)
        )
        self.down = nn.ModuleList(
            nn.Conv2d(fine, coarse, 3, stride=2, padding=1) for fine, coarse in pairwise(_WIDTHS)
        )
        self.encoder = nn.ModuleList(Residual(width, _TIME_CHANNELS) for width in _WIDTHS[1:])
        self.middle = Residual(_WIDTHS[-1], _TIME_CHANNELS)
        self.across = nn.ModuleList(
            _FrameMixer(_WIDTHS[level], PAIRS // 2**level) for level in range(1, len(_WIDTHS))
        )
        self.decoder = nn.ModuleList(Residual(width, _TIME_CHANNELS) for width in _WIDTHS[1:])
        self.up = nn.ModuleList(
            nn.ConvTranspose2d(coarse, fine, 2, stride=2) for fine, coarse in pairwise(_WIDTHS)
        )
        self.refine = nn.Conv2d(finest, finest, 3, padding=1)
        self.likeness = _Likeness(finest)
        self.head = nn.Conv2d(finest, 8 + HEADS, 1)
        nn.init.zeros_(self.head.weight)
        assert self.head.bias is not None
        nn.init.zeros_(self.head.bias)

    def forward(self, features: Tensor, time: Tensor) -> PriorParameters:
        time = self.time(time)
        scale, shift = self.modulation(time).chunk(2, dim=1)
        h = self.mixers[0](self.stem(features) * (1 + scale) + (shift + self.row_bias))
        skips = []
        for level, down in enumerate(self.down):
            skips.append(h)
            h = down(F.silu(h))
            h = self.mixers[level + 1](h)
            h = self.encoder[level](h, time)
        h = self.middle(h, time)
        for level in reversed(range(len(self.up))):
            h = self.across[level](h)
            h = self.decoder[level](h, time)
            h = self.up[level](h) + skips.pop()
        h = h + F.silu(self.refine(F.silu(h)))
        outputs = self.head(h).float().contiguous()
        gain, level, spread, masked, trust = outputs.split([2, 1, 1, 1, 3 + HEADS], dim=1)
        # The gain has a channel for each frame of a pair, and those are laid side by side.
        gain = gain.permute(0, 2, 3, 1).reshape(-1, 1, BANDS, WINDOW)
        return PriorParameters(gain, level, spread, masked, trust, self.likeness(h))
