"""Parts that our small networks share."""

from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from a2sb_trt.sampler.bridge import FILL_LEVEL


class BridgePoint(NamedTuple):
    """The bridge at some t, where a masked cell is `signal * x0` plus noise of `variance`."""

    sigma_squared: Tensor
    signal: Tensor
    variance: Tensor


def bridge_at(t: Tensor) -> BridgePoint:
    """The schedule of `sampler.bridge`, in torch. Over all t, sigma squared rises to 1/12."""
    early = t * t * t / 3
    late = (1 - t) * (1 - t) * (1 - t) / 3
    sigma_squared = torch.where(t <= 0.5, early, 1 / 12 - late)
    signal = 1 - 12 * sigma_squared
    fill_variance = (12 * FILL_LEVEL * sigma_squared) ** 2
    return BridgePoint(sigma_squared, signal, fill_variance + sigma_squared * signal)


def per_frame(pairs: Tensor) -> Tensor:
    """From a value for each pair of frames to one for each frame."""
    return torch.stack([pairs, pairs], dim=-1).flatten(-2)


class Residual(nn.Module):
    """Two convolutions, with a gain and a shift from t between them."""

    def __init__(self, width: int, time_channels: int, dilation: int = 1) -> None:
        super().__init__()
        self.first = nn.Conv2d(width, width, 3, padding=(1, dilation), dilation=(1, dilation))
        self.modulation = nn.Conv2d(time_channels, 2 * width, 1)
        self.second = nn.Conv2d(width, width, 3, padding=1)
        nn.init.zeros_(self.second.weight)

    def forward(self, x: Tensor, time: Tensor) -> Tensor:
        scale, shift = self.modulation(time).chunk(2, dim=1)
        h = self.first(F.silu(x))
        y: Tensor = self.second(F.silu(h * (1 + scale) + shift))
        return x + y


class RowMixer(nn.Module):
    """Lets every row of a frame see every other, which carries onsets up into the lost band."""

    def __init__(self, width: int, rows: int) -> None:
        super().__init__()
        self.narrow = nn.Conv2d(width, width // 4, 1)
        self.mix = nn.Parameter(torch.randn(rows, rows) / rows**0.5)
        self.widen = nn.Conv2d(width // 4, width, 1)
        nn.init.zeros_(self.widen.weight)

    def forward(self, x: Tensor) -> Tensor:
        h = F.silu(self.narrow(x))
        y: Tensor = self.widen(F.silu(self.mix @ h))
        return x + y
