"""Tries samplers from the cheapest up, until one matches the reference."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from a2sb_trt.models.manifest import Model
from a2sb_trt.sampler.solvers import FAST_SOLVER, PAPER_SOLVER, Sampler
from a2sb_trt.tasks import BandwidthExtension, Inpainting
from a2sb_trt_kernels.interface import Floats
from a2sb_trt_tools.tune.likeness import Comparison, Measures, compare, joined, measure
from a2sb_trt_tools.tune.trials import Engine, Trial, with_gap, without_band

DAMAGE: dict[str, Callable[[Floats], Trial]] = {
    BandwidthExtension.name: without_band,
    Inpainting.name: with_gap,
}
_SEEDS = 0, 1
_STEPS = {FAST_SOLVER: (4, 5, 6, 7, 8, 9, 10, 13, 17), PAPER_SOLVER: (7, 12, 17)}


def reference_of(model: Model) -> Sampler:
    return Sampler(PAPER_SOLVER, model.default_steps)


def candidates_for(model: Model) -> list[Sampler]:
    """The samplers that are cheaper than the reference, from the cheapest up."""
    samplers = [Sampler(solver, steps) for solver, counts in _STEPS.items() for steps in counts]
    cheaper = [sampler for sampler in samplers if sampler.steps < model.default_steps]
    return sorted(cheaper, key=lambda sampler: sampler.steps)


class Outcome(NamedTuple):
    """What one sampler made of a task's trials."""

    sampler: Sampler
    audio: Floats  # the excerpts one after another, on the first seed
    comparison: Comparison | None  # None for the reference

    @property
    def matches(self) -> bool:
        return self.comparison is None or not self.comparison.faults()


@dataclass(frozen=True)
class Search:
    """One task's, on some excerpts."""

    model: Model
    trials: Sequence[Trial]

    def windows(self, samplers: Sequence[Sampler]) -> int:
        """What the reference and some samplers take."""
        total = 0
        for sampler in (reference_of(self.model), *samplers):
            passes = sampler.passes(self.model.partitions)
            total += sum(trial.windows(passes) for trial in self.trials)
        return total * len(_SEEDS)

    def outcomes(self, engine: Engine, samplers: Sequence[Sampler]) -> Iterator[Outcome]:
        """The reference's, and then each sampler's. The work is done as they are asked for."""
        audio, reference = self._run(engine, reference_of(self.model))
        yield Outcome(reference_of(self.model), audio, None)
        for sampler in samplers:
            audio, measures = self._run(engine, sampler)
            yield Outcome(sampler, audio, compare(measures, reference))

    def until_a_match(self, engine: Engine, samplers: Sequence[Sampler]) -> list[Outcome]:
        tried = []
        for outcome in self.outcomes(engine, samplers):
            tried.append(outcome)
            if outcome.comparison and outcome.matches:
                break
        return tried

    def _run(self, engine: Engine, sampler: Sampler) -> tuple[Floats, list[Measures]]:
        """The audio to listen to, and each seed's measures."""
        passes = sampler.passes(self.model.partitions)
        audio = []
        by_seed = []
        for seed in _SEEDS:
            results = [engine.restore(trial, passes, seed) for trial in self.trials]
            audio.append(np.concatenate([result.audio for result in results]))
            by_seed.append(joined(list(map(measure, self.trials, results))))
        return audio[0], by_seed


def cheapest(outcomes: Sequence[Outcome]) -> Sampler:
    """Of those that match, which the reference always does."""
    matching = [outcome.sampler for outcome in outcomes if outcome.matches]
    return min(matching, key=lambda sampler: sampler.steps)
