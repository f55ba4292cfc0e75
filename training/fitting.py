"""What the scripts that fit the small models share."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
import torch
from torch import Tensor, nn


def fit(network: nn.Module, loss_of_a_batch: Callable[[], Tensor], steps: int, rate: float) -> None:
    """Train for one cycle of the learning rate, printing the recent loss five times."""
    optimiser = torch.optim.AdamW(network.parameters(), rate, betas=(0.9, 0.99), weight_decay=0.05)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, rate, steps, pct_start=0.05)
    losses = []
    for step in range(1, steps + 1):
        optimiser.zero_grad()
        loss = loss_of_a_batch()
        loss.backward()
        nn.utils.clip_grad_norm_(network.parameters(), 1)
        optimiser.step()
        schedule.step()
        losses.append(loss.item())
        if step % (steps // 5) == 0:
            print(f"step {step}: loss {np.mean(losses[-steps // 10 :]):.4f}", flush=True)


def save(network: nn.Module, path: Path) -> None:
    """As `a2sb_trt.tasks.bandwidth.weights` reads it: each weight and bias, in order."""
    arrays = [each.detach().numpy().astype(np.float16) for each in network.parameters()]
    np.savez(path, *arrays)
