"""The training loop for `lite`, which resumes from its own checkpoint."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import torch
from torch import Tensor, nn

from a2sb_trt.errors import A2SBError, InputError
from a2sb_trt_export.checkpoint import Checkpoint, read_checkpoint, write_checkpoint
from a2sb_trt_export.networks.lite import Lite
from a2sb_trt_tools.train.examples import Batch, draw_batch
from a2sb_trt_tools.train.muon import Muon
from a2sb_trt_tools.train.tracks import Track

_LEARNING_RATE = 2e-3
_WARM_UP_STEPS = 50
_CLIP = 0.5
_VALIDATION_BATCHES = 8


@dataclass(frozen=True)
class Recipe:
    steps: int
    batch: int
    seed: int


@dataclass(frozen=True)
class Status:
    step: int
    loss: float
    validation_loss: float | None  # measured whenever a checkpoint is written


class _Optimiser:
    """Muon for the trunk's inner convolutions, AdamW for the rest."""

    def __init__(self, network: Lite) -> None:
        inner = [p for p in network.parameters() if p.ndim == 4 and p[0].numel() >= 256]
        rest = [p for p in network.parameters() if not any(p is weight for weight in inner)]
        self._parts = Muon(inner), torch.optim.AdamW(rest, betas=(0.9, 0.99), weight_decay=0)

    def step(self, learning_rate: float) -> None:
        for part in self._parts:
            part.param_groups[0]["lr"] = learning_rate
            part.step()

    def state(self) -> list[dict[str, Any]]:
        return [part.state_dict() for part in self._parts]

    def restore(self, states: Sequence[dict[str, Any]]) -> None:
        for part, state in zip(self._parts, states, strict=True):
            part.load_state_dict(state)


def _loss(network: Lite, batch: Batch) -> Tensor:
    """The bridge loss: mean squared error of eps over the scored cells."""
    errors = (network(batch.x, batch.t) - batch.eps).square()
    loss: Tensor = (errors * batch.scored).sum() / (3 * batch.scored[:, 0].sum()).clamp(min=1)
    return loss


def _use_fast_arithmetic(network: Lite) -> None:
    """Channels-last, and a bfloat16 trunk where the CPU has it; the weights stay float32."""
    network.trunk.to(memory_format=torch.channels_last)  # type: ignore[call-overload]
    if torch.cpu.get_capabilities().get("avx512_bf16"):
        network.trunk.forward = torch.autocast("cpu")(network.trunk.forward)  # type: ignore[method-assign]


def _resume(path: Path, recipe: Recipe, network: Lite, optimiser: _Optimiser) -> int:
    """Loads the run in `path`, and gives the number of steps that it has made."""
    checkpoint = read_checkpoint(path)
    if checkpoint.training is None:
        raise InputError(f"{path} exists and is not a run to resume: choose another -o")
    if checkpoint.training["recipe"] != asdict(recipe):
        flags = " ".join(f"--{key} {value}" for key, value in checkpoint.training["recipe"].items())
        raise InputError(f"{path} was started with {flags}: repeat those, or choose another -o")
    network.load_state_dict(checkpoint.tensors)
    optimiser.restore(checkpoint.training["optimiser"])
    return int(checkpoint.training["step"])


def train(tracks: Sequence[Track], path: Path, recipe: Recipe, save_every: int) -> Iterator[Status]:
    """Trains into the checkpoint at `path`, carrying on from it if it exists."""
    torch.manual_seed(recipe.seed)
    network = Lite()
    _use_fast_arithmetic(network)
    optimiser = _Optimiser(network)
    done = _resume(path, recipe, network, optimiser) if path.exists() else 0
    training = [track for track in tracks if not track.held_out]
    held_out = [track for track in tracks if track.held_out]

    for step in range(done + 1, recipe.steps + 1):
        network.zero_grad()
        loss = _loss(network, draw_batch(training, recipe.batch, (recipe.seed, step)))
        if not loss.isfinite():
            raise A2SBError(f"the loss is not finite at step {step}: check the audio for NaN")
        loss.backward()
        nn.utils.clip_grad_norm_(network.parameters(), _CLIP)
        decay = min(1, 1.5 * (1 - (step - 1) / recipe.steps))
        optimiser.step(_LEARNING_RATE * min(step / _WARM_UP_STEPS, decay))

        validation_loss = None
        if step % save_every == 0 or step == recipe.steps:
            with torch.no_grad():
                batches = (draw_batch(held_out, 4, (n,)) for n in range(_VALIDATION_BATCHES))
                validation_loss = (
                    sum(_loss(network, b).item() for b in batches) / _VALIDATION_BATCHES
                )
            state = {"recipe": asdict(recipe), "step": step, "optimiser": optimiser.state()}
            write_checkpoint(path, Checkpoint("lite", network.state_dict(), state))
        yield Status(step, loss.item(), validation_loss)
