"""One file or pipe in, one out. `run_job` shows the whole of it."""

import os
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import BinaryIO

from a2sb_trt.audio import riff
from a2sb_trt.audio.formats import Format, check_output, check_scale, choose_format, restored_name
from a2sb_trt.audio.metadata import Metadata, TimeMap, read_metadata, with_speakers
from a2sb_trt.audio.readers.tracks import check_track
from a2sb_trt.audio.reading import AudioFile
from a2sb_trt.audio.remux import note_delay
from a2sb_trt.audio.signal import UNKNOWN_LENGTH, Signal, StreamSignal
from a2sb_trt.audio.speakers import lfe_channels
from a2sb_trt.common import effort
from a2sb_trt.common.monitor import Monitor
from a2sb_trt.common.notes import argument, collecting_notes, note
from a2sb_trt.common.system import peak_rss_mb
from a2sb_trt.errors import InputError, about
from a2sb_trt.models.manifest import Model
from a2sb_trt.options import Options
from a2sb_trt.output.file import check_destination, open_output
from a2sb_trt.pipeline.plan import Plan, make_plan
from a2sb_trt.pipeline.renderer import LoadedModel, Renderer
from a2sb_trt.pipeline.resuming import resumable_job
from a2sb_trt.pipeline.survey import survey_recording
from a2sb_trt.report import Estimate, Report
from a2sb_trt.tasks import Task

Place = str | os.PathLike[str] | BinaryIO  # a file's name, or a binary stream of WAV


def name_of(place: Place) -> str:
    """A file's path, or "-" for a stream."""
    return os.fspath(place) if isinstance(place, str | os.PathLike) else "-"


def _as_path(place: Place) -> Path | BinaryIO:
    return Path(place) if isinstance(place, str | os.PathLike) else place


def _format_name(output: Path | BinaryIO) -> Path:
    """The name whose extension decides the output's container."""
    return output if isinstance(output, Path) else Path("-.wav")


@dataclass(frozen=True)
class FileJob:
    """One file's restoration, as the arguments of `Restorer.restore_file` describe it."""

    source: Place
    output: Place | None
    tasks: Task | Sequence[Task]
    options: Options
    subtype: str | None = None
    overwrite: bool = False


def open_job(
    source: Place, output: Place | None, subtype: str | None, overwrite: bool, track: int | None
) -> tuple[AudioFile | BinaryIO, Path | BinaryIO]:
    """Open the source, and name and check the output. No stream is read."""
    given = _as_path(source)
    opened = AudioFile(given, track) if isinstance(given, Path) else given
    if not isinstance(opened, AudioFile):
        check_track(track, 1)
    if output is not None:
        destination = _as_path(output)
    elif isinstance(opened, AudioFile):
        destination = opened.path.with_name(restored_name(opened.path, opened.form))
    else:
        raise InputError(f"a stream has no name to go by: give {argument('output')}")
    check_output(_format_name(destination), subtype)
    if isinstance(destination, Path):
        check_destination(_path_of(opened), destination, overwrite)
    return opened, destination


def _path_of(source: AudioFile | BinaryIO) -> Path | None:
    return source.path if isinstance(source, AudioFile) else None


def _signal_of(source: AudioFile | BinaryIO) -> tuple[Signal, Format]:
    if not isinstance(source, AudioFile):
        form, blocks = riff.read_stream(source)
        return StreamSignal(blocks, form.rate), form
    return source, with_speakers(source.path, source.form)


@dataclass(frozen=True)
class _PlannedJob:
    """A job that has passed all its checks, and of which nothing is written yet."""

    plan: Plan
    output: Path | BinaryIO
    source_form: Format  # at the result's rate
    form: Format  # the result's
    samples: int  # of the result; unknown if the source is a stream
    metadata: Metadata
    is_resumable: bool


def _plan_job(job: FileJob, model: Model, monitor: Monitor) -> _PlannedJob:
    """Open the source, survey it, plan the stages, and choose the output's format."""
    source, output = open_job(job.source, job.output, job.subtype, job.overwrite, job.options.track)
    path = _path_of(source)
    recording, source_form = _signal_of(source)

    survey = survey_recording(recording, job.tasks, monitor)
    plan = make_plan(survey, job.options, model, lfe_channels(source_form.speakers))
    start, stop = plan.stretch()
    samples = stop - start if path else UNKNOWN_LENGTH

    source_form = replace(source_form, rate=plan.rate)
    form = choose_format(_format_name(output), job.subtype, source_form, samples)
    check_scale(form, survey.levels.full_scale if survey.levels else 1)

    times = TimeMap.of(recording, plan.rate, start, stop)
    history = {"model": model.name} | plan.findings.summary
    piped = not isinstance(output, Path)
    metadata = read_metadata(path, source_form, form, times, history, piped=piped)
    if isinstance(source, AudioFile):
        note_delay(source, output if isinstance(output, Path) else None, form, start)
    return _PlannedJob(plan, output, source_form, form, samples, metadata, path is not None)


def _write_result(
    planned: _PlannedJob, overwrite: bool, renderer: Renderer, monitor: Monitor
) -> int:
    """Render and write all that no earlier run finished. Gives the number of clipped samples."""
    plan = planned.plan
    start, stop = plan.stretch()
    resumable = None
    if planned.is_resumable:
        resumable = resumable_job(plan, renderer, planned.source_form, planned.form)
    with open_output(
        planned.output, planned.form, planned.samples, planned.metadata, resumable, overwrite
    ) as writer:
        blocks = renderer.render(plan, start + writer.resume_point, stop, monitor)
        return writer.write(blocks)


def run_job(job: FileJob, renderer: Renderer, monitor: Monitor) -> Report:
    """Survey, plan, find the resume point, render and write."""
    started = time.perf_counter()
    setup = renderer.setup
    with about(name_of(job.source)), collecting_notes() as notes:
        planned = _plan_job(job, setup.model, monitor)
        clipped = _write_result(planned, job.overwrite, renderer, monitor)
        if clipped:
            remedy = f"a .wav with {argument('subtype', 'FLOAT')} keeps them"
            note(f"{clipped} samples were clipped at full scale: {remedy}")

    findings = planned.plan.findings
    return Report(
        input=name_of(job.source),
        output=name_of(planned.output),
        model=setup.model.name,
        backend=setup.backend,
        precision=setup.precision,
        cutoff_hz=findings.cutoff_hz,
        gaps=findings.gaps,
        summary=findings.summary,
        details=findings.details,
        samplers=findings.samplers,
        windows=monitor.windows,
        phase_error=monitor.phase_error / max(monitor.cells, 1),
        clipped_samples=clipped,
        seconds=time.perf_counter() - started,
        peak_rss_mb=peak_rss_mb(),
        notes=notes,
    )


def estimate_job(job: FileJob, loaded: LoadedModel, monitor: Monitor) -> Estimate:
    """Make a dry run, which stops after the plan. Its time is its own, and that of the rest."""
    started = time.perf_counter()
    with about(name_of(job.source)), collecting_notes() as notes:
        # Nothing is written, so the output may exist.
        planned = _plan_job(replace(job, overwrite=True), loaded.setup.model, monitor)
        plan = planned.plan
        start, stop = plan.stretch()
        windows = plan.cost(start, stop).windows
        host_effort = plan.effort(start, stop)
    if planned.form.lossy:
        host_effort += effort.LOSSY_ENCODING * planned.samples * planned.form.channels
    planning_seconds = time.perf_counter() - started
    seconds = planning_seconds + loaded.seconds_for(windows, host_effort)
    return plan.findings.estimate(windows, seconds, notes)
