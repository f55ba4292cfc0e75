"""The losses that an architecture's `TrainingPlan` can name. Each is summed over scored cells."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor
from torch.nn import functional as F

from a2sb_trt_export.networks.blocks import bridge_at
from a2sb_trt_tools.train.examples import Batch

_QUIET_ROOT = 0.15  # about the floor of 16-bit audio; errors below it count no more than at it
_FLOOR = 1e-8  # of a cell's power, as in the evaluation
_SYNTHESIS_VARIANCE = 0.08  # of a cell's log power, that lite's phases leave
_LEVEL_WEIGHT = 0.7
_LEVEL_ROWS = 8
_LEVEL_HUBER_BELS = 0.5  # a larger miss counts in proportion, not squared
_PARTIALS_WEIGHT = 0.15
_RELIEF_ROWS = 16  # among which a partial stands out
_RELIEF_FRAMES = 4
_SYNTHESIS_RELIEF_VARIANCE = 0.025  # what those frames' mean keeps of _SYNTHESIS_VARIANCE


def _sigma_squared(batch: Batch) -> Tensor:
    return bridge_at(batch.t).sigma_squared.reshape(-1, 1, 1)


def _eps_loss(network: Any, batch: Batch) -> Tensor:
    """The paper's: the squared error of eps."""
    eps = (batch.x - batch.clean) * _sigma_squared(batch).rsqrt()[:, None]
    errors: Tensor = (network(batch.x, batch.t) - eps).square().mean(dim=1)
    return (errors * batch.scored).sum()


def _magnitude_loss(network: Any, batch: Batch) -> Tensor:
    """The squared error of x0's magnitude, from `network.magnitude(root, t)`.

    Divided by sigma squared, it is the error of eps, which validation reports. Training divides by
    the prediction instead, which keeps the optimum, and lets quiet cells count as much as loud.
    """
    root: Tensor = network.magnitude(batch.x[:, 0], batch.t)
    scale = root.detach().square() + _QUIET_ROOT**2 if network.training else _sigma_squared(batch)
    errors = (root - batch.clean[:, 0]).square() / scale
    return (errors * batch.scored).sum()


def _spectral_loss(network: Any, batch: Batch) -> Tensor:
    """The error of the spectrum, from `network.magnitude(x, t)`."""
    found = _power(network.magnitude(batch.x, batch.t))
    return _spectral_errors(found, _power(batch.clean[:, 0]), batch.scored.float())


def _partials_loss(network: Any, batch: Batch) -> Tensor:
    """The spectral loss, less a reward for partials in the right places.

    The spectral loss alone leaves them so faint that the noise of synthesis hides them.
    """
    found = _power(network.magnitude(batch.x, batch.t))
    true = _power(batch.clean[:, 0])
    scored = batch.scored.float()
    rewards = _partials_correlations(found, true, scored) * scored.sum(dim=(1, 2))
    return _spectral_errors(found, true, scored) - _PARTIALS_WEIGHT * rewards.sum()


def _spectral_errors(found: Tensor, true: Tensor, scored: Tensor) -> Tensor:
    """The log-spectral distance plus the error of the local level.

    The distance alone is least for a band that is several dB too quiet, because music has peaks.
    """
    cells = scored.sum(dim=1)  # in each frame
    mean_squares = (torch.log10(found / true).square() * scored).sum(dim=1) / cells.clamp(min=1)
    distance = ((mean_squares + _SYNTHESIS_VARIANCE).sqrt() * cells).sum()
    level = (_level_errors(found * scored, true * scored) * cells.sum(dim=1)).sum()
    return distance + _LEVEL_WEIGHT * level


def _power(root: Tensor) -> Tensor:
    return root.square().square().square() + _FLOOR


def _level_errors(found: Tensor, true: Tensor) -> Tensor:
    """Each window's mean error in the levels of a few rows of one frame.

    With a coarser level, the network cheats by making one row or one frame very loud.
    """
    made = found.unflatten(1, (-1, _LEVEL_ROWS)).sum(dim=2).flatten(1)
    wanted = true.unflatten(1, (-1, _LEVEL_ROWS)).sum(dim=2).flatten(1)
    misses = torch.log10((made + _FLOOR) / (wanted + _FLOOR))
    no_miss = torch.zeros_like(misses)
    errors = 2 * F.huber_loss(misses, no_miss, reduction="none", delta=_LEVEL_HUBER_BELS)
    # Weighted by amplitude, the best guess at a log-normal level is its mean power.
    shares: Tensor = wanted.sqrt() / (wanted.sqrt().sum(dim=1, keepdim=True) + _FLOOR)
    return (shares * errors).sum(dim=1)


def _patches(cells: Tensor) -> Tensor:
    """(batch, groups of rows, rows in a group, groups of frames): the mean over those frames."""
    by_frames = cells.unflatten(2, (-1, _RELIEF_FRAMES)).mean(dim=3)
    return by_frames.unflatten(1, (-1, _RELIEF_ROWS))


def _relief(power: Tensor) -> Tensor:
    """How far each row stands out from its group, in bels."""
    levels = _patches(power.log10())
    return levels - levels.mean(dim=2, keepdim=True)


def _partials_correlations(found: Tensor, true: Tensor, scored: Tensor) -> Tensor:
    """Each window's correlation of the two reliefs, as it will be after synthesis.

    It is taken in the octave above the cutoff, and is 0 for a gap.
    """
    cutoff_rows = scored.amax(dim=2).argmax(dim=1)
    group_starts = torch.arange(0, scored.shape[1], _RELIEF_ROWS, device=scored.device)
    in_octave = group_starts < 2 * cutoff_rows[:, None]
    counted = _patches(scored).amin(dim=2, keepdim=True) * in_octave[..., None, None]
    made = _relief(found)
    wanted = _relief(true)

    def total(cells: Tensor) -> Tensor:
        return (cells * counted).sum(dim=(1, 2, 3))

    variances = total(made.square() + _SYNTHESIS_RELIEF_VARIANCE) * total(wanted.square())
    return total(made * wanted) * (variances + 1).rsqrt()


LOSSES: dict[str, Callable[[Any, Batch], Tensor]] = {
    "eps": _eps_loss,
    "magnitude": _magnitude_loss,
    "spectral": _spectral_loss,
    "partials": _partials_loss,
}
