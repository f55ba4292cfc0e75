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
from a2sb_trt_tools.train.runs import Recipe, Run
from a2sb_trt_tools.train.team import ProcessGroup

STEPS_BETWEEN_CHECKPOINTS = 250
MOST_VALIDATION_WINDOWS = 48
_VALIDATION_BATCHES = 8
_VALIDATION_SEED = (0, 0)  # no training step has it, since steps count from 1
_WARM_UP_STEPS = 50


@dataclass(frozen=True)
class Status:
    step: int
    loss: float | None  # None before the first step
    validation_loss: float | None  # measured then, and whenever a checkpoint is written


def _loss(
    learner: Learner,
    excerpts: Excerpts,
    run: Run,
    seed: Sequence[int],
    size: int,
    team: ProcessGroup,
) -> float:
    """The mean over all scored cells of a step. While training, its gradient is left in place."""
    training = learner.network.training
    members = range(team.rank, size, team.size)
    error_sum = torch.zeros((), dtype=torch.float64, device=team.device)
    cell_count = torch.zeros_like(error_sum)
    for first in range(0, len(members), learner.windows_at_once):
        part = members[first : first + learner.windows_at_once]
        batch = draw_batch(
            excerpts, run.recipe.t_range(), seed, size, part, learner.first_pass_share
        )
        [dropout_seed] = np.random.SeedSequence([*seed, part[0]]).generate_state(1)
        torch.manual_seed(dropout_seed)
        with torch.set_grad_enabled(training):
            errors = learner.errors(batch)
        if training:
            errors.backward()
        error_sum += errors.detach()
        cell_count += int(batch.scored.sum())
    weights = learner.network.parameters()
    gradients: list[Tensor] = [weight.grad for weight in weights if weight.grad is not None]
    team.add_up([error_sum, cell_count, *gradients])
    cells = max(cell_count.item(), 1)
    for gradient in gradients:
        gradient /= cells
    return error_sum.item() / cells


def _validation_loss(learner: Learner, held_out: Excerpts, run: Run, team: ProcessGroup) -> float:
    """Always of the same examples, so that one step's can be compared with another's."""
    learner.network.eval()
    windows = min(MOST_VALIDATION_WINDOWS, _VALIDATION_BATCHES * run.recipe.batch)
    return _loss(learner, held_out, run, _VALIDATION_SEED, windows, team)


def _learning_rate(recipe: Recipe, step: int) -> float:
    """It rises over the warm-up, and falls to zero over the last two thirds of the run."""
    warm_up = step / _WARM_UP_STEPS
    share_left = 1 - (step - 1) / recipe.steps
    decay = 1.5 * share_left
    return recipe.learning_rate * min(warm_up, decay, 1)


def train(run: Run, training: Excerpts, held_out: Excerpts, team: ProcessGroup) -> Iterator[Status]:
    """Make the steps that a run still lacks, giving the status before the first and after each."""
    recipe = run.recipe
    architecture, network, optimiser_state = run.load()
    learner = Learner(network, team.device)
    if optimiser_state:
        learner.restore_optimiser(optimiser_state)
    if not run.steps_made:
        yield Status(0, None, _validation_loss(learner, held_out, run, team))
    for step in range(run.steps_made + 1, recipe.steps + 1):
        network.train()
        loss = _loss(learner, training, run, (recipe.seed, step), recipe.batch, team)
        if not np.isfinite(loss):
            raise A2SBError(f"the loss is not finite at step {step}: lower --learning-rate")
        learner.step(_learning_rate(recipe, step))

        validation_loss = None
        if step % STEPS_BETWEEN_CHECKPOINTS == 0 or step == recipe.steps:
            validation_loss = _validation_loss(learner, held_out, run, team)
            if team.rank == 0:
                state = run.state(step, learner.optimiser_state())
                write_checkpoint(run.path, Checkpoint(architecture, network.state_dict(), state))
        yield Status(step, loss, validation_loss)
