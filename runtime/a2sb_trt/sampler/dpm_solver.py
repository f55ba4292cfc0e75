"""A second-order solver, which needs about a third of the paper's passes.

The network never sees x1, and a masked cell's x1 is independent noise. So that cell is an ordinary
Gaussian diffusion, x_t = alpha * x0 + sigma * Z, and the solvers that were made for those apply.
"""

import math
from itertools import pairwise
from typing import ClassVar

import numpy as np

from a2sb_trt.sampler.bridge import (
    Ddpm,
    Step,
    bridge_variance,
    move_between,
    onto_bridge,
    sigma_squared,
)
from a2sb_trt_kernels.interface import Move, Recall

_NOISIEST = 2.5  # sigma / alpha at the second pass; above it, x holds almost no signal
_PAPER_STEPS = 25  # the grid ends where that many of the paper's do, or more
_FEWEST_STOCHASTIC_PASSES = 8
_FEWEST_GOOD_PASSES = 5  # with fewer, the result loses much of its spread
_FEWER_PASSES = 3  # times, than the paper's solver takes for the same result
_BISECTIONS = 60  # one for each bit of a double


def alpha(t: float) -> float:
    """How much of x0 a masked cell holds."""
    return onto_bridge(t).keep


def sigma(t: float) -> float:
    """The spread of a masked cell's noise: the fill's and the bridge's own together."""
    return onto_bridge(t).masked_noise


def _log_ratio(t: float) -> float:
    """The solver's paper calls it lambda. It rises as t falls."""
    return math.log(alpha(t) / sigma(t))


def _t_at(log_ratio: float) -> float:
    low = 0.0
    high = 1.0
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        if _log_ratio(middle) > log_ratio:
            low = middle
        else:
            high = middle
    return low


class DpmSolverPlusPlus:
    """DPM-Solver++(2M), of Lu et al. (arXiv 2211.01095).

    Each move takes the prediction of x0 to change linearly in lambda, at its slope since the pass
    before. Known cells are treated as in the paper's solver.

    Fresh noise corrects a network's errors, as it does in the paper's solver, but it adds an error
    of its own that grows with the stride. So with few passes, masked cells get none.
    """

    name: ClassVar[str] = "dpm++"

    def usual_steps(self, paper_steps: int) -> int:
        passes = max(math.ceil((paper_steps - 1) / _FEWER_PASSES), _FEWEST_GOOD_PASSES)
        return min(passes + 1, paper_steps)

    def grid(self, steps: int) -> list[float]:
        """One pass at t = 1, and then passes that are even in lambda."""
        last_t = Ddpm().grid(max(steps, _PAPER_STEPS))[-1]
        backwards = np.linspace(_log_ratio(last_t), -math.log(_NOISIEST), steps - 2).tolist()
        return [1.0, *(_t_at(each) for each in reversed(backwards))]

    def steps(self, steps: int) -> list[Step]:
        grid = self.grid(steps)
        is_stochastic = len(grid) >= _FEWEST_STOCHASTIC_PASSES
        result = []
        for index, (t, u) in enumerate(pairwise(grid)):
            # Lambda is minus infinity at t = 1. So the first move has no stride, and neither of the
            # first two has a slope to go by.
            renewal = 0.0
            lead = 0.0
            if index >= 1 and is_stochastic:
                renewal = _stride(t, u)
            if index >= 2:
                lead = _centre(_stride(t, u), is_stochastic) / _stride(grid[index - 1], t)
            result.append(_step(t, u, renewal, lead, draw=index + 1))
        to_prediction = move_between(grid[-1], 0.0, draw=len(grid))
        return [*result, Step(grid[-1], to_prediction)]


def _stride(t: float, u: float) -> float:
    return _log_ratio(u) - _log_ratio(t)


def _centre(stride: float, is_stochastic: bool) -> float:
    """How far along a stride the prediction is taken."""
    if is_stochastic:
        return stride / 2
    # The exact integral weighs lambda by exp(lambda), which matters in a long stride.
    return stride / -math.expm1(-stride) - 1


def _step(t: float, u: float, renewal: float, lead: float, draw: int) -> Step:
    """The move to x_u = alpha_u * q + sigma_u * (kept * Z_t + sqrt(1 - kept^2) * Z).

    Here p is the network's prediction of x0, and q = p + lead * (p - p_before). Z_t is the noise
    that x_t holds if x0 is q, of which the share kept = exp(-renewal) stays.
    """
    kept = math.exp(-renewal)
    x_gain = kept * sigma(u) / sigma(t)
    q_gain = alpha(u) - x_gain * alpha(t)
    p_gain = q_gain * (1 + lead)
    eps_scale = math.sqrt(sigma_squared(t))
    move = Move(
        keep=x_gain + p_gain,
        eps_gain=p_gain * eps_scale,
        masked_noise=sigma(u) * math.sqrt(1 - kept**2),
        known_noise=math.sqrt(bridge_variance(u)),
        draw=draw,
    )
    recall = Recall(eps_scale, earlier_gain=-q_gain * lead) if t < 1 else None
    return Step(t, move, recall)
