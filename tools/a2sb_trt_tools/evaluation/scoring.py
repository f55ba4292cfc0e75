"""One method's scores on one kind of damage."""

from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from a2sb_trt_kernels.interface import Floats
from a2sb_trt_tools.evaluation import metrics
from a2sb_trt_tools.evaluation.cases import Cells
from a2sb_trt_tools.evaluation.clips import Reference
from a2sb_trt_tools.evaluation.methods import PHASE_ERROR_EDGES, Method


@dataclass(frozen=True)
class Scores:
    lsd: float  # the first three are the paper's, over all of the audio
    sispec_db: float
    visqol: float | None
    damaged_lsd: float  # the others are over the lost band or the gaps, up to 16 kHz
    level_db: float  # against the truth
    level_error_db: float  # its size, so that a mean cannot hide errors of both signs


@dataclass(frozen=True)
class Result:
    case: str
    method: str
    settings: dict[str, Any]
    mean: Scores
    files: dict[str, Scores]
    phase_error: float | None
    phase_error_counts: list[int] | None  # between PHASE_ERROR_EDGES


def _scores(clean: Floats, mended: Floats, cells: Cells, visqol: metrics.Visqol | None) -> Scores:
    true, found = (np.abs(metrics.spectrogram(audio)) for audio in (clean, mended))
    level_db = metrics.level_db(true[cells], found[cells])
    return Scores(
        metrics.lsd(true, found),
        metrics.sispec(true, found),
        visqol(clean, mended) if visqol else None,
        metrics.lsd(true[cells], found[cells]),
        level_db,
        abs(level_db),
    )


def _mean(scores: Sequence[Scores]) -> Scores:
    means: dict[str, Any] = {}
    for name in Scores.__dataclass_fields__:
        values = [value for each in scores if (value := getattr(each, name)) is not None]
        means[name] = float(np.mean(values)) if values else None
    return Scores(**means)


def score(
    method: Method,
    references: Sequence[Reference],
    visqol: metrics.Visqol | None,
    on_file: Callable[[], None],
) -> Result | None:
    """None if every file is too short for the damage."""
    files = {}
    for reference in references:
        clean = reference.read()
        if cells := method.case.damaged_cells(len(clean)):
            mended = method.mend(reference, method.case.damage(clean))
            files[reference.name] = _scores(clean, mended, cells, visqol)
        on_file()
    if not files:
        return None
    mean_error = counts = None
    if errors := method.phase_errors:
        counts = errors.counts.tolist()
        mean_error = errors.total / max(sum(counts), 1)
    mean = _mean(list(files.values()))
    return Result(method.case.name, method.name, method.settings, mean, files, mean_error, counts)


def as_json(results: Sequence[Result]) -> dict[str, Any]:
    return {
        "format": "a2sb-trt evaluation",
        "version": 1,
        "phase_error_edges": PHASE_ERROR_EDGES[:-1],
        "results": [asdict(result) for result in results],
    }
