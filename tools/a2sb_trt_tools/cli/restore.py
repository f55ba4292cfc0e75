"""a2sb-trt restore"""

import sys
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from a2sb_trt import Inpainting, InputError, Options, Restorer
from a2sb_trt.common.destinations import Destinations, holds_data
from a2sb_trt.tasks.choosing import choose_tasks
from a2sb_trt.text.values import bits_per_second, seconds
from a2sb_trt_tools.cli import model_options, side_files
from a2sb_trt_tools.cli.jobs import PIPE, FilePair, list_jobs
from a2sb_trt_tools.cli.length import expected_seconds
from a2sb_trt_tools.cli.queue import FileQueue, Request
from a2sb_trt_tools.cli.task_flags import TaskFlags
from a2sb_trt_tools.cluster import open_workers

_STDIN = Path("/dev/stdin")
_STDOUT = Path("/dev/stdout")
_MOST_WORKERS = 4096


def _check_pipes(job: FilePair, dry_run: bool) -> None:
    if job.source is PIPE and dry_run:
        raise InputError("--dry-run needs a file")
    if job.source is PIPE and sys.stdin.isatty():
        raise InputError("- needs WAV on standard input")
    if job.output is PIPE and sys.stdout.isatty() and not dry_run:
        raise InputError("standard output is a terminal: redirect it, or name a file with -o")


def _check_request(jobs: Sequence[FilePair], request: Request) -> None:
    """Check that the pipes and the plots suit the jobs."""
    if not jobs:
        return
    first = jobs[0]  # a pipe is always the only job
    _check_pipes(first, request.dry_run)
    if request.plots and (first.source is PIPE or first.is_streamed()):
        raise InputError("--plot reads its audio again: name files, and no pipe")


def _check_paths(
    jobs: Sequence[FilePair], request: Request, other_inputs: Sequence[Path], report: Path | None
) -> None:
    """Check all that is written beside the audio. Each job checks what lies at its own output."""
    inputs = list(other_inputs)
    for job in jobs:
        if job.source is not PIPE:
            inputs.append(job.source)
        elif holds_data(_STDIN):  # the shell opened a file
            inputs.append(_STDIN)
    paths = Destinations(request.overwrite)
    paths.reads(inputs, "an input or an output")
    for job in jobs:
        label = f"the output {job.output}"
        output = _STDOUT if job.output is PIPE else job.output
        if len(jobs) == 1:  # among several, one bad output must not stop the rest
            paths.check_unused(label, output)
        paths.reserve(label, output)
    paths.writes("--report", report, side_files.is_report)
    for labels in request.labels.values():
        paths.writes("--write-gaps", labels, side_files.is_label_file)
    for plot in request.plots.values():
        from a2sb_trt_tools.plot import check_name, is_plot  # which needs an extra

        paths.writes("--plot", plot, is_plot)
        check_name(plot)


