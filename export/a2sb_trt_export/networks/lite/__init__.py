"""`lite`: a small network of our own with A2SB's interface.

It reads from x which cells are known, and predicts a normal prior for each other magnitude: above
a cutoff from the rows below it, and in a gap from the frames around it. The posterior mean has a
closed form, so no parameter is spent on denoising. The phase is computed, not learnt.
"""

import torch
from torch import Tensor, nn

from a2sb_trt_export.networks.blocks import bridge_at
from a2sb_trt_export.networks.consistency import folded, unfolded
from a2sb_trt_export.networks.lite import band, gap
from a2sb_trt_export.networks.lite.known import known_cells
from a2sb_trt_export.networks.network import Network, TrainingPlan
from a2sb_trt_export.networks.phase import Phase


class Lite(Network):
    plan = TrainingPlan(
        loss="spectral",
        new_rate=2e-3,
        tuning_rate=2e-4,
        cpu_windows=2,
        gpu_windows=64,
        least_muon_inputs=64,
        first_pass_share=0.6,  # since its default is one pass
    )

    def __init__(self) -> None:
        super().__init__()
        self.band, self.gap, self.phase = band.BandPrior(), gap.GapPrior(), Phase()
        self.trunk = nn.ModuleDict({"band": band.new_trunk(), "gap": gap.new_trunk()})

    def heavy_parts(self) -> list[nn.Module]:
        return list(self.trunk.values())

    def prepare_for_inference(self, dtype: torch.dtype) -> None:
        super().prepare_for_inference(dtype)
        if dtype == torch.float16:  # with bfloat16, the phases stay in float32
            self.phase.half()

    def forward(self, x: Tensor, t: Tensor) -> Tensor:
        root = self.magnitude(x, t)[:, None]
        phase = unfolded(self.phase(folded(root), folded(x[:, 1:])))
        sigma_squared = bridge_at(t.reshape(-1, 1, 1, 1))[0]
        return (x - torch.cat([root, phase], dim=1)) * torch.rsqrt(sigma_squared)

    def magnitude(self, x: Tensor, t: Tensor) -> Tensor:
        """x0's channel 0, as (batch, ROWS, WINDOW): all that training needs."""
        t, root = t.reshape(-1, 1, 1), x[:, 0]
        rows, frames = known_cells(x, t)
        above, above_spread = self.band(self.trunk["band"], root, rows, t)
        inside, inside_spread = self.gap(self.trunk["gap"], root, frames, t)
        mean = frames * above + (1 - frames) * inside
        spread = (frames * above_spread + (1 - frames) * inside_spread) * (mean + 0.03)

        _, signal, variance = bridge_at(t)
        weighted = signal * spread.square()
        posterior = mean + weighted / (signal * weighted + variance) * (root - signal * mean)
        result: Tensor = posterior + rows * frames * (root - posterior)
        return result
