"""Which cells of a window are known. The network is not told, but their phases show it."""

import torch
from torch import Tensor

from a2sb_trt_export.networks.blocks import bridge_at

_LOW_ROWS = 48  # up to 1 kHz, which only a gap masks
_ROUNDING = 1e-3  # a variance that covers bfloat16's
_MOST_EVIDENCE = 3.0  # from one cell, in nats


def known_cells(x: Tensor, t: Tensor) -> tuple[Tensor, Tensor]:
    """The probability that a row lies below the cutoff, and that a frame lies outside any gap.

    They are (batch, ROWS, 1) and (batch, 1, WINDOW). A known phase is a unit vector with the
    bridge's noise on it. A masked one has shrunk towards the fill, and has more noise.
    """
    sigma_squared, signal, masked_noise = bridge_at(t)
    squared_radius = x[:, 1].square() + x[:, 2].square()

    def surprise(length: Tensor | float, noise: Tensor) -> Tensor:
        """The negative log likelihood of each radius, for a vector of `length` with `noise`."""
        variance = 4 * noise * (length * length + noise) + _ROUNDING
        excess = squared_radius - (length * length + 2 * noise)
        return excess.square() * (0.5 / variance) + 0.5 * torch.log(variance)

    if_masked = surprise(signal, masked_noise)
    if_known = surprise(1.0, sigma_squared * signal)
    evidence = (if_masked - if_known).clamp(-_MOST_EVIDENCE, _MOST_EVIDENCE)
    frames = torch.sigmoid(evidence[:, :_LOW_ROWS].sum(dim=1, keepdim=True))
    rows = torch.sigmoid(evidence @ frames.transpose(1, 2))  # only known frames are asked
    return rows, frames
