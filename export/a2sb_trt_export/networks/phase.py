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
_SOFTNESS = (
    1.0  # where neighbours nearly cancel, a hard normalisation would magnify rounding errors
)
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
        """Folded: root has FOLD channels, and z as many of cos, then of sin."""
        root, z = root.clamp(min=0.1).square().square().to(self.taps.dtype), z.to(self.taps.dtype)
        magnitude = torch.cat([root, root], dim=1)
        z, last = self._unit(z, _SOFTNESS / 10), None
        for left in reversed(range(_ROUNDS)):
            heard = F.conv2d(magnitude * z, self.taps, padding=1)
            ahead, last = heard if last is None else heard + _MOMENTUM * (heard - last), heard
            z = self._unit(
                (ahead / magnitude).clamp(-_LARGEST, _LARGEST), _SOFTNESS if left else 0.01
            )
        return z.float()
