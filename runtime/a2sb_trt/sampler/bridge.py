"""The bridge's noise schedule, the sampler's grid, and which expert serves which t.

The equations are those of Kong et al., "A2SB: Audio-to-Audio Schrödinger Bridges" (arXiv
2501.11311), with x0 the clean features, x1 the damaged ones and sigma_bar(t) = sigma(1 - t). Where
the paper's text and its published weights differ, this follows the weights: see docs/method.md.
"""

import bisect
import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import ClassVar, NamedTuple, Protocol

import numpy as np

from a2sb_trt_kernels.interface import Move, Recall

BLOCK = 128  # frames; also the hop between windows
WINDOW = 2 * BLOCK
LAST_T = 0.05
FILL_LEVEL = 0.5
FILL = Move(keep=0, eps_gain=0, masked_noise=FILL_LEVEL, known_noise=0, draw=0)

_QUARTER = 2 ** (-4 / 3)  # where a quarter of the variance has accumulated
BOUNDARIES: dict[int, tuple[float, ...]] = {1: (), 2: (0.5,), 4: (_QUARTER, 0.5, 1 - _QUARTER)}


def sigma_squared(t: float) -> float:
    """The paper's sigma_t^2: the integral of beta from 0 to t, with beta = min(t, 1 - t)^2."""
    return t**3 / 3 if t <= 0.5 else 1 / 12 - (1 - t) ** 3 / 3


def bridge_variance(t: float) -> float:
    """The variance of q(x_t | x0, x1): sigma^2 sigma_bar^2 / (sigma^2 + sigma_bar^2)."""
    forward = sigma_squared(t)
    backward = sigma_squared(1 - t)
    return forward * backward / (forward + backward)


def t_ranges(partitions: int) -> list[tuple[float, float]]:
    """The paper's t-partitioning: the range of t that each expert serves."""
    return list(pairwise((0.0, *BOUNDARIES[partitions], 1.0)))


@dataclass(frozen=True)
class Pass:
    """One evaluation of the network, and the move that follows it."""

    t: float
    expert: int
    move: Move
    # None for every window, overlapping by half. Otherwise only those that start at an even (0) or
    # an odd (1) block, and any that a span's first or last block needs besides.
    parity: int | None = None
    recall: Recall | None = None  # for a solver that also goes by the pass before

    @property
    def overlaps(self) -> bool:
        return self.parity is None

    def skips(self, block: int) -> bool:
        """Whether it leaves out the window that starts at a block."""
        return not self.overlaps and block % 2 != self.parity


def onto_bridge(t: float) -> Move:
    """A draw from the paper's q(x_t | x0, x1), which it trains on.

    Its mean is (sigma_bar^2 x0 + sigma^2 x1) / (sigma^2 + sigma_bar^2), and that sum is 1 / 12.
    """
    # The fill and the bridge's own noise are independent normals, so one draw serves both.
    damage = 12 * sigma_squared(t)
    variance = bridge_variance(t)
    masked_noise = math.sqrt((damage * FILL_LEVEL) ** 2 + variance)
    return Move(1 - damage, 0, masked_noise, math.sqrt(variance), draw=0)


def move_between(t: float, u: float, draw: int) -> Move:
    """A draw from the paper's posterior p(x_u | x0, x_t), with x0 = x_t - sigma_t * eps.

    With k = sigma_u^2 / sigma_t^2, its mean is (1 - k) x0 + k x_t, and its variance
    sigma_u^2 (1 - k). The paper prints sigma_t^2 where sigma_u^2 is meant.
    """
    share = 1 - sigma_squared(u) / sigma_squared(t)
    return Move(
        keep=1,
        eps_gain=share * math.sqrt(sigma_squared(t)),
        masked_noise=math.sqrt(sigma_squared(u) * share),
        known_noise=math.sqrt(bridge_variance(u)),
        draw=draw,
    )


class Step(NamedTuple):
    """What a solver does with the network's eps at one t."""

    t: float
    move: Move
    recall: Recall | None = None


class Solver(Protocol):
    """A way from t = 1 to x0. Its last move gives the prediction itself."""

    name: ClassVar[str]

    def usual_steps(self, paper_steps: int) -> int:
        """The step count at which it does about as well as the paper's solver at `paper_steps`."""

    def steps(self, steps: int) -> list[Step]:
        """The steps - 1 passes, from t = 1 down."""


class Ddpm:
    """The paper's solver (Kong et al., arXiv 2501.11311): draws from the bridge's posterior."""

    name: ClassVar[str] = "ddpm"

    def usual_steps(self, paper_steps: int) -> int:
        return paper_steps

    def grid(self, steps: int) -> list[float]:
        """Even in t. The paper's last point gets no pass."""
        points: list[float] = np.linspace(1, LAST_T, steps).tolist()
        return points[:-1]

    def steps(self, steps: int) -> list[Step]:
        pairs = pairwise([*self.grid(steps), 0.0])  # the move to t = 0 gives the prediction
        return [Step(t, move_between(t, u, draw)) for draw, (t, u) in enumerate(pairs, 1)]


def schedule(
    steps: int, experts: Sequence[int], *, staggered: bool = False, solver: Solver | None = None
) -> list[Pass]:
    """A solver's passes, by default the paper's. `experts` names the expert of each partition.

    Staggered windows do not overlap, and each pass lays them across the seams of the last.
    """
    boundaries = BOUNDARIES[len(experts)]
    passes = []
    for index, step in enumerate((solver or Ddpm()).steps(steps)):
        expert = experts[bisect.bisect_right(boundaries, step.t)]
        parity = index % 2 if staggered else None
        passes.append(Pass(step.t, expert, step.move, parity, step.recall))
    return passes
