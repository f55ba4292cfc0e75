"""The architecture that checkpoints name "lite-2". It is kept so that those build and resume.

Its trunk predicts a normal prior for every magnitude, and the posterior mean is computed in closed
form, so that no parameter is spent on learning to denoise. The phase is computed, not learnt.
"""

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from a2sb_trt_export.networks.blocks import bridge_at, per_frame
from a2sb_trt_export.networks.consistency import FOLD, folded, unfolded
from a2sb_trt_export.networks.network import TorchNetwork, TrainingPlan
from a2sb_trt_export.networks.phase import Phase
from a2sb_trt_export.networks.rewrites import avoid_transposed
from a2sb_trt_export.networks.superseded.lite2.trunk import BANDS, HEADS, PAIRS, Trunk, lags_between
from a2sb_trt_kernels.interface import FFT, RATE, ROWS

_LIFT_DB = 5.0
_LIFT_FROM_HZ = 4000  # it is whole an octave higher
_HISS_ROOT = 0.17  # about -90 dBFS as noise. Below it a level is cut instead, to add no hiss.
_HISS_CUT = 0.3


def _box(count: int, reach: int) -> Tensor:
    """A moving mean, as a matrix to multiply by on the right."""
    near = (lags_between(count).abs() <= reach).float()
    return near / near.sum(dim=0)


def _lift() -> Tensor:
    """The share by which each band's level is raised, outside training.

    A mean of fourth roots has less power than the music, the more so the less sure the trunk is.
    It is least sure in the high bands.
    """
    hz = (torch.arange(BANDS) + 0.5) * FOLD * RATE / FFT
    db = _LIFT_DB * torch.log2(hz / _LIFT_FROM_HZ).clamp(0, 1)
    return (10 ** (db / 80) - 1).view(1, 1, BANDS, 1)


class Lite2(TorchNetwork):
    plan = TrainingPlan(
        loss="magnitude",
        new_rate=2e-3,
        tuning_rate=2e-4,
        cpu_windows=2,
        gpu_windows=32,
        least_muon_inputs=200,
        channels_last=True,
    )

    rates: Tensor
    blur: Tensor
    lift: Tensor

    def __init__(self) -> None:
        super().__init__()
        self.trunk = Trunk()
        self.phase = Phase()
        self.register_buffer("rates", torch.linspace(1, 15, 8).view(1, 8, 1, 1), persistent=False)
        self.register_buffer("blur", _box(PAIRS, 2), persistent=False)
        self.register_buffer("lift", _lift(), persistent=False)

    def heavy_parts(self) -> list[nn.Module]:
        return [self.trunk]

    def prepare_for_inference(self, dtype: torch.dtype) -> None:
        avoid_transposed(self, dtype)
        super().prepare_for_inference(dtype)

    def forward(self, x: Tensor, t: Tensor) -> Tensor:
        t = t.reshape(-1, 1, 1, 1)
        root, z = folded(x).split([FOLD, 2 * FOLD], dim=1)
        root_0 = self._magnitude(root, t)
        noise = torch.cat([root - root_0, z - self.phase(root_0, z)], dim=1)
        return unfolded(noise * torch.rsqrt(bridge_at(t).sigma_squared))

    def magnitude(self, root: Tensor, t: Tensor) -> Tensor:
        """x0's channel 0 from x's, both (batch, ROWS, WINDOW): all that training needs."""
        return unfolded(self._magnitude(folded(root[:, None]), t.reshape(-1, 1, 1, 1)))[:, 0]

    def _magnitude(self, root: Tensor, t: Tensor) -> Tensor:
        dtype = self.trunk.stem.weight.dtype
        _, signal, variance = bridge_at(t)
        features = torch.cat([2 * root - 1, 0.6 * torch.log(root * root + 0.01) + 1], dim=1)
        time = torch.cat([torch.sin(t * self.rates), torch.cos(t * self.rates)], dim=1)
        prior = self.trunk(features.to(dtype), time.to(dtype))

        # The prior's mean blends the trunk's own level, the cell's surroundings, and frames
        # recalled whole from elsewhere in the window, which bring their partials with them.
        fading = 1 - torch.sigmoid(2 * prior.masked) * (1 - signal).clamp(max=0.8)
        seen = (root[..., 0::2] + root[..., 1::2]) * (0.5 / fading)
        near = seen.mean(dim=1, keepdim=True)
        trust = (2 * prior.trust).softmax(dim=1).split(1, dim=1)
        in_level, in_near, in_blurred, *in_heads = trust
        level = in_level * F.softplus(2 * prior.level)
        gain = 2 * torch.sigmoid(prior.gain)
        mean = level + in_near * near + in_blurred * (near @ self.blur)
        recall = prior.likeness.softmax(dim=-1).transpose(2, 3)
        for head in range(HEADS):
            recalled = seen.reshape(-1, ROWS, PAIRS) @ recall[:, head]
            mean = mean + in_heads[head] * recalled.reshape(-1, FOLD, BANDS, PAIRS)
        if not self.training:  # later passes read this from x, so it fades as the signal grows
            expected = mean.mean(dim=1, keepdim=True) * gain[..., 0::2]
            loudness = (20 * (expected - _HISS_ROOT)).clamp(-1, 1)
            change = self.lift * loudness.relu() - _HISS_CUT * (-loudness).relu()
            mean = mean + level * change * (1 - signal) ** 4

        relative_spread = 0.7 * torch.sigmoid(prior.spread - 1)
        spread = relative_spread * (mean.mean(dim=1, keepdim=True).abs() + 0.03)
        wiener_gain = per_frame(signal * spread**2 / ((signal * spread) ** 2 + variance))
        return per_frame(mean) * (gain * (1 - wiener_gain * signal)) + wiener_gain * root
