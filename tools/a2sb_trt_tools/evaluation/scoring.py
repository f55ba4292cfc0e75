"""One method's scores on one kind of damage."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from a2sb_trt_kernels.interface import HOP, RATE, Floats
from a2sb_trt_tools.evaluation import metrics
from a2sb_trt_tools.evaluation.cases import TOP_HZ, Case, Cells, Gaps
from a2sb_trt_tools.evaluation.clips import Reference
from a2sb_trt_tools.evaluation.methods import PHASE_ERROR_EDGES, Method

_FEWEST_BINS = 22


@dataclass(frozen=True)
class Scores:
    lsd: float  # the first three are the paper's, up to the recording's top frequency
    sispec_db: float
    visqol: float | None
    damaged_lsd: float  # the others are over the lost band or the gaps, up to 16 kHz
    level_db: float  # against the truth
    level_error_db: float  # its size, so that a mean cannot hide errors of both signs
    gap_sdr_db: float | None = None  # inside the gaps
    near_gain_db: float | None = None  # within 50 ms of them: the hole's error over the method's
    near_lsd: float | None = None  # of the frames centred there, up to the file's top frequency


@dataclass(frozen=True)
class Result:
    case: str
    method: str
    settings: dict[str, Any]
    mean: Scores
    files: dict[str, Scores]
    phase_error: float | None
    phase_error_counts: list[int] | None  # between PHASE_ERROR_EDGES


def _mean_of(values: Iterable[float | None]) -> float | None:
    given = [value for value in values if value is not None]
    return float(np.mean(given)) if given else None


def _gap_scores(
    case: Gaps, audio: tuple[Floats, Floats], spectra: tuple[Floats, Floats], top_hz: float
) -> tuple[float | None, float | None, float]:
    (clean, mended), (true, found) = audio, spectra
    error, gaps, near = mended - clean, case.gaps(len(clean)), case.near(len(clean))
    frames = np.concatenate(
        [np.arange(-(-each.start // HOP), each.stop // HOP + 1) for each in near]
    )
    cells = frames, slice(1, np.searchsorted(metrics.HZ, min(top_hz, TOP_HZ)))
    return (
        _mean_of(metrics.sdr(clean[gap], error[gap]) for gap in gaps),
        _mean_of(metrics.sdr(clean[gap], error[by]) for gap, by in zip(gaps, near, strict=True)),
        metrics.lsd(true[cells], found[cells]),
    )


def _below(cells: Cells | None, top_hz: float) -> Cells | None:
    """Those under a recording's top frequency. None if they span less than 500 Hz."""
    if cells is None:
        return None
    frames, bins = cells
    stop = min(bins.stop, np.searchsorted(metrics.HZ, top_hz))
    return (frames, slice(bins.start, stop)) if stop - bins.start >= _FEWEST_BINS else None


def _scores(
    case: Case,
    audio: tuple[Floats, Floats],
    cells: Cells,
    top_hz: float,
    visqol: metrics.Visqol | None,
) -> Scores:
    # The frames of one channel follow those of the other. ViSQOL mixes to mono by itself too.
    columns = [each.reshape(len(each), -1) for each in audio]
    true, found = (np.abs(np.vstack([*map(metrics.spectrogram, each.T)])) for each in columns)
    real = top_hz >= metrics.HZ
    level_db = metrics.level_db(true[cells], found[cells])
    return Scores(
        metrics.lsd(true[:, real], found[:, real]),
        metrics.sispec(true[:, real], found[:, real]),
        visqol(*(each.mean(axis=1) for each in columns)) if visqol else None,
        metrics.lsd(true[cells], found[cells]),
        level_db,
        abs(level_db),
        *(_gap_scores(case, audio, (true, found), top_hz) if isinstance(case, Gaps) else ()),
    )


def _mean(scores: Sequence[Scores]) -> Scores:
    names = Scores.__dataclass_fields__
    means: dict[str, Any] = {name: _mean_of(getattr(s, name) for s in scores) for name in names}
    return Scores(**means)


def score(
    method: Method,
    references: Sequence[Reference],
    visqol: metrics.Visqol | None,
    on_file: Callable[[], None],
) -> Result | None:
    """None if every file is too short or too dull for the damage."""
    files = {}
    for reference in references:
        clean, case = reference.read(method.case.stereo), method.case
        top_hz = reference.top_hz or RATE / 2
        if cells := _below(case.damaged_cells(len(clean)), top_hz):
            mended = method.mend(reference, case.damage(clean))
            files[reference.name] = _scores(case, (clean, mended), cells, top_hz, visqol)
        on_file()
    if not files:
        return None
    mean_error = counts = None
    if (errors := method.phase_errors) and errors.counts.any():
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
