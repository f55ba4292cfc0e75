"""One method's scores on one kind of damage."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import asdict, dataclass, fields, replace
from typing import Any

import numpy as np

from a2sb_trt_kernels.interface import RATE, Floats
from a2sb_trt_tools.evaluation import metrics
from a2sb_trt_tools.evaluation.cases import (
    TOP_HZ,
    Case,
    Cells,
    Cutoff,
    Gaps,
    Hiss,
    frames_centred_in,
)
from a2sb_trt_tools.evaluation.clips import Reference
from a2sb_trt_tools.evaluation.methods import DAMAGED_INPUT, PHASE_ERROR_EDGES, Method

_FEWEST_BINS = 22  # about 500 Hz; a narrower band is not scored
_PARTIALS_BAND = 1.1, 2  # times the cutoff
_FAINTEST_BAND_DB = -50  # against the whole. A file that loses less than this was always dull.
VISQOL_MARGIN = 0.1  # by which a file must fall to count as worse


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
    missing_db: float | None = None  # the true power at frequencies that are 10 dB too weak
    partials: float | None = None  # their correlation with the truth, in the cutoff's next octave
    balance_error_db: float | None = None  # of left over right, in the lost band
    correlation_error: float | None = None  # of left and right there
    pause_db: float | None = None  # the band over a lead-in of hiss, against the whole music
    hiss_shift_db: float | None = None  # the band under the music, against that without hiss


@dataclass(frozen=True)
class Worse:
    """How many of some files score worse than their damaged input."""

    files: int
    by_lsd: int
    by_visqol: int | None


@dataclass(frozen=True)
class Result:
    case: str
    method: str
    settings: dict[str, Any]
    mean: Scores
    files: dict[str, Scores]
    phase_error: float | None
    phase_error_counts: list[int] | None  # between PHASE_ERROR_EDGES
    worse: dict[str, Worse] | None = None  # see `worse_than_input`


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


def _common_scores(
    true: Floats, found: Floats, damaged_cells: Cells, top_hz: float, visqol: float | None
) -> Scores:
    """Those of every case, from magnitudes."""
    real_bins = top_hz >= metrics.HZ
    level_db = metrics.level_db(true[damaged_cells], found[damaged_cells])
    return Scores(
        lsd=metrics.lsd(true[:, real_bins], found[:, real_bins]),
        sispec_db=metrics.sispec(true[:, real_bins], found[:, real_bins]),
        visqol=visqol,
        damaged_lsd=metrics.lsd(true[damaged_cells], found[damaged_cells]),
        level_db=level_db,
        level_error_db=abs(level_db),
        missing_db=metrics.missing_db(true[:, real_bins], found[:, real_bins]),
    )


def _partials(true: Floats, found: Floats, cutoff_hz: float, top_hz: float) -> float | None:
    low, high = np.searchsorted(metrics.HZ, cutoff_hz * np.array(_PARTIALS_BAND))
    cells = _below((slice(None), slice(low, high)), min(top_hz, TOP_HZ))
    return metrics.partials_correlation(true, found, cells[1]) if cells else None


def _mean_power_db(magnitudes: Floats) -> float:
    """Of a frame."""
    return float(10 * np.log10((np.square(magnitudes) + metrics.POWER_FLOOR).sum(axis=1).mean()))


def damaged_part(case: Case, clean: Floats, top_hz: float | None) -> Cells | None:
    """The cells that are scored as damaged. None if the audio is too short or too dull."""
    if not clean.any():
        return None
    return _below(case.damaged_cells(len(clean)), top_hz or RATE / 2)


def scores_of(
    case: Case,
    clean: Floats,
    mended: Floats,
    top_hz: float | None,
    visqol: metrics.Visqol | None = None,
    without_hiss: Floats | None = None,
) -> Scores:
    """One file's scores. It must have a `damaged_part`.

    `without_hiss` is the same method's result where the damage is a `Hiss` case's cutoff alone.
    """
    cells = damaged_part(case, clean, top_hz)
    assert cells
    _, lost_bins = cells
    top_hz = top_hz or RATE / 2
    true = _magnitudes(clean)
    found = _magnitudes(mended)
    opinion = None
    if visqol:  # in mono, to which it would mix stereo by itself
        opinion = visqol(_columns(clean).mean(axis=1), _columns(mended).mean(axis=1))
    scores = _common_scores(true, found, cells, top_hz, opinion)

    if isinstance(case, Cutoff):
        scores = replace(scores, partials=_partials(true, found, case.hz, top_hz))
    if isinstance(case, Cutoff) and case.stereo:
        balance, correlation = metrics.direction_errors(clean, mended, lost_bins)
        scores = replace(scores, balance_error_db=balance, correlation_error=correlation)
    if isinstance(case, Hiss):
        music = case.music_frames(len(clean))
        pause_db = _mean_power_db(found[case.pause_frames(), lost_bins])
        scores = replace(scores, pause_db=pause_db - _mean_power_db(true[music]))
        if without_hiss is not None:
            other = _magnitudes(without_hiss)
            shift_db = metrics.level_db(other[music, lost_bins], found[music, lost_bins])
            scores = replace(scores, hiss_shift_db=shift_db)
    if isinstance(case, Gaps):
        error = mended - clean
        gaps = case.gaps(len(clean))
        near = case.near(len(clean))
        near_cells = _cells_of(near, top_hz)
        scores = replace(
            scores,
            gap_sdr_db=_gap_sdr_db(clean, error, gaps, over=gaps),
            near_gain_db=_gap_sdr_db(clean, error, gaps, over=near),
            near_lsd=metrics.lsd(true[near_cells], found[near_cells]),
        )
    return scores


def mean_scores(scores: Sequence[Scores]) -> Scores:
    means: dict[str, Any] = {}
    for field in fields(Scores):
        means[field.name] = _mean_of(getattr(each, field.name) for each in scores)
    return Scores(**means)


def share_unmoved_by_hiss(scores: Iterable[Scores], limit_db: float) -> float | None:
    """The share of files whose band is within a limit of the one that they get without hiss."""
    shifts = [each.hiss_shift_db for each in scores if each.hiss_shift_db is not None]
    return _mean_of(abs(shift) <= limit_db for shift in shifts)


def _count_worse(pairs: Sequence[tuple[Scores, Scores]]) -> Worse:
    """From each file's scores before and after."""
    losses = [
        before.visqol - after.visqol
        for before, after in pairs
        if before.visqol is not None and after.visqol is not None
    ]
    return Worse(
        files=len(pairs),
        by_lsd=sum(after.lsd > before.lsd for before, after in pairs),
        by_visqol=sum(loss > VISQOL_MARGIN for loss in losses) if losses else None,
    )


