"""The learnt part of a prior: dilated convolutions along time, on a few levels for each frame."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn
from torch.nn import functional as F

_DROPOUT = 0.1


class _DilatedBlock(nn.Module):
    def __init__(self, width: int, dilation: int) -> None:
        super().__init__()
        self.first = nn.Conv2d(width, width, (1, 3), padding=(0, dilation), dilation=(1, dilation))
        self.second = nn.Conv2d(width, width, 1)
        nn.init.zeros_(self.second.weight)

    def forward(self, x: Tensor) -> Tensor:
        h = F.silu(self.first(x))
        y: Tensor = self.second(F.dropout(h, _DROPOUT, self.training))
        return x + y


class TemporalNetwork(nn.Module):
    """From (batch, inputs, frames) to (batch, outputs, frames). The outputs start as zeros."""

    def __init__(self, inputs: int, width: int, dilations: Sequence[int], outputs: int) -> None:
        super().__init__()
        self.stem = nn.Conv2d(inputs, width, 1)
        self.blocks = nn.Sequential(*(_DilatedBlock(width, dilation) for dilation in dilations))
        self.head = nn.Conv2d(width, outputs, 1, bias=False)
        nn.init.zeros_(self.head.weight)

    def forward(self, features: Tensor) -> Tensor:
        h = self.stem(features[:, :, None].to(self.stem.weight.dtype))
        outputs: Tensor = self.head(self.blocks(h))
        return outputs[:, :, 0].float()


def interpolation(places: Tensor, knots: Tensor) -> Tensor:
    """The matrix (..., places, knots) of linear interpolation. `places` is (..., places, 1)."""
    # How much of each interval between knots lies below a place. A knot's weight is the share of
    # the interval before it, less the share of the one after it.
    passed = ((places - knots[:-1]) / (knots[1:] - knots[:-1])).clamp(0, 1)
    ones = torch.ones_like(places)
    return torch.cat([ones, passed], dim=-1) - torch.cat([passed, 0 * ones], dim=-1)
