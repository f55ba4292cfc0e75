"""Training one network on one range of t. A run resumes from its own checkpoint."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from a2sb_trt.errors import A2SBError
from a2sb_trt_export.checkpoint import Checkpoint, write_checkpoint
from a2sb_trt_tools.train.examples import draw_batch
from a2sb_trt_tools.train.excerpts import Excerpts
from a2sb_trt_tools.train.learner import Learner
from a2sb_trt_tools.train.runs import Run
from a2sb_trt_tools.train.team import ProcessGroup

_WARM_UP_STEPS = 50
_VALIDATION_WINDOWS = 48


@dataclass(frozen=True)
class Status:
    step: int
    loss: float
    validation_loss: float | None  # measured whenever a checkpoint is written


def _loss(
    learner: Learner,
    excerpts: Excerpts,
    run: Run,
    seed: Sequence[int],
    size: int,
    team: ProcessGroup,
) -> float:
    """The mean over all scored cells of a step. While training, its gradient is left in place."""
    training, members = learner.network.training, range(team.rank, size, team.size)
    totals = torch.zeros(2, dtype=torch.float64, device=team.device)
    for first in range(0, len(members), learner.windows_at_once):
        part = members[first : first + learner.windows_at_once]
        batch = draw_batch(
            excerpts, run.recipe.t_range(), seed, size, part, learner.first_pass_share
        )
        torch.manual_seed(np.random.SeedSequence([*seed, part[0]]).generate_state(1)[0])  # dropout
        with torch.set_grad_enabled(training):
            errors = learner.errors(batch)
        if training:
            errors.backward()
        totals[0] += errors.detach()
        totals[1] += int(batch.scored.sum())
    gradients: list[Tensor] = [p.grad for p in learner.network.parameters() if p.grad is not None]
    team.add_up([totals, *gradients])
    cells = max(totals[1].item(), 1)
    for gradient in gradients:
        gradient /= cells
    return totals[0].item() / cells


def train(
    run: Run, training: Excerpts, held_out: Excerpts, team: ProcessGroup, save_every: int
) -> Iterator[Status]:
    recipe = run.recipe
    architecture, network, optimiser_state = run.load()
    learner = Learner(network, team.device)
    if optimiser_state:
        learner.restore_optimiser(optimiser_state)
    for step in range(run.steps_made + 1, recipe.steps + 1):
        network.train()
        loss = _loss(learner, training, run, (recipe.seed, step), recipe.batch, team)
        if not np.isfinite(loss):
            raise A2SBError(f"the loss is not finite at step {step}: lower --learning-rate")
        decay = min(1, 1.5 * (1 - (step - 1) / recipe.steps))
        learner.step(recipe.learning_rate * min(step / _WARM_UP_STEPS, decay))

        validation_loss = None
        if step % save_every == 0 or step == recipe.steps:
            network.eval()
            windows = min(_VALIDATION_WINDOWS, 8 * recipe.batch)
            validation_loss = _loss(learner, held_out, run, (0, 0), windows, team)
            if team.rank == 0:
                state = run.state(step, learner.optimiser_state())
                write_checkpoint(run.path, Checkpoint(architecture, network.state_dict(), state))
        yield Status(step, loss, validation_loss)
