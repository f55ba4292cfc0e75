"""One file or pipe in, one out. `run_job` shows the whole of it."""

import os
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from pathlib import Path
from typing import BinaryIO, NamedTuple

from a2sb_trt.audio import riff
from a2sb_trt.audio.bitrates import with_bitrate
from a2sb_trt.audio.formats import (
    BITS,
    Format,
    check_output,
    check_scale,
    choose_format,
    difference_name,
    in_floats,
    restored_name,
)
from a2sb_trt.audio.metadata import Metadata, TimeMap, read_metadata, with_speakers
from a2sb_trt.audio.original import Original
from a2sb_trt.audio.readers.tracks import check_track
from a2sb_trt.audio.reading import AudioFile
from a2sb_trt.audio.remux import note_delay
from a2sb_trt.audio.signal import UNKNOWN_LENGTH, Signal, StreamSignal
from a2sb_trt.audio.speakers import lfe_channels
from a2sb_trt.common import effort
from a2sb_trt.common.monitor import Monitor
from a2sb_trt.common.notes import argument, collecting_notes, note
from a2sb_trt.errors import InputError, about
from a2sb_trt.models.manifest import Model
from a2sb_trt.options import Options
from a2sb_trt.output.file import check_destination, open_output
from a2sb_trt.output.hashing import HashedStream, file_sha256
from a2sb_trt.output.meter import ChangeMeter
from a2sb_trt.output.unfinished import began_in_8_bits
from a2sb_trt.pipeline import evidence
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
    bitrate: int | None = None


def _usual_output(source: AudioFile, options: Options) -> Path:
    if options.difference:
        return source.path.with_name(difference_name(source.path))
    return source.path.with_name(restored_name(source.path, source.form))


def open_job(job: FileJob) -> tuple[AudioFile | HashedStream, Path | BinaryIO]:
    """Open the source, and name and check the output. No stream is read."""
    given = _as_path(job.source)
    opened: AudioFile | HashedStream
    if isinstance(given, Path):
        opened = AudioFile(given, job.options.track)
    else:
        check_track(job.options.track, 1)
        opened = HashedStream(given)
    if job.output is not None:
        destination = _as_path(job.output)
    elif isinstance(opened, AudioFile):
        destination = _usual_output(opened, job.options)
    else:
        raise InputError(f"a stream has no name to go by: give {argument('output')}")
    check_output(_format_name(destination), job.subtype, job.bitrate)
    if isinstance(destination, Path):
        check_destination(_path_of(opened), destination, job.overwrite)
    return opened, destination


def _path_of(source: AudioFile | HashedStream) -> Path | None:
    return source.path if isinstance(source, AudioFile) else None


def _signal_of(source: AudioFile | HashedStream) -> tuple[Signal, Format]:
    if not isinstance(source, AudioFile):
        form, blocks = riff.read_stream(source.file)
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


def _with_room_for_band(like: Format, plan: Plan, output: Path | BinaryIO) -> Format:
    """The noise of 8 bits would bury a new band, so they become 16."""
    if BITS.get(like.subtype) != 8 or plan.findings.cutoff_hz is None:
        return like
    if isinstance(output, Path) and began_in_8_bits(output, plan.identity):
        note("its unfinished job began in 8 bits, and goes on in them: a new one would take 16")
        return like
    return replace(like, subtype="PCM_16")


def _result_format(
    job: FileJob, plan: Plan, output: Path | BinaryIO, like: Format, samples: int
) -> Format:
    """Choose the output's format. `like` is the source's, at the result's rate."""
    if job.options.difference:
        like = in_floats(like)
    elif job.subtype is None:
        like = _with_room_for_band(like, plan, output)
    form = choose_format(_format_name(output), job.subtype, like, samples)
    form = with_bitrate(form, job.bitrate)
    if job.options.difference and form.lossy:
        note("a lossy difference does not add up to the result exactly: a .wav does")
    if job.options.difference and form.rate != plan.source.rate:
        note(f"the difference is at {form.rate} Hz: add it to the input resampled to that rate")
    return form


