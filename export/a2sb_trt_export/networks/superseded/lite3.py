"""The architecture that checkpoints name "lite-3". It is kept so that those build and resume.

It differs from the present `lite` in its partials, which only repeat the known ones.
"""

from dataclasses import replace

import torch
from torch import Tensor

from a2sb_trt_export.networks.lite import Lite
from a2sb_trt_export.networks.lite.partials import HeardPartials, PartialsPrior
from a2sb_trt_kernels.interface import ROWS

_PARTIAL_ROWS = 16  # over which a partial stands out
_HARMONICS = 2, 3  # a partial may have others at these multiples of its frequency


class _Repeats(PartialsPrior):
    features = 0
    settings = len(_HARMONICS)

    def hear(self, root: Tensor, known: Tensor, octaves: Tensor) -> HeardPartials:
        """How much each known cell stands out from its neighbours, moved up to each harmonic."""
        groups = root[:, : ROWS // 2].unflatten(1, (-1, _PARTIAL_ROWS))
        weights = known[:, : ROWS // 2].unflatten(1, (-1, _PARTIAL_ROWS))
        # With unknown rows in the mean, the last known ones would stand out, and become tones.
        shares = weights / (weights.sum(dim=2, keepdim=True) + 0.01)
        mean = (groups * shares).sum(dim=2, keepdim=True)
        relief = ((groups - mean) / (mean.abs() + 0.1) * weights).flatten(1, 2)
        bins = torch.arange(1, ROWS + 1, device=root.device)
        moved = []
        for harmonic in _HARMONICS:
            fundamental_bins = (bins + harmonic // 2) // harmonic
            fundamental_rows = (fundamental_bins - 1).clamp(min=0)
            moved.append(relief.index_select(1, fundamental_rows))
        return HeardPartials([], moved)

    def add_relief(
        self, logarithm: Tensor, patterns: list[Tensor], settings: Tensor, octaves: Tensor
    ) -> Tensor:
        for index, partials in enumerate(patterns):
            logarithm = logarithm + partials * (0.3 * settings[:, index : index + 1])
        return logarithm


class Lite3(Lite):
    plan = replace(Lite.plan, loss="spectral")
    partials_prior = _Repeats
