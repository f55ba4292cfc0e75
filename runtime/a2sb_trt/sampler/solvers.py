"""The solvers by name, and a choice of one with its step count."""

from collections.abc import Sequence
from typing import NamedTuple

from a2sb_trt.sampler.bridge import Ddpm, Pass, Solver, schedule
from a2sb_trt.sampler.dpm_solver import DpmSolverPlusPlus

PAPER_SOLVER = Ddpm.name
FAST_SOLVER = DpmSolverPlusPlus.name
SOLVERS: dict[str, Solver] = {PAPER_SOLVER: Ddpm(), FAST_SOLVER: DpmSolverPlusPlus()}


class Sampler(NamedTuple):
    """A solver's name, and its step count: one more than its passes."""

    solver: str
    steps: int

    def __str__(self) -> str:
        return f"{self.solver} in {self.steps} steps"

    def passes(self, experts: Sequence[int], *, staggered: bool = False) -> list[Pass]:
        return schedule(self.steps, experts, staggered=staggered, solver=SOLVERS[self.solver])