def _plan_job(
    job: FileJob,
    source: AudioFile | HashedStream,
    output: Path | BinaryIO,
    model: Model,
    monitor: Monitor,
) -> _PlannedJob:
    """Survey the source, plan the stages, and choose the output's format."""
    path = _path_of(source)
    recording, source_form = _signal_of(source)

    survey = survey_recording(recording, job.tasks, monitor)
    plan = make_plan(survey, job.options, model, lfe_channels(source_form.speakers))
    start, stop = plan.stretch()
    samples = stop - start if path else UNKNOWN_LENGTH

    source_form = replace(source_form, rate=plan.rate)
    form = _result_format(job, plan, output, source_form, samples)
    check_scale(form, survey.levels.full_scale if survey.levels else 1)

    times = TimeMap.of(recording, plan.rate, start, stop).at_rate(form.rate)
    history = {"model": model.name} | plan.findings.summary
    if job.options.difference:
        history["output"] = "difference"
    piped = not isinstance(output, Path)
    mark = evidence.mark_for(model, job.options.difference)
    metadata = read_metadata(path, source_form, form, times, history, piped=piped, mark=mark)
    if isinstance(source, AudioFile):
        result = output if isinstance(output, Path) and not job.options.difference else None
        note_delay(source, result, form, Fraction(start, plan.rate))
    return _PlannedJob(plan, output, source_form, form, samples, metadata, path is not None)


class _Written(NamedTuple):
    """What is known of an output once it is whole."""

    clipped: int  # samples
    meter: ChangeMeter
    sha256: str | None


def _write_result(
    planned: _PlannedJob, overwrite: bool, renderer: Renderer, monitor: Monitor
) -> _Written:
    """Render and write all that no earlier run finished, and measure the whole."""
    plan = planned.plan
    start, stop = plan.stretch()
    form = replace(planned.form, rate=plan.rate)  # Opus is resampled only as it is encoded
    resumable = None
    if planned.is_resumable:
        resumable = resumable_job(plan, renderer, planned.source_form, form)
    original = Original(plan.source, plan.rate, start, stop)
    meter = ChangeMeter(original, form, plan.options.difference)
    tapped_plan = replace(plan, source=original.source)
    with open_output(
        planned.output, form, planned.samples, planned.metadata, resumable, overwrite, meter
    ) as writer:
        blocks = renderer.render(tapped_plan, start + writer.resume_point, stop, monitor)
        clipped = writer.write(blocks)
    return _Written(clipped, meter, writer.sha256())


def run_job(job: FileJob, renderer: Renderer, monitor: Monitor) -> Report:
    """Survey, plan, find the resume point, render and write."""
    started = time.perf_counter()
    with about(name_of(job.source)), collecting_notes() as notes:
        source, output = open_job(job)
        input_sha256 = None
        if isinstance(source, AudioFile):
            # The survey then checks that the file has not been written to since it was opened.
            input_sha256 = file_sha256(source.path, monitor.check)
        planned = _plan_job(job, source, output, renderer.setup.model, monitor)
        written = _write_result(planned, job.overwrite, renderer, monitor)
        if isinstance(source, HashedStream) and planned.plan.source.length != UNKNOWN_LENGTH:
            input_sha256 = source.sha256_to_end()
        if written.clipped:
            remedy = f"a .wav with {argument('subtype', 'FLOAT')} keeps them"
            note(f"{written.clipped} samples were clipped at full scale: {remedy}")

    file_settings = {"subtype": planned.form.subtype, "bitrate": planned.form.bitrate}
    report = evidence.report_of(
        planned.plan, renderer, monitor, written.meter, file_settings, notes, started
    )
    return replace(
        report,
        input=name_of(job.source),
        output=name_of(planned.output),
        clipped_samples=written.clipped,
        input_sha256=input_sha256,
        output_sha256=written.sha256,
    )


def estimate_job(job: FileJob, loaded: LoadedModel, monitor: Monitor) -> Estimate:
    """Make a dry run, which stops after the plan. Its time is its own, and that of the rest."""
    started = time.perf_counter()
    with about(name_of(job.source)), collecting_notes() as notes:
        # Nothing is written, so the output may exist.
        source, output = open_job(replace(job, overwrite=True))
        planned = _plan_job(job, source, output, loaded.setup.model, monitor)
        plan = planned.plan
        start, stop = plan.stretch()
        windows = plan.cost(start, stop).windows
        host_effort = plan.effort(start, stop)
    if planned.form.lossy:
        host_effort += effort.LOSSY_ENCODING * planned.samples * planned.form.channels
    planning_seconds = time.perf_counter() - started
    seconds = planning_seconds + loaded.seconds_for(windows, host_effort)
    return plan.findings.estimate(windows, seconds, notes)
