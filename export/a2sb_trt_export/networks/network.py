"""The half of an architecture that needs torch. `a2sb_trt.models.architecture` has the other."""

import pkgutil
from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar, Literal, Self

import torch
from torch import Tensor, nn

from a2sb_trt.models.architecture import Architecture


class MisfitError(Exception):
    """A checkpoint's tensors are not those of its architecture."""


@dataclass(frozen=True)
class TrainingPlan:
    """How `train` treats an architecture."""

    loss: Literal["eps", "magnitude", "spectral", "structural"]
    new_rate: float  # the peak learning rate from random weights
    tuning_rate: float  # the same, from a checkpoint
    cpu_windows: int  # how many windows go through the network at once
    gpu_windows: int
    # Muon trains the convolutions with at least this many inputs to a cell, and AdamW the rest.
    # With None, RAdam trains everything, as in the paper.
    least_muon_inputs: int | None = None
    first_pass_share: float = 0  # of the examples, which lie at t = 1
    channels_last: bool = False  # whether the heavy parts train faster in that memory layout


class TorchNetwork(nn.Module):
    """Maps x (batch, 3, ROWS, WINDOW) and t (batch,) to eps, all in float32."""

    plan: ClassVar[TrainingPlan]

    @classmethod
    def untrained(cls) -> Self:
        return cls()

    @classmethod
    def shaped_for(cls, tensors: Mapping[str, Tensor]) -> Self:
        """A network to load `tensors` into. Raises MisfitError if they imply no possible size."""
        return cls()

    def heavy_parts(self) -> list[nn.Module]:
        """The modules that carry the cost, and that may therefore compute in 16 bits."""
        raise NotImplementedError

    def prepare_for_inference(self, dtype: torch.dtype) -> None:
        """Change it in place into the form that is exported, which need not keep its keys."""
        for part in self.heavy_parts():
            part.to(dtype)


def network_class(architecture: Architecture) -> type[TorchNetwork]:
    found: type[TorchNetwork] = pkgutil.resolve_name(architecture.network)
    return found
