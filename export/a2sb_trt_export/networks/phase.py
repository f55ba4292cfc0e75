"""Phases that agree from frame to frame, so that overlapping frames add up and do not cancel.

This is Griffin-Lim with momentum (Perraudin et al., 2013), with STFT(ISTFT(.)) cut down to a cell's
eight neighbours (Le Roux et al., 2010). Each pass of the sampler carries on from the last.
"""

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from a2sb_trt_export.networks.consistency import FOLD, consistency_filter

_ROUNDS = 3
_MOMENTUM = 0.9
# What is added to a vector's squared length before it is normalised. Where neighbours nearly
# cancel, a hard normalisation would magnify rounding errors.
_FIRST_SOFTNESS = 0.1
_ROUND_SOFTNESS = 1.0
_LAST_SOFTNESS = 0.01
_LEAST_ROOT = 0.1  # its fourth power can be divided by in half precision
_LARGEST = 100.0  # its square fits in half precision


class Phase(nn.Module):
    taps: Tensor
    pair_sums: Tensor

    def __init__(self) -> None:
        super().__init__()
        taps = consistency_filter(reach=1, centre=True).sum(dim=0)
        self.register_buffer("taps", taps, persistent=False)
        pair_sums = torch.eye(FOLD).repeat(2, 2)[..., None, None]
        self.register_buffer("pair_sums", pair_sums, persistent=False)

    def _unit(self, z: Tensor, softness: float) -> Tensor:
        # A convolution adds cos and sin where they lie; splitting them costs engines more.
        return z * torch.rsqrt(F.conv2d(z * z, self.pair_sums) + softness)

    def forward(self, root: Tensor, z: Tensor) -> Tensor:
        """Better phases for the magnitudes root ** 4, starting from the phases z.

        Both are folded: root has FOLD channels, and z has as many of cos, then of sin.
        """
        dtype = self.taps.dtype
        magnitude = root.clamp(min=_LEAST_ROOT).square().square().to(dtype)
        z = z.to(dtype)
        magnitude = torch.cat([magnitude, magnitude], dim=1)
        z = self._unit(z, _FIRST_SOFTNESS)
        previous = None
        for number in range(1, _ROUNDS + 1):
            consistent = F.conv2d(magnitude * z, self.taps, padding=1)
            ahead = consistent
            if previous is not None:
                ahead = consistent + _MOMENTUM * (consistent - previous)
            previous = consistent
            softness = _LAST_SOFTNESS if number == _ROUNDS else _ROUND_SOFTNESS
            z = self._unit((ahead / magnitude).clamp(-_LARGEST, _LARGEST), softness)
        return z.float()
