"""`lite`: a small network of our own with A2SB's interface.

It reads from x which cells are known, and predicts a normal prior for each other magnitude: above
a cutoff from the rows below it, and in a gap from the frames around it. The posterior mean has a
closed form, so no parameter is spent on denoising. The phase is computed, not learnt.
"""

from typing import ClassVar

import torch
from torch import Tensor, nn

from a2sb_trt_export.networks.blocks import bridge_at
from a2sb_trt_export.networks.consistency import folded, unfolded
from a2sb_trt_export.networks.lite import band, gap
from a2sb_trt_export.networks.lite.known import known_cells
from a2sb_trt_export.networks.lite.partials import Combs, PartialsPrior
from a2sb_trt_export.networks.network import TorchNetwork, TrainingPlan
from a2sb_trt_export.networks.phase import Phase

_LEAST_LEVEL = 0.03  # is added to a prior's mean before its spread is taken as a share of it


class Lite(TorchNetwork):
    plan = TrainingPlan(
        loss="structural",
        new_rate=2e-3,
        tuning_rate=2e-4,
        cpu_windows=2,
        gpu_windows=64,
        least_muon_inputs=64,
        first_pass_share=0.6,  # since its default is one pass
    )
    partials_prior: ClassVar[type[PartialsPrior]] = Combs

    def __init__(self) -> None:
        super().__init__()
        self.band = band.BandPrior(self.partials_prior())
        self.gap = gap.GapPrior()
        self.phase = Phase()
        self.trunk = nn.ModuleDict({"band": self.band.new_trunk(), "gap": gap.new_trunk()})

    def heavy_parts(self) -> list[nn.Module]:
        return list(self.trunk.values())

    def prepare_for_inference(self, dtype: torch.dtype) -> None:
        super().prepare_for_inference(dtype)
        if dtype == torch.float16:  # with bfloat16, these stay in float32
            self.phase.half()
            self.band.partials.product_dtype = dtype

    def forward(self, x: Tensor, t: Tensor) -> Tensor:
        root = self.magnitude(x, t)[:, None]
        phase = unfolded(self.phase(folded(root), folded(x[:, 1:])))
        sigma_squared = bridge_at(t.reshape(-1, 1, 1, 1)).sigma_squared
        x0 = torch.cat([root, phase], dim=1)
        return (x - x0) * torch.rsqrt(sigma_squared)

    def magnitude(self, x: Tensor, t: Tensor) -> Tensor:
        """x0's channel 0, as (batch, ROWS, WINDOW): all that training needs."""
        t = t.reshape(-1, 1, 1)
        root = x[:, 0]
        known_rows, known_frames = known_cells(x, t)

        # A known frame takes the band's prior, and a frame in a gap takes the gap's.
        band_mean, band_spread = self.band(self.trunk["band"], root, known_rows, t)
        gap_mean, gap_spread = self.gap(self.trunk["gap"], root, known_frames, t)
        mean = known_frames * band_mean + (1 - known_frames) * gap_mean
        relative_spread = known_frames * band_spread + (1 - known_frames) * gap_spread
        spread = relative_spread * (mean + _LEAST_LEVEL)

        # x is signal * x0 plus noise, so x0's posterior mean is a Wiener filter's estimate.
        _, signal, variance = bridge_at(t)
        covariance = signal * spread.square()
        wiener_gain = covariance / (signal * covariance + variance)
        posterior = mean + wiener_gain * (root - signal * mean)

        # A known cell keeps its value.
        result: Tensor = posterior + known_rows * known_frames * (root - posterior)
        return result
