"""A network under training: its loss and its optimiser, both of which follow its architecture."""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor, nn

from a2sb_trt_export.networks.network import TorchNetwork
from a2sb_trt_kernels.x86 import processor
from a2sb_trt_tools.train.examples import Batch
from a2sb_trt_tools.train.losses import LOSSES
from a2sb_trt_tools.train.muon import Muon

_LARGEST_GRADIENT_NORM = 0.5


class Learner:
    def __init__(self, network: TorchNetwork, device: torch.device) -> None:
        plan = network.plan
        self.network = network.to(device).requires_grad_(True)
        self.first_pass_share = plan.first_pass_share
        self.windows_at_once = plan.cpu_windows if device.type == "cpu" else plan.gpu_windows
        self._device = device
        self._loss = LOSSES[plan.loss]
        # Only the arithmetic is bfloat16; the weights stay float32.
        autocast = torch.autocast(device.type, torch.bfloat16, enabled=_has_bfloat16(device))
        for part in network.heavy_parts():
            if plan.channels_last:
                part.to(memory_format=torch.channels_last)  # type: ignore[call-overload]
            part.forward = autocast(part.forward)
        self._optimisers = _optimisers(network)

    def errors(self, batch: Batch) -> Tensor:
        """The loss of each scored cell, summed."""
        on_device = Batch(*(part.to(self._device) for part in batch))
        return self._loss(self.network, on_device)

    def step(self, learning_rate: float) -> None:
        nn.utils.clip_grad_norm_(self.network.parameters(), _LARGEST_GRADIENT_NORM)
        for optimiser in self._optimisers:
            optimiser.param_groups[0]["lr"] = learning_rate
            optimiser.step()
        self.network.zero_grad()

    def optimiser_state(self) -> list[dict[str, Any]]:
        return [optimiser.state_dict() for optimiser in self._optimisers]

    def restore_optimiser(self, states: Sequence[dict[str, Any]]) -> None:
        for optimiser, state in zip(self._optimisers, states, strict=True):
            optimiser.load_state_dict(state)


def _has_bfloat16(device: torch.device) -> bool:
    if device.type == "cuda":
        return bool(torch.cuda.is_bf16_supported(including_emulation=False))
    return processor.has_bfloat16_products()


def _optimisers(network: TorchNetwork) -> list[torch.optim.Optimizer]:
    least_inputs = network.plan.least_muon_inputs
    if least_inputs is None:
        return [torch.optim.RAdam(network.parameters())]
    inner_convolutions = []
    others = []
    for weight in network.parameters():
        if weight.ndim == 4 and weight[0].numel() >= least_inputs:
            inner_convolutions.append(weight)
        else:
            others.append(weight)
    return [Muon(inner_convolutions), torch.optim.AdamW(others, betas=(0.9, 0.99), weight_decay=0)]
