"""This checkout against another release, on direction, hiss, partials and all of `eval`'s cases.

    python -m benchmarks.band OTHER_PYTHON MUSIC --cache FOLDER --json FILE

OTHER_PYTHON is the interpreter of an environment with the other release. Both restore the first
10 s of each track with `lite` and default options, and this checkout scores both. The JSON is that
of `eval`. The cache takes 55 MB a track, and belongs to one other release and one folder of music.
"""

import argparse
import multiprocessing
import os
import tempfile
from collections import defaultdict
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor, ProcessPoolExecutor
from itertools import repeat
from pathlib import Path

from a2sb_trt.common import atomic
from a2sb_trt_tools.evaluation import scoring, show
from a2sb_trt_tools.evaluation.cases import CODECS, CUTOFFS, GAPS, HISS, STEREO_CUTOFF, Case
from a2sb_trt_tools.evaluation.clips import find_references
from a2sb_trt_tools.evaluation.scoring import Result, Scores
from benchmarks.band_scores import OTHER, THIS, Job, panning_errors_db, score

_CASES: Sequence[Case] = STEREO_CUTOFF, HISS, *CODECS, *CUTOFFS, *GAPS
_SECONDS = 10
_PANNED_DB = 20
_HISS_LIMITS_DB = 6, 3
_KINDS = {"had_a_band": "had a band", "always_dull": "were always dull"}


def _results_of(jobs: list[Job], pool: Executor) -> list[Result]:
    """Each method's, in the jobs' one case."""
    by_method = defaultdict[str, dict[str, Scores]](dict)
    for job, scores in zip(jobs, pool.map(score, jobs), strict=True):
        for method, each in scores.items():
            by_method[method][job.reference.name] = each
    case = jobs[0].case
    results = [
        Result(case.name, method, {}, scoring.mean_scores(list(files.values())), files, None, None)
        for method, files in by_method.items()
    ]
    return scoring.compared_with_input(case, results)


def _row(measure: str, other: float | None, this: float | None, change: str = "ratio") -> str:
    """`change` is "ratio", "percent" or "difference"."""
    assert other is not None and this is not None
    words = f"{this - other:+.3g}"
    if change == "ratio" and other:
        words = f"{this / other:.2f}x"
    if change == "percent":
        words = f"{this / other - 1:+.1%}"
    return f"| {measure} | {other:.4g} | {this:.4g} | {words} |"


def _rows(case: Case, other: Result, this: Result) -> Iterator[str]:
    old = other.mean
    new = this.mean
    if case == STEREO_CUTOFF:
        yield _row("error in the band's balance, dB", old.balance_error_db, new.balance_error_db)
        yield _row("error in its correlation", old.correlation_error, new.correlation_error)
        return
    if case == HISS:
        yield _row("hiss: the band in a pause, dB", old.pause_db, new.pause_db, "difference")
        for limit in _HISS_LIMITS_DB:
            before = scoring.share_unmoved_by_hiss(other.files.values(), limit)
            after = scoring.share_unmoved_by_hiss(this.files.values(), limit)
            yield _row(f"hiss: share of tracks within {limit} dB", before, after, "difference")
        return
    if case == CUTOFFS[0]:
        yield _row(f"{case.name}: correlation of partials", old.partials, new.partials)
    yield _row(f"{case.name}: LSD", old.lsd, new.lsd, "percent")
    yield _row(f"{case.name}: ViSQOL", old.visqol, new.visqol, "difference")
    if case in CODECS and other.worse and this.worse:
        for kind, count in this.worse.items():
            if count.files:
                measure = f"{case.name}: worse by ViSQOL, of {count.files} that {_KINDS[kind]}"
                yield _row(measure, other.worse[kind].by_visqol, count.by_visqol, "difference")


def _panning_row(errors: list[dict[str, float]]) -> str:
    other, this = (max(each[method] for each in errors) for method in (OTHER, THIS))
    return _row(f"panned by {_PANNED_DB} dB: the largest error, dB", other, this, "difference")


def main(arguments: argparse.Namespace, cache: Path, pool: Executor) -> None:
    references = find_references(arguments.music, _SECONDS)[: arguments.tracks]
    other_python = str(arguments.other_python.absolute())
    compares = not arguments.other_only
    results = []
    print("| measure | other | this | change |\n|---|--:|--:|--:|")
    for case in _CASES:
        if arguments.case and case.name not in arguments.case:
            continue
        jobs = [Job(case, each, other_python, cache, compares) for each in references]
        own = _results_of(jobs, pool)
        results += own
        by_method = {result.method: result for result in own}
        rows = list(_rows(case, by_method[OTHER], by_method[THIS])) if THIS in by_method else []
        if case == STEREO_CUTOFF:
            errors = list(pool.map(panning_errors_db, jobs, repeat(_PANNED_DB)))
            if compares:
                rows.append(_panning_row(errors))
        print("\n".join(rows) or f"{case.name} is in the cache", flush=True)
        if arguments.json:
            atomic.write_json(arguments.json, scoring.as_json(results))
    print("\n".join(show.tables(results)))


def _arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("other_python", type=Path)
    parser.add_argument("music", type=Path)
    parser.add_argument("--cache", type=Path, help="keeps all that need not be done again")
    parser.add_argument("--json", type=Path, help="gets every track's scores")
    parser.add_argument("--case", action="append", help="only this one, as mp3-64k; repeatable")
    parser.add_argument("--tracks", type=int, help="only this many")
    parser.add_argument("--processes", type=int, default=2)
    parser.add_argument("--other-only", action="store_true", help="only fill the cache")
    return parser.parse_args()


if __name__ == "__main__":
    given = _arguments()
    os.environ |= {"OMP_NUM_THREADS": "1", "NUMBA_NUM_THREADS": "1"}  # in each process
    with (
        tempfile.TemporaryDirectory() as name,
        ProcessPoolExecutor(given.processes, multiprocessing.get_context("spawn")) as processes,
    ):
        main(given, (given.cache or Path(name)).absolute(), processes)