# `with_task_flags` describes --task, and adds the tasks' own flags, such as --cutoff and --gap.
def restore(
    *,
    task_flags: TaskFlags,
    inputs: Annotated[
        list[str], Argument(metavar="IN...", help="Audio files, folders, or - for a WAV pipe.")
    ],
    task: list[str] | None = None,
    output: Annotated[
        str | None,
        Option("-o", "--output", metavar="FILE|DIR", help="Where to write; by default beside IN."),
    ] = None,
    model: model_options.Model = "auto",
    write_gaps: Annotated[
        str | None,
        Option(metavar="FILE|DIR", help="Write the gaps as Audacity labels, which --gaps reads."),
    ] = None,
    steps: Annotated[int | None, Option(metavar="N", help="The sampler's step count.")] = None,
    solver: Annotated[
        str | None,
        Option(metavar="NAME", help="ddpm (the paper's) or dpm++ (a third of its passes)."),
    ] = None,
    seed: Annotated[int, Option(metavar="N", help="The same seed gives the same audio.")] = 0,
    preset: Annotated[
        str, Option(metavar="NAME", help="fast (less work), default or paper.")
    ] = "default",
    backend: model_options.Backend = "auto",
    precision: model_options.Precision = "auto",
    batch: model_options.Batch = None,
    device: model_options.Device = None,
    workers: Annotated[
        int | None,
        Option(
            min=1, max=_MOST_WORKERS, metavar="N", help="Processes, each with a GPU or some cores."
        ),
    ] = None,
    cluster: Annotated[
        str | None, Option(metavar="ADDRESS", help="Put the workers on this Ray cluster.")
    ] = None,
    start: Annotated[str, Option(metavar="TIME", help="Write the result from here.")] = "0",
    end: Annotated[str | None, Option(metavar="TIME", help="Write the result up to here.")] = None,
    track: Annotated[
        int | None, Option(metavar="N", help="A file's sound track, from 1; else its default one.")
    ] = None,
    stereo: Annotated[
        str | None,
        Option(
            metavar="parametric|ms|lr",
            help="Run the network once for a pair, on mid and side, or on each channel apart. "
            "By default parametric for lite and in --preset fast, and otherwise ms.",
        ),
    ] = None,
    subtype: Annotated[
        str | None, Option(metavar="NAME", help="PCM_16, PCM_24, FLOAT... By default, the input's.")
    ] = None,
    bitrate: Annotated[
        str | None, Option(metavar="RATE", help="For MP3, Ogg or Opus: 192k, for example.")
    ] = None,
    difference: Annotated[
        bool, Option("--difference", help="Write only what changed, to add to the input.")
    ] = False,
    report: Annotated[Path | None, Option(metavar="FILE", help="Write a JSON report.")] = None,
    plot: Annotated[
        str | None, Option(metavar="FILE|DIR", help="Draw spectrograms before and after.")
    ] = None,
    dry_run: Annotated[
        bool, Option("--dry-run", help="Show the damage and the time needed; write no audio.")
    ] = False,
    overwrite: Annotated[
        bool, Option("--overwrite", help="Replace existing outputs, and files that are not ours.")
    ] = False,
) -> None:
    """Restore audio files. A job that was stopped resumes when it is run again.

    \b
    a2sb-trt restore song.mp3
    a2sb-trt restore tapes -o restored
    a2sb-trt restore tape.wav --task inpaint --gap 12.3:12.6 -o fixed.wav
    a2sb-trt restore archive --task bwe -o restored --workers 4
    """
    piped = "-" in inputs
    tasks = choose_tasks(task, task_flags.values(), piped=piped)
    if write_gaps and all(each.name != Inpainting.name for each in tasks):
        raise InputError("--write-gaps needs --task inpaint")
    options = Options(
        steps=steps,
        solver=solver,
        preset=preset,
        seed=seed,
        stereo=stereo,
        start=seconds(start),
        end=None if end is None else seconds(end),
        track=track,
        difference=difference,
    )
    jobs = list_jobs(inputs, output, options, overwrite)
    request = Request(
        tasks=tasks,
        options=options,
        subtype=subtype,
        bitrate=None if bitrate is None else bits_per_second(bitrate),
        tasks_are_named=bool(task),
        overwrite=overwrite,
        dry_run=dry_run,
        plots=side_files.paths_by_source("--plot", plot, ".png", inputs, jobs),
        labels=side_files.paths_by_source("--write-gaps", write_gaps, ".txt", inputs, jobs),
    )
    _check_request(jobs.pairs, request)
    other_inputs = model_options.model_files(model) + task_flags.files()
    _check_paths(jobs.pairs, request, other_inputs, report)

    queue = FileQueue(jobs, request)
    open_restorer = partial(
        Restorer,
        model,
        backend=backend,
        precision=precision,
        batch=batch,
        device=device,
        expected_seconds=expected_seconds(jobs.pairs, options),
    )
    if dry_run:
        queue.estimate(open_restorer)
    elif workers is None and cluster is None:
        queue.restore(open_restorer)
    elif piped:
        raise InputError("a pipe cannot be cut into ranges: name a file, or leave out --workers")
    else:
        open_pool = partial(
            open_workers,
            workers,
            cluster,
            model,
            backend=backend,
            precision=precision,
            batch=batch,
            device=device,
        )
        queue.restore(open_pool)
    raise typer.Exit(queue.finish(report))