def worse_than_input(files: dict[str, Scores], inputs: dict[str, Scores]) -> dict[str, Worse]:
    """Counted apart for the files that the damage took a band from, and for the others."""
    with_band = []
    dull = []
    for name, after in files.items():
        before = inputs[name]
        if before.missing_db is not None and before.missing_db >= _FAINTEST_BAND_DB:
            with_band.append((before, after))
        else:
            dull.append((before, after))
    return {"had_a_band": _count_worse(with_band), "always_dull": _count_worse(dull)}


def compared_with_input(case: Case, results: Sequence[Result]) -> list[Result]:
    """One case's results, each with its count of files that got worse, if a band was lost."""
    inputs = [result for result in results if result.method == DAMAGED_INPUT]
    if isinstance(case, Gaps) or not inputs:
        return list(results)
    before = inputs[-1].files  # another tool's folder, which comes earlier, may have any name
    return [replace(each, worse=worse_than_input(each.files, before)) for each in results]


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
        clean = reference.clean(case)
        if damaged_part(case, clean, reference.top_hz):
            mended = method.mend(reference, case.damage(clean))
            without_hiss = None
            if isinstance(case, Hiss) and not method.is_stored:
                without_hiss = method.mend(reference, case.cutoff.damage(clean))
            scores = scores_of(case, clean, mended, reference.top_hz, visqol, without_hiss)
            files[reference.name] = scores
        on_file()
    if not files:
        return None
    mean_error = None
    counts = None
    errors = method.phase_errors
    if errors and errors.counts.any():
        counts = errors.counts.tolist()
        mean_error = errors.total / max(sum(counts), 1)
    mean = mean_scores(list(files.values()))
    return Result(case.name, method.name, method.settings, mean, files, mean_error, counts)


def as_json(results: Sequence[Result]) -> dict[str, Any]:
    return {
        "format": "a2sb-trt evaluation",
        "version": 1,
        "phase_error_edges": PHASE_ERROR_EDGES[:-1],
        "results": [asdict(result) for result in results],
    }
