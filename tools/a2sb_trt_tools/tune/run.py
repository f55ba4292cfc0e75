"""One whole tuning: check the paths, say how long it takes, search, and store the choice."""

from collections.abc import Sequence
from contextlib import closing
from pathlib import Path

import numpy as np
import soundfile

from a2sb_trt.backends import Settings
from a2sb_trt.common import atomic
from a2sb_trt.common.destinations import Destinations, check_folder, followed
from a2sb_trt.common.monitor import Monitor
from a2sb_trt.common.notes import log
from a2sb_trt.models.manifest import Model
from a2sb_trt.models.tuning import TUNING, is_tuning, write_tuning
from a2sb_trt.pipeline.renderer import LoadedModel
from a2sb_trt.sampler.solvers import Sampler
from a2sb_trt_kernels.interface import RATE, Floats
from a2sb_trt_tools import terminal
from a2sb_trt_tools.tune.excerpts import excerpts_of
from a2sb_trt_tools.tune.search import (
    DAMAGE,
    Outcome,
    Search,
    candidates_for,
    cheapest,
    reference_of,
)
from a2sb_trt_tools.tune.show import outcome_table
from a2sb_trt_tools.tune.trials import Engine

_DAMAGED = "damaged"
_CLEAN = "clean"


def tune_model(
    model: Model,
    music: Sequence[Path],
    backend: str,
    settings: Settings,
    paths: Destinations,
    audio_folder: Path | None = None,
) -> None:
    """Print the tables, and store each task's cheapest sampler that matches the reference."""
    candidates = candidates_for(model)
    if not candidates:
        log.info("%s takes too few passes to gain from tuning: nothing is changed", model.name)
        return
    paths.reads(music)
    paths.writes("the tuning", model.folder / TUNING, is_tuning)
    if audio_folder:
        check_folder(f"--write-audio {audio_folder}", audio_folder)
        audio_folder = followed(audio_folder)  # a link may lead to a folder that is yet to be made
        _check_audio_paths(paths, audio_folder, [reference_of(model), *candidates])
    excerpts = excerpts_of(music)
    searches = {
        task: Search(model, [damage(excerpt) for excerpt in excerpts])
        for task, damage in DAMAGE.items()
    }

    outcomes = _search_all(searches, candidates, LoadedModel(model, backend, settings))
    for task, tried in outcomes.items():
        for line in outcome_table(task, tried):
            print(line.rstrip())
    chosen = {task: cheapest(tried) for task, tried in outcomes.items()}
    write_tuning(model.folder, model.identity(), chosen)
    for task, sampler in chosen.items():
        _say_choice(task, sampler, reference_of(model))
    if audio_folder:
        for task, tried in outcomes.items():
            _write_audio(audio_folder, task, searches[task], tried)
        log.info("wrote the audio to %s", audio_folder)


def _search_all(
    searches: dict[str, Search], candidates: Sequence[Sampler], loaded: LoadedModel
) -> dict[str, list[Outcome]]:
    most = sum(search.windows(candidates) for search in searches.values())
    with closing(loaded):
        longest = terminal.clock(loaded.seconds_for(most, effort=0))
        log.info("tuning takes up to %d windows, about %s; it stops at a match", most, longest)
        with terminal.progress_bar("tuning") as update:
            monitor = Monitor(lambda progress: update(progress.windows, most))
            engine = Engine(loaded.backend, loaded.backend.kernels, monitor)
            return {task: each.until_a_match(engine, candidates) for task, each in searches.items()}


def _say_choice(task: str, sampler: Sampler, reference: Sampler) -> None:
    if sampler == reference:
        log.info("%s keeps %s, as no cheaper sampler matches it", task, reference)
        return
    speed = (reference.steps - 1) / (sampler.steps - 1)
    log.info("%s now uses %s, which is %.1f times as fast as the reference", task, sampler, speed)


def _audio_path(folder: Path, task: str, version: Sampler | str) -> Path:
    name = version if isinstance(version, str) else f"{version.solver}-{version.steps}-steps"
    return folder / f"{task}-{name}.wav"


def _check_audio_paths(paths: Destinations, folder: Path, samplers: Sequence[Sampler]) -> None:
    versions: list[Sampler | str] = [_CLEAN, _DAMAGED, *samplers]
    for task in DAMAGE:
        for version in versions:
            paths.writes("--write-audio", _audio_path(folder, task, version))


def _write_audio(folder: Path, task: str, search: Search, outcomes: Sequence[Outcome]) -> None:
    versions: dict[Sampler | str, Floats] = {
        _CLEAN: np.concatenate([trial.clean for trial in search.trials]),
        _DAMAGED: np.concatenate([trial.damaged for trial in search.trials]),
    }
    for outcome in outcomes:
        versions[outcome.sampler] = outcome.audio
    for version, audio in versions.items():
        with atomic.new_file(_audio_path(folder, task, version)) as draft, draft.open("wb") as file:
            soundfile.write(file, audio, RATE, "FLOAT", format="WAV")
