"""Scores for `benchmarks.band`: of two releases and the plain methods, with a cache on the disk.

CACHE/inputs/CASE/NAME.npy   the damaged audio
CACHE/other/CASE/NAME.npy    what the other release made of it
CACHE/scores/HASH.json       the scores of one result, so that no audio is scored twice
"""

import hashlib
import io
import json
import logging
import subprocess
from collections.abc import Iterator
from dataclasses import asdict
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from a2sb_trt import Inpainting, Restorer
from a2sb_trt.common import atomic
from a2sb_trt_kernels.interface import RATE, Floats
from a2sb_trt_tools.evaluation import metrics, scoring
from a2sb_trt_tools.evaluation.cases import HISS, STEREO_CUTOFF, Case, Cutoff, Gaps, Hiss
from a2sb_trt_tools.evaluation.clips import Reference
from a2sb_trt_tools.evaluation.methods import DAMAGED_INPUT

OTHER = "other"
THIS = "this"

# It uses nothing but the released API. Each line that it reads is a job, and it answers when done.
_OTHER_PROGRAM = """
import json, logging, os, sys
import numpy as np
import a2sb_trt
logging.disable()
with a2sb_trt.Restorer("lite") as restorer:
    for line in sys.stdin:
        source, output, kind, damage = json.loads(line)
        task = getattr(a2sb_trt, kind)(damage)
        restored, _ = restorer.restore_array(np.load(source), 44100, task)
        np.save(output + ".draft.npy", restored)
        os.replace(output + ".draft.npy", output)
        print(flush=True)
"""


class Job(NamedTuple):
    """One track in one case."""

    case: Case
    reference: Reference
    other_python: str
    folder: Path  # of the cache
    with_this: bool  # whether this checkout is scored too


@cache
def _other_release(python: str, folder: Path) -> subprocess.Popen[str]:
    """It runs away from this checkout, so that it imports its own code. It ends with its input."""
    words = [python, "-c", _OTHER_PROGRAM]
    return subprocess.Popen(
        words, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True, cwd=folder
    )


@cache
def _restorer() -> Restorer:
    logging.disable()
    return Restorer("lite")


_visqol = cache(metrics.Visqol)


def _path(job: Job, kind: str, name: str) -> Path:
    path = job.folder / kind / name / f"{job.reference.name}.npy"
    path.parent.mkdir(parents=True, exist_ok=True)
    return path


def _damages(case: Case) -> dict[str, Case]:
    """The case's own, and for hiss the same without it. Both are restored by the case's task."""
    if isinstance(case, Hiss):
        return {case.name: case, f"{case.name}-left-out": case.cutoff}
    return {case.name: case}


def _damaged(job: Job, name: str, damage: Case, clean: Floats) -> Floats:
    path = _path(job, "inputs", name)
    if not path.exists():
        content = io.BytesIO()
        np.save(content, damage.damage(clean))
        with atomic.new_file(path) as draft:
            draft.write_bytes(content.getvalue())
    return np.asarray(np.load(path))


def _by_other(job: Job, name: str, length: int) -> Floats:
    path = _path(job, OTHER, name)
    if not path.exists():
        task = job.case.task(length, "auto")
        damage = task.gaps if isinstance(task, Inpainting) else task.cutoff_hz
        request = [str(_path(job, "inputs", name)), str(path), type(task).__name__, damage]
        other = _other_release(job.other_python, job.folder)
        assert other.stdin and other.stdout
        print(json.dumps(request), file=other.stdin, flush=True)
        if not other.stdout.readline():
            raise RuntimeError(f"the other release failed on {job.reference.name}")
    return np.asarray(np.load(path))


def _results(job: Job, clean: Floats) -> Iterator[tuple[str, list[Floats]]]:
    """Each method, with its result for each of the case's `_damages`."""
    case = job.case
    inputs = {name: _damaged(job, name, each, clean) for name, each in _damages(case).items()}
    if not isinstance(case, Gaps):
        yield DAMAGED_INPUT, list(inputs.values())
    if isinstance(case, Cutoff):
        for method, mend in case.baselines().items():
            yield method, [mend(audio) for audio in inputs.values()]
    yield OTHER, [_by_other(job, name, len(clean)) for name in inputs]
    if job.with_this:
        task = case.task(len(clean), "auto")
        yield THIS, [_restorer().restore_array(audio, RATE, task)[0] for audio in inputs.values()]


def _scores(job: Job, clean: Floats, results: list[Floats]) -> scoring.Scores:
    digest = hashlib.sha256(f"{job.case.name} {job.reference.top_hz}".encode())
    for audio in (clean, *results):
        digest.update(audio.tobytes())
    path = job.folder / "scores" / f"{digest.hexdigest()}.json"
    if not path.exists():
        visqol = None if job.case in (STEREO_CUTOFF, HISS) else _visqol()
        mended, *without_hiss = results
        top_hz = job.reference.top_hz
        scores = scoring.scores_of(job.case, clean, mended, top_hz, visqol, *without_hiss)
        path.parent.mkdir(exist_ok=True)
        atomic.write_json(path, asdict(scores))
    return scoring.Scores(**json.loads(path.read_text()))


def score(job: Job) -> dict[str, scoring.Scores]:
    """By method. There are none if the track is too short or too dull for the case."""
    clean = job.reference.clean(job.case)
    if not scoring.damaged_part(job.case, clean, job.reference.top_hz):
        return {}
    return {method: _scores(job, clean, results) for method, results in _results(job, clean)}


def panning_errors_db(job: Job, panned_db: float) -> dict[str, float]:
    """For each release: the track is panned, and this is the error in the balance of its band."""
    case = STEREO_CUTOFF
    gains = np.array([1, 10 ** (-panned_db / 20)], np.float32)
    clean = np.outer(job.reference.read(), gains)
    damaged = _damaged(job, "panned", case, clean)
    results = {OTHER: _by_other(job, "panned", len(clean))}
    if job.with_this:
        results[THIS], _ = _restorer().restore_array(damaged, RATE, case.task(len(clean)))
    errors = {}
    for method, audio in results.items():
        added = [metrics.spectrogram(channel) for channel in (audio - damaged).T]
        left, right = (np.square(np.abs(each[:, case.hz < metrics.HZ])).sum() for each in added)
        errors[method] = float(abs(10 * np.log10(left / right) - panned_db))
    return errors
