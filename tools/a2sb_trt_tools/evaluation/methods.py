"""What is scored: each method gives its own version of a damaged clip."""

import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from itertools import product
from typing import Any

import numpy as np

from a2sb_trt.audio.signal import ArraySignal
from a2sb_trt.backends import Settings
from a2sb_trt.common.monitor import Monitor
from a2sb_trt.common.notes import log
from a2sb_trt.options import Options
from a2sb_trt.pipeline.plan import make_plan
from a2sb_trt.pipeline.renderer import LoadedModel
from a2sb_trt.pipeline.sampling import sampler_for
from a2sb_trt.pipeline.survey import survey_recording
from a2sb_trt.sampler.sharing import Runner, SharedNetwork
from a2sb_trt.tasks.bandwidth.direction import usual_stereo_mode
from a2sb_trt_kernels.interface import RATE, ROWS, Floats, Kernels, Mask
from a2sb_trt_tools.evaluation.cases import Case, Gaps, Mend
from a2sb_trt_tools.evaluation.clips import Outputs, Reference
from a2sb_trt_tools.evaluation.models import NamedModel

DAMAGED_INPUT = "damaged input"  # the method that does nothing
PHASE_ERROR_EDGES = [0.0, *(10.0**power for power in range(-8, 1)), float("inf")]


class PhaseErrors:
    """Kernels that count each generated cell's phase error as it goes into the audio."""

    def __init__(self, kernels: Kernels) -> None:
        self._kernels = kernels
        self.analyse = kernels.analyse
        self.step = kernels.step
        self.counts = np.zeros(len(PHASE_ERROR_EDGES) - 1, np.int64)
        self.total = 0.0

    def synthesise(
        self, restored: Floats, known: Floats, mask: Mask, frames_before: int, frames_after: int
    ) -> tuple[Floats, float]:
        generated = np.arange(ROWS)[:, None] >= mask
        # A phase is a cosine and a sine, so their vector should have a length of 1.
        lengths = np.hypot(restored[1], restored[2])[generated]
        self.counts += np.histogram(2 * (lengths - 1) ** 2, PHASE_ERROR_EDGES)[0]
        samples, error = self._kernels.synthesise(
            restored, known, mask, frames_before, frames_after
        )
        self.total += error
        return samples, error


@dataclass(frozen=True)
class Method:
    name: str
    case: Case
    mend: Callable[[Reference, Floats], Floats]  # from the damaged audio
    settings: dict[str, Any] = field(default_factory=dict)
    phase_errors: PhaseErrors | None = None
    is_stored: bool = False  # whether it only reads files, and so can mend no other audio


def simple_methods(case: Case) -> list[Method]:
    """The damaged audio itself, and the case's baselines."""

    def method(name: str, mend: Mend) -> Method:
        return Method(name, case, lambda _, damaged: mend(damaged))

    mends: dict[str, Mend] = {DAMAGED_INPUT: lambda audio: audio, **case.baselines()}
    return [method(name, mend) for name, mend in mends.items()]


def other_tool(outputs: Outputs, case: Case) -> Method:
    def read(reference: Reference, damaged: Floats) -> Floats:
        return outputs.read(reference, case, len(damaged))

    return Method(outputs.name, case, read, is_stored=True)


@dataclass(frozen=True)
class Sweep:
    """Each of some models, with each of some options and, for gaps, each of some fills."""

    models: Sequence[NamedModel]
    options: Sequence[Options]
    fills: Sequence[str]
    backend: str
    settings: Settings

    def _fills(self, case: Case) -> Sequence[str]:
        return self.fills if isinstance(case, Gaps) else ["auto"]

    def count(self, cases: Sequence[Case]) -> int:
        return len(self.models) * len(self.options) * sum(len(self._fills(case)) for case in cases)

    def methods(self, cases: Sequence[Case]) -> Iterator[Method]:
        """One model is loaded at a time, so each method must be used before the next is asked."""
        for name, model in self.models:
            with closing(LoadedModel(model, self.backend, self.settings)) as loaded:
                for case, options in product(cases, self.options):
                    for fill in self._fills(case):
                        yield _restorer(name, loaded, case, options, fill)


@contextmanager
def _without_notes() -> Iterator[None]:
    def drop(_: logging.LogRecord) -> bool:
        return False

    log.addFilter(drop)
    try:
        yield
    finally:
        log.removeFilter(drop)


def _restorer(name: str, loaded: LoadedModel, case: Case, options: Options, fill: str) -> Method:
    model, backend, precision = loaded.setup
    errors = PhaseErrors(loaded.backend.kernels)
    runner = Runner(SharedNetwork(loaded.backend, errors), Monitor())

    def mend(_: Reference, damaged: Floats) -> Floats:
        task = case.task(len(damaged), fill)
        with _without_notes():  # they would warn, for every clip, of damage that we made
            survey = survey_recording(ArraySignal(damaged, RATE), task, Monitor())
            plan = make_plan(survey, options, model)
        start, stop = plan.stretch()
        blocks = list(plan.render(start, stop, runner))
        return np.concatenate(blocks).reshape(damaged.shape)

    sampler = sampler_for(case.task(0, fill), options, model)
    settings = {
        "partitions": len(model.partitions),
        "experts": len(model.experts),
        "solver": sampler.solver,
        "steps": sampler.steps,
        "preset": options.preset,
        "stereo": options.stereo or usual_stereo_mode(options, model),
        "fill": fill,
        "backend": backend,
        "precision": precision,
    }
    return Method(name, case, mend, settings, errors)
