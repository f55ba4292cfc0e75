"""One method's scores on one kind of damage."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import asdict, dataclass, fields, replace
from typing import Any

import numpy as np

from a2sb_trt_kernels.interface import RATE, Floats
from a2sb_trt_tools.evaluation import metrics
from a2sb_trt_tools.evaluation.cases import TOP_HZ, Case, Cells, Gaps, frames_centred_in
from a2sb_trt_tools.evaluation.clips import Reference
from a2sb_trt_tools.evaluation.methods import PHASE_ERROR_EDGES, Method

_FEWEST_BINS = 22  # about 500 Hz; a narrower band is not scored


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


def _gap_sdr_db(clean: Floats, error: Floats, gaps: list[slice], over: list[slice]) -> float | None:
    """The mean ratio of what each gap took away to the error over its stretch in `over`."""
    pairs = zip(gaps, over, strict=True)
    return _mean_of(metrics.sdr(clean[gap], error[stretch]) for gap, stretch in pairs)


def _cells_of(stretches: list[slice], top_hz: float) -> Cells:
    frames = [frames_centred_in(stretch.start, stretch.stop) for stretch in stretches]
    return np.concatenate(frames), slice(1, np.searchsorted(metrics.HZ, min(top_hz, TOP_HZ)))


def _below(cells: Cells | None, top_hz: float) -> Cells | None:
    """Those under a recording's top frequency. None if they span less than 500 Hz."""
    if cells is None:
        return None
    frames, bins = cells
    stop = min(bins.stop, np.searchsorted(metrics.HZ, top_hz))
    return (frames, slice(bins.start, stop)) if stop - bins.start >= _FEWEST_BINS else None


def _columns(audio: Floats) -> Floats:
    """(samples, channels), also for mono."""
    return audio.reshape(len(audio), -1)


def _magnitudes(audio: Floats) -> Floats:
    """(frames, bins). The frames of one channel follow those of the other."""
    return np.abs(np.vstack([metrics.spectrogram(channel) for channel in _columns(audio).T]))


def _scores(
    case: Case,
    clean: Floats,
    mended: Floats,
    damaged_cells: Cells,
    top_hz: float,
    visqol: metrics.Visqol | None,
) -> Scores:
    true = _magnitudes(clean)
    found = _magnitudes(mended)
    real_bins = top_hz >= metrics.HZ
    level_db = metrics.level_db(true[damaged_cells], found[damaged_cells])
    opinion = None
    if visqol:  # in mono, to which it would mix stereo by itself
        opinion = visqol(_columns(clean).mean(axis=1), _columns(mended).mean(axis=1))
    scores = Scores(
        lsd=metrics.lsd(true[:, real_bins], found[:, real_bins]),
        sispec_db=metrics.sispec(true[:, real_bins], found[:, real_bins]),
        visqol=opinion,
        damaged_lsd=metrics.lsd(true[damaged_cells], found[damaged_cells]),
        level_db=level_db,
        level_error_db=abs(level_db),
    )
    if not isinstance(case, Gaps):
        return scores
    error = mended - clean
    gaps = case.gaps(len(clean))
    near = case.near(len(clean))
    near_cells = _cells_of(near, top_hz)
    return replace(
        scores,
        gap_sdr_db=_gap_sdr_db(clean, error, gaps, over=gaps),
        near_gain_db=_gap_sdr_db(clean, error, gaps, over=near),
        near_lsd=metrics.lsd(true[near_cells], found[near_cells]),
    )


def _mean(scores: Sequence[Scores]) -> Scores:
    means: dict[str, Any] = {}
    for field in fields(Scores):
        means[field.name] = _mean_of(getattr(each, field.name) for each in scores)
    return Scores(**means)


def score(
    method: Method,
    references: Sequence[Reference],
    visqol: metrics.Visqol | None,
    on_file: Callable[[], None],
) -> Result | None:
    """None if every file is too short or too dull for the damage."""
    case = method.case
    files = {}
    for reference in references:
        clean = reference.read(case.stereo)
        top_hz = reference.top_hz or RATE / 2
        cells = _below(case.damaged_cells(len(clean)), top_hz)
        if cells:
            mended = method.mend(reference, case.damage(clean))
            files[reference.name] = _scores(case, clean, mended, cells, top_hz, visqol)
        on_file()
    if not files:
        return None
    mean_error = None
    counts = None
    errors = method.phase_errors
    if errors and errors.counts.any():
        counts = errors.counts.tolist()
        mean_error = errors.total / max(sum(counts), 1)
    mean = _mean(list(files.values()))
    return Result(case.name, method.name, method.settings, mean, files, mean_error, counts)


def as_json(results: Sequence[Result]) -> dict[str, Any]:
    return {
        "format": "a2sb-trt evaluation",
        "version": 1,
        "phase_error_edges": PHASE_ERROR_EDGES[:-1],
        "results": [asdict(result) for result in results],
    }
