"""a2sb-trt restore"""

import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from a2sb_trt import InputError, Options
from a2sb_trt.backends import Settings
from a2sb_trt.common.destinations import Destinations, holds_data
from a2sb_trt.pipeline.renderer import load_model
from a2sb_trt.tasks import TASKS
from a2sb_trt_tools.cli import model_options, side_files, values
from a2sb_trt_tools.cli.jobs import PIPE, FilePair, list_jobs
from a2sb_trt_tools.cli.labels import read_gaps
from a2sb_trt_tools.cli.queue import FileQueue
from a2sb_trt_tools.cli.tasks import choose_tasks
from a2sb_trt_tools.cluster import open_workers

_STDIN = Path("/dev/stdin")
_STDOUT = Path("/dev/stdout")
_TASK_HELP = f"What to mend; by default, all. Repeatable. {' '.join(kind.help for kind in TASKS)}"


def _check_paths(
    jobs: Sequence[FilePair],
    other_inputs: Sequence[Path],
    report: Path | None,
    plot: Path | None,
    write_gaps: Path | None,
    overwrite: bool,
) -> None:
    """Check all that is written beside the audio. Each job checks what lies at its own output."""
    paths = Destinations(overwrite)
    inputs = [*other_inputs, *(job.source for job in jobs if job.source is not PIPE)]
    if any(job.source is PIPE for job in jobs) and holds_data(_STDIN):  # the shell opened a file
        inputs.append(_STDIN)
    paths.reads(inputs, "an input or an output")
    for job in jobs:
        label = f"the output {job.output}"
        output = _STDOUT if job.output is PIPE else job.output
        if len(jobs) == 1:  # among several, one bad output must not stop the rest
            paths.check_unused(label, output)
        paths.reserve(label, output)
    paths.writes("--report", report, side_files.is_report)
    paths.writes("--write-gaps", write_gaps, side_files.is_label_file)
    if plot:
        from a2sb_trt_tools.plot import check_name, is_plot

        paths.writes("--plot", plot, is_plot)
        check_name(plot)


def _check_extras(
    jobs: Sequence[FilePair], plot: Path | None, write_gaps: Path | None, dry_run: bool
) -> None:
    """Check that the pipes, the plot and the labels suit the jobs."""
    if not jobs:
        return
    source, output = jobs[0]
    if source is PIPE and (dry_run or sys.stdin.isatty()):
        raise InputError("--dry-run needs a file" if dry_run else "- needs WAV on standard input")
    if output is PIPE and sys.stdout.isatty() and not dry_run:
        raise InputError("standard output is a terminal: redirect it, or name a file with -o")
    if write_gaps and len(jobs) > 1:
        raise InputError("--write-gaps lists the gaps of one file: give one input")
    if plot and (len(jobs) > 1 or source is PIPE or jobs[0].is_streamed()):
        raise InputError("--plot draws one file: give one input and one output, and no pipe")


def restore(
    inputs: Annotated[
        list[str], Argument(metavar="IN...", help="Audio files, folders, or - for a WAV pipe.")
    ],
    task: Annotated[list[str] | None, Option(metavar="NAME", help=_TASK_HELP)] = None,
    output: Annotated[
        str | None,
        Option("-o", "--output", metavar="FILE|DIR", help="Where to write; by default beside IN."),
    ] = None,
    model: model_options.Model = "auto",
    cutoff: Annotated[
        str | None, Option(metavar="HZ", help="The start of the lost band: 4000, 4k or auto.")
    ] = None,
    gap: Annotated[
        list[str] | None,
        Option(
            metavar="A:B[@CHANNEL]",
            help="A gap to fill: 83.5:84, 1:23.5-1:24, or 83.5:84@2 in one channel. Repeatable.",
        ),
    ] = None,
    gaps: Annotated[
        Path | None,
        Option(metavar="FILE", help="Gaps as Audacity labels or CSV; by default, they are found."),
    ] = None,
    fill: Annotated[
        str | None,
        Option(
            metavar="NAME", help="auto, guided (changes only the gap) or network (the paper's)."
        ),
    ] = None,
    write_gaps: Annotated[
        Path | None,
        Option(metavar="FILE", help="Write the gaps as Audacity labels, which --gaps reads."),
    ] = None,
    steps: Annotated[int | None, Option(metavar="N", help="The sampler's step count.")] = None,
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
        Option(min=1, max=4096, metavar="N", help="Processes, each with a GPU or some cores."),
    ] = None,
    cluster: Annotated[
        str | None, Option(metavar="ADDRESS", help="Put the workers on this Ray cluster.")
    ] = None,
    start: Annotated[str, Option(metavar="TIME", help="Write the result from here.")] = "0",
    end: Annotated[str | None, Option(metavar="TIME", help="Write the result up to here.")] = None,
    stereo: Annotated[
        str, Option(metavar="ms|lr", help="Restore mid and side, or left and right.")
    ] = "ms",
    subtype: Annotated[
        str | None, Option(metavar="NAME", help="PCM_16, PCM_24, FLOAT... By default, the input's.")
    ] = None,
    report: Annotated[Path | None, Option(metavar="FILE", help="Write a JSON report.")] = None,
    plot: Annotated[
        Path | None, Option(metavar="FILE", help="Draw spectrograms before and after.")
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
    named = [*map(values.gap, gap or ()), *(read_gaps(gaps) if gaps else ())]
    tasks = choose_tasks(task, cutoff, named if gap or gaps else None, fill, piped="-" in inputs)
    if write_gaps and all(each.name != "inpaint" for each in tasks):
        raise InputError("--write-gaps needs --task inpaint")
    settings = Settings(precision, batch, device)
    options = Options(
        steps=steps,
        preset=preset,
        seed=seed,
        stereo=stereo,
        start=values.seconds(start),
        end=None if end is None else values.seconds(end),
    )
    jobs = list_jobs(inputs, output, options.start, overwrite)
    queue = FileQueue(jobs, tasks, options, subtype, overwrite, dry_run, plot, write_gaps)
    _check_extras(jobs.pairs, plot, write_gaps, dry_run)
    other_inputs = model_options.model_files(model)
    if gaps:
        other_inputs.append(gaps)
    _check_paths(jobs.pairs, other_inputs, report, plot, write_gaps, overwrite)
    if (workers is None and cluster is None) or dry_run:
        queue.run(lambda: load_model(model, backend, settings))
    elif "-" in inputs:
        raise InputError("a pipe cannot be cut into ranges: name a file, or leave out --workers")
    else:
        queue.run_on_workers(lambda: open_workers(workers, cluster, model, backend, settings))
    raise typer.Exit(queue.finish(report))
