"""One file or pipe in, one out. `run_job` shows the whole of it."""

import os
import time
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import BinaryIO

from a2sb_trt.audio import riff
from a2sb_trt.audio.formats import Format, check_output, check_scale, choose_format, restored_name
from a2sb_trt.audio.metadata import TimeMap, read_metadata, with_speakers
from a2sb_trt.audio.reading import AudioFile
from a2sb_trt.audio.signal import UNKNOWN_LENGTH, Signal, StreamSignal
from a2sb_trt.audio.speakers import lfe_channels
from a2sb_trt.common import effort
from a2sb_trt.common.monitor import Monitor
from a2sb_trt.common.notes import argument, collecting_notes, note
from a2sb_trt.common.system import peak_rss_mb
from a2sb_trt.errors import InputError, about
from a2sb_trt.options import Options
from a2sb_trt.output.file import check_destination, open_output
from a2sb_trt.pipeline.plan import make_plan
from a2sb_trt.pipeline.renderer import LoadedModel, Renderer
from a2sb_trt.pipeline.resuming import resumable_job
from a2sb_trt.pipeline.survey import survey_recording
from a2sb_trt.report import Estimate, Report
from a2sb_trt.tasks import Task

Place = str | os.PathLike[str] | BinaryIO  # a file's name, or a binary stream of WAV


def name_of(place: Place) -> str:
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
    dry_run: bool = False


def open_job(
    source: Place, output: Place | None, subtype: str | None, overwrite: bool
) -> tuple[AudioFile | BinaryIO, Path | BinaryIO]:
    """Open the source, and name and check the output. No stream is read."""
    given = _as_path(source)
    opened = AudioFile(given) if isinstance(given, Path) else given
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


def run_job(job: FileJob, renderer: Renderer, monitor: Monitor) -> Report:
    """Survey, plan, find the resume point, render and write.

    A dry run stops after the plan, and reports the windows that the job would take.
    """
    started, clipped = time.perf_counter(), 0
    with about(name_of(job.source)), collecting_notes() as notes:
        source, output = open_job(job.source, job.output, job.subtype, job.overwrite or job.dry_run)
        recording, like = _signal_of(source)
        path = source.path if isinstance(source, AudioFile) else None

        survey = survey_recording(recording, job.tasks, monitor)
        plan = make_plan(survey, job.options, renderer.setup.model, lfe_channels(like.speakers))
        start, stop = plan.stretch()
        samples, like = stop - start if path else UNKNOWN_LENGTH, replace(like, rate=plan.rate)
        form = choose_format(_format_name(output), job.subtype, like, samples)
        check_scale(form, survey.levels.full_scale if survey.levels else 1)
        times = TimeMap.of(recording, plan.rate, start, stop)
        history = {"model": renderer.setup.model.name} | plan.findings["summary"]
        piped = not isinstance(output, Path)
        metadata = read_metadata(path, like, form, times, history, piped=piped)

        if job.dry_run:
            monitor.windows = plan.cost(start, stop).windows
            monitor.effort = plan.effort(start, stop)
            if form.lossy:
                monitor.effort += effort.LOSSY_ENCODING * samples * form.channels
        else:
            resumable = resumable_job(plan, renderer, like, form) if path else None
            with open_output(output, form, samples, metadata, resumable, job.overwrite) as writer:
                blocks = renderer.render(plan, start + writer.resume_point, stop, monitor)
                clipped = writer.write(blocks)
        if clipped:
            remedy = f"a .wav with {argument('subtype', 'FLOAT')} keeps them"
            note(f"{clipped} samples were clipped at full scale: {remedy}")

    return Report(
        input=name_of(job.source),
        output=name_of(output),
        model=renderer.setup.model.name,
        backend=renderer.setup.backend,
        precision=renderer.setup.precision,
        windows=monitor.windows,
        phase_error=monitor.phase_error / max(monitor.cells, 1),
        clipped_samples=clipped,
        seconds=time.perf_counter() - started,
        peak_rss_mb=peak_rss_mb(),
        notes=notes,
        **plan.findings,
    )


def estimate_job(job: FileJob, loaded: LoadedModel, monitor: Monitor) -> Estimate:
    """Make a dry run, and add to its own time that of the work which it left out."""
    report = run_job(replace(job, dry_run=True), loaded, monitor)
    found = {field.name: getattr(report, field.name) for field in fields(Estimate)}
    seconds = report.seconds + loaded.seconds_for(report.windows, monitor.effort)
    return replace(Estimate(**found), seconds=seconds)
