"""The losses that an architecture's `TrainingPlan` can name. Each is summed over scored cells."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor
from torch.nn import functional as F

from a2sb_trt_export.networks.blocks import bridge_at
from a2sb_trt_tools.train.examples import Batch
from a2sb_trt_tools.train.structure import contour_agreement, partials_agreement

_QUIET_ROOT = 0.15  # about the floor of 16-bit audio; errors below it count no more than at it
_FLOOR = 1e-8  # of a cell's power, as in the evaluation
_SYNTHESIS_VARIANCE = 0.08  # of a cell's log power, that lite's phases leave
_LEVEL_WEIGHT = 0.7
_LEVEL_ROWS = 8
_LEVEL_HUBER_BELS = 0.5  # a larger miss counts in proportion, not squared
_PARTIALS_WEIGHT = 0.15
_CONTOUR_WEIGHT = 0.7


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


def _structural_loss(network: Any, batch: Batch) -> Tensor:
    """The spectral loss, plus how far the partials and the band's contour are from the true ones.

    The spectral loss alone leaves partials so faint that the noise of synthesis hides them.
    """
    found = _power(network.magnitude(batch.x, batch.t))
    true = _power(batch.clean[:, 0])
    scored = batch.scored.float()
    partials = _PARTIALS_WEIGHT * (1 - partials_agreement(found, true, scored))
    contour = _CONTOUR_WEIGHT * (1 - contour_agreement(found, true, scored))
    structure = ((partials + contour) * scored.sum(dim=(1, 2))).sum()
    return _spectral_errors(found, true, scored) + structure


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


LOSSES: dict[str, Callable[[Any, Batch], Tensor]] = {
    "eps": _eps_loss,
    "magnitude": _magnitude_loss,
    "spectral": _spectral_loss,
    "structural": _structural_loss,
}
