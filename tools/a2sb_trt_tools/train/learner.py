"""A network under training: its loss and its optimiser, both of which follow its architecture."""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor, nn

from a2sb_trt_export.networks.blocks import bridge_at
from a2sb_trt_export.networks.lite import Lite
from a2sb_trt_export.networks.superseded.lite1 import Lite1
from a2sb_trt_export.networks.superseded.lite2 import Lite2
from a2sb_trt_tools.train.examples import Batch
from a2sb_trt_tools.train.muon import Muon

_CLIP = 0.5
_QUIET_ROOT = 0.15  # about the floor of 16-bit audio; errors below it count no more than at it
_FIRST_PASS_SHARE = 0.6  # lite's default is one pass
_FLOOR = 1e-8  # of a cell's power, as in the evaluation
_SYNTHESIS_VARIANCE = 0.08  # of a cell's log power, that lite's phases leave
_LEVEL_WEIGHT, _LEVEL_ROWS = 0.7, 8


def _spectral_errors(root: Tensor, clean: Tensor, scored: Tensor) -> Tensor:
    """The log-spectral distance and the error of the local level, summed over the cells.

    The first alone is least for a band that is several dB too quiet, as music has peaks. A level
    for more than a few rows of one frame would not do: a network meets that with stripes or clicks.
    """
    found, true = (each.square().square().square() + _FLOOR for each in (root, clean))
    weights = scored.float()
    cells = weights.sum(dim=1)
    squares = (torch.log10(found / true).square() * weights).sum(dim=1) / cells.clamp(min=1)
    distance = ((squares + _SYNTHESIS_VARIANCE).sqrt() * cells).sum()
    made, wanted = (
        (each * weights).unflatten(1, (-1, _LEVEL_ROWS)).sum(dim=2).flatten(1)
        for each in (found, true)
    )
    misses = torch.log10((made + _FLOOR) / (wanted + _FLOOR))
    level_errors = 2 * nn.functional.huber_loss(
        misses, torch.zeros_like(misses), reduction="none", delta=0.5
    )
    # Weighted by amplitude, the best guess at a log-normal level is its mean power.
    shares = wanted.sqrt() / (wanted.sqrt().sum(dim=1, keepdim=True) + _FLOOR)
    level: Tensor = ((shares * level_errors).sum(dim=1) * cells.sum(dim=1)).sum()
    return distance + _LEVEL_WEIGHT * level


class Learner:
    def __init__(self, network: nn.Module, device: torch.device) -> None:
        self.network, self._device = network.to(device).requires_grad_(True), device
        self._narrow = (
            torch.cuda.is_bf16_supported(including_emulation=False)
            if device.type == "cuda"
            else bool(torch.cpu.get_capabilities().get("avx512_bf16"))
        )
        self._optimisers: Sequence[torch.optim.Optimizer]
        self.first_pass_share = _FIRST_PASS_SHARE * isinstance(network, Lite)
        self._heavy: Sequence[nn.Module]
        if isinstance(network, Lite):
            self._heavy, self._optimisers = list(network.trunk.values()), _muon_and_adam(network)
            self.windows_at_once = 2 if device.type == "cpu" else 64
        elif isinstance(network, Lite1 | Lite2):
            network.trunk.to(memory_format=torch.channels_last)  # type: ignore[call-overload]
            self._heavy, self._optimisers = [network.trunk], _muon_and_adam(network)
            self.windows_at_once = 2 if device.type == "cpu" else 32
        else:
            self._heavy, self._optimisers = [network], [torch.optim.RAdam(network.parameters())]
            self.windows_at_once = 1
        # Only the arithmetic is bfloat16; the weights stay float32.
        autocast = torch.autocast(device.type, torch.bfloat16, self._narrow)
        for module in self._heavy:
            module.forward = autocast(module.forward)

    def errors(self, batch: Batch) -> Tensor:
        """The loss of each scored cell, summed."""
        x, t, clean, scored = (part.to(self._device) for part in batch)
        if isinstance(self.network, Lite):
            return _spectral_errors(self.network.magnitude(x, t), clean[:, 0], scored)
        sigma_squared = bridge_at(t)[0].reshape(-1, 1, 1)
        if isinstance(self.network, Lite2):
            # The error of eps is that of x0 over sigma. Training divides by the prediction instead,
            # which keeps the optimum, and lets quiet cells count as much as loud ones.
            root = self.network.magnitude(x[:, 0], t)
            scale = root.detach().square() + _QUIET_ROOT**2
            errors = (root - clean[:, 0]).square() / (
                scale if self.network.training else sigma_squared
            )
        else:
            eps = (x - clean) * sigma_squared.rsqrt()[:, None]
            errors = (self.network(x, t) - eps).square().mean(dim=1)
        return (errors * scored).sum()

    def step(self, learning_rate: float) -> None:
        nn.utils.clip_grad_norm_(self.network.parameters(), _CLIP)
        for optimiser in self._optimisers:
            optimiser.param_groups[0]["lr"] = learning_rate
            optimiser.step()
        self.network.zero_grad()

    def optimiser_state(self) -> list[dict[str, Any]]:
        return [optimiser.state_dict() for optimiser in self._optimisers]

    def restore_optimiser(self, states: Sequence[dict[str, Any]]) -> None:
        for optimiser, state in zip(self._optimisers, states, strict=True):
            optimiser.load_state_dict(state)


def _muon_and_adam(network: Lite | Lite1 | Lite2) -> Sequence[torch.optim.Optimizer]:
    """Muon for the trunk's inner convolutions, AdamW for the rest."""
    least_inputs = {Lite: 64, Lite1: 256, Lite2: 200}[type(network)]
    inner = [p for p in network.parameters() if p.ndim == 4 and p[0].numel() >= least_inputs]
    rest = [p for p in network.parameters() if not any(p is weight for weight in inner)]
    return Muon(inner), torch.optim.AdamW(rest, betas=(0.9, 0.99), weight_decay=0)
